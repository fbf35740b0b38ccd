"""The scoreboard's simulated flights: every kind, for every estimator, with its seeds."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from . import (
    actuated,
    classic,
    faults,
    fleet,
    flexible,
    gyro,
    live,
    raw,
    real_sensors,
    rocket,
    sensor_faults,
    short_passes,
    slow,
    spinners,
    star_trackers,
)
from .campaign import Random
from .scoring import Case

GROUND, VECTORS, GYRO, TELEMETRY = "reconstruct", "vector loop", "gyro loop", "telemetry loop"


class Kind(NamedTuple):
    estimator: str
    name: str
    make: Callable[[Random], Case]
    seeds: Sequence[int]  # that anyone may study. The quick set has the first.
    fresh: int  # the number of further seeds, which nobody tunes on
    is_quick: bool


def _kind(estimator: str) -> Callable[..., Kind]:
    def kind(
        name: str,
        flights: int,
        make: Callable[..., Case],
        *arguments: Any,
        quick: bool = False,
        hard: Sequence[int] = (),
        **options: Any,
    ) -> Kind:
        """Return a kind with half of its `flights` fresh, and with the `hard` seeds besides."""
        seeds = *range(flights - flights // 2), *hard
        return Kind(
            estimator, name, lambda r: make(r, *arguments, **options), seeds, flights // 2, quick
        )

    return kind


def _in_the_loop(random: Random, **options: Any) -> Case:
    return spinners.in_the_loop(spinners.fly(random, **options))


def _magnetometer_alone(random: Random, **options: Any) -> Case:
    return _in_the_loop(random, seconds=1500, sun=False, **options)


def _on_the_ground(random: Random, **options: Any) -> Case:
    return spinners.on_the_ground(spinners.fly(random, **options))


def _precessed(random: Random) -> Case:
    return fleet.calibrated_loop(actuated.fly("torqued", random, 3000).flight)


_ground, _vectors, _gyro, _telemetry = map(_kind, (GROUND, VECTORS, GYRO, TELEMETRY))
_QUICK_FAULTS = "healthy", "frozen", "albedo", "hard iron"

# The dearer a flight, the fewer there are. A comment names the rules that a kind has called for.
KINDS = [
    *(_ground(name, 6, fleet.passive, name, quick=True) for name in fleet.KINDS),
    # The symmetric body of the same nutation, and the soft iron that a steady spin hides.
    _ground("spinner, gyro", 4, fleet.passive, "spinner", "gyro"),
    _ground("brick, photodiodes", 4, fleet.passive, "brick", "photodiodes"),
    _ground("steady spinner", 4, raw.magnetometer),
    _ground("spin about the orbit's normal", 4, raw.magnetometer, hidden=True, quick=True),
    _ground("vectors, knock", 4, _on_the_ground, knock=(0.1, 1), quick=True),
    _ground("fuel", 4, flexible.with_fuel),
    _ground("soft magnetic rods", 4, flexible.with_rods),
    _ground("panels open", 4, flexible.with_panels),
    # Passes that decide each other, spins in place of tumbles, and the numbering of bodies.
    _ground("spinner, three passes", 6, fleet.three_passes, "spinner"),
    _ground("brick, three passes", 4, fleet.three_passes, "brick", quick=True),
    _ground("deployment", 2, fleet.deployment),
    _ground("short passes, drifting axis", 4, short_passes.passes, drift_deg=1.0),
    _ground("short passes, steady mirror", 4, short_passes.passes, steady_mirror=True),
    _ground("short passes, manoeuvre", 4, short_passes.passes, drift_deg=0.3, manoeuvre=True),
    _ground("short pass, Sun slit", 6, short_passes.sun_slit, quick=True),
    # At the hard seed, the field's magnitudes mistake the gain twofold.
    _ground("short pass, photodiodes", 6, raw.photodiodes, hard=[182], quick=True),
    _ground("short pass, model", 2, fleet.with_a_model),
    _ground("model of another magnetometer", 2, fleet.with_a_model, "magnetometer"),
    _ground("model of another spacecraft", 2, fleet.with_a_model, "spacecraft"),
    # Slow bodies, free or held, and small slews.
    _ground("drifter", 12, slow.drifter, quick=True),
    *(
        _ground(f"slow tumbler, {shape} wander", 2, slow.tumbler, shape)
        for shape in ("periodic", "smooth", "rough")
    ),
    _ground("pointed", 4, slow.pointed, quick=True),
    _ground("pointed, gyro", 2, slow.pointed, "gyro"),
    # The steady wheel, the limits on the inertia, and logs that a loose fit must keep.
    _ground("gyrostat", 4, actuated.unlogged, "gyrostat", seconds=1200, quick=True),
    _ground("steered, logged", 4, actuated.logged, "steered", quick=True),
    _ground("steered, logged, short", 2, actuated.logged, "steered", 300, acquires=True),
    _ground("torqued, logged", 4, actuated.logged, "torqued", quick=True),
    # The signs of hidden control; bursts, switched and drifting dipoles, and lending a body back.
    _ground("steered", 6, actuated.unlogged, "steered"),
    _ground("steered, gyro", 4, actuated.unlogged, "steered", "gyro"),
    _ground("torqued", 10, actuated.unlogged, "torqued", quick=True),
    _ground("torqued, gyro", 6, actuated.unlogged, "torqued", "gyro"),
    _ground("weak precession", 2, actuated.weak_precession),
    # Logs and sensors that are left out, taken back, or late, and the clocks.
    _ground("torquer on a wrong axis", 2, actuated.torquer_on_a_wrong_axis),
    _ground("stuck tachometer", 2, actuated.stuck_tachometer),
    _ground("tachometer with a dead band", 4, actuated.tachometer_with_a_dead_band),
    _ground("commands as they change", 4, actuated.commands_as_they_change),
    _ground("steered, step of the gyro", 2, actuated.steered_with_a_step_of_the_gyro),
    _ground("log of no wheel", 2, actuated.log_of_no_wheel, quick=True),
    _ground("photodiode with a wrong normal", 2, raw.photodiode_with_a_wrong_normal),
    *(
        _ground(f"gyro {fault}", 2, sensor_faults.faulty_gyro, fault)
        for fault in sensor_faults.GYRO_FAULTS
    ),
    # At the hard seed, every further sensor is left out and then taken back.
    _ground(
        "effect: turned Sun sensor", 2, real_sensors.with_effect, "turned Sun sensor", hard=[3]
    ),
    *(
        _ground(f"effect: {name}", 2, real_sensors.with_effect, name, quick=name == "late gyro")
        for name in real_sensors.EFFECTS
        if name != "turned Sun sensor"
    ),
    _ground("smoothed magnetometer", 4, sensor_faults.smoothed),
    # At the hard seeds, a step lies behind spikes or at a break of the motion.
    _ground("change: gain step", 4, sensor_faults.changed, "gain step", hard=[6, 21, 34]),
    *(
        _ground(f"change: {name}", 4, sensor_faults.changed, name, quick=name != "none")
        for name in sensor_faults.CHANGES
        if name != "gain step"
    ),
    *(
        _ground(f"fault: {name}", 2, faults.case, name, False, quick=name in _QUICK_FAULTS)
        for name in faults.FAULTS
    ),
    *(
        _ground(f"pulses, {geometry} geometry", 4, classic.case, geometry, quick=geometry == "good")
        for geometry in ("good", "any", "eclipse")
    ),
    _ground("rocket", 2, rocket.whole_flight, 200.0, 0.02, quick=True),
    _ground(
        "star tracker, drifter", 4, star_trackers.on_the_ground, "drifter", 0.05, True, quick=True
    ),
    _ground("star tracker, tumbler", 4, star_trackers.on_the_ground, "tumbler", 0.05, True),
    _vectors("two vectors", 10, _in_the_loop, quick=True),
    _vectors("magnetometer", 10, _magnetometer_alone, quick=True),
    _vectors("slightly tilted axis", 10, _in_the_loop, tilt_deg=(0.5, 5), quick=True),
    _vectors("any axis", 10, _in_the_loop, tilt_deg=(5, 90), quick=True),
    _vectors("any axis, magnetometer", 10, _magnetometer_alone, tilt_deg=(5, 90), quick=True),
    _vectors("eclipse", 10, _in_the_loop, seconds=900, eclipse=True, dipole=(0, 0.03), quick=True),
    _vectors("dipole", 10, _in_the_loop, seconds=1500, dipole=(0.1, 0.3), quick=True),
    _vectors("dipole, magnetometer", 10, _magnetometer_alone, dipole=(0.1, 0.3), quick=True),
    _vectors("nutation", 10, _in_the_loop, nutation_deg=(0.5, 10), quick=True),
    _vectors("knock", 10, _in_the_loop, knock=(0.1, 1), quick=True),
    _vectors("outliers", 10, _in_the_loop, outliers=0.05, quick=True),
    _vectors("slow spin", 10, _in_the_loop, rate=(0.01, 0.05), quick=True),
    _vectors("precessed by torquers", 4, _precessed),
    *(
        _vectors(f"fault: {name}", 4, faults.case, name, True, quick=name in _QUICK_FAULTS)
        for name in faults.FAULTS
    ),
    *(_gyro(name, 6, gyro.loop, 2, name, quick=name == "brick") for name in gyro.KINDS),
    _gyro("magnetometer", 8, gyro.loop, 1, quick=True),
    *(
        _gyro(fault, 6, gyro.loop, 2, "brick", fault, quick=True)
        for fault in ("outliers", "knock", "bias step")
    ),
    *(_telemetry(name, 4, live.passive, name, quick=name != "rod") for name in fleet.KINDS),
    # The soft iron that a rigid spinner's filter must leave to the fits.
    _telemetry("spinner, every sensor", 2, live.passive, "spinner", every=True),
    _telemetry("knock", 2, live.passive, "brick", knock=800),
    _telemetry("star tracker, drifter", 2, star_trackers.live, "drifter", 0.05, quick=True),
    _telemetry("star tracker, tumbler", 2, star_trackers.live, "tumbler", 0.05),
    _telemetry("lossy", 2, live.lossy),
    _telemetry("frozen", 2, live.frozen),
    _telemetry("model", 2, live.with_a_model),
    # The pause in a slew of unknown inertia, and no lock on a slow body that may be held.
    _telemetry("steered, logged", 2, live.with_logs, "steered", 1500, acquires=True),
    _telemetry("torqued, logged", 2, live.with_logs, "torqued", 1500),
]

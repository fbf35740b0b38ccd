"""The public simulator."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks, clock
from .._data.errors import InputError
from .._data.inertia import inertia_tensor
from .._data.projections import Projections
from .._math.types import Array
from .._telemetry.inputs import HorizonCrossings, StarTracker, SunPulses
from .flight import Disturbance, Flight
from .readings import Vectors, fixes_of, projections_of, vectors_of
from .sensors import Sensor, check_sensor, gives_vectors, source_of
from .torques import Torques, law_of

if TYPE_CHECKING:
    from .._environment.orbit import Orbit


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
    """Measurements and the truth, a row a sample of a vector, in time order.

    If there is none, the rows are the other sensors' samples, with NaN for their vectors.
    """

    t: Array
    sensor: Array
    body: Array
    reference: Array
    sigma: Array
    wild: Array
    attitude: Rotation
    angular_velocity: Array
    projections: tuple[Projections, ...] = ()
    """The samples of each scalar sensor."""
    crossings: tuple[SunPulses | HorizonCrossings, ...] = ()
    star_trackers: tuple[StarTracker, ...] = ()
    _flight: Flight | None = None

    def truth(self, t: ArrayLike) -> tuple[Rotation, Array]:
        """Return the true attitudes and body rates at any times (n,) of the flight."""
        times, flight = clock.times(t), self._flight
        rows = self.t.searchsorted(times).clip(max=len(self.t) - 1)
        if (is_row := self.t[rows] == times).all():
            return self.attitude[rows], self.angular_velocity[rows]
        if flight is not None:
            # Jitter may take the other sensors' samples past the end.
            others = [s.t for s in self.projections] + [s.t for s in self.star_trackers]
            ends = [np.max(own, initial=0) for own in others]
            last = max(flight.start + flight.duration, self.t[-1], *ends)
            if (is_row := (times >= flight.start) & (times <= last)).all():
                return flight.at(times - flight.start)
        raise InputError(
            f"the simulation has no truth at t = {times[~is_row][0]:.12g}; its samples are from "
            f"{self.t[0]:.12g} to {self.t[-1]:.12g}"
        )


def simulate(
    duration: float,
    sensors: Sequence[Sensor] | None = None,
    *,
    spin_rate: float = 0.5,
    inertia: ArrayLike = (15.0, 11.0, 10.0),
    nutation: float = 0.0,
    angular_velocity: ArrayLike | None = None,
    attitude: Rotation | None = None,
    disturbances: Sequence[Disturbance] = (),
    torques: Torques | None = None,
    orbit: "Orbit | None" = None,
    start: ArrayLike | None = None,
    seed: int | Sequence[int] | np.random.Generator = 0,
) -> Simulation:
    """Return simulated measurements and their truth, for `duration` seconds from `start`.

    Args:
        sensors: By default one sensor of random directions, at 1 Hz.
        spin_rate: The first rate about the major axis of `inertia`, which by default is x.
        nutation: The first angle between the angular momentum and that axis.
        angular_velocity: Any first body rate, in place of `spin_rate` and `nutation`.
        attitude: The first attitude, by default a random one.
        torques: By default none acts.
        orbit: For the sensors that name its field, its Sun or its horizon, and for the torques.
        start: A Unix time or a date, which is by default the orbit's epoch, or else 0. The result's
            times include it. Those of sensors, disturbances, faults and torques count from it.
        seed: Each sensor's random stream comes from this and from the sensor's name.
    """
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r:.60}") from None
    sensors = [Sensor("vector")] if sensors is None else list(sensors)
    if not sensors or not all(isinstance(sensor, Sensor) for sensor in sensors):
        raise InputError("sensors must be a list of one or more Sensor objects")
    for sensor in sensors:
        check_sensor(sensor, orbit is not None)
    duration, tensor = checks.number("duration", duration, above=0), inertia_tensor(inertia)
    first = random.normal(size=4) if attitude is None else checks.rotation("attitude", attitude)
    if angular_velocity is None:
        rate = rate_of_spin(tensor, checks.number("spin_rate", spin_rate), nutation)
    else:
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
    begin = _start(orbit, start)
    if orbit and isinstance(torques, Torques) and torques.position is torques.field is None:
        torques = replace(
            torques,
            position=lambda t: orbit.position(begin + t),
            field=lambda t: orbit.magnetic_field(begin + t),
        )
    flight = Flight(
        duration=duration,
        attitude=Rotation.from_quat(first),
        rate=rate,
        tensor=tensor,
        disturbances=tuple(disturbances),
        torque=None if torques is None else law_of(torques, tensor, duration),
        orbit=orbit,
        start=begin,
        end=duration,
    )
    return measured(flight, sensors, _streams(random, sensors))


def measured(
    flight: Flight, sensors: Sequence[Sensor], streams: Sequence[np.random.Generator]
) -> Simulation:
    """Return what the sensors read on a flight, each with the noise of its stream."""
    pairs = list(zip(sensors, streams, strict=True))
    own = [pair for pair in pairs if gives_vectors(pair[0])]
    rows = vectors_of([sensor for sensor, _ in own], [stream for _, stream in own], flight)
    projections, crossings, trackers, times = [], [], [], []
    for sensor, stream in pairs:
        found: Projections | StarTracker | SunPulses | HorizonCrossings
        if sensor.normal is not None:
            projections.append(found := projections_of(sensor, flight, stream))
        elif source_of(sensor) == "stars":
            trackers.append(found := fixes_of(sensor, flight, stream))
        elif flight.orbit is not None and not gives_vectors(sensor):
            from .crossings import crossings_of  # it loads the libraries of the ground

            crossings.append(found := crossings_of(sensor, flight, flight.orbit, stream))
        else:
            continue
        times.append((sensor, np.asarray(found.t) - flight.start))
    rows = rows or _without_vectors(flight, times)
    return Simulation(
        **rows._replace(t=flight.start + rows.t)._asdict(),
        projections=tuple(projections),
        crossings=tuple(crossings),
        star_trackers=tuple(trackers),
        _flight=flight,
    )


def _without_vectors(flight: Flight, times: Sequence[tuple[Sensor, Array]]) -> Vectors:
    """Return a row for each sample of the other sensors, which has only its truth."""
    if not any(counts := [len(own) for _, own in times]):
        raise InputError("no sensor takes a sample: duration is too short, or nothing is in view")
    t = np.concatenate([own for _, own in times])
    names, sigmas = zip(*((sensor.name, float(sensor.sigma)) for sensor, _ in times), strict=True)
    t, name, sigma = (a[t.argsort()] for a in (t, *(np.repeat(v, counts) for v in (names, sigmas))))
    body, reference = np.full((2, len(t), 3), np.nan)
    return Vectors(t, name, body, reference, sigma, np.zeros(len(t), bool), *flight.at(t))


def _streams(random: np.random.Generator, sensors: Sequence[Sensor]) -> list[np.random.Generator]:
    """Return a stream for each sensor, which the other sensors do not change.

    The first sensor of random directions, as the default one is, goes on with the seed's own.
    """
    first = next((i for i, sensor in enumerate(sensors) if sensor.reference is None), None)
    key = (random if first is None else copy.deepcopy(random)).integers(2**32, size=4).tolist()
    names = [str(sensor.name).encode(errors="replace") for sensor in sensors]
    return [
        random if i == first else np.random.default_rng([*key, names[:i].count(name), *name])
        for i, name in enumerate(names)
    ]


def _start(orbit: "Orbit | None", start: ArrayLike | None) -> float:
    if orbit is not None:
        from .._environment.orbit import Orbit, epoch_of_orbit

        if not isinstance(orbit, Orbit):
            raise InputError(f"orbit must be an Orbit, not {orbit!r:.60}")
        if start is None:
            return epoch_of_orbit(orbit)
    return 0.0 if start is None else clock.time("start", start)


def rate_of_spin(tensor: Array, spin_rate: float, nutation: float) -> Array:
    """Return the body rate of a spin about the major axis, with this nutation."""
    if checks.number("nutation", nutation, at_least=0) >= math.pi / 2:
        raise InputError("nutation must be below a right angle; give angular_velocity instead")
    negated, axes = np.linalg.eigh(-tensor)
    major, minor = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes.T[[0, 2]])
    return np.asarray(spin_rate * (major + minor * math.tan(nutation) * negated[0] / negated[2]))

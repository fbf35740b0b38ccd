"""Sensors that are late, turned, stuck or near solar panels, and bad clocks."""

from dataclasses import replace
from functools import partial

import numpy as np

from spinfilter import Gyro, Orbit, Reconstruction, reconstruct
from spinfilter._environment.earth import eme2000_to_fixed
from spinfilter._simulation.effects import Effects, affected, any_mounting
from spinfilter._simulation.telemetry import FIELD, raw_telemetry

from . import fleet
from .campaign import Random
from .raw import NOISE, ORBIT
from .scoring import Case

# With the words of the warning that must name each, and that no other may have.
EFFECTS = {
    "none": "",
    "solar panels": "",
    "Earth-fixed positions": "",
    "late Sun sensor": "sun sensor is late",
    "late gyro": "gyro is late",
    "late magnetometer": "'mag' is late",
    "turned Sun sensor": "sun sensor has",
    "turned gyro": "gyro has",
    "stuck axis": "axis of the magnetometer",
    "clock of each pass": "clock is off",
}


def with_effect(random: Random, effect: str, seconds: int = 600) -> Case:
    """Return a brick with one of the `EFFECTS`. One pass has a Sun sensor and a gyro too."""
    has_passes = effect == "clock of each pass"
    flight = fleet.fly("brick", random, 4500 if has_passes else seconds, sunlit=not has_passes)
    t, delay, orbit = flight.t, Effects(delay=random.uniform(0.5, 3)), ORBIT
    own = {
        "solar panels": Effects(panels=random.normal(size=(6, 3)) * 0.03 * FIELD),
        "late magnetometer": delay,
    }.get(effect, Effects())
    counts = raw_telemetry(t, flight.attitude, NOISE, 0.0, random, own).magnetometer
    turned = Effects(mounting=any_mounting(random))
    solar = {"late Sun sensor": delay, "turned Sun sensor": turned}.get(effect, Effects())
    sun = affected(t, flight.attitude.inv().apply(ORBIT.sun(t)), solar)
    sun = sun + NOISE * random.normal(size=sun.shape)
    turning = {"late gyro": delay, "turned gyro": turned}.get(effect, Effects())
    rates = affected(t, flight.rate, turning) + flight.gyro - flight.rate
    if effect == "stuck axis":
        rows = slice(int(len(t) * random.uniform(0.6, 0.9)), None)
        counts[rows] = affected(t, counts[rows], Effects(stuck_axis=int(random.integers(3))))
    elif effect == "Earth-fixed positions":
        fixed = np.einsum("nij,nj->ni", eme2000_to_fixed(t), ORBIT.position(t))
        orbit = Orbit.from_positions(
            t[::5], (fixed + random.normal(0, 0.01, fixed.shape))[::5], "ITRF"
        )
    if has_passes:
        flight = replace(flight, magnetometer=counts).passes()
        offsets = random.choice([-1, 1], 3) * random.uniform(30, 90, 3) * [0, 1, 1]
        t = flight.t + offsets[((flight.t - t[0]) // fleet.BETWEEN_PASSES).astype(int)]
        estimate = partial(reconstruct, t, flight.magnetometer, orbit)
    else:
        names, both = np.repeat(["mag", "sun"], len(t)), np.vstack([counts, sun])
        estimate = partial(
            reconstruct, np.tile(t, 2), both, orbit, sensor=names, gyro=Gyro(t, rates)
        )
    if effect == "solar panels":
        return Case(estimate, flight.attitude, _has_panels)
    return Case(estimate, flight.attitude).warning_of(EFFECTS[effect])


def _has_panels(result: Reconstruction, warnings: list[str]) -> bool:
    return not warnings and "solar panels" in result.sensors["mag"].parameters

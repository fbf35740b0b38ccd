"""A magnetometer or a clock that changes in flight, by random amounts, and faulty gyros."""

from dataclasses import replace

import numpy as np
from scipy.signal import lfilter

from spinfilter import Reconstruction

from . import fleet
from .campaign import Random
from .scenes import directions
from .scoring import Case

CHANGES = "none", "bias step", "gain step", "warming", "clock offset"
GYRO_FAULTS = "in degrees", "with two axes swapped", "of pure noise", "late by 20 s"
_FIELD = 3000.0  # counts


def changed(random: Random, change: str, seconds: int = 1600) -> Case:
    """Return a spinner or a brick with one of the `CHANGES`."""
    flight = fleet.fly(random.choice(["spinner", "brick"]), random, seconds)
    counts, offset = flight.magnetometer, 0.0
    sensors = ["covariates"] if change == "warming" else []
    when = flight.t[0] + seconds * random.uniform(0.2, 0.8)
    after = (flight.t >= when)[:, None]
    if change == "bias step":
        counts = counts + after * directions(random, 1) * _FIELD * random.uniform(0.05, 0.7)
    elif change == "gain step":
        counts = counts * (1 + after * random.choice([-1, 1]) * random.uniform(0.05, 0.3))
    elif change == "warming":
        warming = flight.temperature[:, None]
        counts = counts * (1 - 0.002 * warming) + warming * 10 * directions(random, 1)
    elif change == "clock offset":
        offset = random.choice([-1, 1]) * random.uniform(20, 120)

    def is_diagnosed(result: Reconstruction, _: list[str]) -> bool:
        steps, found = np.array(result.sensors["mag"].steps), result.clock_offset
        if len(steps) != change.endswith("step") or (np.abs(steps - when) >= 10).any():
            return False
        if found is None or result.clock_offset_sigma is None:
            return not offset
        return bool(offset and abs(found + offset) < 4 * result.clock_offset_sigma)

    case = replace(flight, t=flight.t + offset, magnetometer=counts).case(*sensors)
    return case._replace(is_diagnosed=is_diagnosed)


def smoothed(random: Random) -> Case:
    """Return a wobbler whose driver keeps a running mean of the magnetometer."""
    flight, kept = fleet.fly("wobbler", random, 1240), random.uniform(0.3, 0.6)
    counts = np.rint(lfilter([1 - kept], [1, -kept], flight.magnetometer, axis=0))
    return replace(flight, magnetometer=counts).only(np.arange(20, len(counts))).case()


def faulty_gyro(random: Random, fault: str) -> Case:
    """Return a brick with one of the `GYRO_FAULTS`."""
    flight = fleet.fly("brick", random, 1200)
    rates, words = {
        "in degrees": (np.degrees(flight.gyro), "wrong unit"),
        "with two axes swapped": (flight.gyro[:, [1, 0, 2]], "two swapped"),
        "of pure noise": (random.normal(0, 0.1, flight.gyro.shape), "left out"),
        "late by 20 s": (flight.gyro[(np.arange(len(flight.t)) - 10).clip(0)], "gyro is late"),
    }[fault]
    return replace(flight, gyro=rates).case("gyro").warning_of(words)

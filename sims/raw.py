"""Steady spinners with a raw magnetometer, which has bias, drift, gain errors and spikes."""

from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Orbit, Photodiode, reconstruct
from spinfilter._simulation.telemetry import NORMALS, START, TLE, Telemetry, raw_telemetry

from .campaign import Random
from .scenes import X_AXIS, any_attitude, directions
from .scoring import Case, Outcome, run

ORBIT = Orbit.from_tle(TLE)
NOISE, SPIKES = 0.005, 0.01
Normals = dict[str, tuple[float, float, float]]


def flown(
    random: Random, seconds: int, hidden: bool = False, sunlit: bool = False
) -> tuple[Telemetry, Rotation]:
    """A spinner at a random time of the day. A `hidden` one spins about the orbit's normal, so that
    the field along its axis hardly changes."""
    while True:
        t = START + random.integers(86400) + np.arange(float(seconds))
        if not sunlit or ORBIT.sunlit(t[[0, seconds // 2, -1]]).all():
            break
    axis, start = X_AXIS if hidden else directions(random, 1)[0], any_attitude(random)
    if hidden:
        start = Rotation.align_vectors(np.cross(*ORBIT.position(t[:2])), axis)[0]
    attitude = start * Rotation.from_rotvec(np.outer(t - t[0], axis * random.uniform(0.2, 1.0)))
    return raw_telemetry(t, attitude, NOISE, SPIKES, random), attitude


def magnetometer(random: Random, hidden: bool = False) -> Case:
    data, attitude = flown(random, 2000, hidden)
    return Case(partial(reconstruct, data.t, data.magnetometer, ORBIT), attitude)


def photodiodes(random: Random, seconds: int = 200, normals: Normals = NORMALS) -> Case:
    """Return one sunlit pass with three photodiodes, whose `normals` may be given wrongly."""
    data, attitude = flown(random, seconds, sunlit=True)
    diodes = [Photodiode(name, data.t, data.diodes[name], normals[name]) for name in normals]
    return Case(
        partial(reconstruct, data.t, data.magnetometer, ORBIT, photodiodes=diodes), attitude
    )


def photodiode_with_a_wrong_normal(random: Random) -> Case:
    case = photodiodes(random, 600, NORMALS | {"diode_y": (0, -1, 0)})
    return case.warning_of("'diode_y' does not fit")


def with_photodiodes(random: Random) -> Outcome:
    return run(photodiodes(random))

"""Short passes that one magnetometer cannot decide, with what may decide them."""

import math
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Sensor, reconstruct
from spinfilter._simulation.telemetry import START

from .campaign import Random
from .one_stream import simulate
from .raw import ORBIT
from .scenes import X_AXIS, any_attitude, directions, spin
from .scoring import Case

SIGMA = 0.01


def sun_slit(random: Random) -> Case:
    start = START + random.integers(86400)
    magnetometer = Sensor("mag", lambda t: ORBIT.magnetic_field(start + t), sigma=SIGMA)
    slit = Sensor("slit", ORBIT.sun(start), normal=(0, 1, 0), kind="slit", period=0.1, sigma=0.005)
    truth = simulate(100, [magnetometer, slit], random, spin_rate=random.uniform(0.3, 1))
    samples, times = (
        (truth.t, truth.body, truth.reference),
        np.union1d(truth.t, truth.projections[0].t),
    )
    turns = Rotation.from_rotvec(np.outer(times, truth.angular_velocity[0]))
    estimate = partial(reconstruct, *samples, SIGMA, projections=truth.projections)
    return Case(estimate, truth.attitude[0] * turns)


def passes(
    random: Random, drift_deg: float = 0.0, steady_mirror: bool = False, manoeuvre: bool = False
) -> Case:
    """Six passes of 60 s, a few hours apart. The axis drifts by so much between two of them."""
    attitude, rate, scenes = any_attitude(random), random.uniform(0.3, 1), []
    starts, own = START + (3600 * random.uniform(1.5, 5, 6)).cumsum().round(), np.arange(60.0)
    seen = np.add.outer(starts[[0] * 6] if steady_mirror else starts, own)
    fields = ORBIT.magnetic_field(seen.ravel()).reshape(6, -1, 3)
    fields /= np.linalg.norm(fields, axis=2, keepdims=True)
    for index, (start, field) in enumerate(zip(starts, fields, strict=True)):
        drift = math.radians(drift_deg) * directions(random, 1)[0]
        attitude = (
            any_attitude(random)
            if manoeuvre and index == 3
            else Rotation.from_rotvec(drift) * attitude
        )
        first = attitude * Rotation.from_rotvec(X_AXIS * random.uniform(0, math.tau))
        scenes.append(spin(random, start + own, SIGMA / 2, rate=rate, reference=field, start=first))
    samples = (
        np.concatenate(part) for part in zip(*(scene.samples() for scene in scenes), strict=True)
    )
    truth = Rotation.concatenate([scene.attitude for scene in scenes])
    return Case(partial(reconstruct, *samples), truth)

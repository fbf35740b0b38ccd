"""Spinners in orbit with calibrated vectors, for `SpinFilter` with no option."""

import math
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Disturbance, Sensor, Simulation, SpinFilter, Torques, reconstruct
from spinfilter._simulation.telemetry import START

from .campaign import Random
from .one_stream import simulate
from .raw import NOISE, ORBIT
from .scenes import directions
from .scoring import Case, States, collect

_MOMENTS = 0.05, 0.032, 0.03  # kg m², of a 6U CubeSat
_ORBIT_SECONDS = 5800


def fly(
    random: Random,
    seconds: int = 600,
    *,
    sun: bool = True,
    eclipse: bool = False,
    tilt_deg: tuple[float, float] = (0, 0),
    nutation_deg: tuple[float, float] = (0, 0),
    dipole: tuple[float, float] = (0, 0),
    rate: tuple[float, float] = (0.2, 1.0),
    knock: tuple[float, float] = (0, 0),
    outliers: float = 0.0,
) -> Simulation:
    """Return a magnetometer's samples at 1 Hz and, if `sun`, a Sun sensor's.

    Each pair is a range to draw from. The tilt is of the major axis from x, the dipole is in A m²,
    and the knock is a turn in radians halfway, with a tenth as much change of rate in rad/s. The
    flight is sunlit, unless an `eclipse` begins after a third of it.
    """
    t = START + float(random.integers(86400)) + np.arange(2.0 * _ORBIT_SECONDS)
    dusk = t[_ORBIT_SECONDS:][np.diff(ORBIT.sunlit(t)[_ORBIT_SECONDS - 1 :].astype(int)).argmin()]
    start = dusk - (seconds // 3 if eclipse else seconds + float(random.integers(1500)))

    towards = random.uniform(0, math.tau)
    tilt = math.radians(random.uniform(*tilt_deg))
    axes = Rotation.from_rotvec([0, tilt * math.cos(towards), tilt * math.sin(towards)]).as_matrix()
    magnet, turn, push = directions(random, 3)
    size = random.uniform(*knock)
    torques = Torques(
        position=lambda s: ORBIT.position(start + s),
        field=lambda s: ORBIT.magnetic_field(start + s),
        dipole=random.uniform(*dipole) * magnet,
    )
    sensor = partial(Sensor, sigma=NOISE, wild=outliers)
    sensors = [sensor("mag", torques.field)]
    if sun:
        sensors.append(
            sensor("sun", ORBIT.sun(start), eclipses=[(dusk - start, 2 * seconds + 2e3)])
        )
    return simulate(
        seconds,
        sensors,
        random,
        inertia=axes * _MOMENTS @ axes.T,
        spin_rate=random.uniform(*rate),
        nutation=math.radians(random.uniform(*nutation_deg)),
        disturbances=[Disturbance(seconds / 2, turn=size * turn, rate_change=size * push / 10)],
        torques=torques,
    )


def in_the_loop(truth: Simulation) -> Case:
    """Return the case of a `SpinFilter` that is stepped through the samples, with no hindsight."""
    t, firsts = np.unique(truth.t, return_index=True)
    epochs = t, np.split(truth.body, firsts[1:]), np.split(truth.reference, firsts[1:])

    def estimate() -> States:
        return collect(t, map(SpinFilter().step, *epochs))

    return Case(estimate, truth.attitude[firsts])


def on_the_ground(truth: Simulation) -> Case:
    """Return the case of `reconstruct` on the samples."""
    firsts = np.unique(truth.t, return_index=True)[1]
    return Case(partial(reconstruct, truth.t, truth.body, truth.reference), truth.attitude[firsts])

"""Spin-stabilised satellites with a Sun slit and a horizon scanner, and no magnetometer."""

import math
from functools import partial
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from spinfilter import Sensor, Simulation, Torques, reconstruct, simulate
from spinfilter._simulation.telemetry import START

from . import scoring
from .campaign import Random, print_table, run_trials, study
from .raw import ORBIT
from .scenes import any_attitude, directions
from .scoring import Case

_SCANNER = np.array([0, math.sin(1.4), math.cos(1.4)])
_FAULTS: dict[str, Any] = {"sigma": math.radians(0.1), "lost": 0.1, "wild": 0.01}
_MIN_SINE = 0.5  # of the angles among the axis, the Sun and the nadir, in a geometry that is good


def fly(random: Random, geometry: str = "good", seconds: float = 600.0) -> Simulation:
    """Return a pass at 3 to 100 rpm, with a tenth of its pulses lost and 1% false.

    Its geometry is "good", "any", or that of an "eclipse" which begins in it.
    """
    while True:
        t = START + random.integers(86400) + np.linspace(0, seconds, 7)
        attitude, position, lit = any_attitude(random), ORBIT.position(t), ORBIT.sunlit(t)
        axis, nadir = (
            attitude.apply([0, 0, 1]),
            position / -np.linalg.norm(position, axis=1)[:, None],
        )
        pairs = (axis, ORBIT.sun(t)), (axis, nadir), (nadir, ORBIT.sun(t))
        is_good = min(np.linalg.norm(np.cross(*pair), axis=1).min() for pair in pairs) > _MIN_SINE
        is_lit = lit[:3].all() and not lit[4:].any() if geometry == "eclipse" else lit.all()
        if is_lit and (is_good or geometry != "good"):
            break
    sensors = [
        Sensor("slit", "pulses", boresight=(1, 0, 0), **_FAULTS),
        Sensor("scanner", "horizon", boresight=_SCANNER, **_FAULTS),
    ]
    axes = Rotation.from_rotvec(math.radians(0.05) * directions(random, 1)[0]).as_matrix()
    return simulate(
        seconds,
        sensors,
        spin_rate=math.exp(random.uniform(math.log(3), math.log(100))) * math.pi / 30,
        inertia=axes * (10, 10.3, 13) @ axes.T,
        attitude=attitude,
        torques=Torques(dipole=0.5 * directions(random, 1)[0], damping=100),
        orbit=ORBIT,
        start=t[0],
        seed=random,
    )


def case(random: Random, geometry: str = "good", seconds: float = 600.0) -> Case:
    flight = fly(random, geometry, seconds)
    estimate = partial(reconstruct, None, None, ORBIT, crossings=flight.crossings)
    return Case(estimate, flight.attitude)


def trial(random: Random, geometry: str) -> list[float]:
    outcome = scoring.run(flown := case(random, geometry))
    return [*scoring.score(outcome.track, flown.truth)[:4], outcome.seconds]


def main() -> None:
    with study(__doc__, 20) as options:
        found = {g: run_trials(trial, options.trials, g) for g in ("good", "any", "eclipse")}
    print_table(
        ["geometry", *scoring.SUMMARY], [[g, *scoring.summary(own)] for g, own in found.items()]
    )


if __name__ == "__main__":
    main()

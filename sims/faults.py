"""Calibrated vectors from faulty sensors, and with imperfect references."""

from functools import partial
from typing import NamedTuple

import numpy as np

from spinfilter import (
    Faults,
    Sensor,
    Simulation,
    SpinFilter,
    SpinInitializer,
    reconstruct,
)

from .campaign import Array, Random
from .one_stream import simulate
from .scoring import Case


class Fault(NamedTuple):
    seconds: float
    period: float
    magnetometer: Faults | None
    sun: Faults | None = Faults()  # None for no Sun sensor
    sigma: float | None = 0.01


FAULTS = {
    "healthy": Fault(60, 1, None),
    "rounded references": Fault(300, 1, Faults(reference_decimals=2), None, 0.0105),
    "noisy references": Fault(300, 1, Faults(reference_noise=0.005), None, 0.0115),
    "held references": Fault(300, 1, Faults(reference_hold=20), None, 0.015),
    "frozen": Fault(100, 1, Faults(frozen_from=50), Faults(frozen_from=50)),
    "fill value": Fault(100, 1, Faults(fill_from=50)),
    "polled fast": Fault(30, 0.05, Faults(hold=20), Faults(hold=20)),
    "polled unevenly": Fault(30, 0.05, Faults(fresh=0.06), Faults(fresh=0.06)),
    "one sensor held": Fault(30, 0.1, Faults(hold=10), sigma=None),
    "clipped": Fault(60, 1, Faults(rail=0.55), sigma=None),
    "whole seconds": Fault(40, 0.2, Faults(time_step=1), Faults(time_step=1), None),
    "mixed frames": Fault(40, 1, Faults(reference_turn=(0, 1, 0)), sigma=None),
    "albedo": Fault(600, 3, None, Faults(albedo=(0, 0.05, 0.1)), 0.1),
    "latency": Fault(300, 1, Faults(latency=0.15), sigma=0.06),
    "hard iron": Fault(2000, 4, Faults(bias=(0.05, 0.05, 0.05)), None, 0.03),
    "inverted axis": Fault(2000, 4, Faults(axes=np.diag([1, 1, -1])), None),
}


def field(t: Array) -> Array:
    """A dipole's, from an inclined low orbit."""
    angle = 0.9 + t / 900
    up = np.column_stack([np.cos(angle), 0.5 * np.sin(angle), 0.866 * np.sin(angle)])
    return np.asarray(np.array([0, 0, 1]) - 3 * up[:, 2:] * up)


def flown(random: Random, name: str) -> tuple[Simulation, float | None]:
    fault = FAULTS[name]
    sensors = [Sensor("mag", field, period=fault.period, faults=fault.magnetometer)]
    if fault.sun is not None:
        sensors.append(Sensor("sun", (0, 1, 0.2), period=fault.period, faults=fault.sun))
    return simulate(fault.seconds, sensors, random), fault.sigma


def case(random: Random, name: str, in_the_loop: bool) -> Case:
    """Return a fault's case for `SpinFilter`, or else for `reconstruct`."""
    truth, sigma = flown(random, name)
    samples = truth.t, truth.body, truth.reference, sigma
    estimator = SpinFilter(SpinInitializer(solver="search")).run if in_the_loop else reconstruct
    firsts = np.unique(truth.t, return_index=True)[1]
    return Case(partial(estimator, *samples), truth.attitude[firsts])

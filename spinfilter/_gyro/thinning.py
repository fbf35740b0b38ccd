"""Sensors that are read faster than their errors change: see "With a gyro" in the theory."""

import numpy as np

from .._data.window import Window
from .._math.rotations import to_matrix
from .._math.types import Array
from .._window.noise import MIN_SIGMA, correlation_time
from .problem import WIDE_BIAS, GyroProblem
from .smoothing import Smoother, exact_trajectory, misfits

# Seconds. Vibration, knocks and a sensor's own filter make errors that last for tenths of a
# second. A shorter window cannot show them, and over this time any working gyro can.
MIN_SPAN = 1.0
_MAX_INTERVAL = MIN_SPAN / 2  # errors that last longer are left to the covariance's floor
MEASURED_SPAN, _MAX_EPOCHS = 4 * MIN_SPAN, 2000  # the newest, in which the correlation is measured
_MIN_KEPT = 10  # epochs


def sample_interval(window: Window, readings: Array) -> float:
    """Return the seconds between two samples of a sensor that tell something new, or 0 for all."""
    times = np.unique(window.offsets)
    times = times[times >= times[-1] - MEASURED_SPAN][-_MAX_EPOCHS:]
    if len(times) <= _MIN_KEPT:
        return 0.0
    problem = GyroProblem.of(window.subset(window.offsets >= times[0]), readings, WIDE_BIAS)
    start = exact_trajectory(problem, np.zeros(3))
    trajectory = Smoother(problem, None).optimum(start, 1.0).trajectory
    in_space = misfits(problem, trajectory)
    if np.abs(in_space).max() < MIN_SIGMA:
        return 0.0
    in_space *= np.sqrt(problem.weights)[:, None]
    in_body = np.einsum("nji,nj->ni", to_matrix(trajectory.attitudes)[problem.owners], in_space)
    epochs = correlation_time(problem.window.offsets, in_body, in_space) or 0.0
    # Samples half a correlation time apart keep nine tenths of the information.
    interval = epochs / 2 * np.ptp(times) / (len(times) - 1)
    return float(min(interval, _MAX_INTERVAL, window.span / _MIN_KEPT))


def thinned(offsets: Array, sensors: Array, interval: float) -> Array:
    """Return a mask of the samples at each sensor's newest time in every interval."""
    if not interval:
        return np.ones(len(offsets), bool)
    slots = (-offsets // interval) * (sensors.max() + 1) + sensors
    _, newest, slot = np.unique(slots[::-1], return_index=True, return_inverse=True)
    return np.asarray(offsets == offsets[::-1][newest][slot][::-1])

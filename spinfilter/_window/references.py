"""Error in the references: rounded, noisy, or held between the steps of an ephemeris."""

from typing import NamedTuple

import numpy as np

from .._data.screening import SAME_SENSOR
from .._data.window import Window
from .._math.types import Array

_MIN_SAMPLES = 5
_NEGLIGIBLE = 0.05  # a cost: roughness that adds up to less can decide nothing
_ARC_A_DEGREE = 0.3  # radians of a reference's path that one more power of time can follow
_MAX_DEGREE = 24


class SmoothedReferences(NamedTuple):
    reference: Array
    lag: float  # the angle by which references that move in steps may trail the truth
    doubt: float  # the cost by which what is left of their error may favour a wrong solution


def smooth_references(window: Window, sensors: Array, scale: float) -> SmoothedReferences | None:
    """Return each sensor's references on a smooth path, unless they all lie on one already.

    `scale` is the variance of the noise, in units of 1/κ.
    """
    smoothed, lag, doubt = None, 0.0, 0.0
    for sensor in np.flatnonzero(np.bincount(sensors) >= _MIN_SAMPLES):
        rows = np.flatnonzero(sensors == sensor)
        t, path, weight = window.offsets[rows], window.reference[rows], window.weights[rows].sum()
        if not _is_rough(t, path, _NEGLIGIBLE * scale / weight):
            continue
        ends = np.linspace(0, len(path) - 1, 2 + len(path) // 50).astype(int)
        arc = np.linalg.norm(np.diff(path[ends], axis=0), axis=1).sum()
        degree = min(2 + int(arc / _ARC_A_DEGREE), len(rows) // 4)
        jumps = np.linalg.norm(np.diff(path, axis=0), axis=1)
        lag = max(lag, lag_of_held(path))
        degree = min(degree, max(int(np.count_nonzero(jumps)) - 2, 1))  # few steps show no curve
        if degree > _MAX_DEGREE:
            continue  # so long a path is geometry enough
        basis = np.polynomial.legendre.legvander(2 * (t - t[0]) / (t[-1] - t[0]) - 1, degree)
        fitted = basis @ np.linalg.lstsq(basis, path)[0]
        fitted /= np.linalg.norm(fitted, axis=1, keepdims=True)
        # Each power soaks up as much of the error as one of its independent steps holds.
        absorbed = min(1.0, (degree + 1) / (np.count_nonzero(jumps) + 1))
        doubt += 2 * absorbed * weight * float(((path - fitted) ** 2).sum(axis=1).mean())
        smoothed = window.reference.copy() if smoothed is None else smoothed
        smoothed[rows] = fitted
    if smoothed is None and not lag:
        return None
    return SmoothedReferences(window.reference if smoothed is None else smoothed, lag, doubt)


def lag_of_held(path: Array) -> float:
    """Return half the usual step of a reference that is updated less often than used, or 0."""
    jumps = np.linalg.norm(np.diff(path, axis=0), axis=1)
    steps = jumps[(jumps > 0) & (jumps < SAME_SENSOR)]
    return float(np.median(steps)) / 2 if len(steps) and np.median(jumps) == 0 else 0.0


def _is_rough(t: Array, path: Array, min_variance: float) -> bool:
    """Return whether a path's distance from its neighbours' chord changes fast, as errors do."""
    distinct = np.diff(t, prepend=-np.inf) > 0
    t, path = t[distinct], path[distinct]
    if len(t) < _MIN_SAMPLES or not np.ptp(path, axis=0).any():
        return False
    before, after = np.diff(t)[:-1, None], np.diff(t)[1:, None]
    sags = path[1:-1] - (path[:-2] * after + path[2:] * before) / (before + after)
    curvatures = sags / (before * after)
    changes = np.diff(curvatures, axis=0) * np.minimum((before * after)[1:], (before * after)[:-1])
    change = float((changes**2).sum(axis=1).mean())
    return change > max(float((sags**2).sum(axis=1).mean()), min_variance)

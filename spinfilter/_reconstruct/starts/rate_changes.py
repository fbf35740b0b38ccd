"""Where a gyro shows that a controller has changed the rate."""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d

from ..._math.statistics import scatter
from ..._math.types import Array
from ..._model.torques.torque import SLEW_TIME
from ..._telemetry.record import Rates

_CHANGED = 21.0  # χ² of 3 components at 10000 to 1
_RESTLESS = 2.0  # times the Allan deviation of the noise alone: the rate then changes all the time
_SIDE, _SUDDEN = 5, 12.0  # readings, and a squared jump over their variance: a ramp gives 5


def rate_changes(gyro: Rates) -> tuple[Array, Array]:
    """Return times, and the variance that the rate gains in a second by a gyro's changes.

    A manoeuvre begins and ends more gently than can be seen, so each change covers its neighbours.
    """
    t, rates = gyro
    if len(t) < 5:
        return t, np.zeros(len(t))
    noise = scatter(np.diff(rates, 2, axis=0)) / math.sqrt(6)
    walks = _walks(rates[2:] - rates[:-2], math.sqrt(2) * noise, t[2:] - t[:-2], 5)
    # A gentle one shows only in the means of many readings, against their Allan deviation.
    sums, size = np.cumsum(np.vstack([np.zeros(3), rates]), axis=0), 2
    while 8 * size < len(t) and np.median(spans := t[size:] - t[:-size]) <= SLEW_TIME:
        means = (sums[size:] - sums[:-size]) / size
        changes = means[size:] - means[:-size]
        found = _walks(changes, spread := scatter(changes), spans[: len(changes)], 2 * size + 3)
        if spread > _RESTLESS * noise * math.sqrt(2 / size):
            found = np.maximum(found, spread**2 / np.median(spans))
        walks, size = np.maximum(walks, np.pad(found, (size - 1, size - 2), "edge")), 2 * size
    return t[1:-1], walks


def sudden_jumps(gyro: Rates) -> dict[float, Array]:
    """Return each lasting jump between two readings, by the later one's time, clearest first."""
    t, rates = gyro
    if len(t) < 2 * _SIDE:
        return {}
    sides = sliding_window_view(rates, _SIDE, axis=0)
    means, variances = sides.mean(axis=2), sides.var(axis=2, ddof=1).sum(axis=1)
    jumps, within = means[_SIDE:] - means[:-_SIDE], variances[_SIDE:] + variances[:-_SIDE]
    # A few readings may scatter little by chance, or not at all if they are coarse.
    ratios = np.vecdot(jumps, jumps) / within.clip(np.quantile(within, 0.75) or np.inf)
    ratios *= np.diff(t)[_SIDE - 1 : 1 - _SIDE] < 3 * np.median(np.diff(t))
    rows = np.flatnonzero(ratios > _SUDDEN)
    return {t.item(row + _SIDE): jumps[row] for row in rows[(-ratios[rows]).argsort()]}


def _walks(changes: Array, sigma: float, spans: Array, width: int) -> Array:
    squares = np.vecdot(changes, changes)
    walks = squares * (squares > _CHANGED * sigma**2) / 3 / np.maximum(spans, 1e-3)
    return np.asarray(maximum_filter1d(walks, width))

"""Small tools for samples that hold outliers."""

import numpy as np
from scipy.ndimage import median_filter

from .types import Array

MAD = 1.4826  # the standard deviation of a Gaussian, over its median absolute deviation


def scatter(values: Array) -> float:
    """Return the standard deviation about zero, from the median absolute deviation."""
    return MAD * float(np.median(np.abs(values)))


def running_median(values: Array, size: int) -> Array:
    """Return the median of an odd number of values about each, mirrored at the ends."""
    # SciPy 1.17's own mirror reads beyond an array that is half as long as the window.
    half = size // 2
    return np.asarray(median_filter(np.pad(values, half, "reflect"), size)[half:-half])


def autocorrelations(rows: Array, max_lag: int) -> Array:
    """Return the correlations about zero of rows (n, k) that are 1 to `max_lag` apart."""
    sums = [np.vdot(rows[lag:], rows[:-lag]) for lag in range(1, max_lag + 1)]
    return np.asarray(np.array(sums) / (np.vdot(rows, rows) + 1e-300))


def subsample(rows: Array, max_count: int) -> Array:
    """Return up to `max_count` rows in order, drawn at random: a stride could match the spin."""
    if len(rows) <= max_count:
        return rows
    return np.asarray(
        rows[np.sort(np.random.default_rng(0).choice(len(rows), max_count, replace=False))]
    )


def interpolated(t: Array, times: Array, rows: Array) -> Array:
    """Return each column of `rows`, linear between `times` and constant beyond them."""
    found = np.empty((*np.shape(t), rows.shape[1]))
    for index, column in enumerate(rows.T):
        found[..., index] = np.interp(t, times, column)
    return found


def rows_between(t: Array, start: float, stop: float) -> slice:
    """Return the slice of ascending times from `start` to `stop`, with both ends."""
    return slice(int(t.searchsorted(start)), int(t.searchsorted(stop, "right")))

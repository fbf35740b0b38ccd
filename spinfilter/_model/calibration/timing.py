"""What a magnetometer's readings show of their own timing, with no attitude.

One sensor cannot show a pure delay, so a delay that comes with these faults is given as a sigma.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from ..._data.findings import Finding, FindingKind
from ..._dynamics.dynamics import SHAPES
from ..._math.statistics import autocorrelations, scatter
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array

_MIN_ROWS, _MAX_ROWS = 60, 600  # for 20 unknowns, and enough to give a lag to 1% of a step
_KNOT_ROWS = 60  # between the knots of what drifts
_LAGS = np.append(0, np.geomspace(0.05, 10, 120))  # in steps
_SMOOTHING_PRIOR, _COLOURED_PRIOR = 0.01, 0.1  # of a driver that smooths, and of errors that last
_UNLIKELY = 0.05  # the probability of no lag: the fit cannot check it, as it lacks errors that last
_SHAPE = 0.04  # as for the fit
_CLEAR = 3.0  # times the scatter across the path: no error of a sensor follows the path so
_WILD = 4.0  # sigmas, which one reading in 16,000 passes by chance
_MAX_TURN = 0.8  # radians in a step, within which a cubic follows a circle

_JITTER = FindingKind(
    "The magnetometer's timestamps jitter by {seconds:.2g} s, as times of reception do. The sigma "
    "allows for a delay of that size."
)
_SHARED = FindingKind(
    "Readings of the magnetometer that differ bear the same timestamp, as that of their packet or "
    "one cut to whole seconds, so their times are uncertain by {seconds:.2g} s. Give each its own."
)


class Timing(NamedTuple):
    lag: float = 0.0  # in steps, of a first-order filter
    sigma: float = 0.0  # in seconds, of a delay that may remain
    noise: float = 0.0  # in radians on each axis, that errors of the stamps add
    findings: tuple[Finding, ...] = ()


def timing_of(t: Array, field: Array, strength: Array) -> Timing:
    """Return the timing of calibrated readings (n, 3), whose true magnitudes are given."""
    if len(t) < _MIN_ROWS:
        return Timing()
    field, strength = field / np.median(strength), strength / np.median(strength)
    noise = scatter(np.linalg.norm(field, axis=1) - strength)
    return _shared(t, field, noise) or _jitter(t, field) or _smoothing(t, field, strength)


def changes_of(t: Array, rows: Array) -> Array:
    """Return each row's change from the last, or 0 after a gap.

    The input of a first-order filter is its output, plus the lag times this.
    """
    return np.asarray(np.diff(rows, axis=0, prepend=rows[:1]) * _follows_closely(t)[:, None])


def _follows_closely(t: Array) -> Array:
    """Return a mask of the readings that come one usual step after the last."""
    steps = np.diff(t)
    return np.append(False, steps < 1.5 * np.median(steps))


def _shared(t: Array, field: Array, noise: float) -> Timing | None:
    """Return the timing if many readings share a stamp, and the field moves between them."""
    stamps, firsts, counts = np.unique(t, return_index=True, return_counts=True)
    if counts[counts > 1].sum() < len(t) / 2 or len(stamps) < 2:
        return None
    moves = np.linalg.norm(field[firsts + counts - 1] - field[firsts], axis=1)[counts > 1]
    if (move := float(np.median(moves))) < max(5 * noise, THRESHOLDS.harmless_angle / 2):
        return None
    seconds = float(np.median(np.diff(stamps))) / 2
    return Timing(0.0, seconds, move / 4, (_SHARED(seconds=seconds),))


def _jitter(t: Array, field: Array) -> Timing | None:
    """Return the timing if readings miss the cubic through their neighbours along the path only."""
    rows = np.arange(2, min(len(t), 10 * _MAX_ROWS) - 2)
    rows = rows[np.all([t[rows + k + 1] > t[rows + k] for k in range(-2, 2)], axis=0)]
    if len(rows) < _MIN_ROWS:
        return None
    around = rows[:, None] + np.array([-2, -1, 1, 2])
    offsets = t[around] - t[rows, None]
    powers = (offsets / offsets[:, -1:])[:, None] ** np.arange(4)[:, None]
    weights = np.linalg.pinv(powers)[..., 0]
    misses = field[rows] - np.einsum("nk,nki->ni", weights, field[around])
    misses /= np.sqrt(1 + np.vecdot(weights, weights))[:, None]
    chords = field[rows + 1] - field[rows - 1]
    lengths = np.linalg.norm(chords, axis=1) + 1e-300
    along = np.vecdot(misses, chords) / lengths
    across = np.linalg.norm(np.cross(misses, chords), axis=1) / lengths
    angle, speeds = scatter(along), lengths / (t[rows + 1] - t[rows - 1])
    is_followed = np.median(lengths) < 2 * _MAX_TURN
    if not is_followed or angle < max(_CLEAR * np.median(across), THRESHOLDS.harmless_angle / 8):
        return None
    seconds = scatter(along / speeds)
    return Timing(0.0, seconds, angle / math.sqrt(2), (_JITTER(seconds=seconds),))


def _smoothing(t: Array, field: Array, strength: Array) -> Timing:
    """Return the timing by the posterior of a first-order filter's lag, for a fit to refine.

    A filter shortens a field that turns, and correlates the noise. Errors that merely last are
    the rival explanation, with no lag.
    """
    # One unbroken run: across a gap the bias may jump, which would pass for correlated noise.
    steps = np.diff(t)
    gaps = np.flatnonzero(steps > _KNOT_ROWS * np.median(steps)) + 1
    rows = max(np.split(np.arange(len(t)), gaps), key=len)
    if len(rows := rows[max(0, (len(rows) - _MAX_ROWS) // 2) :][:_MAX_ROWS]) < _MIN_ROWS:
        return Timing()
    t, field, strength = t[rows], field[rows], strength[rows]
    misses = np.linalg.norm(field, axis=1) - strength
    is_wild = np.abs(misses) > 5 * scatter(misses)
    used = _follows_closely(t) & ~is_wild & ~np.roll(is_wild, 1)
    if (count := int(used.sum())) < _MIN_ROWS:
        return Timing()

    changes = changes_of(t, field)

    def fitted(lag: float) -> tuple[Array, float]:
        return _magnitude_residuals((field + lag * changes)[used], strength[used])

    if autocorrelations(fitted(0.0)[0], 1) < 1 / math.sqrt(count):
        return Timing()
    # A filter flattens an outlier, which stands out again only once the filter is undone.
    rough = min((fitted(lag)[0] / (1 + lag) for lag in _LAGS[::8]), key=scatter)
    used[used] = np.abs(rough) < _WILD * scatter(rough)
    (plain, cost), count = fitted(0.0), int(used.sum())
    correlations = autocorrelations(plain, 2)
    # The determinant of the filter makes these the likelihoods of the same readings.
    costs = np.array([fitted(lag)[1] for lag in _LAGS]) - 2 * count * np.log1p(_LAGS)
    partial = (correlations[1] - correlations[0] ** 2) / (1 - correlations[0] ** 2)
    unexplained = (1 - correlations[0] ** 2) * (1 - partial**2)  # by an autoregression of order 2
    coloured = cost + count * math.log(unexplained) + 2 * math.log(count)
    # Errors that last as the filter's noise does. Only the shortening tells the two apart.
    lag = _LAGS[costs.argmin()]
    stretch = 1 + lag * changes_of(t, misses[:, None])[:, 0] / (misses + strength)
    alike = _magnitude_residuals((field * stretch[:, None])[used], strength[used])[1]
    coloured = min(coloured, alike - 2 * count * math.log1p(lag) + math.log(count))
    costs[0] = -2 * np.logaddexp(-costs[0] / 2, math.log(_COLOURED_PRIOR) - coloured / 2)
    costs[1:] -= 2 * math.log(_SMOOTHING_PRIOR / len(_LAGS))
    posterior = softmax(-costs / 2)
    if posterior[0] > _UNLIKELY:
        return Timing()
    return Timing(float(np.average(_LAGS[1:], weights=posterior[1:])))


def _magnitude_residuals(field: Array, strength: Array) -> tuple[Array, float]:
    """Return the residuals of the magnitudes, calibrated afresh, and −2 log of their likelihood."""
    count, places = len(field), np.linspace(0, max(len(field) // _KNOT_ROWS, 1), len(field))
    drifts = (1 - np.abs(places[:, None] - np.arange(places[-1] + 1))).clip(0)
    shape = np.zeros(5)
    for _ in range(2):
        lengths = np.linalg.norm(field, axis=1)
        unit, misses = field / lengths[:, None], strength - lengths
        by_shape = (field @ SHAPES * unit).sum(axis=2).T
        by_drifts = drifts[:, :, None] * np.column_stack([unit, strength])[:, None]
        design = np.column_stack([by_shape, by_drifts.reshape(count, -1)])
        priors = np.r_[[_SHAPE] * 5, np.ones(design.shape[1] - 5)] / (misses.std() + 1e-9)
        pull = design.T @ misses - np.append(shape, np.zeros(len(priors) - 5)) / priors**2
        step = np.linalg.solve(design.T @ design + np.diag(priors**-2), pull)
        residuals, shape = misses - design @ step, shape + step[:5]
        biases = drifts @ step[5:].reshape(-1, 4)[:, :3]
        field = field + np.tensordot(step[:5], field @ SHAPES, 1) + biases
    freedom = count - design.shape[1]  # the restricted likelihood, or the lag would be too short
    variance = residuals @ residuals / freedom + 1e-18
    return residuals, freedom * math.log(variance) + float(shape @ shape) / _SHAPE**2

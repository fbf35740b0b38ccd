"""The speeds of wheels whose tachometers read zero below some speed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from .._math.types import Array
from .._model.torques.torque import SLEW_TIME

_MIN_TURNING = 20  # samples, for a typical step
_JUMP = 5.0  # typical steps or bends of a log, which its noise does not reach
_BEND_TIME = SLEW_TIME / 4  # in which a wheel speeds up for a slew
_KNOT_TIME = _BEND_TIME / 5
_QUIET = 0.1  # between slews, a wheel's speed bends by this share of what its noise seems to


def across_dead_bands(logs: list[tuple[Array, Array]]) -> list[tuple[Array, float]]:
    """Return each log's speeds, with a guess for any too slow to be read, and the least read.

    That is 0 for a log with no dead band.
    """
    unread = [_dead_band(speeds) for _, speeds in logs]
    read = [(t[~mask], speeds[~mask]) for (t, speeds), mask in zip(logs, unread, strict=True)]
    found = []
    for (t, speeds), mask in zip(logs, unread, strict=True):
        if not mask.any():
            found.append((speeds, 0.0))
            continue
        edge = float(np.abs(speeds[~mask]).min())
        rows = np.unique(t // _KNOT_TIME, return_index=True)[1]
        guess = _spline(t[rows], speeds[rows], ~mask[rows], _bends(t[rows], read))
        found.append((np.where(mask, np.interp(t, t[rows], guess).clip(-edge, edge), speeds), edge))
    return found


def _dead_band(values: Array) -> Array:
    """Return a mask of the zeros that stand for a slow speed.

    A wheel passes through every speed, so the log then jumps to zero by far more than its steps.
    """
    is_zero, steps = values == 0, np.abs(np.diff(values))
    turning, edges = steps[~is_zero[1:] & ~is_zero[:-1]], steps[np.diff(is_zero)]
    if len(turning) < _MIN_TURNING or not len(edges):
        return np.zeros(len(values), bool)
    least = np.abs(values[~is_zero]).min()
    is_band = least > _JUMP * np.median(turning) > 0 and np.median(edges) < 2 * least
    return np.asarray(is_zero & is_band)


def _bends(t: Array, logs: list[tuple[Array, Array]]) -> Array:
    """Return the greatest second difference of any log about each time."""
    near = t[:, None] + [-_BEND_TIME, 0, _BEND_TIME]
    return np.asarray(np.max([np.abs(np.interp(near, *log) @ [1, -2, 1]) for log in logs], axis=0))


def _spline(t: Array, speeds: Array, is_read: Array, bends: Array) -> Array:
    """Return the smoothing spline of the speeds that are read, which bends when the others do.

    A straight line across the band would spread a slew's change over the quiet time before it.
    """
    if is_read.sum() < 3:
        return speeds
    usual, steps = float(np.median(bends)) or np.ptp(speeds) * 1e-6, np.diff(t)
    allowed = np.where(bends > _JUMP * usual, bends / usual, _QUIET)[1:-1]
    shape = len(t) - 1, len(t)
    slopes = sparse.diags_array([-1 / steps, 1 / steps], offsets=[0, 1], shape=shape, format="csr")
    weights = _BEND_TIME**1.5 / (allowed * np.sqrt(steps[1:]))
    penalty = sparse.diags_array(weights) @ (slopes[1:] - slopes[:-1])
    fit = sparse.diags_array(6.0 * is_read)  # a second difference has six times a sample's variance
    return np.asarray(spsolve((fit + penalty.T @ penalty).tocsc(), fit @ speeds))

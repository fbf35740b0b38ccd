"""The mounting and the delay that bring our attitude history onto another.

The model is theirs(t) = ours(t − delay) · mounting. A change of the delay turns our attitude by
the body's rate, so only a rate that changes in the body tells it from a change of the mounting.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.transform import Rotation

from .._data.track import Track
from .._math.statistics import subsample
from .._math.thresholds import THRESHOLDS
from .._math.types import Array

States = Callable[[Array], Track]

MIN_FIXES = 3  # for a delay: fewer leave nothing to judge it by
_MEDIAN_CHI2 = 2.366  # of three components
_MAX_DELAY = 100.0  # seconds: beyond the offsets of GPS time, TAI and TT
_GRID_TURN, _GRID_STEPS, _GRID_FIXES = 0.3, 100, 40  # radians a step, and steps on either side
_DECISIVE = 0.5  # of the misfit near no delay, under which a distant delay is believed
_BLOCKS = 8  # of time, whose errors are taken as independent
_OUR_ERRORS = 6  # a record has about so many independent errors, since they last for minutes
_STEADY = 0.1  # of the rate: one that changes less makes the mounting ten times less sure
_MAX_CONFUSION = math.radians(0.3)  # which does no harm if it leaves no more than this
_FINEST = 1e-7  # radians: keeps the weights of two exact histories finite
_MAX_ITERATIONS = 20


class Alignment(NamedTuple):
    mounting: Rotation
    delay: float
    sigmas: Array  # of the mounting about our axes, and of the delay if it was fitted
    misfit: float  # the median angle that is left
    noise: float = 0.0  # per axis, that our covariance does not explain


def align(at: States, t: Array, theirs: Rotation) -> Alignment:
    """Return the best alignment, with no delay unless the motion shows it.

    The times ascend, and are tracked. Nearly half of the fixes may be false.
    """
    ours = at(t)
    mounting, misfit = _commonest(ours.attitude.inv() * theirs)
    plain = _refined(at, t, theirs, Alignment(mounting, 0.0, np.full(3, np.inf), misfit), 3)
    rate = ours.angular_velocity.mean(axis=0)
    speed, change = np.linalg.norm(rate), math.sqrt(ours.angular_velocity.var(axis=0).sum())
    noise = math.sqrt(np.einsum("nii->", ours.covariance[:, 3:, 3:]) / len(t))
    if len(t) < MIN_FIXES or not change > max(3 * noise, 1e-6 * speed):
        return plain
    found = _refined(at, t, theirs, plain, 4)
    start = _grid_search(at, t, theirs, math.hypot(speed, change))
    if (distant := _refined(at, t, theirs, start, 4)).misfit < _DECISIVE * found.misfit:
        found = distant
    if len(found.sigmas) < 4:
        return plain
    is_clear = found.delay**2 > THRESHOLDS.significant_chi2 * found.sigmas[3] ** 2
    is_apart = change > _STEADY * speed or found.sigmas[3] * speed < _MAX_CONFUSION
    return found if is_clear or is_apart else plain


def errors(ours: Track, theirs: Rotation, mounting: Rotation) -> Array:
    """Return the turns (n, 3) from our attitude to theirs, in our body's frame."""
    return np.asarray((ours.attitude.inv() * theirs * mounting.inv()).as_rotvec())


def chi_squares(turns: Array, covariances: Array, noise: float = 0.0) -> Array:
    widened = covariances[:, :3, :3] + (noise**2 + _FINEST**2) * np.eye(3)
    return np.asarray(np.vecdot(turns, np.linalg.solve(widened, turns[..., None])[..., 0]))


def _commonest(turns: Rotation) -> tuple[Rotation, float]:
    """Return the rotation whose median angle to the others is least, and that angle."""
    quaternions = turns.as_quat()
    some = quaternions[subsample(np.arange(len(quaternions)), _GRID_FIXES)]
    cosines = np.median(np.abs(some @ quaternions.T), axis=1)
    return Rotation.from_quat(some[cosines.argmax()]), 2 * math.acos(min(cosines.max(), 1))


def _grid_search(at: States, t: Array, theirs: Rotation, speed: float) -> Alignment:
    """Return the delay of a grid that leaves the least scatter, with its mounting."""
    step, rows = min(_GRID_TURN / speed, _MAX_DELAY / 10), subsample(np.arange(len(t)), _GRID_FIXES)
    count = min(_GRID_STEPS, int(_MAX_DELAY / step))
    delays = np.arange(-count, count + 1) * step
    grid = at((t[rows] - delays[:, None]).ravel()).quaternion_xyzw.reshape(len(delays), -1, 4)
    found = []
    for delay, ours in zip(delays.tolist(), grid, strict=True):
        if 2 * (known := np.isfinite(ours[:, 0])).sum() > len(rows):
            turns = Rotation.from_quat(ours[known]).inv() * theirs[rows[known]]
            mounting, misfit = _commonest(turns)
            found.append(Alignment(mounting, delay, np.full(3, np.inf), misfit))
    # A nutation repeats, and its delays with it, so the shortest of the good ones is taken.
    least = min(start.misfit for start in found)
    return min((s for s in found if _DECISIVE * s.misfit <= least), key=lambda s: abs(s.delay))


def _refined(at: States, t: Array, theirs: Rotation, found: Alignment, size: int) -> Alignment:
    """Return the robust least-squares fit of three unknowns, or of four with the delay."""
    ours = at(t - found.delay)
    for _ in range(_MAX_ITERATIONS):
        if 2 * (known := np.flatnonzero(ours.tracking)).size <= len(t):
            return found._replace(sigmas=np.full(3, np.inf), misfit=math.inf)
        turns, covariances = (
            errors(ours[known], theirs[known], found.mounting),
            ours.covariance[known],
        )
        noise = _unexplained(turns, covariances)
        squares = chi_squares(turns, covariances, noise)
        # Cauchy's weights, on the scale of the errors themselves.
        shares = 1 / (1 + squares / (4 * np.median(squares) + _FINEST))
        covariances = covariances[:, :3, :3]
        weights = np.linalg.inv(covariances + (noise**2 + _FINEST**2) * np.eye(3))
        columns = np.broadcast_to(np.eye(3), weights.shape), -ours.angular_velocity[known, :, None]
        jacobian = np.concatenate(columns, axis=2)[..., :size]
        gains = shares[:, None, None] * jacobian.mT @ weights
        gains = np.linalg.pinv((gains @ jacobian).sum(axis=0), 1e-15, hermitian=True) @ gains
        pulls = (gains @ turns[..., None])[..., 0]
        step, misfit = pulls.sum(axis=0), float(np.median(np.linalg.norm(turns, axis=1)))
        found = Alignment(
            Rotation.from_rotvec(step[:3]) * found.mounting,
            found.delay + float(step[3:].sum()),
            _sigmas(gains, pulls, covariances, noise),
            misfit,
            noise,
        )
        if np.linalg.norm(jacobian @ step, axis=1).max() < 0.01 * misfit + _FINEST:
            break
        ours = at(t - found.delay) if size > 3 else ours
    return found


def _unexplained(turns: Array, covariances: Array) -> float:
    """Return the noise per axis that brings the median NEES down to what it should be."""

    def excess(noise: float) -> float:
        return float(np.median(chi_squares(turns, covariances, noise))) - _MEDIAN_CHI2

    return float(brentq(excess, 0, math.pi, xtol=_FINEST, rtol=0.01)) if excess(0) > 0 else 0.0


def _sigmas(gains: Array, pulls: Array, covariances: Array, noise: float) -> Array:
    """Return the unknowns' sigmas, from our errors, which last, and from what is left besides."""
    ours = np.einsum("nij,njk,nik->i", gains, covariances, gains) * max(len(gains) / _OUR_ERRORS, 1)
    white = noise**2 * (gains**2).sum(axis=(0, 2))
    lasting = sum(block.sum(axis=0) ** 2 for block in np.array_split(pulls, _BLOCKS))
    return np.asarray(np.sqrt(ours + np.maximum(white, lasting)))

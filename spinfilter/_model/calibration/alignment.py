"""How a sensor of vectors lies in a body whose attitude is known at some times."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..._math.rotations import IDENTITY
from ..._math.statistics import interpolated, subsample
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array

_ERROR = 0.02  # of a vector: what soft iron and interpolation leave
_CALIBRATION = 0.2  # of a vector: how far a first gain or bias may be off
_MAX_CHORD, _MAX_TURN = 0.8, 0.3  # between rows, over which a vector or an attitude is interpolated
_MAX_PAIRS, _ITERATIONS = 200, 8
_UNKNOWNS = 7


class Similarity(NamedTuple):
    """read = gain · matrix · expected + shift, where the matrix may be a reflection."""

    matrix: Array
    gain: float
    shift: Array
    misfit: float  # the median length, and no less than what the model lacks
    sigma: float  # of the matrix, as an angle about its worst axis

    def is_beaten_by(self, other: "Similarity", count: int) -> bool:
        """Return whether another fit of so many independent vectors is likelier beyond the odds."""
        ratio = self.misfit / other.misfit
        return ratio > 2 and (3 * count - _UNKNOWNS) * math.log(ratio) > math.log(THRESHOLDS.odds)


def similarity(read: Array, expected: Array, handedness: int = 1) -> Similarity:
    """Return Umeyama's fit of vectors (n, 3) of about unit length, made robust.

    Weak priors hold it to the identity wherever the vectors show nothing.
    """
    weights, prior = np.ones(len(read)), (_ERROR / _CALIBRATION) ** 2
    found = Similarity(handedness * IDENTITY, 1.0, np.zeros(3), _ERROR, 1.0)
    for _ in range(_ITERATIONS if len(read) else 0):
        total = weights.sum() + prior
        centre, mean = weights @ read / total, weights @ expected / total
        profile = read.T * weights @ expected - total * np.outer(centre, mean)
        spread = expected.T * weights @ expected - total * np.outer(mean, mean)
        left, _, right = np.linalg.svd(profile + _ERROR**2 * IDENTITY)
        matrix = left * [1, 1, handedness * np.linalg.det(left @ right)] @ right
        gain = (max(np.vdot(matrix, profile), 0.0) + prior) / (spread.trace() + prior)
        shift = centre - gain * matrix @ mean
        misses = np.linalg.norm(read - gain * expected @ matrix.T - shift, axis=1)
        misfit = math.hypot(np.median(misses), _ERROR / 2)
        weights = 1 / (1 + (misses / (2 * misfit)) ** 2) ** 2
        # Errors of the calibration do not average out, so many vectors count as a few.
        information = np.linalg.eigvalsh(spread)[:2].sum() * min(_UNKNOWNS / total, 1.0)
        sigma = max(misfit, _ERROR) / math.sqrt(max(information, 0.0) + _ERROR**2)
        found = Similarity(matrix, float(gain), shift, misfit, min(sigma, 1.0))
    return found


def paired(
    times: Array, attitudes: Rotation, t: Array, body: Array, reference: Array
) -> tuple[Array, Array]:
    """Return vectors as they were read, and as the attitudes predict, where one series is dense."""
    at_fixes = subsample(np.flatnonzero(_is_bridged(times, t, body, _MAX_CHORD)), _MAX_PAIRS)
    read, inertial = (interpolated(times[at_fixes], t, rows) for rows in (body, reference))
    matrices = attitudes.as_matrix()
    flat = matrices.reshape(-1, 9)
    own = subsample(np.flatnonzero(_is_bridged(t, times, flat, _MAX_TURN * 2**0.5)), _MAX_PAIRS)
    between = interpolated(t[own], times, flat).reshape(-1, 3, 3)
    both = np.concatenate([matrices[at_fixes], between]), np.vstack([inertial, reference[own]])
    return np.vstack([read, body[own]]), np.einsum("nji,nj->ni", *both)


def _is_bridged(times: Array, t: Array, rows: Array, max_chord: float) -> Array:
    """Return a mask of the times that are those of rows, or lie in a usual and short step."""
    if len(t) < 2:
        return np.isin(times, t)
    steps, chords = np.diff(t), np.linalg.norm(np.diff(rows, axis=0), axis=1)
    is_short = (steps <= 2 * np.median(steps)) & (chords < max_chord)
    # Where most steps are long, a short chord is a whole turn.
    is_short &= np.median(chords) < max_chord
    return np.asarray(np.r_[False, is_short, False][t.searchsorted(times)] | np.isin(times, t))

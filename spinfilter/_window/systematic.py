"""The attitude error that does not average away, however many samples a filter takes."""

import numpy as np
from scipy.special import chdtri

from .._math.rotations import IDENTITY
from .._math.types import Array
from .noise import MIN_SIGMA
from .solution import Solution

_UNSEEN = 0.25  # residuals under half of a stated sigma leave most of it to be systematic
_NOISELESS = 1e-4  # and under a hundredth, they are a simulation's
_PERSISTING = 3.0  # a constant error shows a correlation time of about a third of the window
_MAX_DILUTION = 9.0  # of variance: past that, a direction is left to the filter's own covariance


def systematic_share(level: float, freedom: int, lasting: float, stated: bool) -> float:
    """The variance of a sample that may be systematic, in the units of `level`, its residuals'.

    `lasting` is their correlation time, as a share of the window. A fit absorbs most of a slow
    error, so the part of a stated sigma that the residuals do not show counts too.
    """
    share = level * min(_PERSISTING * lasting, 1.0)
    unseen = _NOISELESS < level < min(_UNSEEN, chdtri(freedom, 1 - 1e-4) / freedom)
    return max(share, 1 - level) if stated and (unseen or lasting) else share


def floor_of(reference: Array, weights: Array, epochs: int, share: float) -> Array:
    """In the inertial frame: the covariance of the attitude from one epoch's worth of samples."""
    information = (IDENTITY * weights.sum() - (reference.T * weights) @ reference) / epochs
    values, axes = np.linalg.eigh(information)
    variances = 1 / np.maximum(values, weights.min() / _MAX_DILUTION)
    return np.asarray((axes * variances) @ axes.T * share)


def systematic_floor(solution: Solution, wander: float = 0.0) -> Array | None:
    """What a filter must add to its attitude covariance, in the inertial frame.

    `wander` is the mean square misfit that the rate's random walk explains.
    """
    noise, estimate = solution.noise, solution.estimate
    is_white = noise.inflation is None and not (noise.sigma_stated and noise.level < _UNSEEN)
    if is_white and not (solution.repeating or solution.reference_lag or solution.nutation):
        return None
    assert solution.search is not None
    used = solution.search.used
    epochs = int(np.count_nonzero(np.diff(used.offsets))) + 1
    lasting = ((noise.inflation or 1.0) - 1) / epochs
    if lasting * estimate.residual_sigma**2 <= wander:
        lasting = 0.0
    share = systematic_share(noise.level, max(noise.freedom, 1), lasting, noise.sigma_stated)
    if solution.repeating and estimate.residual_sigma > MIN_SIGMA:
        share = max(share, noise.scatter)  # a reading that repeats brings the same error again
    isotropic = solution.reference_lag**2 + solution.nutation**2 / 2
    if not share and not isotropic:
        return None
    return floor_of(used.reference, used.weights, epochs, share) + IDENTITY * isotropic

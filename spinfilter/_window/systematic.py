"""The attitude error that does not average away, however many samples a filter takes."""

import numpy as np
from scipy.special import chdtri

from .._math.rotations import IDENTITY
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .noise import MIN_SIGMA
from .solution import Solution

_PERSISTING = 3.0  # a constant error shows a correlation time of about a third of the window
_MAX_DILUTION = 9.0  # of variance: past that, a direction is left to the filter's own covariance


def systematic_share(level: float, dof: int, correlation_fraction: float, stated: bool) -> float:
    """Return the variance of a sample that may be systematic, in the units of `level`.

    `level` is the residuals' variance, and `correlation_fraction` their correlation time over the
    window's length. A fit absorbs most of a slow error, so the part of a stated sigma that the
    residuals do not show counts too.
    """
    variance = level * min(_PERSISTING * correlation_fraction, 1.0)
    by_chance = chdtri(dof, 1 - THRESHOLDS.noise_false_alarm) / dof
    unseen = THRESHOLDS.noiseless_ratio**2 < level < min(THRESHOLDS.unseen_ratio**2, by_chance)
    return max(variance, 1 - level) if stated and (unseen or correlation_fraction) else variance


def floor_of(reference: Array, weights: Array, epochs: int, variance: float) -> Array:
    """Return the inertial covariance of the attitude from one epoch's worth of samples."""
    information = (IDENTITY * weights.sum() - (reference.T * weights) @ reference) / epochs
    values, axes = np.linalg.eigh(information)
    variances = 1 / np.maximum(values, weights.min() / _MAX_DILUTION)
    return np.asarray((axes * variances) @ axes.T * variance)


def systematic_floor(solution: Solution, wander: float = 0.0) -> Array | None:
    """Return the consider covariance that a filter must add to its attitude's, if any.

    It is inertial. `wander` is the mean square residual that the rate's random walk explains.
    """
    noise, estimate = solution.noise, solution.estimate
    is_unseen = noise.sigma_stated and noise.level < THRESHOLDS.unseen_ratio**2
    is_white = noise.inflation is None and not is_unseen
    if is_white and not (solution.repeating or solution.reference_lag or solution.nutation):
        return None
    assert solution.search is not None
    used = solution.search.used
    epochs = int(np.count_nonzero(np.diff(used.offsets))) + 1
    correlation_fraction = ((noise.inflation or 1.0) - 1) / epochs
    if correlation_fraction * estimate.residual_sigma**2 <= wander:
        correlation_fraction = 0.0
    variance = systematic_share(
        noise.level, max(noise.freedom, 1), correlation_fraction, noise.sigma_stated
    )
    if solution.repeating and estimate.residual_sigma > MIN_SIGMA:
        variance = max(variance, noise.scatter)  # a repeated reading repeats its error
    isotropic = solution.reference_lag**2 + solution.nutation**2 / 2
    if not variance and not isotropic:
        return None
    return floor_of(used.reference, used.weights, epochs, variance) + IDENTITY * isotropic

"""Gaussian gridding of scattered points, for the Fourier sums of a long window.

The points are spread on a grid with the Gaussian exp(−3πx²/4R), cut off at R = 15 steps, then
transformed, and interpolated with the same Gaussian. No phase advances by over π/2 a step. Relative
to the Gaussian's transform there, its nearest alias and its cut tails are each at most
exp(−2πR/3), so each stage errs by at most twice that. Dividing by the transform magnifies the
second stage's error by at most exp(πR/12). The total is 2.4e-12 of the sum of the terms' sizes.
"""

import math

import numpy as np

from .._math.jit import helper, kernel
from .._math.types import Array

REACH = 15  # grid steps on each side
SHARPNESS = 3 * math.pi / (4 * REACH)  # makes the errors of aliasing and of truncation equal
_TAPS = 2 * REACH
_BELL = np.exp(-SHARPNESS * np.arange(1.0 - REACH, REACH + 1) ** 2)


@helper
def _fill_weights(place: float, weights: Array) -> int:
    """Return the first grid point near a place, after filling in the Gaussian at them all."""
    cell = math.floor(place)
    past = place - cell
    ratio = math.exp(2 * SHARPNESS * past)
    rising = falling = math.exp(-SHARPNESS * past * past)
    inverse = 1 / ratio
    for k in range(REACH):
        weights[REACH - 1 - k] = falling * _BELL[REACH - 1 - k]
        rising, falling = rising * ratio, falling * inverse
        weights[REACH + k] = rising * _BELL[REACH + k]
    return cell + 1 - REACH


@kernel
def spread(places: Array, angles: Array, values: Array, size: int) -> Array:
    """Return rows of complex values, each turned by its angle, spread on a grid about 0.

    The grid is (columns, size). Each complex number is two neighbouring columns.
    """
    grid, weights = np.zeros((values.shape[1], size)), np.empty(_TAPS)
    for n in range(len(places)):
        first = np.uint64(
            _fill_weights(places[n], weights) + size // 2
        )  # unsigned, so that it vectorises
        cosine, sine = math.cos(angles[n]), math.sin(angles[n])
        for i in range(0, values.shape[1], 2):
            real = cosine * values[n, i] - sine * values[n, i + 1]
            imaginary = sine * values[n, i] + cosine * values[n, i + 1]
            for k in range(_TAPS):
                grid[i, first + np.uint64(k)] += weights[k] * real
            for k in range(_TAPS):
                grid[i + 1, first + np.uint64(k)] += weights[k] * imaginary
    return grid


@kernel
def gather(places: Array, grid: Array) -> Array:
    """Return the weighted sum of the rows of a grid about 0, at each place."""
    sums, weights = np.empty((len(places), grid.shape[1])), np.empty(_TAPS)
    for n in range(len(places)):
        first = np.uint64(_fill_weights(places[n], weights) + len(grid) // 2)
        for i in range(0, grid.shape[1], 2):
            real = imaginary = 0.0
            for k in range(_TAPS):
                real += weights[k] * grid[first + np.uint64(k), i]
                imaginary += weights[k] * grid[first + np.uint64(k), i + 1]
            sums[n, i], sums[n, i + 1] = real, imaginary
    return sums

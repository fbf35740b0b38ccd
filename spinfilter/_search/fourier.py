"""Fourier sums at arbitrary times and rates."""

import math

import numpy as np

from .._math.types import Array
from .gridding import REACH, SHARPNESS, gather, spread
from .rate_line import direct_sums

_DIRECT_SAMPLES = 256  # windows up to this long are always summed term by term
_DIRECT_RATES = 12
_TRANSFORM_SIZE = 2e6  # time span × rate range in one transform, which sets its memory


def rounding_error(samples: int, phase: float) -> float:
    """Return the error to allow in a sum, over its sum of magnitudes, for angles up to `phase`."""
    return (1e-13 if samples <= _DIRECT_SAMPLES else 1e-10) + 4e-15 * phase


def fourier_sums(times: Array, coefficients: Array, rates: Array) -> Array:
    """Return Σ_i coefficients[i] exp(1j · rate · times[i]), a row a rate. `times` ascend.

    Each complex number, given or returned, is two neighbouring columns.
    """
    if len(times) <= _DIRECT_SAMPLES or len(rates) <= _DIRECT_RATES:
        return direct_sums(times, coefficients, rates)
    size = float(np.ptp(rates) * (times[-1] - times[0]))
    if size > _TRANSFORM_SIZE:
        halves = np.array_split(rates, 2)
        return np.concatenate([fourier_sums(times, coefficients, half) for half in halves])

    return _by_gridding(times, coefficients, rates)


def _by_gridding(times: Array, coefficients: Array, rates: Array) -> Array:
    """Return `fourier_sums` by spreading the samples on a grid, an FFT, and interpolation.

    Both grids are twice as fine as they must be, so no phase passes a quarter turn a step.
    """
    from scipy import fft

    middle, centre = (times[0] + times[-1]) / 2, (rates.min() + rates.max()) / 2
    half_band = max(np.ptp(rates) / 2, 1 / (times[-1] - times[0] + 1e-100))
    step, offsets = math.pi / 2 / half_band, times - middle
    half = math.ceil(offsets[-1] / step) + REACH + 1
    grid = spread(offsets / step, centre * offsets, coefficients, 2 * half)
    size = 2 * fft.next_fast_len(2 * half)
    cells = np.arange(-half, half)
    padded = np.zeros((len(grid) // 2, size), complex)
    # The alternating sign puts the rate 0 in the middle of the transform.
    padded[:, cells] = (grid[::2] + 1j * grid[1::2]) * (
        (1 - 2 * (cells % 2)) / _transform(cells * (math.tau / size))
    )
    spectrum = np.ascontiguousarray(fft.ifft(padded, norm="forward", overwrite_x=True).T)
    phases = (rates - centre) * step
    sums = gather(phases * (size / math.tau), spectrum.view(float)).view(complex)
    sums *= (np.exp(1j * middle * rates) / _transform(phases))[:, None]
    return sums.view(float)


def _transform(phases: Array) -> Array:
    """Return the Fourier transform of the Gaussian."""
    return np.asarray(math.sqrt(math.pi / SHARPNESS) * np.exp(phases**2 / (-4 * SHARPNESS)))

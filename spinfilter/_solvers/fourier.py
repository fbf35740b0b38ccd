"""Fourier sums at arbitrary times and rates."""

import numpy as np

from .._base.types import Array
from .._kernels.rate_line import direct_sums

_DIRECT_SAMPLES = 256  # windows up to this long are always summed term by term
_DIRECT_RATES = 12
_TRANSFORM_SIZE = 2e6  # time span × rate range in one transform, which sets its memory


def rounding_error(samples: int, phase: float) -> float:
    """The error to allow in a sum, over its sum of magnitudes, for angles up to `phase`."""
    return (1e-13 if samples <= _DIRECT_SAMPLES else 1e-10) + 4e-15 * phase


def fourier_sums(times: Array, coefficients: Array, rates: Array) -> Array:
    """Σ_i coefficients[i] exp(1j · rate · times[i]), a row a rate. `times` ascend.

    Each complex number, given or returned, is two neighbouring columns.
    """
    if len(times) <= _DIRECT_SAMPLES or len(rates) <= _DIRECT_RATES:
        return direct_sums(times, coefficients, rates)
    size = float(np.ptp(rates) * (times[-1] - times[0]))
    if size > _TRANSFORM_SIZE:
        halves = np.array_split(rates, 2)
        return np.concatenate([fourier_sums(times, coefficients, half) for half in halves])

    import finufft

    strengths = np.ascontiguousarray(coefficients.view(complex).T)
    accuracy = 1e-12 + 2e-16 * size  # finufft refuses to aim below the rounding of its angles
    # One thread, because the order of a parallel sum varies from run to run.
    sums = finufft.nufft1d3(
        times, strengths, np.ascontiguousarray(rates), eps=accuracy, isign=1, nthreads=1
    )
    return np.ascontiguousarray(sums.T).view(float)

"""Fourier sums at arbitrary times and rates."""

import numpy as np

from .._base.types import Array

_DIRECT_SAMPLES = 256  # windows up to this long are always summed term by term
_DIRECT_RATES = 12
_DIRECT_TERMS = 1 << 18  # held in memory at once
_TRANSFORM_SIZE = 2e6  # time span × rate range in one transform, which sets its memory


def rounding_error(samples: int, phase: float) -> float:
    """The error to allow in a sum, over its sum of magnitudes, for angles up to `phase`."""
    return (1e-13 if samples <= _DIRECT_SAMPLES else 1e-10) + 4e-15 * phase


def fourier_sums(times: Array, coefficients: Array, rates: Array) -> Array:
    """Σ_i coefficients[i] exp(1j · rate · times[i]), a row a rate. `times` ascend."""
    if len(times) <= _DIRECT_SAMPLES or len(rates) <= _DIRECT_RATES:
        if len(rates) > 1 and len(rates) * len(times) > _DIRECT_TERMS:
            return _in_halves(times, coefficients, rates)
        return np.asarray(np.exp((1j * rates)[:, None] * times).dot(coefficients))
    size = float(np.ptp(rates) * (times[-1] - times[0]))
    if size > _TRANSFORM_SIZE:
        return _in_halves(times, coefficients, rates)

    import finufft

    strengths = np.ascontiguousarray(coefficients.T, dtype=complex)
    accuracy = 1e-12 + 2e-16 * size  # finufft refuses to aim below the rounding of its angles
    # One thread, because the order of a parallel sum varies from run to run.
    sums = finufft.nufft1d3(
        times, strengths, np.ascontiguousarray(rates), eps=accuracy, isign=1, nthreads=1
    )
    return np.ascontiguousarray(sums.T)


def _in_halves(times: Array, coefficients: Array, rates: Array) -> Array:
    return np.concatenate([fourier_sums(times, coefficients, r) for r in np.array_split(rates, 2)])

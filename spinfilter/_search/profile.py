"""The best gain at each spin rate about a known axis: f(ω) of theory equation (8)."""

import math
from typing import NamedTuple

import numpy as np

from .._data.window import Window
from .._math.types import Array
from . import rate_line
from .fourier import fourier_sums, rounding_error

_BATCH = 1 << 17


class Peak(NamedTuple):
    rate: float
    gain: float


class RateProfile:
    """Gains are in units of the total weight: cost = Σκ · (1 - gain)."""

    def __init__(self, window: Window, axis: Array) -> None:
        self._times, self._turning, self._steady, self.curvature = rate_line.prepare(
            window.offsets, window.body, window.reference, window.weights, window.total_weight, axis
        )
        self._span = window.span
        self.step = grid_spacing(window.span, self.curvature)

    def rounding(self, fastest: float) -> float:
        """Return the allowance for floating-point error in a gain."""
        return rounding_error(len(self._times), fastest * self._span)

    def gains(self, rates: Array) -> Array:
        if len(rates) > _BATCH:
            return np.concatenate([self.gains(part) for part in np.array_split(rates, 2)])
        sums = fourier_sums(self._times, self._turning, rates)
        return rate_line.gains_of_sums(sums, self._steady)

    def climb(self, rate: float, low: float, high: float) -> Peak:
        """Return the nearest peak within the bounds."""
        profile = self._times, self._turning, self._steady, self.curvature
        return Peak(*rate_line.climb(*profile, self.step / 2, rate, float(low), float(high)))


def grid_spacing(span: float, curvature: float) -> float:
    """Return a rate spacing that resolves every lobe, and misses a peak's gain by 0.02 at most."""
    return 1 / max(span / 1.6, math.sqrt(curvature) / 0.4, 1e-300)


def rate_grid(low: float, high: float, spacing: float) -> Array:
    intervals = max(2, math.ceil((high - low) / spacing))
    rates = low + np.arange(intervals + 1) * ((high - low) / intervals)
    rates[-1] = high
    return rates


def local_maxima(values: Array) -> Array:
    """Return the indices of the local maxima of a sequence, its ends included."""
    rising = np.concatenate(([True], values[1:] > values[:-1], [False]))
    return (rising[:-1] > rising[1:]).nonzero()[0]

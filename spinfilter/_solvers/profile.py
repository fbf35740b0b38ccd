"""The best gain at each spin rate about a known axis: f(ω) of theory equation (8)."""

import math
from typing import NamedTuple

import numpy as np

from .._base.observations import Window
from .._base.rotations import QUADRATIC_MAP, frame_about, symmetric_eigen
from .._base.types import Array
from .fourier import fourier_sums, rounding_error

_BATCH = 1 << 17


class Peak(NamedTuple):
    rate: float
    gain: float


class RateProfile:
    """Gains are in units of the total weight: cost = Σκ · (1 - gain)."""

    def __init__(self, window: Window, axis: Array) -> None:
        frame = frame_about(axis)
        weighted = window.body.dot(frame.T) * (window.weights / window.total_weight)[:, None]
        across = weighted[:, 0] + 1j * weighted[:, 1]
        sizes = np.abs(across) + 1e-300
        # Counting time from this mean makes the curvature bound least.
        self._times = window.offsets - sizes.dot(window.offsets) / sizes.sum()
        self._coefficients = window.reference * across[:, None]
        squares = self._times * self._times
        self._orders = np.array((np.ones(len(window)), 1j * self._times, -squares))
        # to_davenport[i, k] is Davenport's matrix of (inertial axis i)(frame row k)ᵀ.
        to_davenport = frame @ QUADRATIC_MAP.reshape(3, 3, 16)
        self._turning = to_davenport[:, :2].reshape(6, 16)
        self._fixed = weighted[:, 2].dot(window.reference).dot(to_davenport[:, 2])
        self.curvature = float(sizes.dot(squares))  # L of equation (9)
        self._span = window.span
        self.step = grid_spacing(window.span, self.curvature)

    def rounding(self, fastest: float) -> float:
        """What is allowed for floating-point error in a gain."""
        return rounding_error(len(self._times), fastest * self._span)

    def gains(self, rates: Array) -> Array:
        if len(rates) > _BATCH:
            return np.concatenate([self.gains(part) for part in np.array_split(rates, 2)])
        sums = fourier_sums(self._times, self._coefficients, rates)
        matrices = sums.view(float).dot(self._turning) + self._fixed
        return np.linalg.eigvalsh(matrices.reshape(-1, 4, 4))[:, 3]

    def climb(self, rate: float, low: float, high: float) -> Peak:
        """Newton's method to the nearest peak within the bounds, never stepping downhill."""
        rate = min(max(rate, low), high)
        gain, slope, bend = self._derivatives(rate)
        reach = self.step / 2
        for _ in range(100):
            newton = abs(slope) < -bend * reach
            step = -slope / bend if newton else math.copysign(reach, slope)
            trial = min(max(rate + step, low), high)
            if abs(trial - rate) * self._span < 1e-13 or abs(slope) < 1e-17 * self._span:
                break
            if newton and abs(step) * self._span < 1e-6 and -bend > 1e-3 * self.curvature:
                return Peak(trial, gain + slope * (trial - rate) / 2)  # the next step is 1e-12
            found = self._derivatives(trial)
            if found[0] > gain or (newton and found[0] > gain - 1e-15):
                rate, (gain, slope, bend) = trial, found
                if newton and abs(step) * self._span < 1e-9:
                    break
            else:
                reach = abs(trial - rate) / 4
        return Peak(rate, gain)

    def _derivatives(self, rate: float) -> tuple[float, float, float]:
        """f, f′ and f″, by perturbation of the largest eigenvalue."""
        sums = (self._orders * np.exp(self._times * (1j * rate))).dot(self._coefficients)
        matrices = sums.view(float).dot(self._turning)
        values, vectors = symmetric_eigen((matrices[0] + self._fixed).reshape(4, 4))
        first, second = matrices[1:].reshape(8, 4).dot(vectors[:, 3]).reshape(2, 4).dot(vectors)
        *others, gain = values.tolist()
        *couplings, slope = first.tolist()
        bend = float(second[3])
        for coupling, other in zip(couplings, others, strict=True):
            bend += 2 * coupling * coupling / max(gain - other, 1e-14)
        return gain, slope, bend


def grid_spacing(span: float, curvature: float) -> float:
    """A rate spacing that resolves every lobe, and misses a peak's gain by 0.02 at most."""
    return 1 / max(span / 1.6, math.sqrt(curvature) / 0.4, 1e-300)


def rate_grid(low: float, high: float, spacing: float) -> Array:
    intervals = max(2, math.ceil((high - low) / spacing))
    rates = low + np.arange(intervals + 1) * ((high - low) / intervals)
    rates[-1] = high
    return rates


def local_maxima(values: Array) -> Array:
    """Indices of the local maxima of a sequence, its ends included."""
    rising = np.concatenate(([True], values[1:] > values[:-1], [False]))
    return (rising[:-1] > rising[1:]).nonzero()[0]

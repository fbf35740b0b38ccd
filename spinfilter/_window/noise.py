"""What a fit's residuals say about the noise: its size, and whether it is white."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from .._data.measurement import TIME
from .._data.window import Window
from .._math.rotations import to_matrix
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .fit import Fit

MIN_SIGMA = 1e-6  # an estimated sigma stops here, where costs are lost in rounding
PLAUSIBLE_SIGMA = THRESHOLDS.plausible_sigma
SIGMA_SLACK = THRESHOLDS.sigma_slack
_MIN_EPOCHS = 12  # fewer cannot show a correlation at its false alarm
_TESTED_LAGS = 32


class Noise(NamedTuple):
    freedom: int  # measured components less unknowns
    level: float  # residual variance, in units of 1/κ
    scale: float  # what the inverse information is multiplied by
    inflation: float | None  # correlation time in samples; None if the residuals look white
    excessive: bool  # too large for the model to be believed
    cost: float
    sigma_stated: bool

    @property
    def scatter(self) -> float:
        """The variance of one sample, in units of 1/κ, with no allowance for correlation."""
        if self.inflation is None:
            return self.scale
        return max(self.level, 1.0 if self.sigma_stated else MIN_SIGMA**2)

    def margin(self, odds: float) -> float:
        """Return how much more a solution must cost to be ruled out: theory equation (15)."""
        if self.inflation is None:
            return self.white_margin(odds)
        # Systematic errors can favour a wrong solution by an amount like the cost itself.
        systematic = (THRESHOLDS.systematic_cost_ratio - 1) * self.cost
        return max(self.white_margin(odds), math.log(odds) * self.scale, systematic)

    def white_margin(self, odds: float) -> float:
        if self.sigma_stated:
            return math.log(odds) * (self.scale if self.inflation is None else max(self.level, 1))
        exponent = min(2 * math.log(odds) / max(self.freedom, 1), 200)
        return max(self.cost * math.expm1(exponent), math.log(odds) * MIN_SIGMA**2)

    def log_odds(self, saved: float, unknowns: int) -> float:
        """Return the log likelihood ratio of further unknowns that save a cost, in white noise."""
        dof = max(self.freedom - unknowns, 0)
        left = max(self.cost - saved, dof / 2 * MIN_SIGMA**2, 1e-300)
        if self.sigma_stated:
            return saved / max(2 * left / max(dof, 1), 1.0)
        return dof / 2 * math.log1p(max(saved, 0.0) / left)


WHITE = Noise(0, 1.0, 1.0, None, False, 0.0, True)  # just as its sigma says


def assess_noise(window: Window, fit: Fit) -> Noise:
    """Return the size and the correlation of the noise that a fit's residuals show."""
    dof = (2 * len(window) if fit.scalars is None else fit.scalars.components) - fit.unknowns
    cost = fit.cost - fit.axis_cost
    level = 2 * cost / max(dof, 1)
    above_rounding = cost > MIN_SIGMA**2 * window.total_weight
    inflation = _correlation_time(window, fit) if above_rounding else None
    if window.sigma_stated:
        independent = max(dof / (inflation or 1), 1)
        false_alarm = THRESHOLDS.noise_false_alarm
        significant = level > 1 and level > chdtri(independent, false_alarm) / independent
        scale = level if significant else 1.0
        excessive = bool(significant) and level > THRESHOLDS.sigma_slack**2
    else:
        # The variance of Student's t, since the noise is itself estimated.
        scale = max(2 * cost / max(dof - 2, 0.5), MIN_SIGMA**2)
        excessive = level > THRESHOLDS.plausible_sigma**2
    if inflation is not None:
        scale = max(scale, level * inflation)
    return Noise(dof, level, scale, inflation, excessive, cost, window.sigma_stated)


def _correlation_time(window: Window, fit: Fit) -> float | None:
    if len(window) < _MIN_EPOCHS:
        return None
    if (scalars := fit.scalars) is not None:
        despun = np.einsum("nij,nj->ni", to_matrix(scalars.turns), scalars.residuals)
        return correlation_time(scalars.table[:, TIME], scalars.residuals, despun)
    despun = (fit.measured - fit.predicted) * np.sqrt(window.weights)[:, None]
    return correlation_time(window.offsets, fit.in_body(despun), despun)


def correlation_time(times: Array, in_body: Array, in_space: Array) -> float | None:
    """Return 1 + 2 Σρ of residuals in sigmas, or None if no short lag has a significant ρ.

    Sensor errors persist in the body frame and reference errors in the inertial frame, so both are
    tried. Several lags are tried because sensors interleave and errors come at spin harmonics.
    """
    starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
    epochs = len(starts)
    if epochs < _MIN_EPOCHS:
        return None
    from scipy import fft

    series = np.add.reduceat(np.stack([in_space, in_body]), starts, axis=1)
    size = fft.next_fast_len(2 * epochs, real=True)

    def lagged_products(values: np.ndarray) -> np.ndarray:
        power = (np.abs(fft.rfft(values, size, axis=1)) ** 2).sum(axis=2)
        return np.asarray(fft.irfft(power, size)[:, : epochs // 4 + 1])

    products = lagged_products(series)
    # The variance of each sum if signs were random, so that a few large residuals prove nothing.
    variances = lagged_products((series**2).sum(axis=2, keepdims=True)) / 2
    tested = slice(1, _TESTED_LAGS + 1)
    scores = products[:, tested] / np.sqrt(variances[:, tested] + 1e-12 * variances[:, :1] + 1e-300)
    if np.abs(scores).max() < -ndtri(THRESHOLDS.correlation_false_alarm / (2 * scores.size)):
        return None
    # The fit absorbs the slowest errors and biases the sum low, so take its highest partial sum.
    partial_sums = (products[:, 1:] / (products[:, :1] + 1e-300)).cumsum(axis=1)
    return max(1.0, 1 + 2 * float(partial_sums.max()))

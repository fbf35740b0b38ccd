"""The covariance of a fit: theory equation (13)."""

import math

import numpy as np

from .._base.observations import Window
from .._base.rotations import IDENTITY, difference, symmetric_eigen, widest_sigma
from .._base.types import Array
from .fit import Fit

_SINGULAR = 1e-12


class Uncertainty:
    """The information comes from predicted vectors, so noise cannot pass for geometry."""

    def __init__(self, window: Window, fit: Fit, scale: float) -> None:
        self._fit, self._scale = fit, scale
        self._information = fit.normal_equations(window.weights)[0]
        units = np.zeros((fit.unknowns, fit.unknowns))
        units[:3, :3], units[3:, 3:] = IDENTITY, fit.rate_units(window)
        values, self._axes = symmetric_eigen(units.T.dot(self._information).dot(units))
        self.singular = bool(values[0] <= _SINGULAR * values[-1])
        # A direction of which nothing is known gets a sigma of half a turn.
        self._variances = scale / np.maximum(values, scale / math.pi**2)
        if self.singular:
            self._variances[values <= _SINGULAR * values[-1]] = math.pi**2
        root = units.dot(self._axes * np.sqrt(self._variances))
        root = np.concatenate((root[:3], fit.free.dot(root[3:])))
        self.covariance: Array = root.dot(root.T)
        if fit.unknowns == 6 and math.hypot(*fit.rate) * window.span > math.pi:
            self.covariance[3:, 3:] += _curvature_of_the_sphere(fit.rate, self.covariance[3:, 3:])

    def sigma_beyond(self, limit: float) -> float | None:
        """The largest sigma of the attitude or of its drift over the window, if above `limit`."""
        if self._variances[0] <= limit**2:
            return None
        drift = self._axes[3:] * np.sqrt(self._variances)
        sigma = max(widest_sigma(self.covariance), np.linalg.norm(drift, 2) if len(drift) else 0.0)
        return float(sigma) if sigma > limit else None

    def separates(self, first: Fit, second: Fit) -> bool:
        """Whether two fits are more than one sigma apart."""
        turn = difference(first.quaternion.tolist(), second.quaternion.tolist())
        apart = np.concatenate((turn, (second.rate - first.rate) @ self._fit.free))
        return bool(apart @ self._information @ apart > self._scale)


def _curvature_of_the_sphere(rate: Array, covariance: Array) -> Array:
    """Over many turns the speed is known far better than the axis, so rate errors lie on a sphere.

    An error e across the axis then brings one of e² / 2|ω| along it.
    """
    speed = math.hypot(*rate)
    along = np.outer(rate, rate) / speed**2
    across = (IDENTITY - along) @ covariance @ (IDENTITY - along)
    return np.asarray(along * (2 * (across**2).sum() + across.trace() ** 2) / (4 * speed**2))

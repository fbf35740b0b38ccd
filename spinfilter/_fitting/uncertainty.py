"""The covariance of a fit: theory equation (13)."""

import math

import numpy as np

from .._base.observations import Window
from .._base.rotations import IDENTITY, symmetric_eigen, widest_sigma
from .._base.types import Array
from .._kernels.geometry import difference
from .fit import Fit, Start

SHAPE_PRIOR = 0.5  # the spread of each of the inertia's shapes among real bodies of trace 3
_LINEAR = math.radians(2)  # within a few such sigmas, the cost is as good as quadratic
_SLENDER = 5.0  # times the tightest sigma: only then is there a valley
_PROBES = [sign * sigmas for sigmas in (3, 3.5, 4, 4.5, 5) for sign in (-1, 1)]
_DENIED = 25.0  # five sigmas, squared
_SINGULAR = 1e-12
_SAME_VALLEY = 22.5  # the covariance itself covers this far: χ² of 6 components at 1000 to 1


class Uncertainty:
    """The information comes from predicted vectors, so noise cannot pass for geometry."""

    def __init__(self, window: Window, fit: Fit, scale: float) -> None:
        self._fit, self._scale = fit, scale
        self._information, _, self._gram = fit.equations(window, scale)
        rates, units = slice(3, 3 + fit.free.shape[1]), np.eye(fit.unknowns)
        units[rates, rates] = _rate_units(self._gram[rates, rates])
        if len(fit.dynamics.shapes):
            self._information = self._information.copy()
            self._information[6:, 6:] += np.eye(5) * (scale / SHAPE_PRIOR**2)
            units[6:, 6:] /= np.sqrt(np.maximum(self._gram.diagonal()[6:], 1.0))
        values, axes = symmetric_eigen(units.T.dot(self._information).dot(units))
        self.singular = bool(values[0] <= _SINGULAR * values[-1])
        # A direction of which nothing is known gets a sigma of half a turn.
        self._variances = scale / np.maximum(values, scale / math.pi**2)
        if self.singular:
            self._variances[values <= _SINGULAR * values[-1]] = math.pi**2
        self._root = units.dot(axes * np.sqrt(self._variances))
        root = fit.basis().dot(self._root)
        self.covariance: Array = root.dot(root.T)  # over δθ, δω and the inertia's shapes
        if fit.free.shape[1] == 3:
            rate = self.covariance[3:6, 3:6]
            rate += curvature_of_the_sphere(fit.rate, rate, window.span)

    def sigma_beyond(self, limit: float) -> float | None:
        """The largest sigma of the attitude or of its drift over the window, if above `limit`."""
        if self._variances[0] <= limit**2 and len(self._gram) <= 6:
            return None
        drifts = np.linalg.eigvalsh(self._root[3:].T @ self._gram[3:, 3:] @ self._root[3:])
        sigma = max(widest_sigma(self.covariance), math.sqrt(max(drifts[-1], 0.0)))
        return float(sigma) if sigma > limit else None

    def probes(self) -> list[Start]:
        """Motions a few sigmas along the attitude's loosest direction, if it is loose at all.

        A solution and its mirror may share one flat valley, far wider than its curvature says.
        """
        fit, covariance = self._fit, self.covariance
        if fit.joint is not None or len(covariance) > 6 or self._variances[0] < _LINEAR**2:
            return []
        values, axes = symmetric_eigen(covariance[:3, :3])
        if values[2] < _LINEAR**2 or values[2] < _SLENDER**2 * values[0]:
            return []
        step = covariance[3:, :3] @ axes[:, 2] / math.sqrt(values[2])
        return [Start(fit.rate + sigmas * step, fit.dynamics) for sigmas in _PROBES]

    def denies(self, fit: Fit) -> bool:
        """Whether the covariance rules out a fit's attitude."""
        turn = np.array(difference(self._fit.quaternion.tolist(), fit.quaternion.tolist()))
        return bool(turn @ np.linalg.solve(self.covariance[:3, :3], turn) > _DENIED)

    def separates(self, first: Fit, second: Fit) -> bool:
        """Whether two fits are more than one sigma apart."""
        turn = difference(first.quaternion.tolist(), second.quaternion.tolist())
        apart = np.concatenate((turn, (second.rate - first.rate) @ self._fit.free))
        if len(self._gram) > 6:
            # Along the curved valleys of an inertia, only the attitude and rate are compared.
            return bool(apart @ np.linalg.solve(self.covariance[:6, :6], apart) > _SAME_VALLEY)
        # A joint fit creeps along the valleys of the sensors' unknowns, and may stop short.
        least = 1.0 if self._fit.joint is None else _SAME_VALLEY
        return bool(apart @ self._information @ apart > least * self._scale)


def _rate_units(gram: Array) -> Array:
    """Rate errors that each move the attitude by 1 rad, RMS over the window."""
    if len(gram) < 2:
        return np.asarray((gram + 1e-200) ** -0.5)
    values, vectors = symmetric_eigen(gram)
    return np.asarray(vectors / np.sqrt(np.maximum(values, 1e-15 * values[-1] + 1e-200)))


def curvature_of_the_sphere(rate: Array, covariance: Array, span: float) -> Array:
    """Over many turns the speed is known far better than the axis, so rate errors lie on a sphere.

    An error e across the axis then brings one of e² / 2|ω| along it.
    """
    speed = math.hypot(*rate)
    if speed * span <= math.pi:
        return np.zeros((3, 3))
    along = np.outer(rate, rate) / speed**2
    across = (IDENTITY - along) @ covariance @ (IDENTITY - along)
    return np.asarray(along * (2 * (across**2).sum() + across.trace() ** 2) / (4 * speed**2))

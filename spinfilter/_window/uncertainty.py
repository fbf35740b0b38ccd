"""The covariance of a fit, and what it covers."""

import math
from dataclasses import replace

import numpy as np

from .._data.window import Window
from .._dynamics.shapes import ANY
from .._math.rotations import IDENTITY, symmetric_eigen, widest_sigma
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .covariance_root import covariance_root
from .fit import Fit, Start, reevaluate
from .refine import refine_rate

_SLENDER = 5.0  # times the tightest sigma: only then is there a valley
_PROBES = [sign * sigmas for sigmas in (3, 3.5, 4, 4.5, 5) for sign in (-1, 1)]
_LOOSE_SHAPE = 0.01  # with every shape's sigma below this, the bootstrap adds under 3%
_PAIRS = 8  # of opposite draws: the second moments come within about a half, which is enough


class Uncertainty:
    """A fit's covariance. It comes from predicted vectors, so noise cannot pass for geometry."""

    def __init__(self, window: Window, fit: Fit, scale: float) -> None:
        """Invert the information, and add what the linear covariance leaves out."""
        self._fit, self._scale = fit, scale
        self._information, _, self._gram = fit.equations(window, scale)
        if shapes := len(fit.dynamics.shapes):
            self._information[6:, 6:] += np.eye(shapes) * (scale / fit.dynamics.sigma**2)
        if fit.axis_prior is not None:
            self._information[3:6, 3:6] += scale * fit.axis_prior.linearise(fit.rate)[1]
        self._root, self._widest, self.singular = covariance_root(
            self._information, self._gram, fit.free, scale
        )
        self.covariance: Array = self._root.T.dot(self._root)  # over δθ, δω and the shapes
        is_unknown = shapes and fit.dynamics.nominal is None  # a prior keeps a rough one linear
        if is_unknown and symmetric_eigen(self.covariance[6:, 6:])[0][-1] > _LOOSE_SHAPE**2:
            self.covariance += _nonlinear_covariance(window, fit, scale)
        if fit.free.shape[1] == 3:
            rate = self.covariance[3:6, 3:6]
            rate += curvature_of_the_sphere(fit.rate, rate, window.span)
        self._is_widened = False
        if fit.gap_to_richer is not None:
            self.widen(np.outer(fit.gap_to_richer, fit.gap_to_richer))
        if fit.joint is not None and fit.joint.precession:
            # The precession is a part of the body rate too, which circles the spin axis.
            across = IDENTITY - np.outer(fit.rate, fit.rate) / fit.speed**2
            self.covariance[3:6, 3:6] += across * fit.joint.precession**2

    def widen(self, added: Array) -> None:
        """Add to the first rows and columns of the covariance."""
        self.covariance[: len(added), : len(added)] += added
        self._is_widened = True

    def sigma_beyond(self, limit: float) -> float | None:
        """Return the largest sigma of the attitude or its drift in the window, if over `limit`."""
        if self._widest <= limit**2 and len(self._gram) <= 6 and not self._is_widened:
            return None
        drifts = np.linalg.eigvalsh(self._root[:, 3:] @ self._gram[3:, 3:] @ self._root[:, 3:].T)
        sigma = max(widest_sigma(self.covariance), math.sqrt(max(drifts[-1], 0.0)))
        return float(sigma) if sigma > limit else None

    def probes(self) -> list[Start]:
        """Return motions a few sigmas along the attitude's loosest direction, if it is loose.

        A solution and its mirror may share one flat valley, far wider than its curvature says.
        """
        fit, covariance, quadratic = self._fit, self.covariance, THRESHOLDS.quadratic_sigma**2
        if fit.scalars is not None or len(covariance) > 6 or self._widest < quadratic:
            return []
        values, axes = symmetric_eigen(covariance[:3, :3])
        if values[2] < quadratic or values[2] < _SLENDER**2 * values[0]:
            return []
        step = covariance[3:, :3] @ axes[:, 2] / math.sqrt(values[2])
        return [Start(fit.rate + sigmas * step, fit.dynamics) for sigmas in _PROBES]

    def denies(self, fit: Fit) -> bool:
        """Return whether the covariance rules out a fit's attitude."""
        turn = self._fit.gap_to(fit)[:3]
        return bool(turn @ np.linalg.solve(self.covariance[:3, :3], turn) > THRESHOLDS.apart_chi2)

    def separates(self, first: Fit, second: Fit) -> bool:
        """Return whether two fits are more than one sigma apart."""
        error = first.gap_to(second)[:6]
        if len(self._gram) > 6:
            # Along the curved valleys of an inertia, only the attitude and rate are compared.
            chi2 = error @ np.linalg.solve(self.covariance[:6, :6], error)
            return bool(chi2 > THRESHOLDS.covered_chi2)
        # A joint fit creeps along the valleys of the torque, and may stop short.
        min_chi2 = 1.0 if self._fit.joint is None else THRESHOLDS.covered_chi2
        return bool(error.dot(self._information).dot(error) > min_chi2 * self._scale)


def curvature_of_the_sphere(rate: Array, covariance: Array, span: float) -> Array:
    """Return the rate's variance along the axis that its errors across the axis bring.

    Over many turns the speed is known far better than the axis, so rate errors lie on a sphere. An
    error e across the axis then brings one of e² / 2|ω| along it.
    """
    speed = math.hypot(*rate)
    if speed * span <= math.pi:
        return np.zeros((3, 3))
    unit = rate / speed
    image = covariance.dot(unit)
    along = float(image.dot(unit))
    # The trace and the squared norm of the covariance across the axis
    trace = covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2) - along
    norm_squared = float(np.vdot(covariance, covariance) - 2 * image.dot(image)) + along**2
    return np.asarray(unit[:, None] * (unit * ((2 * norm_squared + trace**2) / (4 * speed**2))))


def _nonlinear_covariance(window: Window, fit: Fit, scale: float) -> Array:
    """Return the mean square by which bootstrap refits differ from one linear step.

    The tensors that fit a slight nutation lie along a curve, and leave a long, thin ellipsoid.
    """
    fit, random = fit._replace(joint=None), np.random.default_rng(0)
    fitted, sigmas = fit.in_body(fit.predicted), np.sqrt(scale / window.weights)[:, None]
    speeds = 0.0, 2 * float(np.linalg.norm(fit.path[:, 4:7], axis=1).max())
    information, errors = fit.equations(window).information, []
    information[6:, 6:] += np.eye(ANY) * (scale / fit.dynamics.sigma**2)
    response = np.linalg.pinv(information, hermitian=True)
    for _ in range(_PAIRS):
        noise = random.normal(size=fitted.shape) * sigmas
        for body in (fitted + noise, fitted - noise):
            drawn = replace(window, body=body / np.linalg.norm(body, axis=1, keepdims=True))
            linear_step = response @ reevaluate(drawn, fit).equations(drawn).negative_gradient
            refit = refine_rate(drawn, fit.start, speeds, shape_count=ANY)
            errors.append(fit.gap_to(refit) - linear_step)
    return np.asarray(np.transpose(errors) @ errors / len(errors))

"""Gauss-Newton over a window's attitude, its motion and the torque on it, from a fit with none."""

import math
from typing import NamedTuple

import numpy as np

from .._data.measurement import DIRECTION, KIND, TIME
from .._data.window import Window
from .._dynamics.shapes import reshaped
from .._dynamics.unmodelled_torque import TORQUE_TERMS, perturbed_path
from .._math.geometry import compose, from_rotvec
from .._math.types import Array
from .._search.gauss_newton import moved
from .._search.normal_equations import evaluate_motion, normal_equations
from .fit import Fit, Joint, Scalars, Start
from .models import Model
from .precession import TERMS, Precession
from .robust_equations import joint_equations

_MAX_STEP = 0.5  # radians, RMS over the window
_MAX_ITERATIONS = 40
_SETTLED = 1e-5  # of the noise's variance: the decrease in cost at which to stop


class _Point(NamedTuple):
    attitude: Array
    start: Start
    torque: Array


class GaussNewton(NamedTuple):
    """With a `table` the cost is that of its rows, and otherwise that of the window's vectors."""

    window: Window
    model: Model
    torque_sigma: float
    scale: float = 1.0  # the noise's variance in units of 1/κ, which weighs the torque's prior
    table: Array | None = None
    precession: Precession | None = None

    def optimum(self, like: Fit, cutoff: float = math.inf, seed: Array | None = None) -> Fit:
        """Return the optimum nearest a fit, with the precession's terms starting from any `seed`.

        It may give up on a cost that is bound for `cutoff`.
        """
        size = like.unknowns
        terms = TORQUE_TERMS * (self.torque_sigma > 0) + TERMS * (self.precession is not None)
        basis = np.zeros((len(like.basis()) + terms, size + terms))
        basis[: len(basis) - terms, :size] = like.basis()
        basis[len(basis) - terms :, size:] = np.eye(terms)
        prior = np.zeros(size + terms)
        prior[size - len(like.dynamics.shapes) : size] = self.scale / like.dynamics.sigma**2
        prior[size:] = self.scale
        gram = like.basis().T @ like.equations(self.window).gram @ like.basis()
        torque = np.zeros(terms)
        if like.joint is not None:
            torque[: len(like.joint.torque)] = like.joint.torque
        if seed is not None:
            torque[TORQUE_TERMS:] = seed
        start = _Point(like.quaternion, like.start, torque)
        fit, negative_gradient = self._evaluate(like, basis, start)
        for iteration in range(_MAX_ITERATIONS):
            assert fit.joint is not None
            information = fit.joint.information
            matrix = information + np.diag(prior + 1e-10 * information.diagonal() + 1e-100)
            if like.axis_prior is not None:
                matrix[3:6, 3:6] += self.scale * like.axis_prior.linearise(fit.rate)[1]
            step = np.linalg.solve(matrix, negative_gradient)
            predicted_decrease = negative_gradient @ step / 2
            is_cut_off = iteration > 3 and fit.cost - 30 * predicted_decrease > cutoff
            if predicted_decrease < _SETTLED * self.scale or is_cut_off:
                break
            step *= _MAX_STEP / math.sqrt(max(step[:size] @ gram @ step[:size], _MAX_STEP**2))
            for step_length in (1, 0.3, 0.1, 0.01):
                trial = self._evaluate(like, basis, self._moved(fit, basis @ step * step_length))
                if trial[0].cost < fit.cost:
                    break
            else:
                break
            fit, negative_gradient = trial
        if self.precession is None or fit.joint is None:
            return fit
        mean = size + TORQUE_TERMS
        sigma = math.sqrt(self.scale * np.linalg.solve(matrix, np.eye(len(matrix))[mean])[mean])
        rate, unit = float(fit.joint.torque[TORQUE_TERMS]), self.precession.sigma
        field = tuple(self.precession.field[-1].tolist())
        joint = fit.joint._replace(
            precession=unit * rate, precession_sigma=unit * sigma, field=field
        )
        return fit._replace(joint=joint)

    def evaluated(self, window: Window, fit: Fit) -> Fit:
        """Return the same trajectory, evaluated on other vectors."""
        assert fit.joint is not None
        point = _Point(fit.quaternion, fit.start, fit.joint.torque)
        return self._evaluated(window, fit, point)[0]

    def _evaluated(self, window: Window, like: Fit, point: _Point) -> tuple[Fit, Array]:
        """Return the fit at a point, and its path with the errors of every unknown."""
        rate, dynamics = point.start
        if self.precession is None or len(point.torque) == TORQUE_TERMS:
            path = self._path(point, window.offsets)
        else:
            window, steps = self.precession.undone(window, rate, point.torque[TORQUE_TERMS:])
            path = steps.add_errors(self._path(point, window.offsets), point.attitude)
        found = evaluate_motion(path, window.body, window.reference, window.weights, point.attitude)
        fit = Fit(point.attitude, rate, dynamics, like.free, path[:, :7].copy(), *found)
        return fit._replace(gap_to_richer=like.gap_to_richer, axis_prior=like.axis_prior), path

    def _path(self, point: _Point, offsets: Array) -> Array:
        """Return a point's path under its torque, with the errors of every unknown."""
        rate, dynamics = point.start
        path = dynamics.path(rate, offsets, errors=True)
        if not len(point.torque):
            return path
        span = -float(self.window.offsets[0])
        return perturbed_path(
            path, offsets, rate, dynamics.tensor, self.torque_sigma, span, point.torque
        )

    def _evaluate(self, like: Fit, basis: Array, point: _Point) -> tuple[Fit, Array]:
        """Return the fit at a point, and the negative gradient of its cost."""
        window, table, scalars = self.window, self.table, None
        fit, path = self._evaluated(window, like, point)
        if table is None:
            samples = fit.measured, fit.predicted, window.weights
            (information, negative_gradient, _), cost = normal_equations(path, *samples), fit.cost
        else:
            path = self._path(point, table[:, TIME].copy())
            information, negative_gradient, residuals, cost = joint_equations(
                table, path, point.attitude
            )
            components = len(table) + int((table[:, KIND] == DIRECTION).sum())
            scalars = Scalars(table, path[:, :4].copy(), residuals, components)
        negative_gradient = negative_gradient[:, 0] @ basis
        negative_gradient[like.unknowns :] -= self.scale * point.torque
        cost += self.scale * float(point.torque @ point.torque) / 2
        if (dynamics := point.start.dynamics).nominal is not None:
            prior_gradient = self.scale * dynamics.departure / dynamics.sigma**2
            negative_gradient[like.unknowns - len(prior_gradient) : like.unknowns] -= prior_gradient
            cost += float(prior_gradient @ dynamics.departure) / 2
        axis_cost = 0.0
        if like.axis_prior is not None:
            axis_cost, axis_information = like.axis_prior.linearise(fit.rate)
            negative_gradient[3:6] -= self.scale * axis_information @ fit.rate
            axis_cost *= self.scale
        joint = Joint(basis.T @ information @ basis, point.torque, scalars)
        fit = fit._replace(cost=float(cost + axis_cost), joint=joint, axis_cost=axis_cost)
        return fit, negative_gradient

    def _moved(self, fit: Fit, step: Array) -> _Point:
        """Return the point that a step leads to, within the model's speeds and real inertias."""
        assert fit.joint is not None
        (rate, dynamics), shapes = fit.start, len(fit.dynamics.shapes)
        span = 0.0 if dynamics.rigid else self.window.span
        rate = np.array(
            moved(rate.tolist(), step[3:6].tolist(), self.model.speeds_near(rate), span)
        )
        dynamics = dynamics._replace(tensor=reshaped(*dynamics[:2], step[6 : 6 + shapes]))
        attitude = np.array(compose(fit.quaternion.tolist(), from_rotvec(*step[:3])))
        return _Point(attitude, Start(rate, dynamics), fit.joint.torque + step[6 + shapes :])

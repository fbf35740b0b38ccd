"""Bounded errors: the paper's relaxation, then a local polish under the bounds."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from .._data.errors import SolverError
from .._data.window import Window
from .._dynamics.dynamics import STEADY
from .._math.geometry import compose, from_rotvec
from .._math.rotations import skew
from .._math.types import Array
from .fit import Fit
from .models import MAX_PEAKS, Proof, distinct_rates
from .modes import ModeSet
from .spin_program import WindowProgram
from .spins import KnownAxis

GAP_TOLERANCE = 1e-6  # of the total weight: what Clarabel's accuracy supports
_INSIDE = 1e-7  # the polish aims this share inside each bound, so that rounding leaves it there

_PROVED_EMPTY = (
    "No trajectory can keep every error inside error_bounds: the relaxation is infeasible. Widen "
    "the bounds, and check the spin axis and for outliers."
)
_NONE_FOUND = (
    "No trajectory was found that keeps every error inside error_bounds. Widen the bounds, and "
    "check the spin axis and for outliers."
)


@dataclass(frozen=True)
class BoundedErrors(KnownAxis):
    def explore(self, modes: ModeSet) -> Proof:
        """Offer the optima that keep within the bounds, and return the relaxation's proof."""
        window = modes.window
        assert window.error_bounds is not None
        unbounded = ModeSet(window, odds=None)
        proof = KnownAxis(self.band, "search", self.axis).explore(unbounded)
        proof = proof._replace(tolerance=GAP_TOLERANCE * window.total_weight)
        starts = [(fit.cost, fit) for fit in distinct_rates(unbounded, MAX_PEAKS)]
        failure = None
        if self.solver != "search":
            try:
                relaxed = WindowProgram(window, self.axis, self.band).relax(window.error_bounds)
            except SolverError as error:
                failure = error  # bounds that can barely be met, or barely not, are its hard case
            else:
                if relaxed is None:
                    modes.offer(starts[0][1])
                    return Proof("sdp", math.inf, None, False, _PROVED_EMPTY)
                rate = min(max(relaxed.rate, self.band.low), self.band.high)
                starts.insert(0, (0.0, self.fit_at(window, rate, np.array(relaxed.attitude))))
                bound = max(proof.lower_bound, relaxed.lower_bound)
                proof = Proof("sdp", bound, proof.tolerance, relaxed.rank_one)

        for min_cost, start in starts:
            if min_cost <= modes.ceiling:
                fit = self._polish(window, window.error_bounds, start)
                if (np.abs(_errors(fit)) <= window.error_bounds).all():
                    modes.offer(fit)
        if modes.ranked():
            if failure is not None:
                self.fall_back(failure)
            return proof
        modes.offer(unbounded.ranked()[0])
        return proof._replace(tolerance=None, failure=_NONE_FOUND)

    def _polish(self, window: Window, bounds: Array, start: Fit) -> Fit:
        """Return the nearest optimum within the bounds, by SQP over the attitude and the phase."""
        from scipy.optimize import minimize

        first_rate, span = float(start.rate @ self.axis), window.span
        size = start.cost + 1e-12 * window.total_weight
        unit = math.sqrt(size / window.total_weight)  # makes the unknowns and the cost about 1

        @functools.lru_cache(maxsize=2)
        def evaluate(*point: float) -> tuple[Fit, Array]:
            """Return the fit at a point, and the Jacobian of its errors by that point."""
            turn = unit * np.array(point[:3])
            attitude = compose(start.quaternion.tolist(), from_rotvec(*turn))
            rate = first_rate + (unit * point[3] / span if len(point) > 3 else 0.0)
            fit = self.fit_at(
                window, min(max(rate, self.band.low), self.band.high), np.array(attitude)
            )
            chain = np.eye(len(point)) * (unit / span)
            chain[:3, :3] = unit * STEADY.path(turn, np.ones(1), True)[0, 7:].reshape(3, 6)[:, :3].T
            return fit, chain

        def cost(point: Array) -> tuple[float, Array]:
            fit, chain = evaluate(*point)
            return fit.cost / size, -fit.equations(
                window
            ).negative_gradient @ fit.basis() @ chain / size

        def slack(point: Array) -> Array:
            ratios = (_errors(evaluate(*point)[0]) / bounds).ravel()
            errors = np.concatenate([-ratios, ratios]) + (1 - _INSIDE)
            return np.concatenate([errors, point - lowest, highest - point])

        def slack_jacobian(point: Array) -> Array:
            fit, chain = evaluate(*point)
            turning = skew(fit.predicted)
            jacobian = np.concatenate(
                [turning, turning @ fit.free * window.offsets[:, None, None]], 2
            )
            scaled = (fit.in_body(jacobian) / bounds[:, :, None]).reshape(-1, len(point)) @ chain
            return np.concatenate([scaled, -scaled, np.eye(len(point)), -np.eye(len(point))])

        # These are constraints, since SciPy 1.14 and 1.15 warn whenever a step grazes a bound.
        lowest, highest = (
            np.array([turn, turn, turn, (edge - first_rate) * span])[: start.unknowns] / unit
            for turn, edge in ((-math.pi, self.band.low), (math.pi, self.band.high))
        )
        result = minimize(
            cost,
            np.zeros(start.unknowns),
            jac=True,
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack, "jac": slack_jacobian},
            options={"ftol": 1e-11, "maxiter": 40},
        )
        return evaluate(*result.x)[0] if np.isfinite(result.x).all() else start


def _errors(fit: Fit) -> Array:
    return fit.in_body(fit.measured - fit.predicted)

"""The cost by which a step of the fit is accepted: that of the point itself, and no prediction.

It is −2 log posterior, with the noise levels and the readings' weights held. The process noise
may be zero, so the defects between the nodes enter as in an augmented Lagrangian, whose
multipliers are the smoother's adjoints. A Gauss-Newton step is then always a way down.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from .._model.parameters import Gaussian
from .least_squares import LinearSolution
from .linearise import LinearArc


class Merit:
    """The cost of points near the one that was solved, up to a constant."""

    def __init__(
        self,
        arcs: Sequence[LinearArc],
        hyperparameters: Sequence[Mapping[str, float]],
        solution: LinearSolution,
        known: Gaussian,
    ) -> None:
        self._hyperparameters, self._posteriors = hyperparameters, solution.posteriors
        self._known = known.marginal(solution.shared.layout.names)
        self._weights = [[each.weights for each in arc.equations] for arc in arcs]
        self._expected = [  # the process noise that the solution has at each node
            np.einsum("nij,nj->ni", arc.process_covariances(own), posterior.adjoints)
            for arc, own, posterior in zip(arcs, hyperparameters, solution.posteriors, strict=True)
        ]
        # Arcs that were fitted apart are no point of the joint problem, until a step joins them.
        origin = {name: v for each in arcs for name, v in each.arc.constants.items()}
        is_joined = len(arcs) == 1 or all(
            np.allclose(each.arc.values[name], origin[name], rtol=1e-9, atol=1e-15)
            for each in arcs
            for name in each.arc.values.keys() & set(solution.shared.layout.names)
        )
        self.at_start = self(arcs) if is_joined else np.inf

    def __call__(self, arcs: Sequence[LinearArc]) -> float:
        return self._of_priors(arcs) + sum(map(self._of_arc, arcs, range(len(arcs))))

    def _of_arc(self, arc: LinearArc, index: int) -> float:
        """Return the cost of an arc's readings and defects."""
        posterior, cost = self._posteriors[index], 0.0
        for each, weights in zip(arc.equations, self._weights[index], strict=True):
            noise = self._hyperparameters[index][each.readings.sensor.noise.name]
            cost += float(weights @ each.squares) / noise**2
        defects = -arc.inputs[:, :, -1] - self._expected[index]
        curvature = np.einsum("nij,nj->ni", posterior.adjoint_covariances, defects)
        return float(cost + np.vdot(defects, 2 * posterior.adjoints + curvature))

    def _of_priors(self, arcs: Sequence[LinearArc]) -> float:
        """Return the cost of the constants, with each shared one counted once."""
        known, costs, values = self._known, {}, {}
        for index, arc in enumerate(each.arc for each in arcs):
            for each in arc.parameters:
                if each.shared and each.name in known.layout:
                    values[each.name] = arc.values[each.name]
                elif not each.drifts:
                    sigmas = each.sigmas(self._hyperparameters[index])
                    squares = ((arc.values[each.name] - each.mean) / sigmas) ** 2
                    costs[each.name, None if each.shared else index] = squares.sum()
        gap = known.layout.pack(values) - known.mean
        return float(sum(costs.values()) + gap @ np.linalg.solve(known.covariance, gap))

"""The exact solution of linearised arcs, in linear time, with their marginal likelihood.

Each arc is reduced to a quadratic form in the shared constants. Those are solved for, and each arc
is then smoothed. Costs are −2 log probabilities.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from .._math.kalman_smoother import filter_forward, smooth_backward
from .._math.types import Array
from .._model.motion import Limit
from .._model.parameters import Gaussian, Hyperparameter, Layout, Parameter
from .blocks import add_blocks, weigh_blocks
from .linearise import FIRST_STATE, LinearArc, NormalEquations

_FIRST_SIGMAS = np.ones(6)  # rad and rad/s, about the present first state: as good as no prior


class Posterior(NamedTuple):
    """Of one arc."""

    node: Layout
    steps: Array  # the change at each node
    covariances: Array
    couplings: Array  # the covariance of each node with the constants
    constants: Gaussian
    adjoints: Array  # at each node, the slope of the log likelihood by a jump of its unknowns,
    adjoint_covariances: Array  # and the curvature
    inliers: dict[str, float]  # the share of each sensor's readings
    hyperparameters: dict[str, float]  # better ones


class LinearSolution(NamedTuple):
    cost: float
    shared: Gaussian
    posteriors: list[Posterior]


def solve(
    arcs: Sequence[LinearArc], hyperparameters: Sequence[Mapping[str, float]], known: Gaussian
) -> LinearSolution:
    """Return the solution under each arc's hyperparameters.

    What is `known` replaces those constants' priors.
    """
    shared = {p.name: (p, i) for i, a in enumerate(arcs) for p in a.arc.parameters if p.shared}
    layout = Layout.of(each for each, _ in shared.values())
    origin = layout.pack({name: arcs[i].arc.values[name] for name, (_, i) in shared.items()})
    known, form = known.marginal(layout.names), np.zeros((layout.size + 1, layout.size + 1))
    places = layout.indices(known.layout.names)
    cost = _add_prior(form, places, known.mean - origin[places], known.covariance)
    free = [
        (each, hyperparameters[i]) for each, i in shared.values() if each.name not in known.layout
    ]
    for each, own in free:
        offset = each.mean - origin[layout[each.name]]
        cost += _add_independent(form, layout[each.name], offset, each.sigmas(own))
    chains = [
        _Chain(arc, own, layout, origin) for arc, own in zip(arcs, hyperparameters, strict=True)
    ]
    for chain in chains:
        form[np.ix_(chain.places, chain.places)] += chain.form
        cost += chain.cost
    covariance, log_determinant = _invert(form[:-1, :-1])
    step = -covariance @ form[:-1, -1]
    cost += log_determinant + form[-1, -1] + step @ form[:-1, -1]
    limits = [
        limit
        for name, (_, i) in shared.items()
        for limit in arcs[i].arc.motion.limits(name, arcs[i].arc.values)
    ]
    step, rise = _within(limits, layout, step, covariance)
    cost += rise
    found = Gaussian(layout, origin + step, covariance)
    priors = {
        e.sigma.name: (e.sigma, own) for e, own in free if isinstance(e.sigma, Hyperparameter)
    }
    cost += sum(hyperparameter.cost(own[name]) for name, (hyperparameter, own) in priors.items())
    sums: dict[str, Array] = defaultdict(lambda: np.zeros(2))
    for each, own in free:
        _count_constant(sums, each, found, own)
    common = {
        name: hyperparameter.estimate(*sums[name]) for name, (hyperparameter, _) in priors.items()
    }
    return LinearSolution(
        float(cost), found, [each.smooth(step, covariance, common) for each in chains]
    )


def _within(
    limits: list[Limit], layout: Layout, step: Array, covariance: Array
) -> tuple[Array, float]:
    """Return the best step that keeps to the limits, and by how much its cost is higher.

    To clip the inertia afterwards would leave every other unknown at the optimum of another body.
    """
    rise = 0.0
    for name, slopes, slack in limits:
        if (excess := slopes @ step[layout[name]] - slack) > 0:
            pull = covariance[:, layout[name]] @ slopes
            variance = slopes @ pull[layout[name]]
            step, rise = step - pull * excess / variance, rise + excess**2 / variance
            covariance = covariance - np.outer(pull, pull) / variance
    return step, rise


class _Chain:
    """One arc, filtered, with its own constants eliminated."""

    def __init__(
        self, linear: LinearArc, hyperparameters: Mapping[str, float], shared: Layout, origin: Array
    ) -> None:
        self._linear, self._hyperparameters, arc, constants = (
            linear,
            hyperparameters,
            linear.arc,
            linear.constants,
        )
        self._own = [each for each in arc.parameters if not each.drifts and not each.shared]
        self._present = constants.pack({n: v for n, v in arc.values.items() if v.ndim == 1})
        names = [each.name for each in arc.parameters if each.shared]
        self.places = np.append(shared.indices(names), shared.size)
        self._split = split = constants.size + 1 - len(self.places)
        form = self._filter()
        self.cost += _add_independent(form, constants[FIRST_STATE], np.zeros(6), _FIRST_SIGMAS)
        for each in self._own:
            offset, sigmas = each.mean - arc.values[each.name], each.sigmas(hyperparameters)
            self.cost += _add_independent(form, constants[each.name], offset, sigmas)
        common = {
            e.sigma.name for e in arc.parameters if e.shared and isinstance(e.sigma, Hyperparameter)
        }
        self._priors = {name: each for name, each in arc.priors.items() if name not in common}
        self._own_covariance, log_determinant = _invert(form[:split, :split])
        self.cost += log_determinant + sum(
            each.cost(hyperparameters[name]) for name, each in self._priors.items()
        )
        # From the shared constants, counted from `origin`, to all of this arc's.
        self._map = np.eye(len(form))[:, split:]
        self._map[split:-1, -1] = origin[self.places[:-1]] - self._present[split:]
        self._map[:split] = -self._own_covariance @ form[:split, split:] @ self._map[split:]
        self.form: Array = self._map[split:].T @ form[split:] @ self._map

    def _filter(self) -> Array:
        """Return the cost as a quadratic form in the changes of the constants, and a final 1."""
        linear, hyperparameters = self._linear, self._hyperparameters
        count, size, width = linear.inputs.shape
        self._information, information_vectors = (
            np.zeros((count, size, size)),
            np.zeros((count, size, width)),
        )
        form, self.cost = np.zeros((width, width)), 0.0
        for each in linear.equations:
            variance, k = hyperparameters[each.readings.sensor.noise.name] ** 2, len(each.of_node)
            places = each.of_node, each.of_constants
            add_blocks(each.by_node, *places, 1 / variance, self._information, information_vectors)
            form[np.ix_(each.of_constants, each.of_constants)] += each.total[k:, k:] / variance
            self.cost += each.cost + each.components * math.log(variance)
        noises = linear.process_covariances(hyperparameters)
        own, self._means, self._innovations, self._covariances, log_determinant = filter_forward(
            linear.transitions, linear.inputs, noises, self._information, information_vectors
        )
        self.cost += log_determinant
        form += own
        return (form + form.T) / 2

    def smooth(self, step: Array, shared: Array, common: Mapping[str, float]) -> Posterior:
        """Return the arc's posterior, given the step and the covariance of the shared constants."""
        linear, split, places = self._linear, self._split, self.places[:-1]
        change = self._map @ np.append(step[places], 1.0)
        covariance = self._map[:, :-1] @ shared[np.ix_(places, places)] @ self._map[:, :-1].T
        covariance[:split, :split] += self._own_covariance
        means, covariances = self._means, self._covariances
        adjoints, information = smooth_backward(
            linear.transitions, self._information, self._innovations, means, covariances
        )
        del self._information, self._innovations, self._means  # a day of them fills much memory
        couplings = _times(means, covariance)
        covariances += couplings @ means.swapaxes(1, 2)
        steps = _times(means, change)
        del means
        information -= _times(adjoints, covariance) @ adjoints.swapaxes(1, 2)
        found = Posterior(
            linear.node,
            steps,
            covariances,
            couplings[..., :-1],
            Gaussian(linear.constants, self._present + change[:-1], covariance[:-1, :-1]),
            _times(adjoints, change),
            information,
            {
                each.readings.sensor.name: each.inliers / len(each.readings)
                for each in linear.equations
            },
            {},
        )
        sums = self._count_processes(found)
        for each in linear.equations:
            name = each.readings.sensor.noise.name
            sums[name] += _count_readings(
                each, found, change, couplings, covariance, self._hyperparameters[name]
            )
        better = {name: each.estimate(*sums[name]) for name, each in self._priors.items()}
        own = {
            name: common.get(name, hyperparameter)
            for name, hyperparameter in self._hyperparameters.items()
        }
        return found._replace(hyperparameters=own | better)

    def _count_processes(self, found: Posterior) -> dict[str, Array]:
        """Return the sum of squares that each hyperparameter allowed, and its freedom."""
        linear, hyperparameters = self._linear, self._hyperparameters
        sums: dict[str, Array] = defaultdict(lambda: np.zeros(2))
        adjoints = found.adjoints[:, :6]
        for name, walks in linear.walks.items():
            noises = walks * (hyperparameters[name] ** 2 * linear.steps)[:, None, None]
            squares = (
                np.einsum("ni,nij,nj->", adjoints, noises, adjoints) * hyperparameters[name] ** 2
            )
            sums[name] += squares, np.vdot(noises, found.adjoint_covariances[:, :6, :6])
        for each in linear.arc.parameters:
            if each.drifts and isinstance(each.sigma, Hyperparameter):
                variance, inputs = hyperparameters[each.sigma.name] ** 2, linear.noise_inputs(each)
                noise = linear.unit_noises[each.name] * variance
                squares = noise @ ((found.adjoints[:, None] @ inputs) ** 2).sum(axis=(1, 2))
                freedom = noise @ (inputs * (found.adjoint_covariances @ inputs)).sum(axis=(1, 2))
                sums[each.sigma.name] += squares * variance, freedom
        for each in self._own:
            _count_constant(sums, each, found.constants, hyperparameters)
        return sums


def _times(stack: Array, right: Array) -> Array:
    """Return `stack @ right`, by one product and not one for each node."""
    return np.asarray(np.tensordot(stack, right, 1))


def _count_constant(
    sums: dict[str, Array], each: Parameter, found: Gaussian, hyperparameters: Mapping[str, float]
) -> None:
    """Add a constant's squares and degrees of freedom to the sums of its hyperparameter."""
    if isinstance(each.sigma, Hyperparameter):
        unlearnt = found.covariance_of(each.name).trace() / hyperparameters[each.sigma.name] ** 2
        sums[each.sigma.name] += (
            ((found.value(each.name) - each.mean) ** 2).sum(),
            each.size - unlearnt,
        )


def _count_readings(
    each: NormalEquations,
    found: Posterior,
    change: Array,
    couplings: Array,
    covariance: Array,
    noise: float,
) -> tuple[float, float]:
    """Return the sum of squares after the step, and its degrees of freedom."""
    k, places = len(each.of_node), (each.of_node, each.of_constants)
    fixed, total = change[each.of_constants], each.total[k:, k:]
    squares, used = weigh_blocks(
        each.by_node, *places, found.steps, change, found.covariances, couplings
    )
    used += np.vdot(total, covariance[np.ix_(each.of_constants, each.of_constants)])
    return float(squares + fixed @ total @ fixed), float(each.components - used / noise**2)


def _add_prior(form: Array, places: Array, offset: Array, covariance: Array) -> float:
    """Add a normal prior on some changes to a quadratic form, and return its log determinant."""
    information, log_determinant = _invert(covariance)
    weighted = information @ offset
    form[places[:, None], places] += information
    form[places, -1] -= weighted
    form[-1, places] -= weighted
    form[-1, -1] += offset @ weighted
    return log_determinant


def _add_independent(form: Array, places: slice, offset: Array, sigmas: Array) -> float:
    """Add a prior with a diagonal covariance, as `_add_prior` does."""
    weighted = offset / sigmas**2
    form[places, places] += np.diag(sigmas**-2)
    form[places, -1] -= weighted
    form[-1, places] -= weighted
    form[-1, -1] += offset @ weighted
    return 2 * float(np.log(sigmas).sum())


def _invert(matrix: Array) -> tuple[Array, float]:
    """Return the inverse and the log determinant of a positive definite matrix."""
    diagonal = matrix.diagonal()
    if not (diagonal > 0).all():
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    scales = diagonal**-0.5
    lower = np.linalg.cholesky(matrix * scales * scales[:, None])
    root = np.linalg.inv(lower) * scales
    return root.T @ root, 2 * float(np.log(lower.diagonal() / scales).sum())

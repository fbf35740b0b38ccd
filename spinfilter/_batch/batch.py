"""Damped Gauss-Newton over whole arcs, with the hyperparameters estimated between the steps."""

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.statistics import scatter
from .._math.types import Array
from .._model.parameters import NOTHING_KNOWN, Gaussian
from .arc import RUNAWAY, Arc, Diverged
from .least_squares import LinearSolution, Posterior, solve
from .linearise import LinearArc
from .merit import Merit

MAX_ITERATIONS = 40
_MAX_TURN = 0.4  # radians in one step: the readings are still roughly linear in it
_SETTLED_STEP = 0.2  # sigmas of the attitude
_SETTLED_COST = 0.3  # well under the 13.8 that odds of 1000 to 1 need
_MAX_STALLS = 3  # steps that leave the evidence as it is: they only follow a valley of the cost
_PATIENCE = 6  # steps on trial: with half as many, fits of slow bodies crawl along their valleys
_MIN_ITERATIONS, _TO_COME = 3, 10  # after the first, a cost has at most so many falls to come
_BACKTRACK, _LEAST_SHARE = 3, 0.2
_FAILURES = Diverged, np.linalg.LinAlgError, OverflowError, ZeroDivisionError


class BatchFit(NamedTuple):
    arcs: list[Arc]
    posteriors: list[Posterior]
    shared: Gaussian
    cost: float  # −2 log of the marginal likelihood


class _Iterate(NamedTuple):
    arcs: list[Arc]
    solution: LinearSolution
    merit: Merit


def fit_arcs(
    arcs: Sequence[Arc],
    reject_outliers: bool,
    known: Gaussian = NOTHING_KNOWN,
    iterations: int = MAX_ITERATIONS,
    rival: float = math.inf,
    is_enough: Callable[[Arc, float], bool] = lambda *_: False,
    is_final: bool = False,
) -> BatchFit | None:
    """Return the nearest optimum, or None if the start leads nowhere.

    It stops early once it cannot come down to the cost of a `rival`, or if `is_enough` says so,
    given the first arc and the cost. Unless it `is_final`, it may stop a fifth of a sigma short.
    """
    with np.errstate(all="ignore"):  # a wrong start may run away, and that is caught by its cost
        try:
            point = [replace(arc, typical=known.typical).completed() for arc in arcs]
            now = _solved([LinearArc(arc, reject_outliers) for arc in point], known)
        except _FAILURES:
            return None
        later = _descent(now, reject_outliers, known, iterations - 1)
        gain, stalls, settled = math.inf, 0, None
        for count in itertools.count(1):
            step, cost = _largest_step(now.solution), now.solution.cost
            # Along a valley, steps stray toward thin bodies, which the evidence does not favour.
            stalls = stalls + 1 if settled and cost > settled.solution.cost - _SETTLED_COST else 0
            settled = now if step < 1 and not stalls else settled
            if step < _SETTLED_STEP and abs(gain) < _SETTLED_COST:
                now = _with_last_step(now, reject_outliers) if is_final else now
                break
            if settled and stalls > _MAX_STALLS:
                now = settled
                break
            has_lost = count > _MIN_ITERATIONS and cost - _TO_COME * max(gain, 0.1) > rival
            if is_enough(now.arcs[0], cost) or has_lost or (lower := next(later, None)) is None:
                break
            now, gain = lower, cost - lower.solution.cost
    return BatchFit(now.arcs, now.solution.posteriors, now.solution.shared, now.solution.cost)


def _descent(
    accepted: _Iterate, reject_outliers: bool, known: Gaussian, steps: int
) -> Iterator[_Iterate]:
    """Yield ever better points, each of which costs no more than the one before it.

    A straight step leaves a curved valley, so a few more may follow it before it is given up and
    shortened. That is Chamberlain's watchdog technique.
    """
    trial, failures, share, shortest = accepted, 0, 1.0, 1.0
    for _ in range(steps):
        last, length = trial, min(_safe_share(trial.arcs, trial.solution), share)
        try:
            arcs = _stepped(trial.arcs, trial.solution, length)
            linear = [LinearArc(arc, reject_outliers) for arc in arcs]
            is_lower = accepted.merit(linear) <= accepted.merit.at_start
            if rough := _with_present_noise(linear, trial.solution):
                linear = [LinearArc(arc, reject_outliers) for arc in rough]
            trial = _solved(linear, known)
            del linear  # that of a day's record is large
            share = _relaxation(last.solution, trial.solution, length)
        except _FAILURES:
            is_lower, failures = False, _PATIENCE
        if is_lower:
            accepted, failures, shortest = trial, 0, 1.0
            yield accepted
        elif (failures := failures + 1) > _PATIENCE:
            trial, failures, share = accepted, 0, (shortest := shortest / _BACKTRACK)
        elif max(_largest_step(each.solution) for each in (trial, accepted)) < _SETTLED_STEP:
            return


def _relaxation(before: LinearSolution, after: LinearSolution, length: float) -> float:
    """Return the share of the next step that ends a zigzag, by Aitken's method."""
    old, new = (np.vstack([*map(_turns, each.posteriors)]).ravel() for each in (before, after))
    if old @ new >= 0:
        return min(2 * length, 1.0)
    return max(length * float(old @ (old - new) / np.sum((old - new) ** 2)), _LEAST_SHARE)


def _with_last_step(now: _Iterate, reject_outliers: bool) -> _Iterate:
    """Return the point after a step that is too short to need another solution, if it helps."""
    arcs = _stepped(now.arcs, now.solution, _safe_share(now.arcs, now.solution))
    with contextlib.suppress(*_FAILURES):
        if now.merit([LinearArc(arc, reject_outliers) for arc in arcs]) <= now.merit.at_start:
            return now._replace(arcs=arcs)
    return now


def _solved(linear: list[LinearArc], known: Gaussian) -> _Iterate:
    """Return the solution about a point, solved twice while the hyperparameters are far off."""
    arcs = [each.arc for each in linear]
    sizes = [arc.hyperparameters for arc in arcs]
    solution = solve(linear, sizes, known)
    if not all(map(_sizes_have_settled, arcs, solution.posteriors)):
        sizes = [each.hyperparameters for each in solution.posteriors]
        del solution
        solution = solve(linear, sizes, known)
    steps = (np.abs(each.steps).max() for each in solution.posteriors)
    if not (math.isfinite(solution.cost) and all(each < RUNAWAY for each in steps)):
        raise Diverged
    return _Iterate(arcs, solution, Merit(linear, sizes, solution, known))


def _with_present_noise(linear: list[LinearArc], last: LinearSolution) -> list[Arc] | None:
    """Return the arcs with the residuals' scatter as noise, if a step has made outliers of most.

    The noise was foreseen for a linear step, whose second order may be many times that.
    """
    found, is_changed = [], False
    for each, before in zip(linear, last.posteriors, strict=True):
        arc = each.arc
        lost = (
            own.readings
            for own in each.equations
            if own.weights.mean() < before.inliers[own.readings.sensor.name] / 2
        )
        noises = {
            own.sensor.noise.name: max(scatter(arc.misfits(own)), arc.noise_of(own)) for own in lost
        }
        is_changed |= bool(noises)
        found.append(replace(arc, hyperparameters=arc.hyperparameters | noises))
    return found if is_changed else None


def _sizes_have_settled(arc: Arc, posterior: Posterior) -> bool:
    """Return whether the next hyperparameters would leave the cost as it is.

    A change by a share d gains about 2 d² for each degree of freedom behind the size.
    """
    freedoms = {each.sensor.noise.name: each.values.size for each in arc.readings}
    gain = sum(
        2
        * math.log(posterior.hyperparameters[name] / size) ** 2
        * freedoms.get(name, len(arc.states))
        for name, size in arc.hyperparameters.items()
        if size
    )
    return gain < _SETTLED_COST


def _turns(posterior: Posterior) -> Array:
    return posterior.steps[:, posterior.node["attitude"]]


def _largest_step(solution: LinearSolution) -> float:
    return max(map(next_step, solution.posteriors))


def next_step(posterior: Posterior) -> float:
    """Return the largest step of any node's attitude, in its sigmas."""
    squares = (_turns(posterior) ** 2).sum(axis=1) / posterior.covariances[:, :3, :3].trace(0, 1, 2)
    return math.sqrt(squares.max())


def _safe_share(arcs: list[Arc], solution: LinearSolution) -> float:
    """Return the share of the step that keeps each turn and parameter within its limit."""
    excess = 1.0
    for arc, posterior in zip(arcs, solution.posteriors, strict=True):
        excess = max(excess, np.abs(_turns(posterior)).max() / _MAX_TURN)
        for each in arc.parameters:
            if each.step < math.inf:
                change = posterior.constants.value(each.name) - arc.values[each.name]
                excess = max(excess, np.abs(change).max() / each.step)
    return 1 / excess


def _stepped(arcs: list[Arc], solution: LinearSolution, share: float) -> list[Arc]:
    """Return the arcs, moved by a share of the step."""
    moved = []
    for arc, posterior in zip(arcs, solution.posteriors, strict=True):
        steps, node, values = share * posterior.steps, posterior.node, {}
        for name, value in arc.values.items():
            if name in node:
                values[name] = value + steps[:, node[name]]
            else:
                values[name] = value + share * (posterior.constants.value(name) - value)
        turns = Rotation.from_rotvec(steps[:, node["attitude"]])
        attitudes = (Rotation.from_quat(arc.states[:, :4]) * turns).as_quat()
        # The hyperparameters suit the whole step, so a part of it takes a part of their change.
        hyperparameters = {
            name: hyperparameter ** (1 - share) * posterior.hyperparameters[name] ** share
            for name, hyperparameter in arc.hyperparameters.items()
        }
        moved.append(
            replace(
                arc,
                states=np.hstack([attitudes, arc.states[:, 4:] + steps[:, node["rate"]]]),
                values=values | arc.motion.confined(values),
                hyperparameters=hyperparameters,
            )
        )
    return moved

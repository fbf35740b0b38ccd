"""Gauss-Newton over whole arcs, with the hyperparameters estimated along the way."""

import math
from collections.abc import Callable, Sequence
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

MAX_ITERATIONS = 40
_MAX_TURN = 0.4  # radians in one step: the readings are still roughly linear in it
_SETTLED_STEP = 0.2  # sigmas of the attitude
UNSETTLED_STEP = 3.0  # sigmas: an answer that is further from its optimum is outside its bounds
_SETTLED_COST = 0.3  # well under the 13.8 that odds of 1000 to 1 need
_SETBACK, _SETBACK_A_READING = 3.0, 0.003  # the cost's log determinant moves with the point too
_AT_AN_OPTIMUM = 10  # times that: a point with no step left is an optimum, unless it has run away
_TRIED, _STILL_FITS = 100, 1.3  # readings, and three sigmas of the scatter of so many
_MAX_SETBACKS, _MAX_STALLS = 5, 3


class BatchFit(NamedTuple):
    arcs: list[Arc]
    posteriors: list[Posterior]
    shared: Gaussian
    cost: float  # −2 log of the marginal likelihood


def fit_arcs(
    arcs: Sequence[Arc],
    reject_outliers: bool,
    known: Gaussian = NOTHING_KNOWN,
    iterations: int = MAX_ITERATIONS,
    is_enough: Callable[[Arc, float, float], bool] = lambda *_: False,
) -> BatchFit | None:
    """The nearest optimum, or None if the start leads nowhere.

    It stops early if `is_enough` says so, given the first arc, the cost and the cost's last fall.
    """
    with np.errstate(all="ignore"):  # a wrong start may run away, and that is caught by its cost
        try:
            point = [replace(arc, typical=known.typical).completed() for arc in arcs]
        except Diverged:
            return None
        slack = _SETBACK + _SETBACK_A_READING * sum(len(arc.times) for arc in point)
        best: tuple[list[Arc], LinearSolution] | None = None
        settled = best
        share, setbacks, stalls, converged = 1.0, 0, 0, False
        for _ in range(iterations):
            solution = _iterate(point, reject_outliers, known)
            if best and solution and (rough := _with_present_noise(point, solution, best[1])):
                point, solution = rough, _iterate(rough, reject_outliers, known)
            gain = math.inf if best is None or solution is None else best[1].cost - solution.cost
            is_still = solution is not None and _largest_step(solution) < _SETTLED_STEP
            if best is not None and solution is not None and _is_sharper(solution, best[0]):
                gain = abs(gain)  # a cost that was foreseen from so rough a point is no measure
            if solution is None or gain < -slack * (_AT_AN_OPTIMUM if is_still else 1):
                if best is None or (setbacks := setbacks + 1) > _MAX_SETBACKS:
                    break
                share /= 3
            else:
                best, share = (point, solution), _safe_share(point, solution)
                settled = best if _largest_step(solution) < 1 else settled
                converged = gain < _SETTLED_COST and is_still
                stalls = stalls + 1 if gain < _SETTLED_COST else 0
                if converged or stalls > _MAX_STALLS or is_enough(point[0], solution.cost, gain):
                    break
            point = _stepped(*best, share)
        if best is None:
            return None
        # Where the data leave the inertia open, steps can stray from an optimum for no gain.
        # And a cost is only foreseen, so it does not count if every step towards it has failed.
        is_foreseen = setbacks > _MAX_SETBACKS and _largest_step(best[1]) > UNSETTLED_STEP
        if settled and (is_foreseen or settled[1].cost < best[1].cost + slack):
            best = settled
        point, solution = best
        if converged:
            stepped = _stepped(point, solution, _safe_share(point, solution))
            point = stepped if all(map(_still_fits, stepped)) else point
    return BatchFit(point, solution.posteriors, solution.shared, solution.cost)


def _iterate(arcs: list[Arc], reject_outliers: bool, known: Gaussian) -> LinearSolution | None:
    """Linearise once and maybe solve twice, since the hyperparameters settle more slowly."""
    try:
        linear = [LinearArc(arc, reject_outliers) for arc in arcs]
        solution = solve(linear, [arc.hyperparameters for arc in arcs], known)
        if not all(map(_sizes_have_settled, arcs, solution.posteriors)):
            solution = solve(linear, [each.hyperparameters for each in solution.posteriors], known)
    except (Diverged, np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
        return None
    return solution if _is_finite(solution) else None


def _with_present_noise(
    arcs: list[Arc], solution: LinearSolution, last: LinearSolution
) -> list[Arc] | None:
    """Return the arcs with the residuals' scatter as noise, if a step has made outliers of most.

    The noise was foreseen for a linear step, whose second order may be many times that.
    """
    found, is_changed = [], False
    for arc, now, before in zip(arcs, solution.posteriors, last.posteriors, strict=True):
        noises = {
            own.sensor.noise.name: max(scatter(arc.misfits(own)), arc.noise_of(own))
            for own in arc.readings
            if now.inliers[own.sensor.name] < before.inliers[own.sensor.name] / 2
        }
        is_changed |= bool(noises)
        found.append(replace(arc, hyperparameters=arc.hyperparameters | noises) if noises else arc)
    return found if is_changed else None


def _sizes_have_settled(arc: Arc, posterior: Posterior) -> bool:
    """Whether the next hyperparameters would leave the cost as it is.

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


def _still_fits(arc: Arc) -> bool:
    """A last step that hardly moves the attitude at the nodes may still bend it between them."""
    readings = arc.readings[0]
    try:
        misfit = arc.misfits(readings.take(slice(None, None, len(readings) // _TRIED + 1)))
    except Diverged:
        return False
    return scatter(misfit) < _STILL_FITS * arc.noise_of(readings)


def _is_finite(solution: LinearSolution) -> bool:
    steps = (np.abs(each.steps).max() for each in solution.posteriors)
    return math.isfinite(solution.cost) and all(each < RUNAWAY for each in steps)


def _is_sharper(solution: LinearSolution, earlier: list[Arc]) -> bool:
    """Whether the noise of some sensor has halved since, and that of none has grown by much."""
    ratios = [
        posterior.hyperparameters[each.sensor.noise.name] / arc.noise_of(each)
        for arc, posterior in zip(earlier, solution.posteriors, strict=True)
        for each in arc.readings
    ]
    return min(ratios) < 0.5 and max(ratios) < 1.1


def _turns(posterior: Posterior) -> Array:
    return posterior.steps[:, posterior.node["attitude"]]


def _largest_step(solution: LinearSolution) -> float:
    return max(map(next_step, solution.posteriors))


def next_step(posterior: Posterior) -> float:
    """The largest of any attitude, in its sigmas."""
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

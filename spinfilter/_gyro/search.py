"""Every optimum of a window that may matter, under the noise that its vectors show the gyro has."""

import math
from typing import NamedTuple

import numpy as np

from .._math.rotations import IDENTITY, symmetric_eigen
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .._window.noise import MIN_SIGMA, SIGMA_SLACK
from .._window.outliers import MAX_LEFT_OUT
from .problem import WIDE_BIAS, GyroProblem
from .smoothing import Smoothed, Smoother, Trajectory, exact_trajectory, misfits, rolled

_ROLLS = np.radians([60, 120, 180, 240, 300])
_ONE_VECTOR = math.radians(30)  # references so close together leave a roll to the bias
_ROUGHEST = math.radians(2)  # of turn between epochs: a gyro that errs by more is not working
_RUNG, _RUNG_COST, _MAX_RUNGS = 4.0, 1.0, 12  # each rise of the noise must be e times likelier
_SAME = 22.5  # χ² of 6 components at 1000 to 1: the covariance itself covers so far
PLAUSIBLE_BIAS = 3.0  # sigmas of the bias, within which its prior pulls little
_FALSE_ALARM = 1e-4  # of leaving out any good sample of a window
_REWEIGHTINGS, _SOFT = 8, 4.0  # a sample that costs this much gets half its weight


class Found(NamedTuple):
    problem: GyroProblem  # with the weights that were used, in 1/rad²
    walk: float  # rad²/s
    optima: list[Smoothed]  # distinct, the best first
    biases: list[Array]  # of the optima for a gyro with no noise

    @property
    def freedom(self) -> int:
        return 2 * int(np.count_nonzero(self.problem.weights)) - 6


def search(problem: GyroProblem, least_walk: float, odds: float, seeds: list[Array]) -> Found:
    """Return the modes of the bias.

    An unstated sigma is estimated first, since it weighs the vectors against the prior.
    """
    is_stated, margin = problem.window.sigma_stated, math.log(odds)
    if not is_stated:
        problem = _rescaled(problem, problem.weights / 0.02**2)
    exact = Smoother(problem, None)
    starts = (exact_trajectory(problem, each) for each in [*problem.seeds(margin), *seeds])
    optima = distinct([exact.optimum(each) for each in starts])
    if not is_stated:
        problem = _as_it_fits(problem, optima[0].trajectory)
    walk, best = _likeliest_walk(problem, optima[0].trajectory, least_walk)
    if not is_stated:
        problem = _as_it_fits(problem, best.trajectory, best)
        walk, best = _likeliest_walk(problem, best.trajectory, least_walk)
    smoother = Smoother(problem, walk)
    found = distinct([best, *(smoother.optimum(each.trajectory) for each in optima[1:])])
    # Vectors of one epoch fix the roll whatever the bias. No odds allow three times the cost.
    is_fixed = (
        smoother.least_cost_of_turn(_ROLLS[0])
        > THRESHOLDS.systematic_cost_ratio * best.cost + 3 * margin
    )
    if not is_fixed and (axis := _lone_direction(problem)) is not None:
        attitudes, bias = found[0].trajectory
        for angle in _ROLLS:
            start = Trajectory(rolled(attitudes, angle * axis), bias)
            found.append(smoother.optimum(smoother.optimum(start, 1.0, axis).trajectory))
    found = distinct(found)
    return Found(problem, walk, found, [each.trajectory.bias for each in [*optima, *found]])


def bias_beyond_prior(found: Found, least_walk: float, odds: float) -> Array | None:
    """Return a bias that its prior rules out, if it explains the vectors better by the odds."""
    problem, best = found.problem, found.optima[0]
    is_healthy = found.walk <= least_walk and best.cost < found.freedom + _SAME / 2
    if is_healthy and np.abs(best.trajectory.bias).max() < PLAUSIBLE_BIAS * problem.bias_sigma:
        return None
    wide = problem._replace(bias_sigma=max(WIDE_BIAS, problem.bias_sigma))
    # Under so rough a gyro the attitudes follow the vectors, however far the bias is from its own.
    rough = Smoother(wide, _ROUGHEST**2 * len(problem.ends) / problem.window.span)
    fit = Smoother(wide, least_walk).optimum(rough.optimum(best.trajectory, 1.0).trajectory, 0.1)
    bias, size = fit.trajectory.bias, float(np.abs(fit.trajectory.bias).max())
    if (
        not size > PLAUSIBLE_BIAS * problem.bias_sigma
        or fit.cost > found.freedom / 2 * SIGMA_SLACK**2
    ):
        return None
    widening = 3 * math.log(size / problem.bias_sigma) + 1.5  # what a prior of that size costs
    return bias if _score(problem, best) - _score(wide, fit) - widening > math.log(odds) else None


def distinct(optima: list[Smoothed]) -> list[Smoothed]:
    kept: list[Smoothed] = []
    for each in sorted(optima, key=lambda each: np.nan_to_num(each.cost, nan=math.inf)):
        gaps = ((seen.gap_to(each), seen.in_body) for seen in kept)
        if all(gap @ np.linalg.solve(covariance, gap) > _SAME for gap, covariance in gaps):
            kept.append(each)
    return kept


def find_outliers(found: Found, usable: Array) -> Array:
    """Return the outliers among the usable vectors, or none if too many are wild."""
    problem, trajectory = found.problem, found.optima[0].trajectory
    given = problem.window.weights * (problem.weights.max() / problem.window.weights.max()) * usable
    if problem.window.sigma_stated:
        given = problem.window.weights * usable
    best, is_first = found.optima[0], bool((problem.weights[usable] > 0).all())
    wild = _beyond_chance(problem, given, best)
    for _ in range(_REWEIGHTINGS * (is_first and wild.any())):
        costs = _costs(problem, given, trajectory)
        level = max(_level(costs[usable]), float(problem.window.sigma_stated))
        problem = problem._replace(weights=given / (1 + (costs / level / _SOFT) ** 2))
        best = Smoother(problem, found.walk).step(trajectory)[0]
        trajectory, wild = best.trajectory, _beyond_chance(problem, given, best)
    return np.asarray(wild & (wild.sum() <= MAX_LEFT_OUT * usable.sum()))


def _costs(problem: GyroProblem, weights: Array, trajectory: Trajectory) -> Array:
    return np.asarray(weights * (misfits(problem, trajectory) ** 2).sum(axis=1) / 2)


def _level(costs: Array) -> float:
    """Return the variance that the median of the samples' costs shows, in units of 1/κ."""
    return float(np.median(costs)) / math.log(2) + 1e-300


def _beyond_chance(problem: GyroProblem, given: Array, fit: Smoothed) -> Array:
    """Return the fit is itself uncertain at a sample that it has not used."""
    costs, count = _costs(problem, given, fit.trajectory), int(np.count_nonzero(given))
    unused = (given - problem.weights).clip(0) * fit.variances[problem.owners].clip(max=1e-3) / 3
    limit, level = math.log(count / _FALSE_ALARM), _level(costs[given > 0])
    if problem.window.sigma_stated:
        return np.asarray(costs / (1 + unused) > limit * max(level, 1.0))
    freedom = max(count - 3, 1)  # a median is about half as efficient as a mean
    limit = freedom / 2 * math.expm1(min(2 * limit / freedom, 50))
    return np.asarray(costs / (1 + unused) > limit * max(level, MIN_SIGMA**2 * given.max()))


def _rescaled(problem: GyroProblem, weights: Array) -> GyroProblem:
    return problem._replace(weights=weights / max(weights.max() * MIN_SIGMA**2, 1.0))


def _as_it_fits(
    problem: GyroProblem, trajectory: Trajectory, fit: Smoothed | None = None
) -> GyroProblem:
    """With the sigma that the misfits show, or that the whole cost of a `fit` does."""
    cost = float(_costs(problem, problem.weights, trajectory).sum())
    if fit is not None:
        cost = max(fit.cost - (trajectory.bias**2).sum() / 2 / problem.bias_sigma**2, cost)
    freedom = max(2 * np.count_nonzero(problem.weights) - 6, 1)
    return _rescaled(problem, problem.weights * freedom / (2 * cost + 1e-100))


def _likeliest_walk(
    problem: GyroProblem, start: Trajectory, least: float
) -> tuple[float, Smoothed]:
    """Return the gyro's noise, by the marginal likelihood.

    A gyro's scale and mounting errors show as more noise too.
    """
    fit, span = Smoother(problem, least).optimum(start), problem.window.span
    trials = [(_score(problem, fit), least, fit)]
    walk = max(least, 1 / (problem.total * span))  # a lesser one would not show
    for rung in range(1, _MAX_RUNGS):
        if (walk := walk * _RUNG) * span / len(problem.ends) > _ROUGHEST**2:
            break
        trial = Smoother(problem, walk).step(fit.trajectory)[0]
        trials.append((_score(problem, trial) + _RUNG_COST * rung, walk, trial))
        if trials[-1][0] > min(each[0] for each in trials) + 4 * _RUNG_COST:
            break
    _, walk, best = min(trials, key=lambda each: each[0])
    return walk, fit if best is fit else Smoother(problem, walk).optimum(best.trajectory)


def _score(problem: GyroProblem, fit: Smoothed) -> float:
    """Return the negative log of a fit's marginal likelihood, less a constant."""
    freedom = max(2 * int(np.count_nonzero(problem.weights)) - 3, 1)
    level = 2 * fit.cost / freedom + 1e-100  # white noise beyond sigma is not the gyro's
    level = max(level, 1.0) if problem.window.sigma_stated else level
    return fit.log_determinant / 2 + freedom * math.log(level) / 2 + fit.cost / level


def _lone_direction(problem: GyroProblem) -> Array | None:
    reference = problem.window.reference
    spread = IDENTITY - (reference.T * problem.weights) @ reference / problem.total
    values, axes = symmetric_eigen(spread)
    return axes[:, 0] if values[0] < math.sin(_ONE_VECTOR / 2) ** 2 else None

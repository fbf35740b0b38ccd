"""The whole solve of a window with a gyro: screen, search, prove and judge."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data import screening
from .._data.faults import count_faults, faults_sentence
from .._data.window import Window
from .._dynamics.dynamics import STEADY
from .._math.rotations import IDENTITY, symmetric_eigen, widest_sigma
from .._math.types import Array
from .._search.fourier import rounding_error
from .._search.rate_search import gap_tolerance
from .._window.contradictions import contradiction
from .._window.estimate import Status
from .._window.fit import Fit
from .._window.handover import Handover, amended
from .._window.jumps import trailing_outliers
from .._window.models import MAX_PEAKS
from .._window.noise import Noise, assess_noise
from .._window.solution import RIVAL
from .._window.systematic import floor_of, systematic_share
from .._window.verdict import ALONE, allowances, linear_limit, too_few_for_noise, uncertain_by
from .estimate import GyroEstimate, Tuning
from .problem import GyroProblem
from .readings import last_long_gap
from .search import Found, bias_beyond_prior, find_outliers, search
from .smoothing import Smoothed, Smoother, Trajectory, exact_trajectory, misfits, rolled
from .thinning import MEASURED_SPAN, MIN_SPAN, sample_interval, thinned

_MAX_SEARCHES = 4  # each after the first follows new outliers, or a better optimum
_LINEAR, _PROBE = math.radians(2), 5.0  # a looser attitude is probed so many sigmas either way
_PEAK = 3.0  # times the RMS
_NO_GYRO = "The window has under two readings of the gyro."
_TOO_FEW = "There are too few vectors to solve: at least 3, at 2 or more times, are needed."
_TOO_SHORT = (
    f"The vectors' errors last for many samples, and their size shows in {MEASURED_SPAN:g} s. "
    "Wait, or give sigma."
)
_GAP = " The gyro was silent, frozen or clipped for {:.3g} s, so no earlier vector is used."
_WIDE = " The bias, {:.2g}°/s, is far beyond bias_sigma, which was widened to that."


class GyroOptions(NamedTuple):
    bias_sigma: float
    gyro_noise: float
    odds: float
    reject_outliers: bool


def solve_with_gyro(
    window: Window, readings: Array, options: GyroOptions, proved: bool = True
) -> GyroEstimate:
    """Return the solution of a window with a gyro.

    `readings` (m, 4) are times and rates, in time order.
    """
    verdicts, sensors, _ = screening.screen_record(
        window.offsets, window.readings, window.reference
    )
    usable, note = verdicts <= screening.REPEAT, faults_sentence(count_faults(verdicts))
    readings = readings - [window.time, 0, 0, 0]
    if len(readings) < 2:
        return _no_solution(window, options, _NO_GYRO + note)
    start, stop = last_long_gap(readings, 0.0)
    if is_cut := (window.offsets < stop).any():
        usable &= window.offsets >= stop
        note = _GAP.format(stop - max(start, window.offsets[0])) + note
    if usable.sum() < 3 or np.ptp(window.offsets[usable]) <= MIN_SPAN * is_cut:
        return _no_solution(window, options, _TOO_FEW + note)
    left_out, interval = window.positions[~usable], sample_interval(window.subset(usable), readings)
    if interval and not window.sigma_stated and np.ptp(window.offsets[usable]) < MEASURED_SPAN:
        return _no_solution(window, options, _TOO_SHORT + note)
    usable[usable] = thinned(window.offsets[usable], sensors[usable], interval)
    if interval:
        note = f" Errors last for a while, so each sensor is used every {interval:.2g} s.{note}"
    # The newest epoch stays even if none of its samples does, since the estimate is for its time.
    rows = usable | (window.offsets == 0)
    window, usable, sensors = window.subset(rows), usable[rows], sensors[rows]
    problem = GyroProblem.of(window, readings, options.bias_sigma)
    found, proof = _searched(problem, usable, options, proved, [])
    if (bias := bias_beyond_prior(found, options.gyro_noise**2, options.odds)) is not None:
        problem = problem._replace(bias_sigma=float(np.abs(bias).max()))
        found, proof = _searched(problem, usable, options, proved, [bias])
        note = _WIDE.format(math.degrees(problem.bias_sigma)) + note
    kept = found.problem.weights > 0
    if len(wild := window.positions[usable & ~kept]):
        note = f" Left out as outliers: {len(wild)} of {len(window)} samples.{note}"
    outliers = np.sort(np.append(left_out, wild))
    return _concluded(found, usable, sensors[kept], options, proof, note, outliers, interval)


def _searched(
    problem: GyroProblem, usable: Array, options: GyroOptions, proved: bool, seeds: list[Array]
) -> tuple[Found, tuple[float, float]]:
    """Return the optima with the outliers left out, then the least cost and a bound below it."""
    kept = usable
    for left in range(_MAX_SEARCHES, 0, -1):
        own = problem._replace(weights=problem.window.weights * kept)
        found = search(own, options.gyro_noise**2, options.odds, seeds)
        good = usable & ~find_outliers(found, usable) if options.reject_outliers else kept
        if (good != kept).any() and left > 1 and good.sum() > 5:
            kept = good
            continue
        cost, bound, better = _proof(found, proved)
        if better is None:
            break
        seeds = [*seeds, better]
    return found, (cost, bound)


def _proof(found: Found, proved: bool) -> tuple[float, float, Array | None]:
    """Return the least cost, a bound below it or 0, and any bias that is better still."""
    problem = found.problem
    bias = found.biases[int(problem.costs(np.array(found.biases)).argmin())]
    bias = Smoother(problem, None).optimum(exact_trajectory(problem, bias), 1e-9).trajectory.bias
    misses = misfits(problem, exact_trajectory(problem, bias))
    cost = (
        float(problem.weights @ np.vecdot(misses, misses) + bias @ bias / problem.bias_sigma**2) / 2
    )
    if not proved:
        return cost, 0.0, None
    bound, better = problem.bound(cost - _tolerance(problem, cost) / 2)
    return cost, 0.0 if bound is None else max(bound - _rounding(problem), 0.0), better


def _rounding(problem: GyroProblem) -> float:
    return problem.total * (rounding_error(1, 0) + 1e-15 * len(problem.segments))


def _tolerance(problem: GyroProblem, cost: float) -> float:
    return gap_tolerance(cost, _rounding(problem))


def _concluded(
    found: Found,
    usable: Array,
    sensors: Array,
    options: GyroOptions,
    proof: tuple[float, float],
    note: str,
    outliers: Array,
    interval: float,
) -> GyroEstimate:
    (problem, walk, (best, *others), _), window = found, found.problem.window
    kept = problem.weights > 0
    unit = 1.0 if window.sigma_stated else 1 / float(problem.weights.max())  # of a cost
    used, fit = window.subset(kept), _as_a_fit(problem, best, kept, unit)
    noise = assess_noise(used, fit)
    margin, widening = noise.margin(options.odds) / unit, noise.scale / unit
    rivals = [each for each in others if _excess(each, best) <= margin][:MAX_PEAKS]
    sigma = widest_sigma(best.covariance) * math.sqrt(widening)
    fault, status, reason = contradiction(used, sensors, fit), "poor_fit", ""
    if not (reason := fault or _misfit(noise) or ""):
        status, reason = "unobservable", too_few_for_noise(noise) or ""
        if not reason and sigma > linear_limit(noise):
            reason = uncertain_by(sigma, noise)
    jump = trailing_outliers(window.subset(usable), kept[usable])
    if jump is not None and (not reason or (jump.status == "poor_fit" and status != "poor_fit")):
        status, reason = jump
    if not reason:
        rivals = rivals or _along_the_valley(found, sigma, margin / 2)
        status, reason = ("ambiguous", _ambiguity(best, rivals[0])) if rivals else ("ok", ALONE)
    if walk > options.gyro_noise**2 and status != "poor_fit":
        reason += (
            f" The gyro errs by {walk**0.5:.2g} rad/√s, which is more than gyro_noise; the "
            "covariance allows for that."
        )

    def described(each: Smoothed, status: Status, reason: str) -> GyroEstimate:
        cost = proof[0] + each.cost - best.cost
        return GyroEstimate(
            time=window.time,
            attitude=Rotation.from_quat(each.trajectory.attitudes[-1]),
            gyro_bias=each.trajectory.bias,
            covariance=(each.in_body + each.in_body.T) * (widening / 2),
            cost=cost * unit,
            lower_bound=proof[1] * unit,
            certified=each is best and cost - proof[1] <= _tolerance(problem, cost),
            status=status,
            reason=reason,
            outliers=outliers,
        )

    verdict: Status = status  # type: ignore[assignment]
    estimate = described(best, verdict, reason + allowances(noise, verdict) + note)
    estimate = replace(estimate, rivals=tuple(described(each, verdict, RIVAL) for each in rivals))
    tuning = Tuning(walk, interval, problem.bias_sigma)
    handover = Handover(noise, fault, floor=_floor(noise, used, interval), extra=tuning)
    return amended(estimate, _handover=handover)


def _floor(noise: Noise, used: Window, interval: float) -> Array | None:
    """Return the inertial attitude covariance that the vectors' systematic errors leave."""
    epochs = len(np.unique(used.offsets))
    lasting = ((noise.inflation or 1.0) - 1) / epochs + 2 * interval / used.span
    # Errors that come and go, and whose peaks reach a stated sigma, are what that allowed for.
    may_hide_more = noise.sigma_stated and not (interval and noise.level * _PEAK**2 > 1)
    share = systematic_share(noise.level, max(noise.freedom, 1), lasting, may_hide_more)
    return floor_of(used.reference, used.weights, epochs, share) if share else None


def _excess(rival: Smoothed, best: Smoothed) -> float:
    """Return how much more an optimum costs. A wider one is the likelier for its width."""
    return rival.cost - best.cost + min(rival.log_determinant - best.log_determinant, 0.0) / 2


def _as_a_fit(problem: GyroProblem, best: Smoothed, kept: Array, unit: float) -> Fit:
    """For the tests of the noise and of known faults. The bias's prior is no misfit."""
    attitudes, bias = best.trajectory
    misses, reference = misfits(problem, best.trajectory)[kept], problem.window.reference[kept]
    costs = problem.weights[kept] * np.vecdot(misses, misses) * (unit / 2)
    cost = max(unit * (best.cost - bias @ bias / 2 / problem.bias_sigma**2), costs.sum())
    turns = problem.segments[:, :3]
    rate = turns[-1] / (np.linalg.norm(turns[-1]) + 1e-300)
    rate *= np.linalg.norm(turns, axis=1).sum() / problem.window.span
    path = attitudes[problem.owners[kept]]
    return Fit(
        attitudes[-1], rate, STEADY, IDENTITY, path, reference + misses, reference, costs, cost
    )


def _misfit(noise: Noise) -> str | None:
    if noise.excessive:
        return (
            "The gyro does not carry the vectors from one epoch to the next. Check that it is in "
            "rad/s, on the same axes and the same clock. Check sigma and bias_sigma too."
        )
    return None


def _along_the_valley(found: Found, sigma: float, margin: float) -> list[Smoothed]:
    """Return a fit that the data allow and the covariance denies, though it is no optimum."""
    best, smoother = found.optima[0], Smoother(found.problem, found.walk)
    axis, (attitudes, bias) = symmetric_eigen(best.covariance[:3, :3])[1][:, 2], best.trajectory
    for sign in (-1, 1) if sigma > _LINEAR else ():
        start = Trajectory(rolled(attitudes, sign * _PROBE * sigma * axis), bias)
        if (probe := smoother.optimum(start, 0.1, axis)).cost <= best.cost + margin:
            return [probe]
    return []


def _ambiguity(best: Smoothed, rival: Smoothed) -> str:
    turn, change = np.degrees(np.linalg.norm(best.gap_to(rival).reshape(2, 3), axis=1))
    return (
        f"Another solution fits about as well, {turn:.0f}° away and with a bias that differs by "
        f"{change:.2g}°/s. Use a longer window, a second sensor or a smaller bias_sigma."
    )


def _no_solution(window: Window, options: GyroOptions, reason: str) -> GyroEstimate:
    """Return an estimate that has no attitude."""
    estimate = GyroEstimate(
        time=window.time,
        attitude=Rotation.identity(),
        gyro_bias=np.zeros(3),
        covariance=np.diag(np.repeat([math.pi, options.bias_sigma], 3) ** 2),
        cost=math.inf,
        lower_bound=0.0,
        certified=False,
        status="unobservable",
        reason=reason,
        outliers=np.arange(len(window)),
    )
    return estimate

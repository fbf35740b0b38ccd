"""The whole solve of a window: screen, search, and then test the answer for known faults."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data import screening
from .._data.checks import greatest
from .._data.errors import InputError
from .._data.faults import count_faults, faults_sentence, mostly_repeats
from .._data.measurement import DIRECTION
from .._data.tables import in_time_order, make_table
from .._data.window import Window
from .._math.rotations import angles_between
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .contradictions import INVERTED, contradiction, fits_better_inverted
from .estimate import SpinEstimate, Status
from .fit import reevaluate
from .joint import JointModel
from .leverage import without_stray_rows
from .models import MAX_PEAKS, Model, Nearby, distinct_rates
from .modes import ModeSet
from .noise import MIN_SIGMA, Noise
from .references import smooth_references
from .solution import Policy, Search, Solution, no_solution, search
from .torque import matters
from .torque_fit import GaussNewton

_OR_MAGNETISED = " A magnetised spinner can look so too, until the window is longer."
_OF_THE_GIVEN_SAMPLES = (
    *("cost", "lower_bound", "certified", "solver"),
    *("residuals", "residual_sigma", "outliers"),
)
_TOO_FEW = (
    "There are too few vectors to solve: at least 3, at 2 or more times, are needed. Projections "
    "only refine what vectors find."
)


def solve_window(window: Window, choose: Callable[[Window], Model], policy: Policy) -> Solution:
    """Return a window's solution under the model that `choose` gives for its usable samples."""
    if len(window.projections) and window.error_bounds is not None:
        raise InputError("error_bounds cannot be combined with projections")
    verdicts, sensors, worst = screening.screen_record(
        window.offsets, window.readings, window.reference
    )
    while True:
        used = window if worst <= screening.REPEAT else window.subset(verdicts <= screening.REPEAT)
        note = "" if used is window else faults_sentence(count_faults(verdicts))
        if len(used) < 3 or not used.span:
            return no_solution(window, _TOO_FEW + note)
        found = search(used, choose(used), policy)
        if not worst or not (stale := _stale(window, verdicts, sensors, found)).any():
            break
        verdicts[stale], worst = screening.HELD, screening.HELD
    found.note += note
    repeating = bool(worst) and mostly_repeats(verdicts, sensors)
    if len(found.used) < len(window):
        sensors = sensors[window.holds(found.used)]
    solution = _checked_solution(window, found, sensors, policy)
    if solution.estimate.ok:
        solution = without_stray_rows(solution, choose, policy)
    if repeating:
        solution = solution._replace(repeating=True)
    if len(window.projections) and solution.estimate.status != "poor_fit":
        joint = _solve_jointly(window, found, solution.noise, policy)
        return solution._replace(estimate=joint.estimate)
    return solution


def _solve_jointly(window: Window, found: Search, noise: Noise, policy: Policy) -> Solution:
    """Return the vectors' solutions, refined on the vectors and the projections."""
    used, best = found.used, found.modes.incumbent()[0]
    torque_sigma = policy.torque_sigma if matters(policy.torque_sigma, used, best, noise) else 0.0
    if not used.sigma_stated:
        weights = used.weights / max(noise.scatter, MIN_SIGMA**2)
        used = replace(used, weights=weights, total_weight=float(weights.sum()), sigma_stated=True)
    vectors = make_table(used.offsets, DIRECTION, 1 / used.weights, used.body, used.reference)
    gauss_newton = GaussNewton(
        used, found.model, torque_sigma, table=in_time_order(vectors, window.projections)
    )
    # What the vectors just rule out may yet win with more evidence.
    cutoff = best.cost + 3 * (found.modes.ceiling - best.cost)
    fits = [fit for fit in distinct_rates(found.modes, MAX_PEAKS) if fit.cost <= cutoff]
    mirror = ModeSet(found.used, None)
    found.model.offer_mirror(mirror, best)
    candidates = [
        reevaluate(used, fit)._replace(gap_to_richer=fit.gap_to_richer)
        for fit in fits + mirror.fits
    ]
    model = JointModel(gauss_newton, found.proof.solver, candidates)
    joint = Search(used, model, policy)
    joint.note, joint.jump = found.note, found.jump
    return joint.solution(window)


def _stale(window: Window, verdicts: Array, sensors: Array, found: Search) -> Array:
    """Return a mask of the repeats of each sensor whose vector, by the fit, moved meanwhile."""
    stale, best = np.zeros(len(window), bool), found.modes.incumbent()[0]
    if not (verdicts == screening.REPEAT).any():
        return stale
    fit = reevaluate(window, best)
    expected = fit.in_body(fit.predicted)
    for sensor in np.unique(sensors[verdicts == screening.REPEAT]):
        rows = np.flatnonzero(sensors == sensor)
        repeats = verdicts[rows] == screening.REPEAT
        firsts = rows[np.maximum.accumulate(np.where(repeats, 0, np.arange(len(rows))))]
        jumps = angles_between(window.body[rows[1:]], window.body[rows[:-1]])
        allowed = max(THRESHOLDS.harmless_angle, 3 * jumps.max())
        if window.sigma_stated:
            allowed = max(allowed, THRESHOLDS.stale_sigmas * window.weights[rows].mean() ** -0.5)
        if angles_between(expected[rows], expected[firsts]).max() > allowed:
            stale[rows[repeats]] = True
    return stale


def _checked_solution(window: Window, found: Search, sensors: Array, policy: Policy) -> Solution:
    """Return the search's solution, after the tests for contradictions and rough references."""
    best = found.modes.incumbent()[0]
    reason = contradiction(found.used, sensors, best)
    if reason is None and window.error_bounds is None and fits_better_inverted(found, policy):
        reason = INVERTED
    found.failure = reason or found.failure
    if reason == INVERTED and found.precessing() is not found.under_torque():
        found.failure = INVERTED + _OR_MAGNETISED
    solution = found.solution(window)._replace(contradiction=reason, sensors=sensors)
    if solution.estimate.ok and 3 * greatest(sensors) <= len(sensors):
        return _with_smooth_references(solution, found, sensors, policy)
    return solution


def _with_smooth_references(
    solution: Solution, found: Search, sensors: Array, policy: Policy
) -> Solution:
    """Return the solution, `ok` only if smoothed references agree: their error is no geometry."""
    used, estimate, noise = found.used, solution.estimate, solution.noise
    smoothed = smooth_references(used, sensors, noise.scatter)
    if smoothed is None:
        return solution
    window = replace(
        used, reference=smoothed.reference, error_bounds=None, positions=np.arange(len(used))
    )
    best, model = found.modes.incumbent()[0], found.model.rough()
    if best.dynamics.rigid:
        model = Nearby(found.model, [fit.start for fit in distinct_rates(found.modes, 3)])
    again = Search(window, model, policy, smoothed.doubt)
    if (
        again.modes.incumbent()[0].cost
        > best.cost + 2 * noise.white_margin(policy.odds) + smoothed.doubt
    ):
        return solution  # the measurements follow the steps, so those are real
    other = again.solution(window).estimate
    rough, smooth = (candidate.optima.modes.incumbent()[0] for candidate in (found, again))
    error = rough.gap_to(smooth)[:6]
    status: Status = other.status
    turn = error[:3]
    if other.ok and turn @ np.linalg.solve(other.covariance[:3, :3], turn) > THRESHOLDS.moved_chi2:
        status, other = "ambiguous", replace(other, reason="The solution then moves.")
    if status != "ok":
        reason = (
            "The references are rounded, noisy or held, and their error passes for geometry. With "
            f"it smoothed out: {other.reason}"
        )
        # The motion that fits the smooth path is the better guess.
        kept = {name: getattr(estimate, name) for name in _OF_THE_GIVEN_SAMPLES}
        return solution._replace(estimate=replace(other, **kept, status=status, reason=reason))
    lag = np.diag([smoothed.lag**2] * 3 + [0.0] * 3)
    widened = _with_covariance(estimate, other.covariance + np.outer(error, error) + lag)
    reason = f"{estimate.reason} The references are rough; the covariance allows for that."
    return solution._replace(estimate=replace(widened, reason=reason), reference_lag=smoothed.lag)


def _with_covariance(estimate: SpinEstimate, covariance: Array) -> SpinEstimate:
    """Return the estimate with a covariance that is no less than its own or the one given."""
    joint, own = estimate.joint_covariance, estimate.covariance
    scales = np.sqrt(covariance.diagonal() + own.diagonal()) + 1e-150
    values, axes = np.linalg.eigh((covariance - own) / np.outer(scales, scales))
    root = scales[:, None] * axes * np.sqrt(np.maximum(values, 0))
    own += root @ root.T
    if joint is not None:
        joint[:6, :6] = own
    return replace(estimate, covariance=own, joint_covariance=joint)

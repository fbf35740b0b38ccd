"""Finding the few outliers of a window."""

import math
from typing import NamedTuple

import numpy as np

from .._data.checks import greatest
from .._data.window import Window
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .fit import Fit, reevaluate
from .models import Model, distinct_rates
from .modes import ModeSet
from .noise import Noise, assess_noise

MAX_LEFT_OUT = THRESHOLDS.max_left_out
_MIN_DOF = 6  # what the kept samples must have to spare
_STARTS = 5
_CUTOFF_RATIO = 30  # times the best trimmed cost: more than luck in the trimming explains


class Selection(NamedTuple):
    kept: Array
    fit: Fit
    score: float  # the cost, with each sample left out charged at the limit for keeping it


def looks_contaminated(window: Window, fit: Fit, noise: Noise) -> bool:
    """Return whether there may be outliers, by a test so cheap that clean windows pay nothing."""
    worst = greatest(fit.sample_costs)
    if window.sigma_stated:
        return noise.excessive or worst > _limit(window, noise)
    # Outliers inflate an estimated sigma and so hide behind it.
    return noise.level > math.radians(8) ** 2 or worst > max(
        10 * float(np.median(fit.sample_costs)), 1e-11
    )


def select_samples(whole: ModeSet, model: Model) -> list[Selection]:
    """Return ways to leave out a few samples so that the rest fit, best first."""
    window, rough, (incumbent, _) = whole.window, model.rough(), whole.incumbent()
    # With equal weights, an outlier from a precise sensor cannot drag the fit its way.
    equal, starts = window.unweighted(), whole
    if rough is not model or not incumbent.dynamics.rigid:  # a tumble's search is too dear
        starts = ModeSet(equal, odds=None)
        rough.explore(starts)
    fits = distinct_rates(starts, _STARTS)
    min_kept = max(
        len(window) - int(THRESHOLDS.max_left_out * len(window)),
        math.ceil((incumbent.unknowns + _MIN_DOF) / 2),
    )
    if min_kept >= len(window):
        return []
    stages = [
        (2 * len(window) + min_kept) // 3,
        (len(window) + 2 * min_kept) // 3,
        min_kept,
        min_kept,
    ]
    trimmed = [_trim(equal, rough, fit, stages) for fit in fits]
    cutoff = _CUTOFF_RATIO * min(fit.cost for _, fit in trimmed) + 1e-10
    trimmed = [(kept, fit) for kept, fit in trimmed if fit.cost <= cutoff]
    if incumbent.dynamics.rigid and rough is not model:
        refined = [model.refine(equal.subset(kept), fit.start) for kept, fit in trimmed]
        trimmed = [_trim(equal, model, fit, [min_kept]) for fit in refined]
    distinct = {(k.tobytes(), *(f.rate * window.span).round(2)): (k, f) for k, f in trimmed}
    found = [_grow(window, model, kept, fit) for kept, fit in distinct.values()]
    penalty = min(limit for _, _, limit in found)
    selections = [Selection(k, fit, fit.cost + penalty * (~k).sum()) for k, fit, _ in found]
    return sorted(selections, key=lambda selection: selection.score)


def _trim(window: Window, model: Model, fit: Fit, stages: list[int]) -> tuple[Array, Fit]:
    """Return the mask and the fit after dropping the worst samples, down to each stage's count."""
    kept = np.ones(len(window), bool)
    for stage, count in enumerate(stages):
        costs = reevaluate(window, fit).sample_costs
        before, kept = kept, np.zeros(len(window), bool)
        kept[costs.argsort()[:count]] = True
        if not stage or kept.tobytes() != before.tobytes():
            fit = model.refine(window.subset(kept), fit.start)
    return kept, fit


def _grow(window: Window, model: Model, kept: Array, fit: Fit) -> tuple[Array, Fit, float]:
    """Return the mask, the fit and the limit on a sample's cost, after taking back all that fit."""
    fit = model.refine(window.subset(kept), fit.start)
    for _ in range(20):
        limit = _limit(window, assess_noise(window.subset(kept), fit))
        costs = reevaluate(window, fit).sample_costs
        if kept.all():
            break
        wider = kept | (costs <= limit)
        on_trial = wider.sum() == kept.sum()
        if on_trial:
            # The fit is itself uncertain at a sample left out, so judge by the cost of refitting.
            wider[np.where(kept, np.inf, costs).argmin()] = True
        refit = model.refine(window.subset(wider), fit.start)
        if on_trial and refit.cost > fit.cost + limit:
            break
        kept, fit = wider, refit
    return kept, fit, limit


def _limit(window: Window, noise: Noise) -> float:
    """Return the most that one good sample adds to the cost."""
    odds = len(window) / THRESHOLDS.outlier_false_alarm
    return math.log(odds) if window.sigma_stated else noise.white_margin(odds)

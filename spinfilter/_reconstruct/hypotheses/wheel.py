"""A steady wheel that is not logged."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._batch.batch import BatchFit, fit_arcs
from ..._model.torques.steady_wheel import STEADY_WHEEL
from ..candidates import GOOD, Candidate, is_steady, shows_a_wheel
from ..manoeuvres import COVERS
from ..solution import RecordSolution
from ..starts.propose import SLOW
from .hypothesis import Edit


def steady(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a wheel if no free body lasts, or if one linear solution shows a slow one."""
    settings, misfit = solution.settings, solution.prepared.misfit
    if not settings.tumbles or settings.has_wheels or solution.record.bursts:
        return
    if solution.is_broken:
        # On a steady spin, a wheel along the axis is only more inertia.
        spins = [e.segment.span for e in solution.explained if _spins(e.candidate, solution)]
        epochs = solution.record.epochs
        is_spinner = 2 * sum(np.ptp(epochs.searchsorted(span)) for span in spins) > len(epochs)
        is_promising = not is_spinner and not (misfit and misfit.hopeless)
    else:
        is_promising = any(
            _suggests_a_wheel(fit, settings.policy.reject_outliers)
            for fit in solution.segmentation.fits
            if any(arc.motion.is_rigid and not is_steady(arc) for arc in fit.arcs)
        )
    if is_promising:
        key = tuple(solution.assumptions.left_out)  # a faulty sensor may have hidden it
        yield Edit(key, replace(solution.assumptions, has_steady_wheel=True))


def is_shown(trial: RecordSolution, _: RecordSolution) -> bool:
    """Return whether any segment determines the steady wheel's momentum, or one tumble fits all.

    A symmetric body hides a wheel along its axis, and its attitude is none the worse for that.
    """
    fits = [each.candidate for each in trial.explained]
    is_whole = len(fits) == 1 and trial.coverage > COVERS and fits[0].arc.speed >= SLOW
    if is_whole and not is_steady(fits[0].arc):
        return True
    return any(shows_a_wheel(each.arc, each.posterior.constants) for each in fits)


def _spins(fit: Candidate, solution: RecordSolution) -> bool:
    """Return whether a fit is a steady spin that leaves nothing in the vectors to explain."""
    return is_steady(fit.arc) and fit.arc.speed >= SLOW and fit.excess(solution.record) < GOOD


def _suggests_a_wheel(fit: BatchFit, reject_outliers: bool) -> bool:
    arcs = [
        replace(arc, motion=replace(arc.motion, actuators=(*arc.motion.actuators, STEADY_WHEEL)))
        for arc in fit.arcs
    ]
    if (rough := fit_arcs(arcs, reject_outliers, iterations=1)) is None:
        return False
    return any(shows_a_wheel(arc, rough.shared) for arc in arcs)

"""Torques that are stronger or less steady than the model has them, and that no log explains."""

from collections.abc import Iterator
from dataclasses import replace

from ..._batch.arc import Arc
from ..._model.parameters import Hyperparameter
from ..._model.torques.catalogue import PASSIVE
from ..._model.torques.switched_dipole import DRIFTING_DIPOLE
from ..._model.torques.torque import STRONG
from ..._telemetry.record import Burst
from ..bursts import PEAK, bursts_in, continued
from ..candidates import fitted, is_steady
from ..checks import torque_left
from ..solution import RecordSolution
from .hypothesis import Edit

_SUSPECT = 0.06  # of `torque_sigma`: twice what the passive torques usually leave


def drifting_dipoles(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a drifting dipole where one may act. One linear solution would miss a fifth of them."""
    for index, fit in enumerate(solution.segmentation.fits):
        if (arcs := [_with_a_drifting_dipole(arc) for arc in fit.arcs]) != fit.arcs:
            yield Edit(index, solution.assumptions, (index, arcs))


def _with_a_drifting_dipole(arc: Arc) -> Arc:
    """Return the arc with one, if a torque is left or it is a steady spin.

    A spin's precession about the field leaves hardly any torque to be seen.
    """
    motion, may_act = arc.motion, torque_left(arc) > _SUSPECT or is_steady(arc)
    if DRIFTING_DIPOLE in motion.actuators or not (may_act and motion.conditions.is_disturbed):
        return arc
    return replace(arc, motion=replace(motion, actuators=(*motion.actuators, DRIFTING_DIPOLE)))


def strong_passive_torques(solution: RecordSolution) -> Iterator[Edit]:
    """Yield wide priors on a body's torques, where the drifting one may have taken their place."""
    for index, fit in enumerate(solution.segmentation.fits):
        if any(arc.motion.is_rigid and torque_left(arc) > _SUSPECT for arc in fit.arcs):
            yield Edit(index, solution.assumptions, (index, [_widened(arc) for arc in fit.arcs]))


def _widened(arc: Arc) -> Arc:
    priors = (p.sigma for each in PASSIVE for p in arc.motion.torques.get(each, ()) if p.shared)
    wide = {
        each.name: max(STRONG * each.typical, arc.hyperparameters[each.name])
        for each in priors
        if isinstance(each, Hyperparameter)
    }
    return replace(arc, hyperparameters=arc.hyperparameters | wide)


def leaving_out(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a search without the bursts of torque.

    A strong torque that comes and goes is a torquer's, whose field also misleads the fit.
    """
    if found := every_burst(solution):
        every = tuple(sorted([*solution.assumptions.bursts, *found]))
        yield Edit(every, replace(solution.assumptions, bursts=every))


def every_burst(solution: RecordSolution) -> list[Burst]:
    """Return the bursts of torque in every segment."""
    settings, found = solution.settings, []
    spans = [each.segment.span for each in solution.explained]
    for segment, candidate, *_ in solution.explained:
        own, arc = bursts_in(candidate.arc), candidate.arc
        if not own and is_steady(arc) and not settings.actuators and settings.inertia is None:
            # A wrong attitude can spread a burst over the pass, and a thin rod can hide it.
            is_strong = torque_left(arc) > PEAK
            spins = [e for e in segment.candidates if is_strong and not e.arc.motion.is_rigid]
            if arc.motion.is_rigid and not spins:
                spin = segment.candidates[0].arc.with_motion(settings.steady)
                spins = list(filter(None, [fitted(spin, settings, settings.known)]))
            own = next(filter(None, (bursts_in(each.arc) for each in spins)), [])
        found += [continued(each, segment.span, spans, solution.record.epochs) for each in own]
    return found

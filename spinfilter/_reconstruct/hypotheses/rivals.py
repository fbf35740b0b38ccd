"""Rivals that lost to a motion before its steps were known."""

from collections.abc import Iterator
from dataclasses import replace

from ..._batch.arc import Arc
from ..._model.torques.switched_dipole import SwitchedDipole
from ..._telemetry.settings import Settings
from ..candidates import fitted
from ..multi_start import HOPELESS
from ..segment import Segment
from ..solution import RecordSolution
from .hypothesis import Edit
from .steps import with_steps, with_switches

_MAX_REFITTED = 4  # of a segment's candidates: a spin and a body, each with its mirror
_HARMLESS_LOSS = 2.0  # of a lead, which is about what a rough fit leaves open


def at_steps(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a search that has the steps which the refits have added, if they help a rival.

    It may have lost for no other reason than that its law had no step, or no dipole to go with it.
    """
    assumed, new = solution.assumptions, set()
    for segment, candidate, *_ in solution.explained:
        arc, searched = candidate.arc, segment.candidates[0].arc
        shown = {each.time for each in arc.motion.actuators if isinstance(each, SwitchedDipole)}
        allowed_for = set() if arc.motion.disturbances.unlogged else _steps(searched) - shown
        own = _steps(arc) - allowed_for - {*assumed.switches}
        if own and _help_a_rival(_steps(arc), segment, solution.settings):
            new |= own
    if new:
        switches = tuple(sorted(new.union(assumed.switches)))
        assumed = replace(assumed, switches=switches, breaks=(*assumed.breaks, *sorted(new)))
        yield Edit(switches, assumed)


def _help_a_rival(steps: set[float], segment: Segment, settings: Settings) -> bool:
    """Return whether steps take from the lead of a segment's best candidate, unless it is safe."""
    scores = []
    for each in segment.candidates[:_MAX_REFITTED] if segment.candidates[1:] else ():
        sensor = each.arc.readings[0].sensor
        arc = with_switches(with_steps(each.arc, {sensor.name: {*sensor.steps, *steps}}))
        if (found := fitted(arc, settings, settings.known)) is None:
            return True
        score = replace(found, manoeuvres=each.manoeuvres).score
        scores.append(score / segment.candidates[0].correlation)
    leads = zip((each - scores[0] for each in scores), segment.costs, strict=False)
    return any(new < min(old - _HARMLESS_LOSS, HOPELESS * settings.margin) for new, old in leads)


def _steps(arc: Arc) -> set[float]:
    """Return the steps within an arc of the sensor that the search rests on."""
    return {t for t in arc.readings[0].sensor.steps if arc.span[0] < t < arc.span[1]}

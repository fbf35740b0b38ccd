"""The motions that explain a segment which has crossings and no vectors."""

import logging
import math

from .._batch.arc import Arc
from .._data.findings import FindingKind
from .._math.rotations import IDENTITY
from .._model.parameters import Gaussian
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .candidates import HARMLESS, Candidate, fitted, is_allowed
from .manoeuvres import unbroken
from .starts.coning import conings
from .starts.crossings import spins_from_crossings
from .verdicts import TOO_FEW, Verdict

_logger = logging.getLogger(__name__)

_NO_AXIS = FindingKind(
    "Horizon crossings alone do not show about which of its axes the body spins. Give spin_axis."
)
_NO_RATE = FindingKind("The crossings are too few or too irregular to show a spin.")
_NO_SPIN = FindingKind(
    "No spin fits the crossings. Check the boresights, the axis, which crossings are entering, and "
    "the rate bounds."
)
_CONES = FindingKind(
    "The crossings show a coning of about {degrees:.2g}°, and no rigid body fits it. Give the "
    "inertia, or add a magnetometer."
)


def from_crossings(
    record: Record, settings: Settings, known: Gaussian
) -> list[Candidate] | Verdict:
    """Return the candidates over one span, with the likeliest first, or why there is none."""
    if all(own.sensor.cones(own, IDENTITY[2]) is None for own in record.readings):
        return TOO_FEW
    if record.pulse_rates is None or record.spin_axis is None:
        return Verdict("unobservable", _NO_RATE() if record.pulse_rates is None else _NO_AXIS())
    arcs = spins_from_crossings(record, settings.steady)
    found = _fitted([arc for arc in arcs if is_allowed(arc, settings)], settings, known)
    if not found:
        return Verdict("poor_fit", _NO_SPIN())
    if (leader := unbroken(found[0], record, settings, known)) is None:
        return Verdict("poor_fit", _NO_SPIN())
    if leader.span != found[0].span:
        found = _fitted(
            [rival.arc.cut(*leader.span) for rival in found[1:]], settings, known, leader
        )
    angle, starts = conings(found[0].arc, settings.rigid)
    if starts:
        starts += [arc for rival in found[1:] for arc in conings(rival.arc, settings.rigid)[1][:1]]
        steady = found[0]
        found = sorted(found[1:] + _fitted(starts, settings, known, steady), key=lambda c: c.score)
        # The sigma of a steady spin does not cover a coning that it has taken for noise.
        if angle > HARMLESS / 4 and conings(found[0].arc, settings.rigid)[0] > angle / 3:
            return Verdict("poor_fit", _CONES(degrees=math.degrees(angle)))
    return found


def _fitted(
    arcs: list[Arc], settings: Settings, known: Gaussian, leader: Candidate | None = None
) -> list[Candidate]:
    """Return the fits and any `leader`, with the likeliest first. A loser is fitted roughly."""
    found = [] if leader is None else [leader]
    for arc in arcs:
        losing = min((c.score + settings.margin * c.correlation for c in found), default=math.inf)
        if (candidate := fitted(arc, settings, known, losing)) is not None:
            _logger.info("a start from the crossings leads to %s", candidate)
            found.append(candidate)
    return sorted(found, key=lambda candidate: candidate.score)

"""The explanations of one segment of a pass: the first that fits sets the span, and all compete."""

import itertools
import logging
import math
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import expit

from .._batch.arc import Arc
from .._batch.history import Neighbour
from .._math.types import Array
from .._model.parameters import Gaussian
from .._telemetry.record import Record
from .._telemetry.settings import MIN_VECTORS, Settings
from .._window.contradictions import INVERTED, contradiction
from .._window.fit import reevaluate
from .._window.handover import LINEAR_SIGMA
from .._window.solution import Solution
from .candidates import GOOD, TOLERABLE, Candidate, fitted, is_allowed, shows_a_wheel
from .crossings import from_crossings
from .extension import extended
from .manoeuvres import COVERS, SHOWS, clear_of_manoeuvres, grown, unbroken
from .multi_start import HOPELESS, MultiStart
from .segment import Segment
from .starts.fast_spin import brief_spans
from .starts.follow import FilterStart, followed, sampled, vectors_in
from .starts.propose import MAX_NOISE, MIN_TUMBLE, SLOW, Proposer
from .starts.rolls import profiled_rolls
from .verdicts import AGAINST_HINT, MANOEUVRE, UNCERTAIN, Verdict, no_fit

_logger = logging.getLogger(__name__)

_MAX_FITS = 12  # of one segment, in search of the first that fits
_BRIEF_STAGES = 2  # the spins and the nutations: another span is cheaper than a further search
_SAME_OPTIMUM, _SAME_VALLEY = 2.0, 5.0  # sigmas between two solutions
_MIN_WEIGHT = 1 / 16  # any solution within the odds then lies within four sigmas


def explain(record: Record, settings: Settings, known: Gaussian) -> Segment:
    """Return a record's segment, with its candidates or a refusal.

    Its span is all of the record's only if one motion lasts that long, or none is found.
    """
    if len(record.vectors.t) < 3 or not record.vectors.span:
        spins = from_crossings(record, settings, known)
        if isinstance(spins, Verdict):
            return Segment(record.span, refusal=spins)
        return _ranked(spins, record, settings)
    for span in brief_spans(record.vectors):
        short = _searched(record.between(*span), settings, known, _BRIEF_STAGES)
        if _is_decisive(short, settings):
            longest, reach = extended(short.candidates[0], record, settings, known)
            found = Segment(longest.span, (longest,), (0.0,), reach=reach)
            return replace(found, agreement=short.agreement)
    return _searched(record, settings, known)


def _searched(
    record: Record, settings: Settings, known: Gaussian, stages: int | None = None
) -> Segment:
    """Return what `explain` does, from at most so many of the searches."""
    searched = record.searched()
    proposer = Proposer(searched, settings, known)
    _logger.info("searching %d vectors from %.1f to %.1f s", len(record.vectors.t), *record.span)
    leader, starts, excess = _first_fit(searched, settings, known, proposer, stages)
    if leader is None or excess > TOLERABLE:
        return Segment(record.span, refusal=no_fit(proposer.spin, excess))
    if leader.arc.motion.has_wheels > settings.has_wheels:
        settings = settings.with_a_steady_wheel()
    starts = [each for each in starts if each.motion.has_wheels <= settings.has_wheels]
    found = _judged(leader, starts, record, settings, known)
    winner = found.candidates[0] if found.candidates else leader
    if proposer.spin and _is_contradicted(winner, proposer.spin, searched, settings, known):
        return Segment(record.span, refusal=no_fit(proposer.spin, excess))
    if not found.candidates:
        return found
    # A leader that has lost may have been cut short for no other reason than that it is wrong.
    if leader.differs_from(winner) or winner.arc.motion.is_rigid > leader.arc.motion.is_rigid:
        longer = grown(winner, searched, settings, known)
        if vectors_in(record, longer.arc) > vectors_in(record, leader.arc):
            found = _judged(longer, starts, record, settings, known)
    # The other sensors may show a turn about the field, which only a slow body can hide.
    if found.candidates and searched is not record and winner.arc.speed < SLOW:
        shorter = unbroken(found.candidates[0], record, settings, known)
        if shorter is not None and shorter.span != found.span:
            found = _judged(shorter, starts, record, settings, known)
    return found


def _judged(
    first: Candidate, starts: list[FilterStart], record: Record, settings: Settings, known: Gaussian
) -> Segment:
    """Return the segment of a first fit, clear of manoeuvres and against all its rivals."""
    searched = tuple(each for each in first.arc.readings if each.sensor.is_searched)
    arc, leader = clear_of_manoeuvres(first.arc, record), None
    if arc is first.arc and len(searched) == len(arc.readings):
        leader = first
    elif arc is not None:
        leader = fitted(arc.with_readings(searched), settings, known)
    if leader is None or (leader.span != first.span and _is_too_free(leader, record, settings)):
        return Segment(first.span, refusal=MANOEUVRE)
    found, agreement = MultiStart(leader, record, settings, known).run(starts)
    is_loose = found[0].arc.speed < SLOW and found[0].attitude_sigma > LINEAR_SIGMA
    if is_loose and not record.vectors.between(*leader.span).turned(3 * SHOWS).any():
        # A slow body can roll about the field.
        return Segment(leader.span, refusal=UNCERTAIN, loose=found[0])
    segment = _ranked(found, record, settings)
    return (
        replace(segment, reach=first.span, agreement=agreement) if segment.candidates else segment
    )


def _ranked(found: list[Candidate], record: Record, settings: Settings) -> Segment:
    """Return the segment of the distinct candidates that obey any hint. The likeliest is first."""
    best, tempering = found[0].score, found[0].correlation
    hinted = [each for each in found if _obeys_hint(each.arc, settings.policy.axis_hint)]
    # The hint is believed until the data are overwhelming: twice the margin squares the odds.
    if not hinted or (hinted[0].score - best) / tempering > 2 * settings.margin:
        return Segment(record.span, refusal=AGAINST_HINT)
    distinct: list[Candidate] = []
    neighbours = []
    for each in hinted:
        lead = (each.score - hinted[0].score) / tempering
        is_new = all(other.differs_from(each) for other in distinct)
        sigmas = hinted[0].sigmas_to(each) if distinct and lead < settings.margin else math.inf
        is_new = is_new or _SAME_OPTIMUM < sigmas < math.inf
        is_near = sigmas < _SAME_VALLEY and hinted[0].attitude_sigma > LINEAR_SIGMA
        is_near |= sigmas < math.inf and hinted[0].angle_to(each) < LINEAR_SIGMA
        if is_new and is_near:
            neighbours.append(Neighbour(each.arc, max(expit(-lead / 2), _MIN_WEIGHT)))
        elif is_new:
            distinct.append(each)
        fate = (
            "kept" if each in distinct else "merged with a likelier one of much the same attitude"
        )
        _logger.info("candidate %s: %.1f behind the best, %s", each, lead, fate)
    costs = tuple((each.score - distinct[0].score) / tempering for each in distinct)
    return Segment(found[0].span, tuple(distinct), costs, neighbours=tuple(neighbours))


def _is_decisive(segment: Segment, settings: Settings) -> bool:
    """Return whether more data could not change which candidate wins."""
    if not segment.candidates or segment.neighbours or not segment.agreement.is_confirmed:
        return False
    is_alone = min(segment.costs[1:], default=math.inf) > HOPELESS * settings.margin
    return is_alone and segment.candidates[0].attitude_sigma < LINEAR_SIGMA


def _is_too_free(candidate: Candidate, record: Record, settings: Settings) -> bool:
    is_unknown = candidate.arc.motion.is_rigid and settings.inertia is None
    return is_unknown and vectors_in(record, candidate.arc) < MIN_TUMBLE


def _is_contradicted(
    leader: Candidate, spin: Solution, record: Record, settings: Settings, known: Gaussian
) -> bool:
    """Return whether a fault that the spin search found remains under the fitted motion.

    A flexible motion can hide such a fault, and a tumble can pass for one.
    """
    if spin.contradiction is None or spin.search is None:
        return False
    if leader.excess(record) > GOOD:
        return True
    if spin.contradiction == INVERTED:
        mirror = (own := record.between(*leader.span)).mirrored()
        other = _first_fit(mirror, settings, known, Proposer(mirror, settings, known))[0]
        if other is None or other.span != leader.span:
            return False
        # On the same sample of the readings. It may have gained only by a simpler motion.
        arc = leader.arc.with_readings(sampled(own, len(other.arc.states)))
        fits = (fitted(each, settings, known) for each in (arc, arc.with_motion(other.arc.motion)))
        return all(each is None or other.cost < each.cost for each in fits)
    window = spin.search.used
    t = window.time + window.offsets
    inside = (t >= leader.span[0]) & (t <= leader.span[1])
    if record.vectors.is_field.any() or 2 * inside.sum() < len(t):
        return False  # the search had only a first calibration, or other samples
    window, states = window.subset(inside), leader.arc.states_at(t[inside])
    fit = reevaluate(window, spin.fits[0])._replace(
        measured=Rotation.from_quat(states[:, :4]).apply(np.array(window.body)),
        rate=states[:, 4:].mean(axis=0),
    )
    return contradiction(window, spin.sensors[inside], fit) is not None


def _first_fit(
    record: Record,
    settings: Settings,
    known: Gaussian,
    proposer: Proposer,
    stages: int | None = None,
) -> tuple[Candidate | None, list[FilterStart], float]:
    """Return the best fit, the starts tried, and the fit's residuals over the noise.

    The search stops once a fit explains the vectors well and for long.
    """
    best: tuple[tuple[bool, float], Candidate | None, float] = (False, -math.inf), None, math.inf
    starts: list[FilterStart] = []
    well_fitted: list[Arc] = []
    fits, count = 0, len(record.vectors.t)
    # The logs of wheels should explain every slew, so with them a break may be the start's fault.
    lasting = COVERS * count if settings.is_logged else min(COVERS * count, 2 * proposer.size)
    if not np.median(record.vectors.sigma) < MAX_NOISE:
        next(proposer.stages(), None)
        return None, [], math.inf
    for stage in itertools.islice(proposer.stages(), stages):
        reaches: list[tuple[int, Arc]] = []
        for start in stage:
            if not (reaches and reaches[-1][0] == count) and (arc := followed(record, start)):
                reaches.append((vectors_in(record, arc), arc))
        starts += stage
        so_far = vectors_in(record, best[1].arc) if best[1] and best[0][0] else 0
        enough = min(max(MIN_VECTORS, so_far // 2), count)
        lengths = [rows for rows, _ in reaches]
        _logger.debug(
            "%d starts: their filters last for %s of %d vectors", len(stage), lengths, count
        )
        if not (reaches := [each for each in reaches if each[0] >= enough]):
            _logger.info("%d starts: dropped, since none lasts for %d vectors", len(stage), enough)
            continue
        longest = max(rows for rows, _ in reaches)
        arc = next(arc for rows, arc in reaches if rows >= COVERS * longest)
        if sum(_is_repeated(arc, each) for each in well_fitted) > 1:
            _logger.debug("%d starts: dropped, since two like them have met one break", len(stage))
        elif (found := _longest_fit(arc, record, settings, known, lasting)) is not None:
            rows, excess = vectors_in(record, found.arc), found.excess(record)
            merit = excess < TOLERABLE, rows / max(excess, 1.0) ** 2
            _logger.info(
                "%d starts: %s, with residuals %.2f times the noise: %s",
                len(stage),
                found,
                excess,
                "the best so far" if merit > best[0] else "dropped for a longer or closer fit",
            )
            if merit > best[0]:
                best = merit, found, excess
            if excess < GOOD and rows >= lasting:
                break
            well_fitted += [arc] * (excess < GOOD)
        else:
            _logger.info("%d starts: dropped, since no allowed motion fits", len(stage))
        if (fits := fits + 1) >= _MAX_FITS:
            break
    return best[1], starts, best[2]


def _longest_fit(
    arc: Arc, record: Record, settings: Settings, known: Gaussian, lasting: float
) -> Candidate | None:
    """Return the fit from a filter's arc for as long as it lasts, or None if it is not allowed.

    A steady wheel that was not assumed must be shown, and must fit `lasting` vectors well.
    """
    first = fitted([*profiled_rolls(arc), arc][0], settings, known)
    found = unbroken(first, record, settings, known)
    if found is None or not is_allowed(found.arc, settings):
        return None
    found = grown(found, record, settings, known)
    if found.arc.motion.has_wheels <= settings.has_wheels:
        return found
    is_good = vectors_in(record, found.arc) >= lasting and found.excess(record) < GOOD
    return found if is_good and shows_a_wheel(found.arc, found.posterior.constants) else None


def _is_repeated(arc: Arc, other: Arc) -> bool:
    """Return whether two filters have followed one law over much the same span."""
    (first, start), (stop, last) = np.sort([arc.span, other.span], axis=0).T
    laws = {(each.motion.conditions, each.motion.has_wheels) for each in (arc, other)}
    return len(laws) == 1 and stop - start > COVERS * (last - first)


def _obeys_hint(arc: Arc, hint: Array | None) -> bool:
    if hint is None:
        return True
    return bool(
        Rotation.from_quat(arc.states[:, :4]).apply(arc.states[:, 4:]).mean(axis=0) @ hint > 0
    )

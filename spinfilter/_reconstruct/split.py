"""A pass as segments, each of which one motion explains, or none does."""

import itertools
from dataclasses import replace

import numpy as np

from .._math.statistics import rows_between
from .._math.types import Array
from .._model.parameters import Gaussian
from .._model.torques.switched_dipole import DRIFTING_DIPOLE, SwitchedDipole
from .._model.torques.torque import SLEW_TIME
from .._telemetry.record import Record
from .._telemetry.settings import MIN_VECTORS, Settings
from .candidates import HARMLESS
from .manoeuvres import SHOWS
from .search import explain
from .segment import Segment
from .starts.propose import with_noise
from .verdicts import BURST, MANOEUVRE, NO_LOG

_MAX_FAILURES = 4  # searches of one pass that find nothing, before the rest is given up
_SUDDEN = 2 * SLEW_TIME  # between two fits: a cut takes up to a slew's time on either side
_MEETING_TIMES = 600  # under a third of a second apart, in which a knock turns a body little


def split(record: Record, settings: Settings, known: Gaussian) -> list[Segment]:
    """Return the segments of a pass, cut first at its bursts, gaps in logs and known events."""
    record, found = with_noise(record, settings), []
    epochs = record.epochs
    has_no_log, in_a_burst = np.zeros((2, len(epochs)), bool)
    for start, stop in (s for each in settings.actuators for s in each.unknown_spans(*record.span)):
        has_no_log |= (start < epochs) & (epochs <= stop)
    for start, stop, _ in record.bursts:
        in_a_burst[rows_between(epochs, start, stop)] = True
    first, last = record.pass_span
    if sizes := [each.size for each in record.bursts if first <= each.start <= last]:
        # The torquer may act again, and one vector cannot show a precession about itself.
        disturbances = settings.disturbances._replace(unlogged=max(sizes))
        actuators = (*settings.actuators, DRIFTING_DIPOLE)
        settings = settings._replace(disturbances=disturbances, actuators=actuators)
    changes = np.diff(in_a_burst) | np.diff(has_no_log & ~in_a_burst)
    changes |= np.diff(np.searchsorted(settings.split_at, epochs, "right")) > 0
    for rows in np.split(np.arange(len(epochs)), np.flatnonzero(changes) + 1):
        part = record.between(*epochs[rows[[0, -1]]])
        refusal = BURST if in_a_burst[rows[0]] else NO_LOG if has_no_log[rows[0]] else None
        found += [Segment(part.span, refusal=refusal)] if refusal else _split(part, settings, known)
    return found


def _split(record: Record, settings: Settings, known: Gaussian) -> list[Segment]:
    """Return the segments of a part with no known event, in time order."""
    switches = (SwitchedDipole(t) for t in record.switches if record.span[0] < t < record.span[1])
    settings = settings._replace(actuators=(*settings.actuators, *switches))
    pending, failures = [record], 0
    found: list[Segment] = []
    while pending:
        part = max(pending, key=lambda each: len(each.epochs))
        pending.remove(part)
        epochs = part.epochs
        is_rest = part.span != record.pass_span
        if is_rest and (failures >= _MAX_FAILURES or not _worth_a_search(part, settings)):
            continue
        segment = explain(part, settings, known)
        if not segment.candidates:
            failures += 1
            segment = replace(segment, refusal=MANOEUVRE) if is_rest else segment
        found.append(segment)
        first, last = segment.reach or segment.span
        for rest in (epochs[epochs < first], epochs[epochs > last]):
            pending += [record.between(rest[0], rest[-1])] if len(rest) else []
    found = _up_to_the_breaks(sorted(found, key=lambda each: each.span), record, settings, known)
    return _rejoined(_with_the_gaps(found, record.epochs), record, settings, known)


def _up_to_the_breaks(
    segments: list[Segment], record: Record, settings: Settings, known: Gaussian
) -> list[Segment]:
    """Return the segments, with their margins wherever two motions meet at a sudden change.

    A roll that had passed unseen in either margin would have parted them.
    """
    joints: list[float] = []
    for earlier, later in itertools.pairwise(each for each in segments if each.reach):
        assert earlier.reach and later.reach
        end, start = earlier.reach[1], later.reach[0]
        joints += [end, start] if start - end < _SUDDEN and _meet(earlier, later, record) else []
    record = replace(record, joints=tuple(joints))
    return [_with_its_margins(each, record, settings, known) for each in segments]


def _with_its_margins(old: Segment, record: Record, settings: Settings, known: Gaussian) -> Segment:
    """Return the segment searched again up to its joints, if that lengthens the same attitudes."""
    if not old.reach:
        return old
    ends = zip(old.reach, old.span, strict=True)
    if not any(far in record.joints and abs(far - near) > SLEW_TIME for far, near in ends):
        return old
    new = explain(record.between(*old.reach), settings, known)
    is_longer = new.candidates and np.ptp(new.span) > np.ptp(old.span)
    return new if is_longer and not old.candidates[0].differs_from(new.candidates[0]) else old


def _with_the_gaps(segments: list[Segment], epochs: Array) -> list[Segment]:
    """Return the segments, and those of a manoeuvre for the epochs that they leave."""
    ends = [-np.inf, *(time for each in segments for time in each.span), np.inf]
    rests = (
        epochs[(a < epochs) & (epochs < b)] for a, b in zip(ends[::2], ends[1::2], strict=True)
    )
    gaps = [Segment((t.item(0), t.item(-1)), refusal=MANOEUVRE) for t in rests if len(t)]
    return sorted(segments + gaps, key=lambda each: each.span)


def _rejoined(
    segments: list[Segment], record: Record, settings: Settings, known: Gaussian
) -> list[Segment]:
    """Return the segments, with neighbours joined wherever one motion fits both.

    A cut takes a margin on each side of a jump, which may turn out to be of the same motion.
    """
    joined = segments[:1]
    for later in segments[1:]:
        earlier = joined[-1]
        if earlier.candidates and later.candidates and _meet(earlier, later, record):
            span = earlier.span[0], later.span[1]
            both = explain(record.between(*span), settings, known)
            if both.candidates and both.span == span:
                joined[-1] = both
                continue
        joined.append(later)
    return joined


def _meet(earlier: Segment, later: Segment, record: Record) -> bool:
    """Return whether two motions, each carried on, pass through one attitude near their break."""
    end, start = (earlier.reach or earlier.span)[1], (later.reach or later.span)[0]
    near = np.linspace(end - SLEW_TIME / 2, start + SLEW_TIME / 2, _MEETING_TIMES)
    t = np.unique(near.clip(earlier.span[1], later.span[0]))
    forth = earlier.candidates[0].history.beyond(t, record.surroundings, np.inf)[0]
    back = later.candidates[0].history.beyond(t[::-1], record.surroundings, np.inf)[0][::-1]
    return bool((np.abs(np.vecdot(forth[:, :4], back[:, :4])) > np.cos(HARMLESS / 2)).any())


def _worth_a_search(part: Record, settings: Settings) -> bool:
    """Return whether anything would be left, once its ends are clear of the manoeuvres."""
    others = (r for r in part.readings if r.sensor.vectors(r) is None and r.sensor.rates(r) is None)
    if sum(len(r) for r in others if r.sensor.is_searched) >= 1.5 * MIN_VECTORS:
        return True  # they may show a roll, so that the ends need no margin
    margins = np.not_equal(part.span, part.pass_span).sum() * (not settings.disturbances.unlogged)
    angle = SHOWS * (1 + margins)
    return len(part.vectors.t) >= MIN_VECTORS and bool(part.vectors.turned(angle).any())

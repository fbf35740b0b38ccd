"""A pass as segments, each of which one motion explains, or none does."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.statistics import rows_between
from .._math.types import Array
from .._model.parameters import Gaussian
from .._model.torques.switched_dipole import SwitchedDipole
from .._telemetry.record import Record
from .._telemetry.settings import MIN_VECTORS, Settings
from .candidates import HARMLESS
from .manoeuvres import SHOWS
from .search import explain
from .segment import Segment
from .starts.propose import with_noise
from .verdicts import BURST, MANOEUVRE, NO_LOG

_MAX_FAILURES = 4  # searches of one pass that find nothing, before the rest is given up


def split(record: Record, settings: Settings, known: Gaussian) -> list[Segment]:
    """Explain what can be, and then do the same with what is left on either side."""
    record, found = with_noise(record, settings), []
    epochs = record.epochs
    has_no_log, in_a_burst = np.zeros((2, len(epochs)), bool)
    for start, stop in (s for each in settings.actuators for s in each.unknown_spans(*record.span)):
        has_no_log |= (start < epochs) & (epochs <= stop)
    for start, stop, size in record.bursts:
        in_a_burst[rows_between(epochs, start, stop)] = True
        if record.pass_span[0] <= start <= record.pass_span[1]:
            size = max(size, settings.disturbances.unlogged)
            settings = settings._replace(disturbances=settings.disturbances._replace(unlogged=size))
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
        is_rest = (epochs[0], epochs[-1]) != record.pass_span
        if is_rest and (failures >= _MAX_FAILURES or not _worth_a_search(part, settings)):
            found += _in_a_manoeuvre(epochs)
            continue
        segment = explain(part, settings, known)
        if not segment.candidates:
            failures += 1
            segment = replace(segment, refusal=MANOEUVRE) if is_rest else segment
        (start, stop), (first, last) = segment.span, segment.reach or segment.span
        found.append(segment)
        for margin in ((first <= epochs) & (epochs < start), (stop < epochs) & (epochs <= last)):
            found += _in_a_manoeuvre(epochs[margin])
        for rest in (epochs[epochs < first], epochs[epochs > last]):
            pending += [record.between(rest[0], rest[-1])] if len(rest) else []
    return _rejoined(sorted(found, key=lambda each: each.span), record, settings, known)


def _rejoined(
    segments: list[Segment], record: Record, settings: Settings, known: Gaussian
) -> list[Segment]:
    """A cut takes a margin on each side of a jump, which may turn out to be of the same motion."""
    joined = segments[:1]
    for later in segments[1:]:
        earlier = joined[-1]
        if earlier.candidates and later.candidates and _meet(earlier, later):
            span = earlier.span[0], later.span[1]
            both = explain(record.between(*span), settings, known)
            if both.candidates and both.span == span:
                joined[-1] = both
                continue
        joined.append(later)
    return joined


def _meet(earlier: Segment, later: Segment) -> bool:
    """Whether the earlier motion, carried on, arrives at the later one's first attitude."""
    (end,), (start,) = (
        each.candidates[0].arc.states_at(np.array([time]))
        for each, time in ((earlier, earlier.span[1]), (later, later.span[0]))
    )
    step = Rotation.from_rotvec((end[4:] + start[4:]) / 2 * (later.span[0] - earlier.span[1]))
    miss = (Rotation.from_quat(end[:4]) * step).inv() * Rotation.from_quat(start[:4])
    return bool(miss.magnitude() < HARMLESS)


def _worth_a_search(part: Record, settings: Settings) -> bool:
    """Whether anything would be left, once its ends are clear of the manoeuvres."""
    others = (r for r in part.readings if r.sensor.vectors(r) is None and r.sensor.rates(r) is None)
    if sum(len(r) for r in others if r.sensor.is_searched) >= 1.5 * MIN_VECTORS:
        return True  # they may show a roll, so that the ends need no margin
    margins = np.not_equal(part.span, part.pass_span).sum() * (not settings.disturbances.unlogged)
    angle = SHOWS * (1 + margins)
    return len(part.vectors.t) >= MIN_VECTORS and bool(part.vectors.turned(angle).any())


def _in_a_manoeuvre(epochs: Array) -> list[Segment]:
    return [Segment((epochs.item(0), epochs.item(-1)), refusal=MANOEUVRE)] if len(epochs) else []

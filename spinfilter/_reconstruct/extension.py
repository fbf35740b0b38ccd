"""A fit of a short piece of a fast spin, extended by prediction until the motion changes.

A few dozen turns of a densely sampled spin predict far more, so only they need a search.
"""

import math
from dataclasses import replace

import numpy as np

from .._batch.arc import Arc
from .._math.types import Span
from .._model.parameters import Gaussian
from .._telemetry.record import Record
from .._telemetry.settings import Settings
from .candidates import HARMLESS, Candidate, fitted
from .starts.follow import node_times, sampled

_REACH = 3.0  # spans that are predicted on either side. A phase error grows in proportion.
_PROGRESS = 1.05  # a prediction that adds less to the span has met a change
_MODEL_ERROR = HARMLESS / 20  # that a prediction is allowed besides the noise
# Page's test, on squared misfits with a mean of 2. The alarm takes 15 wild readings in a row.
_USUAL, _WILD, _ALARM = 8.0, 25.0, 250.0


def extended(
    found: Candidate, record: Record, settings: Settings, known: Gaussian
) -> tuple[Candidate, Span]:
    """Return the fit for as long as the motion lasts, and its span with the margins that are cut.

    A change shows only once it has grown past the noise, so a turn is left out before it.
    """
    while True:
        (start, stop), (first, last) = found.span, record.span
        reach = _REACH * (stop - start)
        arc = _predicted(found, record, max(start - reach, first), min(stop + reach, last))
        onsets = [
            _onset(arc, record, *ends) for ends in ((start, arc.span[0]), (stop, arc.span[1]))
        ]
        turn = math.tau / arc.speed
        begin = first if onsets[0] == first else min(onsets[0] + turn, start)
        end = last if onsets[1] == last else max(onsets[1] - turn, stop)
        epochs = record.between(begin, end).span
        longer = fitted(_predicted(found, record, *epochs), settings, known)
        if longer is None:
            return found, found.span
        if epochs == record.span or epochs[1] - epochs[0] < _PROGRESS * (stop - start):
            return longer, (min(onsets[0], epochs[0]), max(onsets[1], epochs[1]))
        found = longer


def _predicted(found: Candidate, record: Record, start: float, stop: float) -> Arc:
    """Return the arc over a span that holds its own."""
    arc, (first, last) = found.arc, found.span
    edges = node_times(start, stop, arc.speed)
    before, within, after = np.split(t := edges[:-1], [t.searchsorted(first), t.searchsorted(last)])
    states = [arc.states_at(within)]
    if len(before):
        states.insert(0, found.history.beyond(before[::-1], record.surroundings, math.inf)[0][::-1])
    if len(after):
        states.append(found.history.beyond(after, record.surroundings, math.inf)[0])
    current = {own.sensor.name: own.sensor for own in arc.readings}
    every = sampled(record.between(start, stop), len(edges))
    return replace(
        arc,
        readings=tuple(r.under(current[r.sensor.name]) for r in every if r.sensor.name in current),
        edges=edges,
        surroundings=record.surroundings(edges) * bool(arc.motion.disturbances.torque_sigma),
        states=np.vstack(states),
        process_noise=np.zeros(len(t)),
        values=arc.values_at(t),
    )


def _onset(arc: Arc, record: Record, start: float, stop: float) -> float:
    """Return the last time from `start` toward `stop` up to which the vectors fit the arc."""
    fits, parts = {own.sensor.name: own.sensor for own in arc.readings}, []
    for whole in record.between(min(start, stop), max(start, stop)).readings:
        if whole.sensor.name in fits and whole.sensor.vectors(whole) is not None:
            own = whole.under(fits[whole.sensor.name])
            angles = (part.angles() for part in arc.batches(own))
            turns, sizes = map(np.concatenate, zip(*angles, strict=True))
            variances = (arc.noise_of(own) / sizes) ** 2 + _MODEL_ERROR**2
            parts.append((own.t, np.vecdot(turns, turns) / variances))
    if not parts:
        return stop
    t, squares = map(np.concatenate, zip(*parts, strict=True))
    order = np.abs(t - start).argsort(kind="stable")
    total = np.append(0.0, (np.minimum(squares[order], _WILD) - _USUAL).cumsum())
    rises = total - np.minimum.accumulate(total)
    # With no rows left to recover in, a fifth of the evidence will do.
    alarms = np.flatnonzero(np.append(rises[:-1], 5 * rises[-1]) > _ALARM)
    return float(np.append(start, t[order])[total[: alarms[0]].argmin()]) if len(alarms) else stop

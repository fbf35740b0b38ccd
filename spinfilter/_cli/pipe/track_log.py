"""The track of an endless feed, in bounded memory."""

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.records import FilterEvent
from ..._data.track import SERIES, Track, empty_track, suspect_rows, withdraw
from ..._io.spool import Spool
from ..._math.types import Array

_HINDSIGHT = 2048  # rows that a later loss can still withdraw from the counts and the plot
_MAX_PLOTTED = 8192  # rows: several for each pixel
_MAX_EVENTS = 10_000  # as many as a filter keeps
_STATE = np.dtype(
    [("time", "f8"), ("segment", "i8"), ("quaternion_xyzw", "f8", 4), ("angular_velocity", "f8", 3)]
)


class TrackLog:
    """Gathers the runs of one filter, less the rows that hindsight refutes."""

    def __init__(self, keeps_states: bool) -> None:
        self._keeps_states = keeps_states
        self._lock, self._is_lost, self._quaternion = -1, True, np.zeros(4)
        self._clear()

    def _clear(self) -> None:
        self.epochs = self.tracked = self._added = 0
        self.texts: dict[float, str] = {}  # the times of the events and of the last row, as written
        self._events = deque[FilterEvent](maxlen=_MAX_EVENTS)
        self._recent = [empty_track(np.zeros(0), None)]
        self._count, self._stride, self._thinned = 0, 1, self._recent[0]
        self._states = Spool(_STATE)
        self._inertia: Array | None = None
        self._latest = self._fixed = -np.inf  # no row is added before the second

    def add(self, track: Track, texts: dict[float, str], is_reread: bool = False) -> None:
        """Add a run, after making its locks' numbers and its signs go on from those before.

        After a reset of the clock, the rows from before the last tracked one are left out. A run
        that `is_reread` is a new filter's through earlier rows, and replaces them if it has all.
        """
        self._is_lost |= is_reread
        self._continue(track)
        if is_reread and len(track) >= self._added:
            self._clear()
        self._added += len(track)
        self.texts |= texts
        track = _taken(track, track.time > (before := self._fixed))
        if len(track) and track.time[0] <= self._latest:
            self._recent = [_taken(own, own.time < track.time[0]) for own in self._recent]
        self._latest = track.time[-1] if len(track) else self._latest
        self._fixed = track.time[track.tracking].max(initial=self._fixed)
        self._inertia = self._inertia if track.inertia is None else track.inertia
        self._events.extend(event for event in track.events if event.time > before)
        self._recent.append(track)
        self._count += max(len(track), 1)
        if self._count >= 2 * _HINDSIGHT:
            self._settle(_HINDSIGHT)

    def finish(self) -> tuple[Track, Track, Track]:
        """Return the latest rows, evenly thinned rows, and all the states with no covariances."""
        recent = self._settle(0)
        states = self._states.array()
        columns: dict[str, Any] = {name: states[name] for name in SERIES[:4]}
        whole = replace(_taken(recent, slice(0)), **columns)
        return recent, replace(self._thinned, events=recent.events), whole

    def _continue(self, track: Track) -> None:
        since, quaternions = -np.inf, track.quaternion_xyzw
        if len(rows := np.flatnonzero(track.tracking)):
            is_new = self._is_lost or any(e.time <= track.time[rows[0]] for e in track.events)
            track.segment[rows] += self._lock + is_new - track.segment[rows[0]]
            quaternions *= -1 if quaternions[rows[0]] @ self._quaternion < 0 else 1
            self._lock, self._quaternion = track.segment[rows[-1]], quaternions[rows[-1]]
            since, self._is_lost = track.time[rows[-1]], False
        self._is_lost |= any(event.time > since for event in track.events)

    def _settle(self, spared: int) -> Track:
        """Return the recent rows with hindsight, and store all but the `spared` latest."""
        recent = replace(_joined(self._recent), events=tuple(self._events), inertia=self._inertia)
        old = np.arange(len(recent)) < len(recent) - spared
        withdraw(recent, suspect_rows(recent) & old)
        needed = {event.time for event in self._events} | {self._latest}
        self.texts = {time: text for time, text in self.texts.items() if time in needed}
        self._recent, self._count = [_taken(recent, ~old)], spared
        plotted = old & ((self.epochs + np.arange(len(recent))) % self._stride == 0)
        self._thinned = _joined([self._thinned, _taken(recent, plotted)])
        if len(self._thinned) > _MAX_PLOTTED:
            self._thinned, self._stride = _taken(self._thinned, slice(0, None, 2)), 2 * self._stride
        self._fixed = recent.time[old].max(initial=self._fixed)
        self.epochs += int(old.sum())
        self.tracked += int(recent.tracking[old].sum())
        if self._keeps_states:
            columns = [getattr(recent, name)[old] for name in SERIES[:4]]
            self._states.append(np.rec.fromarrays(columns, _STATE))
        return recent


def _taken(track: Track, rows: Array | slice) -> Track:
    return replace(track[rows], events=track.events)


def _joined(tracks: list[Track]) -> Track:
    series: dict[str, Any] = {
        name: np.concatenate([getattr(own, name) for own in tracks]) for name in SERIES
    }
    reasons = [reason for track in tracks for reason in track.reasons]
    return replace(tracks[-1], reasons=reasons, gyro_bias=None, **series)

"""What a loop reports on its way through a record, kept as arrays."""

from array import array
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.measurement import VARIANCE
from .._data.records import FilterEvent, Report, Snapshot
from .._data.track import Track, empty_track
from .._math.types import Array
from .._window.noise import Noise
from .._window.process import Belief
from .recording import Recording
from .supervisor import Loop
from .vector_tracker import VectorLock

_BATCH = 250  # rows written together, which costs a quarter of writing each


class Opening(NamedTuple):
    """The first row of a lock in this run."""

    row: int
    belief: Belief
    noise: Noise | None  # None for a lock that goes on from an earlier run


class RunLog:
    """`fills` says that the rows before each lock will be filled in."""

    def __init__(
        self, recording: Recording, loop: Loop, inertia: Array | None, fills: bool
    ) -> None:
        self._track = empty_track(recording.time, inertia)
        self.widening = np.ones(len(self._track))
        self.weighted = recording.table[:, VARIANCE].copy()  # as the locks took each row, or 0
        self.openings: list[Opening] = []
        self._locks: list[VectorLock] = []
        self.floors: list[tuple[int, Array | None]] = [(0, None)]  # with the row each holds from
        self._loop, self._fills, self._last_tracked = loop, fills, -1
        self._earlier_origin, self._event_count = loop.origin, loop.tally.event_count
        self._events: list[FilterEvent] = []
        self._lock: VectorLock | None = None
        self._variances = array("d")
        self._unwritten: dict[int, Snapshot] = {}

    def note(self, row: int, report: Report) -> None:
        loop, (self._track.reasons[row], snapshot) = self._loop, report
        self._variances.extend(loop.variances)
        if new := loop.tally.event_count - self._event_count:
            self._events += [loop.tally.events[i] for i in range(-new, 0)]
            self._event_count += new
        if snapshot is None:
            return
        if loop.lock is not self._lock and isinstance(loop.lock, VectorLock):
            self._open(row, loop.lock)
        if snapshot.floor is not self.floors[-1][1]:
            self.floors.append((row, snapshot.floor))
        self._unwritten[row], self._last_tracked = snapshot, row
        if len(self._unwritten) == _BATCH:
            self._write()

    @property
    def torque_sigmas(self) -> list[float]:
        """The greatest that each lock has allowed for."""
        return [each.greatest_torque for each in self._locks]

    def finished_track(self) -> Track:
        self._write()
        self.weighted[self.weighted > 0] = self._variances
        inertia = (
            self._track.inertia if self._lock is None else self._lock.belief().dynamics.inertia
        )
        return replace(self._track, events=tuple(self._events), inertia=inertia)

    def _open(self, row: int, lock: VectorLock) -> None:
        self._write()
        self._lock, goes_on = lock, self._loop.origin is self._earlier_origin
        self._locks.append(lock)
        self.openings.append(Opening(row, lock.belief(), None if goes_on else lock.noise))
        if self._fills:  # those rows share the floor of the lock's start
            self.floors.append((self._last_tracked + 1, lock.floor))

    def _write(self) -> None:
        if not self._unwritten:
            return
        track, rows = self._track, np.array(list(self._unwritten))
        states, covariances, *columns, _, _ = zip(*self._unwritten.values(), strict=True)
        track.segment[rows] = len(self.openings) - 1
        track.quaternion_xyzw[rows], track.angular_velocity[rows] = np.hsplit(
            np.array(states)[:, :7], [4]
        )
        track.covariance[rows] = np.array(covariances)[:, :6, :6]
        track.residual[rows], track.residual_sigma[rows] = columns[:2]
        self.widening[rows], track.doubted[rows] = columns[2:]
        self._unwritten.clear()

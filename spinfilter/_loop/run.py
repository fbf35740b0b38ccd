"""A loop run through a record: its reports as arrays, less what hindsight refutes."""

from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from .._data.epochs import Epoch
from .._data.records import FilterEvent, Report, Snapshot
from .._data.track import Track, add_floor, empty_track, suspect_rows, withdraw
from .._math.rotations import align_signs
from .._math.types import Array
from .backend import Tracker
from .supervisor import Supervisor

_BATCH = 250  # rows written together, which costs a quarter of writing each


@dataclass
class Lock:
    """One lock of a run."""

    row: int
    opening: Tracker  # a copy, at that row
    is_new: bool  # or else it goes on from an earlier run
    trackers: list[Tracker] = field(default_factory=list)


class Run:
    """Gathers what a supervisor reports at each of some times."""

    def __init__(self, supervisor: Supervisor, time: Array) -> None:
        self.track, self.locks = empty_track(time, None), list[Lock]()
        self.variances = array("d")  # that each sample was given, or 0
        self.floors: list[tuple[int, Array | None]] = [(0, None)]  # with the row each holds from
        self._supervisor, self._event_count = supervisor, supervisor.event_count
        self._events: list[FilterEvent] = []
        self._widening, self._jumps = np.ones(len(time)), dict[int, Array]()
        self._unwritten: dict[int, Snapshot] = {}
        self._is_locking = False

    def follow(
        self,
        epochs: Iterable[tuple[Epoch, int]],
        take: Callable[[Epoch, int], Report],
        progress: Callable[[float], object],
    ) -> None:
        """Give the loop each epoch, with the count of its samples that were skipped."""
        for row, (epoch, skipped) in enumerate(epochs):
            self._note(row, take(epoch, skipped))
            progress((row + 1) / len(self.track))
        self._write()
        self.track = replace(self.track, events=tuple(self._events))

    def withdraw_refuted(self) -> None:
        """Take back the rows from each onset to its loss, and the doubts that proved groundless."""
        withdraw(self.track, suspect_rows(self.track))
        last = len(self.track) - 1
        while last in self._jumps:
            last -= 1
        self._jumps = {row: jump for row, jump in self._jumps.items() if row > last}

    def finished(self, inertia: Array | None = None) -> Track:
        """Return the track, with its systematic errors and its doubts in the covariance."""
        track = self.track
        track.covariance[:] *= self._widening[:, None, None]
        ends = [start for start, _ in self.floors[1:]] + [len(track)]
        for (start, floor), stop in zip(self.floors, ends, strict=True):
            if floor is not None:
                add_floor(track, slice(start, stop), floor)
        for row, jump in self._jumps.items():
            track.covariance[row] += jump
        align_signs(track.quaternion_xyzw)
        return replace(track, inertia=inertia)

    def _note(self, row: int, report: Report) -> None:
        supervisor, (self.track.reasons[row], snapshot) = self._supervisor, report
        self.variances.extend(supervisor.variances)
        if new := supervisor.event_count - self._event_count:
            self._events += [supervisor.events[i] for i in range(-new, 0)]
            self._event_count, self._is_locking = supervisor.event_count, True
        if snapshot is None or (tracker := supervisor.tracker) is None:
            return
        if self._is_locking or not self.locks:
            self._write()
            self.locks.append(Lock(row, tracker.coasting(), self._is_locking, [tracker]))
            self._is_locking = False
        elif tracker is not self.locks[-1].trackers[-1]:
            self.locks[-1].trackers.append(tracker)
        if snapshot.floor is not self.floors[-1][1]:
            self.floors.append((row, snapshot.floor))
        if snapshot.jump is not None:
            self._jumps[row] = snapshot.jump
        self._unwritten[row] = snapshot
        if len(self._unwritten) == _BATCH:
            self._write()

    def _write(self) -> None:
        """Write the rows that are held, which are all of the latest lock."""
        if not self._unwritten:
            return
        track, rows = self.track, np.array(list(self._unwritten))
        states, covariances, *columns, _, biases, _ = zip(*self._unwritten.values(), strict=True)
        state = np.array([values[:7] for values in states])
        track.segment[rows] = len(self.locks) - 1
        track.quaternion_xyzw[rows], track.angular_velocity[rows] = state[:, :4], state[:, 4:]
        track.covariance[rows] = [matrix[:6, :6] for matrix in covariances]
        track.residual[rows], track.residual_sigma[rows] = columns[:2]
        self._widening[rows], track.doubted[rows] = columns[2:]
        if known := [i for i, bias in enumerate(biases) if bias is not None]:
            if track.gyro_bias is None:
                self.track = track = replace(track, gyro_bias=np.full((len(track), 3), np.nan))
            track.gyro_bias[rows[known]] = [biases[i] for i in known]  # type: ignore[index]
        self._unwritten.clear()

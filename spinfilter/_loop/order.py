"""The order of a loop's samples in time: those that come late, and those with a stray time."""

import heapq
import math
from collections import deque
from dataclasses import dataclass
from typing import Any

from .._data.epochs import Epoch

MAX_STRAYS = 30  # epochs after a leap that can be taken back: more are better taken for true
_LEAP = 10  # usual steps. A shorter leap makes no more samples late than a window needs.
_FIRST_STEP = 20.0  # seconds, until there are two times: few sensors are read more seldom
# The usual step is the longest of late. One gap hardly moves it, and regular ones soon do.
_GROWTH, _DECAY = 3.0, 0.995
_LEAPS_KEPT = 4


@dataclass
class Leap:
    """A time far ahead of the last. Only later samples can tell a gap from a stray time."""

    before: float
    time: float
    step: float  # the usual one, before it
    count: int  # of the times before it
    checkpoint: Any = None  # of the loop before it, for as long as it can be taken back


class Timeline:
    """The latest time, and the leaps that led to it."""

    def __init__(self, latest: float = -math.inf) -> None:
        self.latest, self.count, self._step, self._late = latest, 0, 0.0, 0
        self._leaps: deque[Leap] = deque(maxlen=_LEAPS_KEPT)

    def add(self, t: float) -> Leap | None:
        """Return the leap that a sample's time makes, if any. The first time is one."""
        self._late, step, leap = 0, t - self.latest, None
        if step <= 0:
            return None
        if step > _LEAP * (self._step or _FIRST_STEP):
            self._leaps.append(leap := Leap(self.latest, t, self._step, self.count))
        if self._step:
            self._step = max(_DECAY * self._step, min(step, _GROWTH * self._step))
        elif step < math.inf:
            self._step = min(step, _GROWTH * _FIRST_STEP)
        self.latest, self.count = t, self.count + 1
        for older in self._leaps:
            if self.count - older.count > MAX_STRAYS:
                older.checkpoint = None
        return leap

    def add_late(self) -> None:
        self._late += 1

    def stray_leap(self, t: float, delay: float) -> Leap | None:
        """Return the leap that a late time shows to be stray, by going on from before it.

        One sample may undo a few, if more came before them. To undo others takes as many in a row.
        """
        for leap in self._leaps:
            if leap.before - delay <= t < leap.time - _LEAP / 2 * (leap.step or _FIRST_STEP):
                since = self.count - leap.count
                return leap if since <= max(min(leap.count + 2, MAX_STRAYS), self._late) else None
        return None

    def take_back(self, leap: Leap) -> None:
        while self._leaps.pop() is not leap:
            pass
        self.latest, self._step, self.count = leap.before, leap.step, leap.count


class ReorderBuffer:
    """Holds each epoch for as long as an earlier one may still come."""

    def __init__(self) -> None:
        self._count = 0
        self._held: list[tuple[float, int, Epoch]] = []

    def add(self, epoch: Epoch) -> None:
        self._count += 1
        heapq.heappush(self._held, (epoch.time, self._count, epoch))

    def held(self) -> list[Epoch]:
        return [epoch for _, _, epoch in sorted(self._held)]

    def released(self, until: float) -> list[Epoch]:
        """Return the epochs up to a time, in order, and hold them no longer."""
        due = []
        while self._held and self._held[0][0] <= until:
            due.append(heapq.heappop(self._held)[2])
        return due

"""The order of a loop's samples in time."""

import heapq
import math

from .._data.epochs import Epoch

_LEAP = 1000  # a time this many steps ahead is stray, if the next sample comes from before it


class Times:
    """The three newest."""

    def __init__(self, latest: float = -math.inf) -> None:
        self._before, self._last, self.latest = -math.inf, -math.inf, latest

    def add(self, t: float) -> None:
        if t > self.latest:
            self._before, self._last, self.latest = self._last, self.latest, t

    def shows_a_stray(self, t: float) -> bool:
        """Whether `t` goes on from before the latest time, which has leapt ahead."""
        step = self._last - self._before if self._before > -math.inf else 100.0
        return self._last <= t < self.latest - _LEAP * step


class ReorderBuffer:
    """Holds each epoch for as long as an earlier one may still come."""

    def __init__(self, delay: float) -> None:
        self._delay, self._count = delay, 0
        self.clear()

    def clear(self) -> None:
        self.times = Times()
        self._held: list[tuple[float, int, Epoch]] = []

    def add(self, epoch: Epoch) -> list[Epoch] | None:
        """Those that are now due, in order. None if this one is too late."""
        if epoch.time < self.times.latest - self._delay:
            if not self.times.shows_a_stray(epoch.time):
                return None
            self.clear()
        self.times.add(epoch.time)
        if not self._delay:
            return [epoch]
        self._count += 1
        heapq.heappush(self._held, (epoch.time, self._count, epoch))
        return self.released(self.times.latest - self._delay)

    def held(self) -> list[Epoch]:
        return [epoch for _, _, epoch in sorted(self._held)]

    def released(self, until: float) -> list[Epoch]:
        due = []
        while self._held and self._held[0][0] <= until:
            due.append(heapq.heappop(self._held)[2])
        return due

"""Solving a lock's samples afresh, at growing lengths, to catch what the innovations hide."""

from .._data.epochs import Epoch, Epochs

_LEAST_WAIT = 20  # epochs between audits
_REST = 4  # once the window is at its longest, audits come this many windows apart


class Audit:
    """When to solve, and which samples. Each window is longer than the last by `growth` of it."""

    def __init__(self, first: list[Epoch], longest: int, growth: float) -> None:
        self.epochs, self._longest, self._growth = Epochs(longest, first), longest, growth
        self._wait = self._next_wait(len(first))

    def add(self, epoch: Epoch) -> bool:
        """Keep samples that the filter took. True if a review is due."""
        self._wait -= self.epochs.add(epoch)
        return self._wait <= 0 and epoch.has_vector

    def begin(self) -> list[Epoch]:
        size = len(self.epochs)
        self._wait = min(self._next_wait(size), self._longest - size) or _REST * size
        return self.epochs.newest(size)

    def _next_wait(self, size: int) -> int:
        return max(int(size * self._growth), _LEAST_WAIT)

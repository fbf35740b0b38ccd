"""The one audit: a lock's samples are solved afresh, to catch what its innovations hide."""

import enum
from typing import Any

import numpy as np

from .._data.epochs import Epoch, Epochs
from .._data.records import FilterState
from .._math.rotations import IDENTITY, in_body
from .._window.acceptance import agrees
from .._window.handover import handover_of, wander_over
from .backend import Tracker

_MIN_WAIT = 20  # epochs between audits
_REST = 4  # once the window is at its longest, audits come this many windows apart


class Verdict(enum.Enum):
    CONFIRMED = "the best solution is the lock's"
    UNDECIDED = "nothing speaks against the lock"
    REFUTED = "the lock cannot stand"


class Audit:
    """When to solve a lock's samples again, which ones, and what the answer means."""

    def __init__(self, first: list[Epoch], tracker: Tracker, max_window: int) -> None:
        times = [epoch.time for epoch in first if epoch.has_vector]
        step = (times[-1] - times[0]) / max(len(times) - 1, 1)
        wanted = tracker.audit_span(first) / step if step else max_window
        self._longest = int(min(max(wanted, 2 * len(times)), max_window))
        self.epochs, self.began = Epochs(self._longest), tracker.time
        for epoch in first:
            self.epochs.add(epoch)
        self._growth, self._rate_noise = tracker.audit_growth, tracker.rate_noise
        self._wait = self._next_wait(len(times))

    def add(self, epoch: Epoch) -> bool:
        """Return whether an audit is due, after keeping samples that the filter took."""
        self._wait -= self.epochs.add(epoch)
        return self._wait <= 0 and epoch.has_vector

    def begin(self) -> list[Epoch]:
        """Return the epochs to solve, and set the time of the next audit."""
        size = len(self.epochs)
        self._wait = min(self._next_wait(size), self._longest - size) or _REST * size
        return self.epochs.newest(size)

    def judge(self, estimate: Any, epochs: list[Epoch], state: FilterState) -> Verdict:
        """Return what the estimate of some epochs says of the filter's state after them."""
        handover = handover_of(estimate)
        if handover.fault:
            return Verdict.REFUTED
        # Once the window has left the lock's start behind, the lock knows more than it does.
        knows_more = self.began < epochs[0].time
        if handover.noise is None:
            is_open = estimate.status == "ambiguous" and not knows_more
            return Verdict.REFUTED if is_open else Verdict.UNDECIDED
        # At the end of a window the wander is at its greatest: four times its mean square.
        added = IDENTITY * 4 * wander_over(epochs[-1].time - epochs[0].time, self._rate_noise)
        if handover.floor is not None:
            added = added + in_body(handover.floor, np.asarray(estimate.attitude.as_quat()))
        if agrees(state, estimate, added):
            return Verdict.CONFIRMED
        if knows_more and any(agrees(state, rival, added) for rival in estimate.rivals):
            return Verdict.UNDECIDED
        return Verdict.REFUTED

    def _next_wait(self, size: int) -> int:
        return max(int(size * self._growth), _MIN_WAIT)

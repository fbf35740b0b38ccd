"""A window that grows until its samples decide: when to solve it, and over how many epochs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .._data import checks
from .._data.epochs import Epoch, Epochs
from .._data.errors import LimitError, SpinfilterError

DEFAULT_MAX_WINDOW = 5000
_FULL_EFFORT = 3  # misfits in a row after which the SDP and the proofs are spared
# A wait is time with no attitude, so it is at most so many epochs, or this share of the window.
_MAX_WAIT, _MAX_SPACING = 50, 20
_SOONER = 5  # times, for a window that is nearly decided
_GAP_RATIO = 30  # a gap this many times the rest of the window is not bridged
PATIENCE = 12  # misfits in a row, which no single jump explains: solves then come half as often


@dataclass
class Limits:
    """The sizes that a window may have."""

    window: int  # the fewest epochs that are solved
    max_window: int
    min_span: float = 0.0  # seconds
    max_span: float = math.inf
    wait_share: float = 0.0  # where a solve is dear: the epochs between two, over the window's
    wait_cap: float = math.inf

    @classmethod
    def checked(cls, window: int, max_window: int | None) -> "Limits":
        window = checks.count("window", window, at_least=2)
        if max_window is None:
            return cls(window, max(DEFAULT_MAX_WINDOW, window))
        return cls(window, checks.count("max_window", max_window, at_least=window))


class Effort(NamedTuple):
    """How much work a window is worth."""

    proved: bool = False  # by the SDP, and with the dear proofs
    is_sparse: bool = False  # its few epochs already pass the longest span


class Solver:
    """A way to solve a window. It can be pickled."""

    limits: Limits

    def solve(self, epochs: Sequence[Epoch], effort: Effort) -> Any:
        """Return the estimate of some epochs, with its `Handover`."""
        raise NotImplementedError


class Outcome(NamedTuple):
    """What a try says of the next."""

    wants_more: bool = True  # a longer window would help
    is_misfit: bool | None = False  # None if it could not even be solved
    is_contradicted: bool = False  # by a fault that a shorter window would only hide
    unconfirmed: object = None  # an answer that the next try must find too
    is_near: bool = False  # a few more epochs may decide

    @classmethod
    def of_error(cls, error: SpinfilterError) -> "Outcome":
        return cls(not isinstance(error, LimitError), None)


class GrowingWindow:
    """The newest epochs. More are tried while they cannot decide, and fewer after a misfit."""

    def __init__(self, limits: Limits, spacing: int) -> None:
        # Tries come 1 / `spacing` of the epochs apart, so that their total cost stays linear.
        self.spacing = spacing
        self.limits, self.epochs = limits, Epochs(limits.max_window)
        self.begin(keep=0)

    def begin(self, keep: int, least: int = 0, unconfirmed: object = None) -> None:
        """Start afresh from the newest `keep` epochs, on no window shorter than `least`."""
        self.epochs.keep(keep)
        self._gathered, self.misfits, self.unconfirmed = len(self.epochs), 0, unconfirmed
        self._due = self.size = self._least = max(self.limits.window, least)
        self._untried = 0  # older epochs, which came while nobody asked for a solve
        self._is_hastened = False

    def hasten(self) -> None:
        """Make a try on all the epochs due now, however few they are."""
        self._due, self.size, self._is_hastened = self._gathered, len(self.epochs), True

    def add(self, epoch: Epoch) -> None:
        self._gathered += self.epochs.add(epoch)

    def newest(self, count: int) -> list[Epoch]:
        """Return the newest epochs, and any raw rows that have come since."""
        return self.epochs.newest(count) + self.epochs.latest_rows()

    def due(self) -> tuple[list[Epoch], Effort] | None:
        """Return the epochs to solve, if a try is due. Its outcome goes to `conclude`."""
        limits = self.limits
        if self._gathered < self._due:
            return None
        min_span, self._is_hastened = 0.0 if self._is_hastened else limits.min_span, False
        if self.size < limits.max_window and self.epochs.span(self.size) < min_span:
            self.size, self._due = self.size + 1, self._due + 1
            return None
        times = np.array([epoch.time for epoch in self.epochs.newest(self.size)])
        steps = np.diff(times)
        if len(steps) > 2 and steps.max() > _GAP_RATIO * (times[-1] - times[0] - steps.max()):
            self._gathered, self._untried = len(steps) - int(steps.argmax()), 0
            self._due = self.size = self._least = limits.window
            self.misfits, self.unconfirmed = 0, None
            return self.due()
        within = int((times[-1] - times <= limits.max_span).sum())
        self._is_sparse = within < min(limits.window, len(times))
        size = max(limits.window, len(times) if self._is_sparse else within)
        self._untried = (self._untried + self._gathered - self._due) if size == self.size else 0
        self.size, self._due = size, self._gathered
        proved = size == limits.window and self.misfits < _FULL_EFFORT
        # A sparse window is too dear to search again once that has failed.
        return self.newest(size), Effort(proved, self._is_sparse and not self.misfits)

    def conclude(self, outcome: Outcome) -> None:
        """Set the time and the size of the next try, after one that gave no start."""
        limits, size, self.unconfirmed = self.limits, self.size, outcome.unconfirmed
        if outcome.is_misfit is not None:
            self.misfits = self.misfits + 1 if outcome.is_misfit else 0
        if outcome.is_contradicted:
            self._least = size
        older = min(self._untried, size, len(self.epochs) - size) if outcome.wants_more else 0
        if older > size // self.spacing:
            self.size, self._untried = size + older, self._untried - older
            return
        longest = max(size // _MAX_SPACING, _MAX_WAIT)
        wait = min((self._due - limits.window) // self.spacing, longest)
        wait //= _SOONER if outcome.is_near else 1
        # A sparse window is dear to solve, so the next must bring as many epochs again.
        dear = size if self._is_sparse else int(min(limits.wait_share * size, limits.wait_cap))
        wait = max(wait, dear, 1) * (2 if self.misfits > PATIENCE else 1)
        wait, self._untried = max(wait, self._gathered - self._due), 0
        self._due += wait
        grown = size + max(older, 0) + min(wait, size)
        self.size = grown if outcome.wants_more else max(self._least, size // 2)

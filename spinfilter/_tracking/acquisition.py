"""Gathering samples until they decide: when to solve, and over how many."""

from collections.abc import Callable

import numpy as np

from .._base.errors import SpinfilterError
from .epochs import Epoch, Epochs
from .method import Attempt, Effort, Method

_GROWTH = 6  # solves come a sixth of the epochs apart, so their total cost stays linear
_LONGEST_WAIT = 50  # epochs between solves of a short window
_GAP_RATIO = 30  # a gap this many times the rest of the window is not bridged
_PATIENCE = 12  # misfits in a row, which no single jump explains: solves then come half as often


class Acquisition:
    def __init__(self, method: Method, epochs: Epochs) -> None:
        self._method, self.epochs = method, epochs
        self.refusal: SpinfilterError | None = None  # why no window so far could be solved
        self.solved: list[Epoch] = []  # the window of the latest attempt
        self._ever_solved = False
        self.begin(keep=len(epochs))

    def begin(
        self, keep: int, least: int = 0, reason: str | None = None, unconfirmed: object = None
    ) -> None:
        """Start afresh from the newest `keep` epochs, on no window shorter than `least`."""
        method = self._method
        self.epochs.keep(keep)
        self._gathered, self._misfits, self.solved = len(self.epochs), 0, []
        self._unconfirmed = unconfirmed
        self._due = self._size = self._least = max(method.window, least)
        first = f"{method.least_span:g} s" if method.least_span else f"{method.window} epochs"
        self.reason = reason or f"Gathering the first {first}."

    def add(self, epoch: Epoch) -> None:
        self._gathered += self.epochs.add(epoch)

    def job(self) -> Callable[[], Attempt] | None:
        """The solve of a window, if one is due. Its result goes to `conclude`."""
        method = self._method
        if self._gathered < self._due:
            return None
        if self._size < method.max_window and self.epochs.span(self._size) < method.least_span:
            self._size, self._due = self._size + 1, self._due + 1
            return None
        times = np.array([each.time for each in self.epochs.newest(self._size)])
        steps = np.diff(times)
        if len(steps) > 2 and steps.max() > _GAP_RATIO * (times[-1] - times[0] - steps.max()):
            self.begin(keep=len(steps) - int(steps.argmax()))
            return None
        within = int((times[-1] - times <= method.longest_span).sum())
        self._is_sparse = within < min(method.window, len(times))
        self._size = size = max(method.window, len(times) if self._is_sparse else within)
        self.solved, self._due = self.epochs.newest(size), self._gathered
        effort = Effort(size == method.window, self._misfits, self._is_sparse, self._unconfirmed)
        return method.attempt(self.solved, effort)

    def conclude(self, attempt: Attempt) -> None:
        method, size, self.reason = self._method, self._size, attempt.reason
        self._unconfirmed = attempt.unconfirmed
        # After an error the samples are good and must not be lost, and a later window may do.
        self._ever_solved |= attempt.error is None
        self.refusal = None if self._ever_solved else attempt.error
        if attempt.error is None:
            self._misfits = self._misfits + 1 if attempt.is_misfit else 0
        if attempt.is_misfit and self._misfits > _PATIENCE:
            self.reason += (
                f" No window has fitted in {self._misfits} tries, so tries are now rarer."
            )
        if attempt.is_contradicted:
            self._least = size
        wait = min((self._due - method.window) // _GROWTH, max(size // _GROWTH, _LONGEST_WAIT))
        # A sparse window is dear to solve, so the next must bring as many epochs again.
        wait = max(wait, size if self._is_sparse else 1, method.least_wait(size))
        wait = max(wait * (2 if self._misfits > _PATIENCE else 1), self._gathered - self._due)
        self._due += wait
        self._size = size + min(wait, size) if attempt.wants_more else max(self._least, size // 2)

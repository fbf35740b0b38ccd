"""Gathering samples until they decide: when to solve, and over how many."""

import numpy as np

from .._base.errors import InputError, LimitError, SolverError, SpinfilterError
from .._fitting.conclude import Solution
from .._fitting.contradictions import INVERTED
from .._fitting.options import Options
from .._fitting.tilt import solve_allowing_tilt
from .epochs import Epoch, Epochs

_GROWTH = 6  # solves come a sixth of the epochs apart, so their total cost stays linear
_LONGEST_WAIT = 50  # epochs between solves of a short window
_GAP_RATIO = 30  # a gap this many times the rest of the window is not bridged
_FULL_EFFORT = 3  # misfits in a row after which the SDP and the proofs are spared
_PATIENCE = 12  # misfits in a row, which no single jump explains: solves then come half as often


class Acquisition:
    def __init__(self, options: Options, window: int, epochs: Epochs) -> None:
        self.options, self._window, self.epochs = options, window, epochs
        self.refusal: SpinfilterError | None = None  # why no window so far could be solved
        self._ever_solved = False
        self.begin(keep=len(epochs))

    def begin(self, keep: int, least: int = 0, reason: str | None = None) -> None:
        """Start afresh from the newest `keep` epochs, on no window shorter than `least`."""
        self.epochs.keep(keep)
        self._gathered, self._misfits = len(self.epochs), 0
        self._due = self.size = self._least = max(self._window, least)
        self.reason = reason or f"Gathering the first {self._window} epochs."

    def add(self, epoch: Epoch) -> Solution | None:
        """Take in an epoch, and return a solution of `size` epochs if it is safe to start from."""
        self._gathered += self.epochs.add(epoch)
        if self._gathered < self._due:
            return None
        times = np.array([each.time for each in self.epochs.newest(self.size)])
        steps = np.diff(times)
        if len(steps) > 2 and steps.max() > _GAP_RATIO * (times[-1] - times[0] - steps.max()):
            self.begin(keep=len(steps) - int(steps.argmax()))
            return None
        within = int((times[-1] - times <= self.options.longest_span).sum())
        sparse = within < min(self._window, len(times))
        self.size = size = max(self._window, len(times) if sparse else within)
        solution, longer = self._attempt(size, sparse)
        if solution is not None:
            return solution
        wait = min((self._gathered - self._window) // _GROWTH, max(size // _GROWTH, _LONGEST_WAIT))
        # A sparse window is dear to solve, so the next must bring as many epochs again.
        wait = max(wait, size if sparse else 1) * (2 if self._misfits > _PATIENCE else 1)
        self._due = self._gathered + wait
        self.size = size + min(wait, size) if longer else max(self._least, size // 2)
        return None

    def _attempt(self, size: int, sparse: bool) -> tuple[Solution | None, bool]:
        """The solution if it can be trusted, and whether a longer window would help."""
        full = size == self._window and self._misfits < _FULL_EFFORT
        options = self.options if full else self.options.quick()
        try:
            window = self.epochs.window(size)
            if sparse and not self._misfits:  # too dear to repeat once it has failed
                options = options.for_sparse(window)
            solution = solve_allowing_tilt(options, window)
        except (InputError, SolverError) as error:
            # The samples are good and must not be lost, and a later window may well do.
            self.reason = f"The window cannot be solved: {error}"
            self.refusal = None if self._ever_solved else error.with_traceback(None)
            return None, not isinstance(error, LimitError)
        estimate, self.refusal, self._ever_solved = solution.estimate, None, True
        self._misfits = self._misfits + 1 if estimate.status == "poor_fit" else 0
        self.reason = estimate.reason
        if self._misfits > _PATIENCE:
            self.reason += (
                f" No window has fitted in {self._misfits} tries, so tries are now rarer."
            )
        if solution.contradiction:
            self._least = size  # a shorter window would only hide the fault
        if not estimate.ok:
            return None, estimate.status != "poor_fit" or solution.contradiction == INVERTED
        newest = window.positions[window.offsets == 0]
        if len(newest) and np.isin(newest, estimate.outliers).all():
            self.reason = "The newest sample disagrees with the rest; waiting for the next."
            return None, True
        self.reason = f"Solved a window of {len(window)} samples. {estimate.reason}"
        return solution, False

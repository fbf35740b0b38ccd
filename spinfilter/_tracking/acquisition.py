"""Gathering samples until they decide: when to solve, and over how many."""

import math

import numpy as np

from .._base.checks import Sample
from .._base.errors import InputError, LimitError, SolverError, SpinfilterError
from .._base.observations import Window
from .._base.rotations import frame_about
from .._fitting.estimate import SpinEstimate
from .._fitting.options import SpinOptions, TumbleOptions
from .epochs import Epochs

_GROWTH = 6  # solves come a sixth of the epochs apart, so their total cost stays linear
_LONGEST_WAIT = 50  # epochs between solves of a short window
_MOST_TILT = math.radians(20)  # further off, the stated axis is wrong, and the user should know
_GAP_RATIO = 30  # a gap this many times the rest of the window is not bridged


class Acquisition:
    def __init__(self, options: SpinOptions | TumbleOptions, window: int, epochs: Epochs) -> None:
        self._options, self._window, self.epochs = options, window, epochs
        self.ever_solved = False
        self.refusal: SpinfilterError | None = None  # the latest
        self.begin(keep=len(epochs))

    def begin(self, keep: int) -> None:
        """Start afresh from the newest `keep` epochs."""
        self.epochs.keep(keep)
        self._gathered = len(self.epochs)
        self._due = self._size = self._window
        self.reason = f"Gathering the first {self._window} epochs."

    def add(self, t: float, samples: list[Sample]) -> SpinEstimate | None:
        """Take in an epoch, and return an estimate if it is now safe to start from one."""
        self._gathered += self.epochs.times(1) != [t]
        self.epochs.add(t, samples)
        if self._gathered < self._due:
            return None
        times = np.array(self.epochs.times(self._size))
        steps = np.diff(times)
        if len(steps) > 2 and steps.max() > _GAP_RATIO * (times[-1] - times[0] - steps.max()):
            self.begin(keep=len(steps) - int(steps.argmax()))
            return None
        size = max(self._window, int((times[-1] - times <= self._options.longest_span).sum()))
        estimate, longer = self._attempt(size)
        wait = min((self._gathered - self._window) // _GROWTH, max(size // _GROWTH, _LONGEST_WAIT))
        self._due = self._gathered + max(wait, 1)
        self._size = size + min(max(wait, 1), size) if longer else max(self._window, size // 2)
        return estimate

    def _attempt(self, size: int) -> tuple[SpinEstimate | None, bool]:
        """The estimate if it can be trusted, and whether a longer window would help."""
        options = self._options if size == self._window else self._options.for_long_windows()
        try:
            window = self.epochs.window(size)
            estimate = options.solve(window)
        except (InputError, SolverError) as error:
            # The samples are good and must not be lost, and a later window may well do.
            self.reason = f"The window cannot be solved: {error}"
            self.refusal = error.with_traceback(None)
            return None, not isinstance(error, LimitError)
        note, self.ever_solved = "", True
        if (tilted := self._tilted(window, estimate)) is not None:
            estimate, note = tilted
        if not estimate.ok:
            self.reason = estimate.reason
            return None, estimate.status != "poor_fit"
        if np.isin(window.positions[window.offsets == 0], estimate.outliers).all():
            self.reason = "The newest sample disagrees with the rest; waiting for the next."
            return None, True
        self.reason = f"Solved a window of {len(window)} samples. {estimate.reason}{note}"
        return estimate, False

    def _tilted(self, window: Window, estimate: SpinEstimate) -> tuple[SpinEstimate, str] | None:
        """A real body spins a little off its nominal axis, which shows as systematic residuals."""
        systematic = estimate.status == "poor_fit" or estimate._noise.inflation is not None
        options = self._options.with_free_axis()
        if not systematic or options is None or window.error_bounds is not None:
            return None
        free = options.solve(window)
        cosine = float(free.spin_axis @ estimate.spin_axis)
        low, high = options.bounds or (-math.inf, math.inf)
        tilt = math.acos(min(abs(cosine), 1))
        if tilt > _MOST_TILT or not low <= math.copysign(free.spin_rate, cosine) <= high:
            return None
        if free.status == "poor_fit" or (estimate.ok and not free.ok):
            return None
        # Two more unknowns also soak up bad luck and wild samples: the tilt must be beyond doubt.
        across = frame_about(estimate.spin_axis)[:2]
        drift, spread = across @ free.angular_velocity, across @ free.covariance[3:, 3:] @ across.T
        if drift @ np.linalg.pinv(spread) @ drift < 2 * math.log(options.policy.odds):
            return None
        return free, f" The body spins {math.degrees(tilt):.1f}° off the stated axis."

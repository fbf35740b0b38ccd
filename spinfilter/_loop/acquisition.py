"""A loop's growing window, with the jobs that solve it and what they have said."""

from collections.abc import Callable

from .._data.epochs import Epoch
from .._data.errors import SpinfilterError
from .._window.growing_window import PATIENCE, GrowingWindow
from .backend import Attempt, Method


class Acquisition(GrowingWindow):
    def __init__(self, method: Method) -> None:
        self._method, self._ever_solved = method, False
        self.refusal: SpinfilterError | None = None  # why no window so far could be solved
        super().__init__(method.limits, spacing=6)  # a try holds up a live loop

    def begin(self, keep: int, least: int = 0, unconfirmed: object = None) -> None:
        super().begin(keep, least, unconfirmed)
        limits = self.limits
        first = f"{limits.min_span:g} s" if limits.min_span else f"{limits.window} epochs"
        self.reason = f"Gathering the first {first}."
        self.solved: list[Epoch] = []  # the window of the latest attempt

    def job(self) -> Callable[[], Attempt] | None:
        """Return the solve of a window, if one is due. Its result goes to `note`."""
        if (due := self.due()) is None:
            return None
        self.solved = due[0]
        return self._method.attempt(*due)

    def note(self, attempt: Attempt) -> None:
        # After an error the samples are good and must not be lost, and a later window may do.
        self._ever_solved |= attempt.error is None
        self.reason, self.refusal = attempt.reason, None if self._ever_solved else attempt.error
        self.conclude(attempt.outcome)
        if attempt.outcome.is_misfit and self.misfits > PATIENCE:
            self.reason += f" No window has fitted in {self.misfits} tries, so tries are now rarer."

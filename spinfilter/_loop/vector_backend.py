"""The loop on calibrated vectors: a spin or a tumble starts the six-state filter."""

import functools
from collections.abc import Callable

from .._data.epochs import Epoch
from .._data.errors import InputError, SolverError
from .._initializer import VectorWindow, try_vectors
from .._window.growing_window import Effort, Outcome
from .._window.options import Options
from . import vector_audit
from .backend import Attempt, Method, Review
from .vector_tracker import SpinLock, Tuning, is_linear

_TOO_WIDE = "The attitude is still too uncertain to start a filter; more samples will settle it."


class VectorMethod(Method):
    def __init__(self, window: VectorWindow, tuning: Tuning) -> None:
        self.options, self._window = (options := window.options), window
        self.tuning = tuning._replace(torque_sigma=options.policy.torque_sigma)
        self.limits = window.growing.limits

    def bounded(self, epoch: Epoch) -> Epoch:
        return self._window.bounded(epoch)

    def attempt(self, epochs: list[Epoch], effort: Effort) -> Callable[[], Attempt]:
        options = self.options.under_torque(self.tuning.torque_at(epochs[0].time))
        return functools.partial(_attempt, options, self.tuning, epochs, effort)

    def audit_length(self, lock: SpinLock, first: list[Epoch]) -> int:
        return min(vector_audit.steady_length(lock, first), self.limits.max_window)

    def review(self, epochs: list[Epoch], lock: SpinLock) -> Callable[[], Review]:
        return self._audited(epochs, lock).review

    def hidden_cause(self, epochs: list[Epoch], lock: SpinLock) -> Callable[[], Review]:
        return self._audited(epochs, lock).hidden_cause

    def learn(self, lock: SpinLock) -> None:
        self.tuning = self.tuning._replace(raised=lock.raised)

    def _audited(self, epochs: list[Epoch], lock: SpinLock) -> vector_audit.Audited:
        self.learn(lock)
        options = self.options.quick().under_torque(self.tuning.torque_at(epochs[0].time))
        believed = lock.belief(), lock.snapshot(), lock.began
        return vector_audit.Audited(options, self.tuning, epochs, *believed)


def _attempt(given: Options, tuning: Tuning, epochs: list[Epoch], effort: Effort) -> Attempt:
    try:
        solution, outcome = try_vectors(given, epochs, effort)
    except (InputError, SolverError) as error:
        return unsolvable(error)
    if not (estimate := solution.estimate).ok:
        return Attempt(estimate.reason, None, outcome)
    if not is_linear(estimate):
        return Attempt(_TOO_WIDE)
    reason = f"Solved a window of {len(estimate.residuals)} samples. {estimate.reason}"
    return Attempt(reason, SpinLock(solution, given, tuning))


def unsolvable(error: InputError | SolverError) -> Attempt:
    reason = f"The window cannot be solved: {error}"
    return Attempt(reason, None, Outcome.of_error(error), error.with_traceback(None))

"""The loop with a gyro in place of the dynamics."""

import functools
from collections.abc import Callable

from .._data.epochs import Epoch, raw_rows
from .._data.errors import InputError
from .._data.records import Snapshot
from .._loop.backend import Attempt, Method, Review
from .._loop.vector_audit import agrees, steady_length, wander_over
from .._loop.vector_backend import unsolvable
from .._loop.vector_tracker import Revision, Tuning
from .._window.growing_window import Effort, Outcome
from .initializer import GyroWindow, solved
from .solve import GyroOptions
from .tracker import GyroLock, gyro_floor


class GyroMethod(Method):
    def __init__(self, window: GyroWindow, tuning: Tuning) -> None:
        self._options, self._tuning = window.options, tuning
        self.limits = window.growing.limits

    def attempt(self, epochs: list[Epoch], effort: Effort) -> Callable[[], Attempt]:
        is_proved = effort.is_shortest and not effort.misfits
        return functools.partial(_attempt, self._options, self._tuning, epochs, is_proved)

    def audit_length(self, lock: GyroLock, first: list[Epoch]) -> int:
        return min(steady_length(lock, first), self.limits.max_window)

    def review(self, epochs: list[Epoch], lock: GyroLock) -> Callable[[], Review]:
        return functools.partial(_review, self._options, self._tuning, epochs, lock.snapshot())


def _attempt(options: GyroOptions, tuning: Tuning, epochs: list[Epoch], proved: bool) -> Attempt:
    try:
        solution = solved(epochs, options, proved)
    except InputError as error:
        return unsolvable(error)
    estimate, used = solution.estimate, solution.used
    if used is None or not estimate.ok:
        outcome = Outcome.of_status(estimate.status, solution.contradiction)
        return Attempt(estimate.reason, None, outcome)
    reason = f"Solved a window of {len(used) + len(estimate.outliers)} samples. {estimate.reason}"
    return Attempt(reason, GyroLock(solution, raw_rows(epochs), tuning))


def _review(options: GyroOptions, tuning: Tuning, epochs: list[Epoch], ours: Snapshot) -> Review:
    try:
        solution = solved(epochs, options, proved=False)
    except InputError:
        return Review()
    estimate, size = solution.estimate, len(epochs)
    if solution.used is None:
        return Review()
    wander, floor = wander_over(solution.used.span, tuning.rate_noise), gyro_floor(solution)
    theirs = estimate.attitude.as_quat(), estimate.covariance
    if not solution.contradiction and agrees(ours._replace(floor=floor), *theirs, wander):
        return Review(revision=(Revision(floor), solution.walk))
    reason, successor = f"An audit of {size} epochs refutes the lock. {estimate.reason}", None
    if estimate.ok:
        lock = GyroLock(solution, raw_rows(epochs), tuning)
        successor = Attempt(f"Corrected by the audit. {estimate.reason}", lock)
    needs_them = bool(solution.contradiction) or estimate.status != "poor_fit"
    return Review(reason, successor, size, needs_them)

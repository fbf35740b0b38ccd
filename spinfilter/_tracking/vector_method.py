"""The loop on calibrated vectors: a spin or a tumble starts the six-state filter."""

import functools
from collections.abc import Callable

import numpy as np

from .._base.errors import InputError, LimitError, SolverError
from .._base.rotations import has_one_reference
from .._fitting.contradictions import INVERTED
from .._fitting.estimate import SpinEstimate
from .._fitting.options import Options
from .._fitting.tilt import solve_allowing_tilt
from . import vector_audit
from .epochs import Epoch, window_from
from .initializer import VectorWindow
from .method import UNCONFIRMED, Attempt, Effort, Method, Review
from .records import Snapshot
from .vector_lock import SpinLock, Tuning, can_start

_FULL_EFFORT = 3  # misfits in a row after which the SDP and the proofs are spared
_DEAR = 40  # the most epochs between searches for an inertia, each of which takes about a second
_RECENT = 20  # samples, which tell whether a second sensor has joined
_TOO_WIDE = "The attitude is still too uncertain to start a filter; more samples will settle it."
NEWEST_IS_WILD = "The newest sample disagrees with the rest; waiting for the next."


class VectorMethod(Method):
    def __init__(self, window: VectorWindow, tuning: Tuning, max_window: int) -> None:
        self.options, self._window = (options := window.options), window
        self.tuning = tuning._replace(torque_sigma=options.policy.torque_sigma)
        self.window, self.max_window = window.size, max_window
        self.longest_span = options.longest_span

    def bounded(self, epoch: Epoch) -> Epoch:
        return self._window.bounded(epoch)

    def attempt(self, epochs: list[Epoch], effort: Effort) -> Callable[[], Attempt]:
        options = self.options.under_torque(self.tuning.torque_at(epochs[0].time))
        return functools.partial(_attempt, options, self.tuning, epochs, effort)

    def least_wait(self, size: int) -> int:
        return min(size // 3, _DEAR) if self.options.estimates_inertia else 1

    def audit_length(self, lock: SpinLock, first: list[Epoch]) -> int:
        return min(vector_audit.steady_length(lock, first), self.max_window)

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
    options = given if effort.is_shortest and effort.misfits < _FULL_EFFORT else given.quick()
    try:
        window = window_from(epochs)
        if effort.is_sparse and not effort.misfits:  # too dear to repeat once it has failed
            options = options.for_sparse(window)
        solution = solve_allowing_tilt(options, window)
    except (InputError, SolverError) as error:
        return unsolvable(error)
    estimate, fault = solution.estimate, solution.contradiction
    if not estimate.ok:
        is_misfit = estimate.status == "poor_fit"
        wants_more = not is_misfit or fault == INVERTED
        return Attempt(estimate.reason, None, wants_more, is_misfit, bool(fault))
    if not can_start(estimate):
        return Attempt(_TOO_WIDE)
    # The search for an inertia has no proof, and one vector leaves it many optima to miss.
    is_risky = options.estimates_inertia and has_one_reference(window.reference[-_RECENT:])
    if is_risky and not _confirms(estimate, effort.unconfirmed):
        return Attempt(UNCONFIRMED, unconfirmed=estimate)
    newest = window.positions[window.offsets == 0]
    if len(newest) and np.isin(newest, estimate.outliers).all():
        return Attempt(NEWEST_IS_WILD)
    reason = f"Solved a window of {len(window)} samples. {estimate.reason}"
    return Attempt(reason, SpinLock(solution, given, tuning))


def _confirms(estimate: SpinEstimate, earlier: SpinEstimate | None) -> bool:
    if earlier is None:
        return False
    state = np.append(earlier.attitude.as_quat(), earlier.angular_velocity)
    theirs, ours = Snapshot(state, earlier.covariance, 0, 0), estimate.attitude_at(earlier.time)
    return vector_audit.agrees(theirs, ours.as_quat(), estimate.covariance, 0.0)


def unsolvable(error: InputError | SolverError) -> Attempt:
    return Attempt(
        f"The window cannot be solved: {error}",
        wants_more=not isinstance(error, LimitError),
        error=error.with_traceback(None),
    )

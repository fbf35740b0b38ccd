"""Sliding windows that solve on request, and reach further back when they cannot decide."""

import math
from typing import Any

from numpy.typing import ArrayLike

from ._data import checks, clock
from ._data.epochs import Epoch, checked_epoch
from ._data.errors import InputError
from ._data.tables import AnyProjections
from ._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA
from ._window.acceptance import as_a_start
from ._window.estimate import SpinEstimate
from ._window.growing_window import Effort, GrowingWindow, Limits, Outcome, Solver
from ._window.handover import amended
from ._window.options import (
    DEFAULT_AXIS_SIGMA,
    DEFAULT_ODDS,
    Options,
    SpinOptions,
    TumbleOptions,
    make_policy,
)
from ._window.vector_solver import VectorSolver


class Initializer:
    """What every kind of initializer shares."""

    def __init__(self, solver: Solver, sigma: float | None) -> None:
        self._solver, self._sigma = solver, None if sigma is None else checks.sigma_value(sigma)
        self._window = GrowingWindow(solver.limits, spacing=10)
        Initializer.reset(self)

    def __len__(self) -> int:
        """Return the number of epochs in the window. Older ones are not counted."""
        return min(len(self._window.epochs), self.window)

    def __bool__(self) -> bool:
        return True  # an empty window is still a window

    @property
    def window(self) -> int:
        return self._window.limits.window

    @property
    def max_window(self) -> int:
        """The most epochs that `estimate` may reach back over."""
        return self._window.limits.max_window

    @property
    def ready(self) -> bool:
        """Whether the window is full. It may still be unable to decide: check `estimate().ok`."""
        return len(self) == self.window

    def reset(self) -> None:
        """Forget every sample, and keep the options."""
        self._window.begin(keep=0)
        self._latest, self._is_waiting, self._last_try = -math.inf, False, ""
        self._estimate: Any = None
        self._assigned: tuple[list[Epoch], Effort] | None = None  # by a loop that paces the tries

    def _add(self, epoch: Epoch) -> None:
        checks.not_before(epoch.time, self._latest)
        self._window.epochs.check(epoch)
        self._window.add(epoch)
        self._latest, self._estimate, self._assigned = epoch.time, None, None

    def _solved(self) -> Any:
        """Return the estimate of the newest epochs, or of more if those cannot decide."""
        if self._assigned is not None:
            return self._solver.solve(*self._assigned)
        if self._estimate is None:
            # While there is no answer, the search finds that out far sooner than the SDP.
            epochs = self._window.newest(self.window)
            estimate = self._solver.solve(epochs, Effort(proved=not self._is_waiting))
            if estimate.ok and self._is_waiting:
                estimate = self._solver.solve(epochs, Effort(proved=True))
            self._is_waiting = not estimate.ok
            if estimate.status in ("ambiguous", "unobservable"):
                estimate = self._reach_back(estimate)
            else:
                self._last_try = ""
            self._estimate = estimate
        return self._estimate

    def _reach_back(self, newest: Any) -> Any:
        """Return the estimate of the last longer window that is due, or else `newest`."""
        estimate, window = amended(newest, reason=newest.reason + self._last_try), self._window
        while (due := window.due()) is not None:
            outcome = Outcome()
            if window.size > self.window:
                try:
                    estimate, outcome = as_a_start(self._solver.solve(*due), window.unconfirmed)
                except InputError as error:
                    outcome = Outcome.of_error(error)
                else:
                    self._last_try = f" Of the last try, on {window.size} epochs: {estimate.reason}"
            if estimate.ok:
                self._last_try = ""
                break  # the next call solves as many epochs again, so as to have an answer too
            window.conclude(outcome)
        return estimate


class VectorInitializer(Initializer):
    """An initializer on vectors alone."""

    _solver: VectorSolver

    def __init__(
        self, limits: Limits, sigma: float | None, options: Options, error_bounds: ArrayLike | None
    ) -> None:
        super().__init__(VectorSolver(limits, options), sigma)
        self._error_bounds = None
        if error_bounds is not None:
            options.check_error_bounds()
            self._error_bounds = checks.error_bounds(error_bounds, 1)[0]

    def add(
        self,
        t: float,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        error_bounds: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
    ) -> None:
        """Copy in vectors of shape (3,) or (k, 3). A `t` equal to the last joins that epoch."""
        t, sigma = clock.time("t", t), self._sigma if sigma is None else sigma
        epoch = checked_epoch(t, body, reference, sigma, projections)[0]
        if (bounds := self._error_bounds if error_bounds is None else error_bounds) is not None:
            self._solver.options.check_error_bounds()
            rows = map(tuple, checks.error_bounds(bounds, len(epoch.samples)).tolist())
            pairs = zip(epoch.samples, rows, strict=True)
            epoch = epoch._replace(samples=[s._replace(error_bounds=row) for s, row in pairs])
        self._add(epoch)

    def estimate(self) -> SpinEstimate:
        """Return the solution at the newest epoch. It is kept until the next `add`.

        If the newest `window` epochs cannot decide, up to `max_window` are tried. Such tries come
        further apart as they grow, and between them the estimate is the newest epochs' own.
        """
        estimate: SpinEstimate = self._solved()
        return estimate


class SpinInitializer(VectorInitializer):
    """The newest `window` epochs, solved by `solve_spin` with these options.

    Its defaults suit a real spinner, where those of `solve_spin` are the paper's. The axis is x
    unless the data refute it, the body may spin 2° off that, and outliers are left out.
    """

    def __init__(
        self,
        window: int = 10,
        *,
        sigma: float | None = None,
        spin_axis: str | ArrayLike | None = None,
        axis_sigma: float = DEFAULT_AXIS_SIGMA,
        max_window: int | None = None,
        rate_bounds: ArrayLike | None = None,
        solver: str = "auto",
        error_bounds: ArrayLike | None = None,
        axis_hint: ArrayLike | None = None,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        options = SpinOptions(
            spin_axis, rate_bounds, solver, inertia, policy, inertia_sigma, axis_sigma
        )
        super().__init__(Limits.checked(window, max_window), sigma, options, error_bounds)


class TumbleInitializer(VectorInitializer):
    """The newest `window` epochs, solved by `solve_tumble` with these options."""

    def __init__(
        self,
        window: int = 12,
        *,
        inertia: ArrayLike | str,
        max_rate: float,
        inertia_sigma: float = 0.0,
        max_window: int | None = None,
        sigma: float | None = None,
        axis_hint: ArrayLike | None = None,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        max_rate = checks.number("max_rate", max_rate, above=0)
        policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        options = TumbleOptions(inertia, max_rate, policy, inertia_sigma)
        super().__init__(Limits.checked(window, max_window), sigma, options, None)

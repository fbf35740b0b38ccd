"""Sliding windows that solve on request, and reach further back when they cannot decide."""

import copy
import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data import checks, clock
from ._data.epochs import Epoch, checked_epoch, window_from
from ._data.errors import InputError
from ._data.tables import AnyProjections
from ._dynamics.torque_sigma import DEFAULT_TORQUE_SIGMA
from ._math.rotations import has_one_reference
from ._window.conclude import Solution
from ._window.estimate import SpinEstimate
from ._window.growing_window import (
    UNCONFIRMED,
    Effort,
    GrowingWindow,
    Limits,
    Outcome,
    checked_max_window,
)
from ._window.options import (
    DEFAULT_AXIS_SIGMA,
    DEFAULT_ODDS,
    Options,
    SpinOptions,
    TumbleOptions,
    make_policy,
)

_FULL_EFFORT = 3  # misfits in a row after which the SDP and the proofs are spared
_DEAR = 40  # the most epochs between searches for an inertia, each of which takes about a second
_RECENT = 20  # samples, which tell whether a second sensor has joined
_APART, _HARMLESS = 25.0, math.radians(2)  # two attitudes differ beyond five sigmas, and this


class SlidingWindow:
    """The newest epochs, and how they are solved."""

    def __init__(self, size: int, max_window: int | None, sigma: float | None) -> None:
        self.size = checks.count("window", size, at_least=2)
        self.sigma = None if sigma is None else checks.sigma_value(sigma)
        limits = Limits(self.size, checked_max_window(max_window, self.size))
        self.growing = GrowingWindow(limits, spacing=10)
        self.latest = -math.inf

    def newest(self, count: int) -> list[Epoch]:
        """Return the newest epochs, and any raw rows that have come since."""
        return self.growing.epochs.newest(count) + self.growing.epochs.latest_rows()

    def solve(self, proved: bool) -> Any:
        """Return the estimate of the newest `size` epochs, by the SDP and its like if `proved`."""
        raise NotImplementedError

    def try_longer(self, count: int, effort: Effort) -> tuple[Any, Outcome]:
        """Return the estimate of more epochs, and what it says of the next try."""
        raise NotImplementedError


class VectorWindow(SlidingWindow):
    """Solved as a spin or as a tumble."""

    def __init__(
        self,
        size: int,
        max_window: int | None,
        sigma: float | None,
        error_bounds: ArrayLike | None,
        options: Options,
    ) -> None:
        super().__init__(size, max_window, sigma)
        self.options, self.error_bounds, limits = options, None, self.growing.limits
        limits.max_span = options.longest_span
        if options.estimates_inertia:
            limits.wait_share, limits.wait_cap = 1 / 3, _DEAR
        if error_bounds is not None:
            options.check_error_bounds()
            self.error_bounds = checks.error_bounds(error_bounds, 1)[0]

    def solve(self, proved: bool) -> SpinEstimate:
        options = self.options if proved else self.options.quick()
        return options.solve(window_from(self.newest(self.size))).estimate

    def try_longer(self, count: int, effort: Effort) -> tuple[SpinEstimate, Outcome]:
        solution, outcome = try_vectors(self.options, self.newest(count), effort)
        return solution.estimate, outcome

    def bounded(self, epoch: Epoch, given: ArrayLike | None = None) -> Epoch:
        """The epoch with error bounds on its vectors: those given, or the window's own."""
        bounds = self.error_bounds if given is None else given
        if bounds is None:
            return epoch
        self.options.check_error_bounds()
        rows = checks.error_bounds(bounds, len(epoch.samples)).tolist()
        pairs = zip(epoch.samples, rows, strict=True)
        return epoch._replace(samples=[s._replace(error_bounds=tuple(row)) for s, row in pairs])


def try_vectors(given: Options, epochs: list[Epoch], effort: Effort) -> tuple[Solution, Outcome]:
    """Return the solution of a growing window, and what it says of the next try."""
    options = given if effort.is_shortest and effort.misfits < _FULL_EFFORT else given.quick()
    window = window_from(epochs)
    if effort.is_sparse and not effort.misfits:  # too dear to repeat once it has failed
        options = options.for_sparse(window)
    solution = options.solve(window)
    estimate = solution.estimate
    # The search for an inertia has no proof, and one vector leaves it many optima to miss.
    is_risky = options.estimates_inertia and has_one_reference(window.reference[-_RECENT:])
    if estimate.ok and is_risky and not _confirms(estimate, effort.unconfirmed):
        unconfirmed = replace(estimate, status="ambiguous", reason=UNCONFIRMED)
        return solution._replace(estimate=unconfirmed), Outcome(unconfirmed=estimate)
    return solution, Outcome.of_status(estimate.status, solution.contradiction)


def _confirms(estimate: SpinEstimate, earlier: SpinEstimate | None) -> bool:
    if earlier is None:
        return False
    gap = (earlier.attitude.inv() * estimate.attitude_at(earlier.time)).as_rotvec()
    spread = (earlier.covariance + estimate.covariance)[:3, :3] + np.eye(3) * _HARMLESS**2 / _APART
    return bool(gap @ np.linalg.solve(spread, gap) <= _APART)


class Initializer:
    """What every kind of initializer shares."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self.reset()

    def __len__(self) -> int:
        """Return the number of epochs in the window. Older ones are not counted."""
        return min(len(self._window.growing.epochs), self._window.size)

    def __bool__(self) -> bool:
        return True  # an empty window is still a window

    @property
    def window(self) -> int:
        return self._window.size

    @property
    def max_window(self) -> int:
        """The most epochs that `estimate` may reach back over."""
        return self._window.growing.limits.max_window

    @property
    def ready(self) -> bool:
        """Whether the window is full. It may still be unable to decide: check `estimate().ok`."""
        return len(self) == self._window.size

    def reset(self) -> None:
        """Forget every sample, and keep the options."""
        self._window.growing.begin(keep=0)
        self._window.latest = -math.inf
        self._estimate: Any = None
        self._is_waiting, self._last_try = False, ""

    def _add(self, epoch: Epoch) -> None:
        window = self._window
        checks.not_before(epoch.time, window.latest)
        window.growing.epochs.check(epoch)
        window.growing.add(epoch)
        window.latest, self._estimate = epoch.time, None

    def _solved(self) -> Any:
        """Return the estimate of the newest epochs, or of more if those cannot decide."""
        if self._estimate is None:
            # While there is no answer, the search finds that out far sooner than the SDP.
            estimate = self._window.solve(proved=not self._is_waiting)
            if estimate.ok and self._is_waiting:
                estimate = self._window.solve(proved=True)
            self._is_waiting = not estimate.ok
            if estimate.status in ("ambiguous", "unobservable"):
                estimate = self._reach_back(estimate)
            else:
                self._last_try = ""
            self._estimate = estimate
        return self._estimate

    def _reach_back(self, newest: Any) -> Any:
        """Return the estimate of the last longer window that is due, or else `newest`."""
        window = self._window
        estimate = replace(newest, reason=newest.reason + self._last_try)
        while (due := window.growing.due()) is not None:
            count, outcome = len(due[0]), Outcome()
            if count > window.size:
                try:
                    estimate, outcome = window.try_longer(count, due[1])
                except InputError as error:
                    outcome = Outcome.of_error(error)
                if estimate.ok:
                    self._last_try = ""
                    break  # the next call solves as many epochs again, so as to have an answer too
                if outcome.is_misfit is not None:
                    self._last_try = f" Of the last try, on {count} epochs: {estimate.reason}"
            window.growing.conclude(outcome)
        return estimate


class VectorInitializer(Initializer):
    _window: VectorWindow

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
        window, t = self._window, clock.time("t", t)
        sigma = window.sigma if sigma is None else sigma
        epoch = checked_epoch(t, body, reference, sigma, projections)[0]
        self._add(window.bounded(epoch, error_bounds))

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
        super().__init__(VectorWindow(window, max_window, sigma, error_bounds, options))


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
        super().__init__(VectorWindow(window, max_window, sigma, None, options))


def window_of(value: object, max_window: int | None) -> SlidingWindow:
    """Return a copy of what is behind a user's initializer, with another `max_window` if given."""
    if not isinstance(value, Initializer):
        raise InputError(
            "initializer must be a SpinInitializer, a TumbleInitializer or a GyroInitializer, not "
            f"{value!r:.60}"
        )
    window = copy.deepcopy(value._window)  # noqa: SLF001
    if max_window is not None:
        window.growing.limits.max_window = checked_max_window(max_window, window.size)
    return window

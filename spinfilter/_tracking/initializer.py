"""Sliding windows that solve on request."""

import copy
import math

from numpy.typing import ArrayLike

from .._base import checks, clock
from .._base.errors import InputError
from .._base.tables import AnyProjections
from .._base.torque import DEFAULT_TORQUE_SIGMA
from .._fitting.estimate import SpinEstimate
from .._fitting.options import DEFAULT_ODDS, Options, SpinOptions, TumbleOptions, make_policy
from .epochs import Epoch, Epochs, checked_epoch


class SlidingWindow:
    """The newest epochs, and how they are to be solved."""

    def __init__(
        self, size: int, sigma: float | None, error_bounds: ArrayLike | None, options: Options
    ) -> None:
        self.size, self.options = checks.count("window", size, at_least=2), options
        self.sigma = None if sigma is None else checks.sigma_value(sigma)
        self.error_bounds = None
        if error_bounds is not None:
            options.check_error_bounds()
            self.error_bounds = checks.error_bounds(error_bounds, 1)[0]
        self.clear()

    def clear(self) -> None:
        self.epochs, self.latest = Epochs(self.size), -math.inf

    def bounded(self, epoch: Epoch, given: ArrayLike | None = None) -> Epoch:
        """The epoch with error bounds on its vectors: those given, or the window's own."""
        bounds = self.error_bounds if given is None else given
        if bounds is None:
            return epoch
        self.options.check_error_bounds()
        rows = checks.error_bounds(bounds, len(epoch.samples)).tolist()
        pairs = zip(epoch.samples, rows, strict=True)
        return epoch._replace(samples=[s._replace(error_bounds=tuple(row)) for s, row in pairs])


class Initializer:
    """What both kinds of initializer share."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._estimate: SpinEstimate | None = None

    def __len__(self) -> int:
        """The number of epochs held."""
        return len(self._window.epochs)

    def __bool__(self) -> bool:
        return True  # an empty window is still a window

    @property
    def window(self) -> int:
        return self._window.size

    @property
    def ready(self) -> bool:
        """Whether the window is full. It may still be unable to decide: check `estimate().ok`."""
        return len(self) == self._window.size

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
        checks.not_before(t, window.latest)
        sigma = window.sigma if sigma is None else sigma
        epoch = window.bounded(
            checked_epoch(t, body, reference, sigma, projections)[0], error_bounds
        )
        window.epochs.check(epoch)
        window.epochs.add(epoch)
        window.latest, self._estimate = t, None

    def estimate(self) -> SpinEstimate:
        """Solve the epochs held. The result is kept until the next `add`."""
        if self._estimate is None:
            window = self._window
            self._estimate = window.options.solve(window.epochs.window(window.size)).estimate
        return self._estimate

    def reset(self) -> None:
        """Forget every sample, and keep the options."""
        self._window.clear()
        self._estimate = None


class SpinInitializer(Initializer):
    """The newest `window` epochs, solved by `solve_spin` with these options.

    Unlike `solve_spin`, it leaves out wild samples by default.
    """

    def __init__(
        self,
        window: int = 10,
        *,
        sigma: float | None = None,
        spin_axis: str | ArrayLike = "x",
        rate_bounds: ArrayLike | None = None,
        solver: str = "auto",
        error_bounds: ArrayLike | None = None,
        axis_hint: ArrayLike | None = None,
        inertia: ArrayLike | None = None,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        options = SpinOptions(spin_axis, rate_bounds, solver, inertia, policy)
        super().__init__(SlidingWindow(window, sigma, error_bounds, options))


class TumbleInitializer(Initializer):
    """The newest `window` epochs, solved by `solve_tumble` with these options."""

    def __init__(
        self,
        window: int = 12,
        *,
        inertia: ArrayLike | str,
        max_rate: float,
        sigma: float | None = None,
        axis_hint: ArrayLike | None = None,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        max_rate = checks.number("max_rate", max_rate, above=0)
        options = TumbleOptions(
            inertia, max_rate, make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        )
        super().__init__(SlidingWindow(window, sigma, None, options))


def window_of(value: object) -> SlidingWindow:
    """A copy of what is behind a user's initializer."""
    if not isinstance(value, Initializer):
        raise InputError(
            f"initializer must be a SpinInitializer or a TumbleInitializer, not {value!r:.60}"
        )
    return copy.deepcopy(value._window)  # noqa: SLF001

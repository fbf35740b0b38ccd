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
from .epochs import Epoch, Epochs, checked_epoch, window_from


class SlidingWindow:
    """The newest epochs."""

    def __init__(self, size: int, sigma: float | None) -> None:
        self.size = checks.count("window", size, at_least=2)
        self.sigma = None if sigma is None else checks.sigma_value(sigma)
        self.clear()

    def clear(self) -> None:
        self.epochs, self.latest = Epochs(self.size), -math.inf


class VectorWindow(SlidingWindow):
    """With how they are to be solved, as a spin or a tumble."""

    def __init__(
        self, size: int, sigma: float | None, error_bounds: ArrayLike | None, options: Options
    ) -> None:
        super().__init__(size, sigma)
        self.options, self.error_bounds = options, None
        if error_bounds is not None:
            options.check_error_bounds()
            self.error_bounds = checks.error_bounds(error_bounds, 1)[0]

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
    """What every kind of initializer shares."""

    def __init__(self, window: SlidingWindow) -> None:
        self._window = window
        self._estimate: object = None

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

    def reset(self) -> None:
        """Forget every sample, and keep the options."""
        self._window.clear()
        self._estimate = None

    def _add(self, epoch: Epoch) -> None:
        window = self._window
        checks.not_before(epoch.time, window.latest)
        window.epochs.check(epoch)
        window.epochs.add(epoch)
        window.latest, self._estimate = epoch.time, None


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
        """Solve the epochs held. The result is kept until the next `add`."""
        if not isinstance(self._estimate, SpinEstimate):
            window = window_from(self._window.epochs.with_latest())
            self._estimate = self._window.options.solve(window).estimate
        return self._estimate


class SpinInitializer(VectorInitializer):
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
        inertia_sigma: float = 0.0,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        options = SpinOptions(spin_axis, rate_bounds, solver, inertia, policy, inertia_sigma)
        super().__init__(VectorWindow(window, sigma, error_bounds, options))


class TumbleInitializer(VectorInitializer):
    """The newest `window` epochs, solved by `solve_tumble` with these options."""

    def __init__(
        self,
        window: int = 12,
        *,
        inertia: ArrayLike | str,
        max_rate: float,
        inertia_sigma: float = 0.0,
        sigma: float | None = None,
        axis_hint: ArrayLike | None = None,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
        torque_sigma: float = DEFAULT_TORQUE_SIGMA,
    ) -> None:
        max_rate = checks.number("max_rate", max_rate, above=0)
        policy = make_policy(odds, axis_hint, reject_outliers, torque_sigma)
        options = TumbleOptions(inertia, max_rate, policy, inertia_sigma)
        super().__init__(VectorWindow(window, sigma, None, options))


def window_of(value: object) -> SlidingWindow:
    """A copy of what is behind a user's initializer."""
    if not isinstance(value, Initializer):
        raise InputError(
            "initializer must be a SpinInitializer, a TumbleInitializer or a GyroInitializer, not "
            f"{value!r:.60}"
        )
    return copy.deepcopy(value._window)  # noqa: SLF001

"""Sliding windows that solve on request."""

import math

from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Sample
from .._base.errors import InputError
from .._fitting.estimate import SpinEstimate
from .._fitting.options import DEFAULT_ODDS, SpinOptions, TumbleOptions, make_policy
from .epochs import Epochs


class Initializer:
    """What both kinds of window share."""

    _latest: float
    _estimate: SpinEstimate | None

    def __init__(
        self,
        window: int,
        sigma: float | None,
        error_bounds: ArrayLike | None,
        options: SpinOptions | TumbleOptions,
    ) -> None:
        self._window = checks.count("window", window, at_least=2)
        self._sigma = None if sigma is None else checks.sigma_value(sigma)
        self._error_bounds = None
        if error_bounds is not None:
            options.check_error_bounds()
            self._error_bounds = checks.error_bounds(error_bounds, 1)[0]
        self._options = options
        self.reset()

    def __len__(self) -> int:
        """The number of epochs held."""
        return len(self._epochs)

    def __bool__(self) -> bool:
        return True  # an empty window is still a window

    @property
    def window(self) -> int:
        return self._window

    @property
    def ready(self) -> bool:
        """Whether the window is full. It may still be unable to decide: check `estimate().ok`."""
        return len(self._epochs) == self._window

    def add(
        self,
        t: float,
        body: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike | None = None,
        error_bounds: ArrayLike | None = None,
    ) -> None:
        """Copy in vectors of shape (3,) or (k, 3). A `t` equal to the last joins that epoch."""
        t = checks.number("t", t)
        checks.not_before(t, self._latest)
        samples = checks.samples(body, reference, self._sigma if sigma is None else sigma)[0]
        samples = self._bounded(samples, error_bounds)
        self._epochs.check(t, samples)
        self._epochs.add(t, samples)
        self._latest, self._estimate = t, None

    def estimate(self) -> SpinEstimate:
        """Solve the epochs held. The result is kept until the next `add`."""
        if self._estimate is None:
            self._estimate = self._options.solve(self._epochs.window(self._window))
        return self._estimate

    def reset(self) -> None:
        """Forget every sample, and keep the options."""
        self._epochs = Epochs(self._window)
        self._latest, self._estimate = -math.inf, None

    def _bounded(self, samples: list[Sample], given: ArrayLike | None = None) -> list[Sample]:
        bounds = self._error_bounds if given is None else given
        if bounds is None:
            return samples
        self._options.check_error_bounds()
        rows = checks.error_bounds(bounds, len(samples)).tolist()
        return [s._replace(error_bounds=tuple(row)) for s, row in zip(samples, rows, strict=True)]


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
    ) -> None:
        policy = make_policy(odds, axis_hint, reject_outliers)
        options = SpinOptions(spin_axis, rate_bounds, solver, inertia, policy)
        super().__init__(window, sigma, error_bounds, options)


class TumbleInitializer(Initializer):
    """The newest `window` epochs, solved by `solve_tumble` with these options."""

    def __init__(
        self,
        window: int = 12,
        *,
        inertia: ArrayLike,
        max_rate: float,
        sigma: float | None = None,
        axis_hint: ArrayLike | None = None,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
    ) -> None:
        options = TumbleOptions(inertia, max_rate, make_policy(odds, axis_hint, reject_outliers))
        super().__init__(window, sigma, None, options)


def check_initializer(value: object) -> Initializer:
    if not isinstance(value, Initializer):
        raise InputError(
            f"initializer must be a SpinInitializer or a TumbleInitializer, not {value!r:.60}"
        )
    return value

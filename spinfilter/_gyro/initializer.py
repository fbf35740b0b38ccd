"""`GyroInitializer`: a sliding window of vectors, with the gyro's readings between them."""

import math
from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._data import checks, clock
from .._data.epochs import Epoch, checked_epoch, gyro_row, raw_rows, window_from
from .._data.errors import InputError
from .._initializer import Initializer
from .._window.growing_window import Effort, Limits, Solver
from .._window.options import DEFAULT_ODDS
from .estimate import GyroEstimate
from .readings import GyroScreen, unpacked
from .solve import GyroOptions, solve_with_gyro

_MAX_BIAS, _MAX_NOISE = 10.0, 1.0  # rad/s and rad/√s: far beyond any gyro, so in another unit


class GyroSolver(Solver):
    def __init__(self, limits: Limits, options: GyroOptions) -> None:
        self.limits, self.options = limits, options

    def solve(self, epochs: Sequence[Epoch], effort: Effort) -> GyroEstimate:
        readings = unpacked(raw_rows(epochs))
        return solve_with_gyro(window_from(epochs), readings, self.options, effort.proved)


class GyroInitializer(Initializer):
    """The attitude and the gyro's bias, from the newest `window` epochs of vectors.

    It needs no guess, no inertia and no model of the motion, and it proves its optimum.

    Args:
        sigma: The vectors' noise per axis, in radians. If None it is estimated.
        max_window: The most epochs that are tried if `window` cannot decide; 5000 by default.
        bias_sigma: The size of the bias on each axis, in rad/s.
        gyro_noise: The angle random walk, in rad/√s. If the vectors show more, that is used.
        odds: Another solution within these odds of the best makes the status "ambiguous".
        reject_outliers: Leave out up to 30% of the vectors if they are wild.
    """

    def __init__(
        self,
        window: int = 10,
        *,
        sigma: float | None = None,
        max_window: int | None = None,
        bias_sigma: float = math.radians(1),
        gyro_noise: float = 1e-4,
        odds: float = DEFAULT_ODDS,
        reject_outliers: bool = True,
    ) -> None:
        options = GyroOptions(
            checks.number("bias_sigma", bias_sigma, at_least=1e-12),
            checks.number("gyro_noise", gyro_noise, at_least=0),
            checks.number("odds", odds, above=1),
            bool(reject_outliers),
        )
        if options.bias_sigma > _MAX_BIAS or options.gyro_noise > _MAX_NOISE:
            raise InputError("bias_sigma or gyro_noise is too large: they are in rad/s and rad/√s")
        super().__init__(GyroSolver(Limits.checked(window, max_window), options), sigma)
        self._screen = GyroScreen()

    def add(
        self,
        t: float,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        gyro: ArrayLike | None = None,
    ) -> None:
        """Copy in vectors of shape (3,) or (k, 3), the gyro's rate at `t` in rad/s, or both."""
        t, sigma = clock.time("t", t), self._sigma if sigma is None else sigma
        if gyro is not None:
            checks.finite_array("gyro", gyro)
        epoch = gyro_epoch(t, body, reference, sigma, gyro)[0]
        checks.not_before(t, self._latest)  # before the screen learns from it
        self._window.epochs.check(epoch)
        self._add(epoch._replace(raw=self._screen.screened(t, epoch.raw)[0]))

    def reset(self) -> None:
        super().reset()
        self._screen = GyroScreen()

    def estimate(self) -> GyroEstimate:
        """Return the solution at the newest epoch, as `SpinInitializer.estimate` does."""
        estimate: GyroEstimate = self._solved()
        return estimate


def gyro_epoch(
    t: float,
    body: ArrayLike | None,
    reference: ArrayLike | None,
    sigma: ArrayLike | None,
    gyro: ArrayLike | None,
    skip_missing: bool = False,
) -> tuple[Epoch, int]:
    """Return the readings of one call, and how many were skipped for NaN or infinity."""
    epoch, skipped = Epoch(t, []), 0
    if gyro is None or body is not None or reference is not None:
        epoch, skipped = checked_epoch(t, body, reference, sigma, None, skip_missing)
    if gyro is None:
        return epoch, skipped
    if (rate := checks.real_array("gyro", gyro)).shape != (3,):
        raise InputError(f"gyro must have shape (3,), not {rate.shape}")
    raw = gyro_row(t, rate.tolist())
    return epoch._replace(raw=raw), skipped + (not raw)

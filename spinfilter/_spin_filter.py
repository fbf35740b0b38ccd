"""`SpinFilter`: the public face of the loop, and of a run through a record."""

from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._data import checks, clock
from ._data.epochs import checked_epoch
from ._data.errors import InputError, SpinfilterError
from ._data.records import FilterState
from ._data.tables import AnyProjections
from ._data.track import Track
from ._dynamics.dynamics import known_inertia
from ._dynamics.torque_sigma import check_torque_sigma
from ._gyro.backend import GyroMethod
from ._gyro.initializer import GyroWindow, gyro_epoch, gyro_row
from ._initializer import Initializer, SpinInitializer, VectorWindow, window_of
from ._loop.backend import Method
from ._loop.jobs import checked_executor
from ._loop.live_filter import LiveFilter
from ._loop.recording import Recording
from ._loop.run import run_loop
from ._loop.supervisor import Loop
from ._loop.vector_backend import VectorMethod
from ._loop.vector_tracker import Tuning
from ._mekf import DEFAULT_RATE_NOISE
from ._monitor import DivergenceMonitor, grading_of
from ._window.options import SpinOptions


class SpinFilter(LiveFilter):
    """Finds the attitude from nothing, tracks it, and finds it again when it is lost.

    Args:
        initializer: Sets the window, the default sigma and the options of each start. It is
            copied. The default is `SpinInitializer()`. With a `GyroInitializer`, the gyro carries
            the attitude in place of any dynamics.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the initializer's.
        inertia_sigma: How well that is known, as a share of its mean moment. It is then refined.
        rate_noise: The random walk of each component of the body rate, or of a gyro's bias, in
            rad/s/√s.
        torque_sigma: The unknown torque over the moment of inertia, per axis, in rad/s². By default
            it is the initializer's. If it is given, the starts use it too.
        monitor: Sets the gate and the false-alarm probability. It is copied.
        max_window: The most epochs that an undecided window may grow to. By default it is the
            initializer's.
        auto_restart: If false, a lost filter stays lost until `restart` is called.
        executor: Any `concurrent.futures.Executor`, to solve windows beside the loop.
        max_delay: The seconds by which a sample may come after a later one. One that is later
            still is counted and skipped. By default any that is out of order is an error.
    """

    def __init__(
        self,
        initializer: Initializer | None = None,
        *,
        inertia: ArrayLike | None = None,
        inertia_sigma: float = 0.0,
        rate_noise: float = DEFAULT_RATE_NOISE,
        torque_sigma: float | None = None,
        monitor: DivergenceMonitor | None = None,
        max_window: int | None = None,
        auto_restart: bool = True,
        executor: Executor | None = None,
        max_delay: float | None = None,
    ) -> None:
        window = window_of(SpinInitializer() if initializer is None else initializer, max_window)
        tuning = Tuning(checks.sigma_or_zero("rate_noise", rate_noise), grading_of(monitor))
        method: Method
        if isinstance(window, GyroWindow):
            if inertia is not None or inertia_sigma or torque_sigma is not None:
                raise InputError("with a GyroInitializer there is no inertia and no torque_sigma")
            method = GyroMethod(window, tuning)
        else:
            assert isinstance(window, VectorWindow)
            _adopt_dynamics(window, inertia, inertia_sigma, torque_sigma)
            method = VectorMethod(window, tuning)
        if max_delay is not None:
            max_delay = checks.number("max_delay", max_delay, at_least=0)
        first, executor = window.newest(method.limits.max_window), checked_executor(executor)
        self._loop = Loop(method, first, bool(auto_restart), executor, max_delay)
        self._sigma, self._has_gyro = window.sigma, isinstance(window, GyroWindow)

    @property
    def estimate(self) -> Any:
        """The `SpinEstimate` or `GyroEstimate` that the latest lock started from, or None."""
        return None if self._loop.origin is None else self._loop.origin.estimate

    @property
    def rejected(self) -> int:
        """The number of samples that the gate kept out while tracking."""
        return self._loop.tally.rejected

    @property
    def left_out(self) -> dict[str, int]:
        """How many readings were no measurement: repeated, frozen, fill value or clipped."""
        return dict(self._loop.tally.left_out)

    @property
    def refusal(self) -> SpinfilterError | None:
        """If no window so far could even be solved, the last error: the options suit none."""
        return self._loop.acquisition.refusal

    def step(
        self,
        t: float,
        body: ArrayLike | None = None,
        reference: ArrayLike | None = None,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
        gyro: ArrayLike | None = None,
    ) -> FilterState:
        """Take in vectors of shape (3,) or (k, 3), and projections or a gyro's rate in rad/s.

        Returns the state at `t`, or with `max_delay` at the latest time so far.
        """
        t, sigma = clock.time("t", t), self._sigma if sigma is None else sigma
        self._check_kinds(projections, gyro)
        if self._has_gyro:
            epoch, skipped = gyro_epoch(t, body, reference, sigma, gyro, skip_missing=True)
        else:
            epoch, skipped = checked_epoch(t, body, reference, sigma, projections, True)
        t, report = self._loop.step(epoch, skipped)
        return FilterState(t, *report)

    def run(
        self,
        t: ArrayLike,
        body: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
        gyro: ArrayLike | None = None,
        smooth: bool = False,
        hindsight: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Track:
        """`step` through arrays (n,), (n, 3) and (n, 3) in time order, with any `gyro` (n, 3).

        With `hindsight`, the rows from the onset of each misfit to its loss are withdrawn. `smooth`
        does that too; then each row uses all the samples of its lock, earlier and later, and the
        rows before a lock are filled in. `progress` is called often, with the share of work done.
        """
        self._check_kinds(projections, gyro)
        sigma, method = self._sigma if sigma is None else sigma, self._loop.method
        recording = Recording(t, body, reference, sigma, projections)
        if not isinstance(method, VectorMethod):
            if smooth or gyro is None:
                raise InputError("with a GyroInitializer, run needs gyro, and cannot smooth")
            times = clock.times(t)
            rates = checks.vector_rows("gyro", gyro, len(times)).tolist()
            for row in zip(times.tolist(), rates, strict=True):
                recording.raw[row[0]] = recording.raw.get(row[0]) or gyro_row(*row)
        with self._loop.offline():
            return run_loop(self._loop, recording, smooth, hindsight or smooth, progress)

    def _check_kinds(self, projections: AnyProjections, gyro: ArrayLike | None) -> None:
        if gyro is not None and not self._has_gyro:
            raise InputError("gyro needs a filter that was made from a GyroInitializer")
        if projections is not None and self._has_gyro:
            raise InputError("a filter with a gyro takes no projections")


def _adopt_dynamics(
    window: VectorWindow, inertia: ArrayLike | None, sigma: float, torque_sigma: float | None
) -> None:
    options = window.options
    if torque_sigma is not None:
        options.policy = options.policy._replace(torque_sigma=check_torque_sigma(torque_sigma))
    if inertia is None and not sigma:
        return
    if not sigma and len(options.dynamics.shapes):
        sigma = options.dynamics.sigma
    dynamics = known_inertia(options.dynamics.inertia if inertia is None else inertia, sigma)
    if isinstance(options, SpinOptions) and not options.dynamics.rigid:
        options.follow(dynamics)
        if window.error_bounds is not None:
            options.check_error_bounds()
    elif not options.dynamics.rigid or not np.allclose(
        *(each.tensor / each.tensor.trace() for each in (dynamics, options.dynamics))
    ):
        raise InputError("inertia differs from the initializer's; give it once")
    options.dynamics = dynamics

"""`SpinFilter`: an initializer starts a `SpinMEKF`, and a `DivergenceMonitor` says when to restart.

`_loop.vector_tracker` has the step of the MEKF and the monitor, and `_loop.supervisor` the loop.
"""

import copy
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from ._data import checks, clock
from ._data.epochs import Epoch, checked_epoch
from ._data.errors import InputError, SpinfilterError
from ._data.records import FilterState
from ._data.tables import AnyProjections
from ._data.track import Track, with_dates
from ._gyro.backend import GyroBackend
from ._gyro.initializer import GyroInitializer, gyro_epoch
from ._initializer import Initializer, SpinInitializer
from ._loop.live_filter import LiveFilter
from ._loop.recording import Recording
from ._loop.smoother import smooth_run
from ._loop.vector_backend import InitializerBackend, VectorBackend
from ._mekf import DEFAULT_RATE_NOISE
from ._monitor import DivergenceMonitor

_FORWARD_SHARE = 0.6  # of the work, when smoothing follows


class SpinFilter(LiveFilter):
    """Finds the attitude from nothing, tracks it, and finds it again when it is lost.

    Args:
        initializer: Solves each start, and sets the default sigma. It is copied. The default is
            `SpinInitializer()`. With a `GyroInitializer`, the gyro carries the attitude in place
            of any dynamics. Any object with `add`, `estimate` and `reset` may stand in.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the initializer's.
        inertia_sigma: How well that is known, as a share of its mean moment. It is then refined.
        rate_noise: The random walk of each component of the body rate, or of a gyro's bias, in
            rad/s/√s.
        torque_sigma: The unknown torque over the moment of inertia, per axis, in rad/s². By default
            it is the initializer's. If it is given, the starts use it too.
        monitor: Gates each sample, and declares divergence. Each lock has a copy. Any object with
            `check`, `diverged` and `reset` may stand in.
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
        given = _copied("initializer", initializer, SpinInitializer, "add", "estimate", "reset")
        monitor = _copied("monitor", monitor, DivergenceMonitor, "check", "diverged", "reset")
        rate_noise = checks.sigma_or_zero("rate_noise", rate_noise)
        self._has_gyro = isinstance(given, GyroInitializer)
        kind = GyroBackend if self._has_gyro else VectorBackend
        self._backend: InitializerBackend = kind(given, monitor, rate_noise, max_window)
        self._backend.adopt_dynamics(inertia, inertia_sigma, torque_sigma)
        super().__init__(self._backend, executor, max_delay, bool(auto_restart))
        self._sigma_stated: bool | None = None

    @property
    def estimate(self) -> Any:
        """The `SpinEstimate` or `GyroEstimate` that the latest lock started from, or None."""
        return self._supervisor.estimate

    @property
    def refusal(self) -> SpinfilterError | None:
        """If no window so far could even be solved, the last error: the options suit none."""
        return self._supervisor.refusal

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
        """Return the state at `t`, or with `max_delay` at the latest time so far.

        It takes in vectors of shape (3,) or (k, 3), and projections or a gyro's rate in rad/s.
        """
        t, sigma = clock.time("t", t), self._backend.sigma if sigma is None else sigma
        self._check_kinds(projections, gyro)
        if self._has_gyro:
            epoch, skipped = gyro_epoch(t, body, reference, sigma, gyro, skip_missing=True)
        else:
            epoch, skipped = checked_epoch(t, body, reference, sigma, projections, True)
        return self._step(epoch, skipped)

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
        hindsight: bool = True,
        progress: Callable[[float], object] | None = None,
    ) -> Track:
        """Return the states for arrays (n,), (n, 3) and (n, 3) in time order, and a `gyro` (n, 3).

        With `hindsight`, the rows from the onset of each misfit to its loss are withdrawn; without,
        they are those of `step`. With `smooth`, each row uses all the samples of its lock, and the
        rows before a lock are filled in. `progress` is called often, with the share of work done.
        """
        self._check_kinds(projections, gyro)
        if self._has_gyro and (smooth or gyro is None):
            raise InputError("with a GyroInitializer, run needs gyro, and cannot smooth")
        sigma, tell = self._backend.sigma if sigma is None else sigma, progress or (lambda _: None)
        record, share = Recording(t, body, reference, sigma, projections, gyro), 1.0
        if smooth:
            share = _FORWARD_SHARE
        run = self._run(record.time, record.epochs(), lambda done: tell(share * done))
        if hindsight or smooth:
            run.withdraw_refuted()
        if smooth:
            smooth_run(run, record, lambda done: tell(share + (1 - share) * done))
        return with_dates(run.finished(self._backend.inertia_of(run)), t)

    def restart(self) -> None:
        super().restart()
        self._sigma_stated = None

    def _check(self, epoch: Epoch) -> None:
        if epoch.samples and self._sigma_stated == (epoch.samples[0].sigma is None):
            raise InputError("sigma must be given for every sample or for none")
        if not self.tracking:
            self._backend.check(epoch)
        if epoch.samples:
            self._sigma_stated = epoch.samples[0].sigma is not None

    def _check_kinds(self, projections: AnyProjections, gyro: ArrayLike | None) -> None:
        if gyro is not None and not self._has_gyro:
            raise InputError("gyro needs a filter that was made from a GyroInitializer")
        if projections is not None and self._has_gyro:
            raise InputError("a filter with a gyro takes no projections")


def _copied(name: str, given: Any, default: type, *members: str) -> Any:
    """Return a copy of a part that has these members, or the default for None."""
    if given is None:
        return default()
    if isinstance(given, type) or not all(hasattr(given, member) for member in members):
        raise InputError(
            f"{name} must be a {default.__name__} or another object with {', '.join(members)}, "
            f"not {given!r:.60}"
        )
    return copy.deepcopy(given)

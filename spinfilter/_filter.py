"""`SpinFilter`: the public face of the loop, and of a run through a record."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._base import checks, clock
from ._base.dynamics import known_inertia
from ._base.errors import InputError, SpinfilterError
from ._base.tables import AnyProjections
from ._base.torque import check_torque_sigma
from ._fitting.estimate import SpinEstimate
from ._fitting.options import SpinOptions
from ._tracking.epochs import checked_epoch
from ._tracking.initializer import Initializer, SlidingWindow, SpinInitializer, window_of
from ._tracking.loop import Loop, Settings
from ._tracking.mekf import DEFAULT_RATE_NOISE
from ._tracking.monitor import DivergenceMonitor, grading_of
from ._tracking.recording import Recording
from ._tracking.records import FilterEvent, FilterState
from ._tracking.run import run_loop
from ._tracking.track import Track

DEFAULT_MAX_WINDOW = 5000


class SpinFilter:
    """Finds the attitude from nothing, tracks it, and finds it again when it is lost.

    Args:
        initializer: Sets the window, the default sigma and the options of each start. It is
            copied. The default is `SpinInitializer()`.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the initializer's.
        rate_noise: The random walk of each component of the body rate, in rad/s/√s.
        torque_sigma: The unknown torque over the moment of inertia, per axis, in rad/s². By default
            it is the initializer's. If it is given, the starts use it too.
        monitor: Sets the gate and the false-alarm probability. It is copied.
        max_window: The most epochs that an undecided window may grow to.
        auto_restart: If false, a lost filter stays lost until `restart` is called.
    """

    def __init__(
        self,
        initializer: Initializer | None = None,
        *,
        inertia: ArrayLike | None = None,
        rate_noise: float = DEFAULT_RATE_NOISE,
        torque_sigma: float | None = None,
        monitor: DivergenceMonitor | None = None,
        max_window: int | None = None,
        auto_restart: bool = True,
    ) -> None:
        window = window_of(SpinInitializer() if initializer is None else initializer)
        most = max(DEFAULT_MAX_WINDOW, window.size)
        if max_window is not None:
            most = checks.count("max_window", max_window, at_least=window.size)
        rate_noise = checks.number("rate_noise", rate_noise, at_least=0)
        if torque_sigma is not None:
            policy = window.options.policy
            window.options.policy = policy._replace(torque_sigma=check_torque_sigma(torque_sigma))
        if inertia is not None:
            _adopt_inertia(window, inertia)
        self._loop = Loop(
            window, Settings(rate_noise, grading_of(monitor), most, bool(auto_restart))
        )

    @property
    def tracking(self) -> bool:
        return self._loop.lock is not None

    @property
    def events(self) -> list[FilterEvent]:
        """The locks and losses so far, oldest first. The newest 10,000 are kept."""
        return list(self._loop.tally.events)

    @property
    def estimate(self) -> SpinEstimate | None:
        """What the latest lock started from."""
        return None if self._loop.solution is None else self._loop.solution.estimate

    @property
    def skipped(self) -> int:
        """The number of samples skipped for NaN or infinity."""
        return self._loop.tally.skipped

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
    ) -> FilterState:
        """Take in vectors of shape (3,) or (k, 3), and projections, and return the state at `t`."""
        loop, t = self._loop, clock.time("t", t)
        sigma = loop.window.sigma if sigma is None else sigma
        epoch, skipped = checked_epoch(t, body, reference, sigma, projections, skip_missing=True)
        loop.check(epoch)
        return FilterState(t, *loop.take(epoch, skipped))

    def run(
        self,
        t: ArrayLike,
        body: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        projections: AnyProjections = None,
        smooth: bool = False,
        hindsight: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Track:
        """`step` through arrays (n,), (n, 3) and (n, 3) in time order.

        With `hindsight`, the rows from the onset of each misfit to its loss are withdrawn. `smooth`
        does that too; then each row uses all the samples of its lock, earlier and later, and the
        rows before a lock are filled in. `progress` is called often, with the share of work done.
        """
        sigma = self._loop.window.sigma if sigma is None else sigma
        recording = Recording(t, body, reference, sigma, projections)
        return run_loop(self._loop, recording, smooth, hindsight or smooth, progress)

    def restart(self) -> None:
        """Drop the answer, the samples and the time so far, and start from the samples to come."""
        self._loop.restart("A restart was asked for.")


def _adopt_inertia(window: SlidingWindow, inertia: ArrayLike) -> None:
    options, dynamics = window.options, known_inertia(inertia)
    if isinstance(options, SpinOptions) and not options.dynamics.rigid:
        options.follow(dynamics)
        if window.error_bounds is not None:
            options.check_error_bounds()
    elif not options.dynamics.rigid or not np.allclose(
        *(each.tensor / each.tensor.trace() for each in (dynamics, options.dynamics))
    ):
        raise InputError("inertia differs from the initializer's; give it once")
    options.dynamics = dynamics

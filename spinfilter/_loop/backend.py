"""What the supervisor needs of a way to find the attitude, and of the filter that it starts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from .._data.epochs import Epoch
from .._data.records import FilterState, Snapshot
from .._window.growing_window import Effort, GrowingWindow

MAX_SIGMA = math.radians(20)  # past this the next update may fall on the wrong turn
MISFIT = "The measurements keep contradicting the filter, as after a jump."

Job = Callable[[], Any]
"""Returns an estimate. It can be pickled, and shares nothing that changes."""


class Update(NamedTuple):
    """What a tracker made of an epoch."""

    epoch: Epoch  # the part that an audit should see
    is_misfit: bool  # every vector missed, and so did all since the last good epoch
    variances: Sequence[float] = ()  # that it gave each sample and projection, or 0
    rejected: int = 0
    frozen: int = 0  # repeated readings that failed the gate, which is the sensor's fault


class Loss(NamedTuple):
    reason: str
    onset: float
    is_divergence: bool = True  # or else its samples are good, and only lack some more
    lacking: int = 0  # epochs
    last_state: FilterState | None = None  # which the next window may confirm


class Tracker:
    """A filter with its test for divergence, for one unbroken spell of tracking."""

    time: float
    loss: Loss | None = None
    audit_growth = 0.5  # the share by which each audit's window is longer than the last
    rate_noise = 0.0  # whose random walk an audit's fit leaves out

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        """Return what became of screened samples, or None if the attitude is too uncertain."""
        raise NotImplementedError

    def coasting(self) -> Self:
        """Return a copy that may be advanced, but not given samples."""
        raise NotImplementedError

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        """Return whether the attitude is still known, after predicting to `t`.

        `held` are epochs up to then that it has not taken. Their gyro and logs drive the motion.
        """
        raise NotImplementedError

    def weigh(self, epoch: Epoch) -> None:
        """Doubt a coasting copy if the vectors of its present time contradict it."""
        raise NotImplementedError

    def snapshot(self) -> Snapshot:
        raise NotImplementedError

    def audit_span(self, first: list[Epoch]) -> float:
        """Return the most seconds that an audit solves, for a lock that began from these epochs."""
        raise NotImplementedError

    def revise(self, estimate: Any) -> bool:
        """Return whether to start afresh from an audit that agrees, after learning from it."""
        return True


class Backend:
    """Solves a window, and starts a filter from its estimate."""

    is_blind = False  # `screened` finds a raw vector frozen, and no other measured
    window: GrowingWindow
    has_hidden_faults = True  # after a divergence, one more audit may name the cause

    def first_window(self) -> str:
        """Return the size of the first window, in words."""
        limits = self.window.limits
        return f"{limits.min_span:g} s" if limits.min_span else f"{limits.window} epochs"

    def screened(self, epoch: Epoch) -> tuple[Epoch, dict[str, int] | None]:
        """Return an epoch without the raw readings that are no measurement, and their counts."""
        return epoch, None

    def forget(self) -> None:
        """Forget what `screened` has seen, since the times may start again."""

    def add(self, epoch: Epoch) -> None:
        self.window.add(epoch)

    def reset(self) -> None:
        self.window.begin(keep=0)

    def solve(self, epochs: list[Epoch], effort: Effort, is_shared: bool) -> Job:
        """Return the job that solves the window. Unless `is_shared`, it runs at once."""
        raise NotImplementedError

    def solve_again(self, epochs: list[Epoch], tracker: Any) -> Job:
        """Return the job that solves the epochs which a tracker has followed."""
        raise NotImplementedError

    def start(self, estimate: Any, epochs: list[Epoch]) -> Tracker:
        raise NotImplementedError

    def learn(self, tracker: Any) -> None:
        """Keep what a lock has learnt, which has ended without being refuted."""

"""What the loop needs of a way to find the attitude, and of the filter that it starts."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

from .._data.epochs import Epoch
from .._data.errors import SpinfilterError
from .._data.records import Snapshot
from .._window.growing_window import Effort, Limits, Outcome

MOST_SIGMA = math.radians(20)  # past this the next update may fall on the wrong turn
LINEAR_SIGMA = math.radians(5)  # an EKF stays linear within this, and a covariance holds
MISFIT = "The measurements keep contradicting the filter, as after a jump."


class Taken(NamedTuple):
    """What a lock made of an epoch."""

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
    unconfirmed: Any = None  # its last answer, which the next window may confirm


class Lock:
    """One unbroken spell of tracking."""

    time: float
    began: float
    origin: Any  # the solution that it began from
    loss: Loss | None = None

    @property
    def doubted(self) -> bool:
        raise NotImplementedError

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Taken | None:
        """With each sample's screening. None if the attitude is too uncertain to go on."""
        raise NotImplementedError

    def coasting(self) -> Self:
        """A copy that may be advanced, but not given samples."""
        raise NotImplementedError

    def advance(self, t: float) -> bool:
        """Predict to `t`. False if the attitude is then too uncertain to go on."""
        raise NotImplementedError

    def snapshot(self) -> Snapshot:
        raise NotImplementedError

    def revise(self, revision: Any) -> None:
        """Take in what an audit has learnt."""


class Attempt(NamedTuple):
    reason: str
    lock: Lock | None = None
    outcome: Outcome = Outcome()
    error: SpinfilterError | None = None  # if it could not even be solved


class Review(NamedTuple):
    """An audit's answer."""

    refutation: str | None = None
    successor: Attempt | None = None  # a correction, or else only a better filter
    epochs: int = 0  # the newest, on which those rest
    needs_them: bool = False  # a shorter window would hide the fault
    revision: Any = None


class Method:
    """A job is a function of no arguments. It can be pickled, and shares nothing that changes."""

    limits: Limits

    def attempt(self, epochs: list[Epoch], effort: Effort) -> Callable[[], Attempt]:
        raise NotImplementedError

    def audit_length(self, lock: Any, first: list[Epoch]) -> int:
        """The most epochs that an audit solves."""
        raise NotImplementedError

    def audit_growth(self, lock: Any) -> float:
        """The share by which each audit's window is longer than the last."""
        return 0.5

    def review(self, epochs: list[Epoch], lock: Any) -> Callable[[], Review]:
        raise NotImplementedError

    def hidden_cause(self, epochs: list[Epoch], lock: Any) -> Callable[[], Review] | None:
        """After a divergence: whether its samples show what a new, short window would hide."""
        return None

    def bounded(self, epoch: Epoch) -> Epoch:
        """As a window should hold it."""
        return epoch

    def adopt(self, lock: Any) -> None:
        """A job's lock has arrived."""

    def learn(self, lock: Any) -> None:
        """A lock has ended that no audit has refuted."""

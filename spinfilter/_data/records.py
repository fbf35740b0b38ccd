"""What a filter reports."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.rotations import in_body, is_within
from .._math.types import Array

TRACKING = "Tracking."
TRACKING_WIDENED = "Tracking. Some error may be correlated, and the covariance allows for that."


@dataclass(frozen=True)
class FilterEvent:
    time: float
    kind: Literal["lock", "lost"]
    reason: str
    onset: float
    """For a loss, when the trouble began: distrust the states from then on. Otherwise `time`."""


class Snapshot(NamedTuple):
    """The filter's numbers at one time. Making a `Rotation` of each would double a step's cost."""

    state: Array  # begins with the quaternion and the body rate
    covariance: Array  # begins with δθ and δω
    residual: float
    residual_sigma: float
    widening: float = 1.0  # of the covariance
    doubted: bool = False
    floor: Array | None = None  # added to the attitude's covariance, in the inertial frame
    gyro_bias: Array | None = None
    jump: Array | None = None  # added to the covariance (6, 6) while the state is doubted

    def reported(self) -> Array:
        """Return the covariance of δθ and δω, with the systematic errors."""
        matrix = self.covariance[:6, :6]
        matrix = (matrix + matrix.T) * (self.widening / 2)
        if self.floor is not None:
            matrix[:3, :3] += in_body(self.floor, self.state[:4])
        return np.asarray(matrix if self.jump is None else matrix + self.jump)

    def is_within(self, sigma: float) -> bool:
        """Return whether the attitude is known so well. A doubted state keeps its attitude."""
        p, floor = self.covariance, self.floor
        total = (p.item(0, 0) + p.item(1, 1) + p.item(2, 2)) * self.widening
        total += 0.0 if floor is None else floor.item(0) + floor.item(4) + floor.item(8)
        return total <= sigma**2 or is_within(self._replace(jump=None).reported(), sigma)


class Report(NamedTuple):
    reason: str
    snapshot: Snapshot | None = None


class FilterState:
    """The answer at one time. Unless `tracking`, there is none, and `reason` says why."""

    __slots__ = ("_reason", "_snapshot", "_time")

    def __init__(self, time: float, reason: str, snapshot: Snapshot | None = None) -> None:
        self._time, self._reason, self._snapshot = time, reason, snapshot

    @property
    def time(self) -> float:
        return self._time

    @property
    def tracking(self) -> bool:
        return self._snapshot is not None

    @property
    def doubted(self) -> bool:
        """Whether the newest samples contradict the state. A loss may follow, or they were wild."""
        return self._snapshot is not None and self._snapshot.doubted

    @property
    def reason(self) -> str:
        return self._reason

    @property
    def attitude(self) -> Rotation | None:
        return None if self._snapshot is None else Rotation.from_quat(self._snapshot.state[:4])

    @property
    def angular_velocity(self) -> Array | None:
        return None if self._snapshot is None else self._snapshot.state[4:7].copy()

    @property
    def gyro_bias(self) -> Array | None:
        """What the gyro reads at rest, if the filter has one."""
        bias = None if self._snapshot is None else self._snapshot.gyro_bias
        return None if bias is None else bias.copy()

    @property
    def covariance(self) -> Array | None:
        return None if self._snapshot is None else self._snapshot.reported()

    @property
    def residual(self) -> float:
        """The angle by which the newest sample missed its prediction, or NaN."""
        return math.nan if self._snapshot is None else self._snapshot.residual

    def __repr__(self) -> str:
        return f"FilterState(time={self.time!r}, tracking={self.tracking}, reason={self.reason!r})"

"""What a `SpinFilter` reports."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.rotations import to_matrix
from .._base.types import Array, Quaternion, Vector


@dataclass(frozen=True)
class FilterEvent:
    time: float
    kind: Literal["lock", "lost"]
    reason: str
    onset: float
    """For a loss, when the trouble began: distrust the states from then on. Otherwise `time`."""


class Snapshot(NamedTuple):
    """The filter's numbers at one time. Making a `Rotation` of each would double a step's cost."""

    quaternion: Quaternion
    rate: Vector
    covariance: Array
    residual: float
    residual_sigma: float
    widening: float = 1.0  # of the covariance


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
    def reason(self) -> str:
        return self._reason

    @property
    def attitude(self) -> Rotation | None:
        return None if self._snapshot is None else Rotation.from_quat(self._snapshot.quaternion)

    @property
    def angular_velocity(self) -> Array | None:
        return None if self._snapshot is None else np.array(self._snapshot.rate)

    @property
    def covariance(self) -> Array | None:
        if self._snapshot is None:
            return None
        matrix = self._snapshot.covariance
        return np.asarray((matrix + matrix.T) * (self._snapshot.widening / 2))

    @property
    def residual(self) -> float:
        """The angle by which the newest sample missed its prediction, or NaN."""
        return math.nan if self._snapshot is None else self._snapshot.residual

    def __repr__(self) -> str:
        return f"FilterState(time={self.time!r}, tracking={self.tracking}, reason={self.reason!r})"


TRACKING = "Tracking."
TRACKING_WIDENED = "Tracking. The residuals are correlated, and the covariance allows for that."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Track:
    """A run as arrays, a row an epoch, with NaN where there is no answer.

    Indexing and iterating give `FilterState` objects.
    """

    time: Array
    segment: Array
    """The number of the lock that each row belongs to, from 0; -1 where there is no answer."""
    quaternion_xyzw: Array
    """From body to inertial. The sign does not flip between rows."""
    angular_velocity: Array
    covariance: Array
    residual: Array
    """The angle by which the epoch's last sample missed its prediction."""
    residual_sigma: Array
    """What the filter expected of that, per axis."""
    events: tuple[FilterEvent, ...]
    inertia: Array | None
    _reasons: list[str] = field(default_factory=list)

    @property
    def tracking(self) -> Array:
        return np.asarray(self.segment >= 0)

    @property
    def inertial_spin_axis(self) -> Array:
        """Unit vectors along the angular velocity; NaN at rest."""
        speeds = np.linalg.norm(self.angular_velocity, axis=1, keepdims=True)
        directions = self.angular_velocity / np.where(speeds > 0, speeds, np.nan)
        return np.asarray(np.einsum("nij,nj->ni", to_matrix(self.quaternion_xyzw), directions))

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, row: int) -> FilterState:
        if self.segment[row] < 0:
            return FilterState(float(self.time[row]), self._reasons[row])
        snapshot = Snapshot(
            tuple(self.quaternion_xyzw[row].tolist()),
            tuple(self.angular_velocity[row].tolist()),
            self.covariance[row].copy(),
            float(self.residual[row]),
            float(self.residual_sigma[row]),
        )
        return FilterState(float(self.time[row]), self._reasons[row], snapshot)

    def __iter__(self) -> Iterator[FilterState]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<Track of {len(self)} epochs, {self.tracking.sum()} of them tracked>"


def spells(track: Track) -> list[slice]:
    """The runs of rows that one lock covers without a break."""
    edges = np.flatnonzero(np.diff(track.segment, prepend=-2, append=-2)).tolist()
    return [slice(a, b) for a, b in itertools.pairwise(edges) if track.segment[a] >= 0]

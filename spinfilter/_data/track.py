"""A record's states as arrays."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np

from .._math.rotations import in_body, to_matrix
from .._math.types import Array
from .records import FilterEvent, FilterState, Snapshot

# Of an ephemeris. The turn between rows is well short of the half turn that readers misread.
MAX_TURN, MAX_ROWS = math.radians(60), 20_000_000
_BATCH = 10_000
_WITHDRAWN = "This row is withdrawn, because the fault that later ended the lock had already begun."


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
    inertias: tuple[Array | None, ...] = ()
    """Each segment's own, where they differ."""
    reasons: list[str] = field(default_factory=list)
    doubted: Array = field(default_factory=lambda: np.zeros(0, bool))
    """Whether the newest samples contradicted each state."""
    gyro_bias: Array | None = None
    """What the gyro reads at rest, if the filter has one."""
    _densified: "Callable[[Track], tuple[Array, Array] | None] | None" = None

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
        reason = self.reasons[row] if self.reasons else ""
        if self.segment[row] < 0:
            return FilterState(float(self.time[row]), reason)
        snapshot = Snapshot(
            np.append(self.quaternion_xyzw[row], self.angular_velocity[row]),
            self.covariance[row].copy(),
            float(self.residual[row]),
            float(self.residual_sigma[row]),
            doubted=bool(len(self.doubted) and self.doubted[row]),
            gyro_bias=None if self.gyro_bias is None else self.gyro_bias[row].copy(),
        )
        return FilterState(float(self.time[row]), reason, snapshot)

    def __iter__(self) -> Iterator[FilterState]:
        return map(self.__getitem__, range(len(self)))

    def __repr__(self) -> str:
        return f"<Track of {len(self)} epochs, {self.tracking.sum()} of them tracked>"


def dense_rows(track: Track) -> tuple[Array, Array] | None:
    """If it comes from a fit: times and states between which a reader may interpolate."""
    return track._densified and track._densified(track)  # noqa: SLF001


def empty_track(time: Array, inertia: Array | None) -> Track:
    rows = len(time)
    return Track(
        time=time,
        segment=np.full(rows, -1),
        quaternion_xyzw=np.full((rows, 4), math.nan),
        angular_velocity=np.full((rows, 3), math.nan),
        covariance=np.full((rows, 6, 6), math.nan),
        residual=np.full(rows, math.nan),
        residual_sigma=np.full(rows, math.nan),
        events=(),
        inertia=inertia,
        reasons=[""] * rows,
        doubted=np.zeros(rows, bool),
    )


def spells(segment: Array) -> list[slice]:
    """The runs of rows that one lock covers without a break."""
    edges = np.flatnonzero(np.diff(segment, prepend=-2, append=-2)).tolist()
    return [slice(a, b) for a, b in itertools.pairwise(edges) if segment[a] >= 0]


def suspect_rows(track: Track) -> Array:
    """A mask of the rows from the onset of each misfit to the loss that it led to.

    A record may end before the loss is certain, so three or more doubted rows at its end count too.
    """
    suspect = np.zeros(len(track), bool)
    for event in track.events:
        suspect[slice(*track.time.searchsorted([event.onset, event.time]))] = True
    undoubted = np.flatnonzero(~track.doubted)
    if len(undoubted) and undoubted[-1] < len(track.doubted) - 3:
        suspect[undoubted[-1] + 1 :] = True
    return suspect & track.tracking


def withdraw(track: Track, rows: Array, reason: str = _WITHDRAWN) -> None:
    """Take back the states of a mask of rows."""
    track.segment[rows], track.doubted[rows] = -1, False
    for row in np.flatnonzero(rows).tolist():
        track.reasons[row] = reason
    for values in (
        track.quaternion_xyzw,
        track.angular_velocity,
        track.covariance,
        track.gyro_bias,
    ):
        if values is not None:
            values[rows] = math.nan


def add_floor(track: Track, rows: slice, floor: Array) -> None:
    """Add an inertial covariance to that of the attitude, a batch at a time to spare memory."""
    for start in range(rows.start, rows.stop, _BATCH):
        part = slice(start, min(start + _BATCH, rows.stop))
        track.covariance[part, :3, :3] += in_body(floor, track.quaternion_xyzw[part])

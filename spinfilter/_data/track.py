"""A record's states as arrays."""

import copy
import datetime
import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, overload

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from .._math.rotations import in_body, to_matrix
from .._math.types import Array
from . import clock
from .errors import InputError, SpinfilterError
from .records import FilterEvent, FilterState, Snapshot

# Of an ephemeris. The turn between rows is well short of the half turn that readers misread.
MAX_TURN, MAX_ROWS = math.radians(60), 20_000_000
_BATCH = 10_000
STATE_COLUMNS = (
    *("qx", "qy", "qz", "qw"),
    *(f"w{axis}_rad_s" for axis in "xyz"),
    *(f"inertial_axis_{axis}" for axis in "xyz"),
    *(f"sigma_attitude_{axis}_deg" for axis in "xyz"),
    *(f"sigma_w{axis}_rad_s" for axis in "xyz"),
    "residual_deg",
)
SERIES = (
    *("time", "segment", "quaternion_xyzw", "angular_velocity", "covariance"),
    *("residual", "residual_sigma", "doubted"),
)
_WITHDRAWN = "This row is withdrawn, because the fault that later ended the lock had already begun."


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Track:
    """A run as arrays, a row an epoch, with NaN where there is no answer.

    An index gives a `FilterState`, as iterating does. A slice, a mask or indices give a `Track`.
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
    wheel_momentum: Array | None = None
    """Of a steady wheel that the fit found, in the body frame and for this `inertia`."""
    _dates: tuple[Any, ...] = ()  # as they were given, since a float loses their nanoseconds
    _densified: "Callable[[Track], tuple[Array, Array] | None] | None" = None

    @property
    def tracking(self) -> Array:
        return np.asarray(self.segment >= 0)

    @property
    def attitude(self) -> Rotation:
        """From body to inertial. Every row must be tracked, as in `track[track.tracking]`."""
        if untracked := np.count_nonzero(~self.tracking):
            raise InputError(
                f"{untracked} rows have no attitude: take track[track.tracking].attitude"
            )
        return Rotation.from_quat(self.quaternion_xyzw)

    @property
    def inertial_spin_axis(self) -> Array:
        """Unit vectors along the angular velocity; NaN at rest."""
        speeds = np.linalg.norm(self.angular_velocity, axis=1, keepdims=True)
        directions = self.angular_velocity / np.where(speeds > 0, speeds, np.nan)
        return np.asarray(np.einsum("nij,nj->ni", to_matrix(self.quaternion_xyzw), directions))

    def __len__(self) -> int:
        return len(self.time)

    @overload
    def __getitem__(self, rows: int | np.integer[Any]) -> FilterState: ...

    @overload
    def __getitem__(self, rows: slice | list[int] | NDArray[Any]) -> "Track": ...

    def __getitem__(self, rows: Any) -> "FilterState | Track":
        if isinstance(rows, int | np.integer):
            return self._state(int(rows))
        chosen = np.arange(len(self))[rows]
        if chosen.ndim != 1:
            raise IndexError("a Track takes an index, a slice, a mask or a list of indices")
        series = {name: getattr(self, name) for name in (*SERIES, "gyro_bias")}
        taken = {name: v[chosen] for name, v in series.items() if v is not None and len(v)}
        first, last = self.time[chosen].min(initial=np.inf), self.time[chosen].max(initial=-np.inf)
        return replace(
            self,
            reasons=[self.reasons[row] for row in chosen.tolist()] if self.reasons else [],
            events=tuple(e for e in self.events if e.time >= first and e.onset <= last),
            **taken,
        )

    def to_pandas(self) -> Any:
        """Return a `DataFrame` with the CSV's columns. Its index is the dates given, or `time`."""
        try:
            import pandas
        except ImportError:
            raise SpinfilterError("to_pandas needs pandas: pip install pandas") from None
        columns = {
            "t": self.time,
            "sensor": "",
            "tracking": self.tracking,
            "segment": pandas.arrays.IntegerArray(self.segment, ~self.tracking),
            **dict(zip(STATE_COLUMNS, state_table(self).T, strict=True)),
            "doubted": self.doubted if len(self.doubted) else False,
            "reason": self.reasons or "",
        }
        index = _date_index(self.time, self._dates) if self._dates else pandas.Index(self.time)
        return pandas.DataFrame(columns, index.rename("time"), copy=True)

    def _state(self, row: int) -> FilterState:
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
        return map(self._state, range(len(self)))

    def __repr__(self) -> str:
        return f"<Track of {len(self)} epochs, {self.tracking.sum()} of them tracked>"


def state_table(track: Track) -> Array:
    """Return the values of `STATE_COLUMNS`, a row an epoch."""
    sigmas = np.sqrt(np.maximum(track.covariance.diagonal(axis1=1, axis2=2), 0))
    sigmas[:, :3] = np.degrees(sigmas[:, :3])
    motion = track.quaternion_xyzw, track.angular_velocity, track.inertial_spin_axis
    return np.column_stack([*motion, sigmas, np.degrees(track.residual)])


def with_dates(track: Track, *times: Any) -> Track:
    """Return the track, with those of the user's arrays of times that hold dates."""

    def is_dated(given: Any) -> bool:
        kind = getattr(getattr(given, "dtype", None), "kind", "O")
        first = next(iter(given), None) if kind == "O" and np.iterable(given) else None
        return kind == "M" or isinstance(first, datetime.datetime | np.datetime64)

    arrays = ([t] if isinstance(t, datetime.datetime | np.generic) else t for t in times)
    return replace(track, _dates=tuple(copy.copy(t) for t in arrays if is_dated(t)))


def _date_index(time: Array, given: tuple[Any, ...]) -> Any:
    """Return the dates of Unix times, exactly as given where they were, in the first one's zone."""
    import pandas

    parts = [pandas.DatetimeIndex(pandas.to_datetime(dates, utc=True)) for dates in given]
    unit = "ns" if any(part.unit == "ns" for part in parts) else "us"
    known = np.concatenate([part.tz_localize(None).as_unit(unit) for part in parts])
    seconds = np.concatenate([clock.seconds("t", dates) for dates in given])
    dates = np.rint(time * 1e6).astype("M8[us]").astype(known.dtype)
    _, rows, sources = np.intersect1d(time, seconds, return_indices=True)
    is_given = np.isin(time, seconds)
    dates[is_given] = known[sources[time[rows].searchsorted(time[is_given])]]
    zone = getattr(next(iter(given[0]), None), "tzinfo", None)
    return pandas.DatetimeIndex(dates, tz="UTC").tz_convert(zone)


def dense_rows(track: Track) -> tuple[Array, Array] | None:
    """Return times and states between which a reader may interpolate, if it is a fit's."""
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
    """Return the runs of rows that one lock covers without a break."""
    edges = np.flatnonzero(np.diff(segment, prepend=-2, append=-2)).tolist()
    return [slice(a, b) for a, b in itertools.pairwise(edges) if segment[a] >= 0]


def suspect_rows(track: Track) -> Array:
    """Return a mask of the rows from the onset of each misfit to the loss that it led to.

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

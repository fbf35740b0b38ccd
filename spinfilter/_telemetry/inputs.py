"""The further readings that a user may give to `reconstruct`, and their checks."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks, clock
from .._data.errors import InputError
from .._math.types import Array

_Kind = TypeVar("_Kind")


@dataclass(frozen=True, eq=False)
class Photodiode:
    """A photodiode or solar panel: its readings in any unit, and its outward normal in the body."""

    name: str
    t: ArrayLike
    counts: ArrayLike
    normal: ArrayLike


@dataclass(frozen=True, eq=False)
class Gyro:
    """Body rates (n, 3) in rad/s. Its scale, misalignment and drifting bias are estimated."""

    t: ArrayLike
    rates: ArrayLike


@dataclass(frozen=True, eq=False)
class Magnetometer:
    """A further magnetometer, mounted in any way: its readings (n, 3) in any unit."""

    name: str
    t: ArrayLike
    counts: ArrayLike


@dataclass(frozen=True, eq=False)
class Covariate:
    """A temperature or a current (n,) that a magnetometer's bias and gain may follow."""

    name: str
    t: ArrayLike
    values: ArrayLike


@dataclass(frozen=True, eq=False)
class Wheel:
    """A wheel's speeds (n,) about its axis in the body. Its scale, sign and tilt are estimated.

    The speeds are in any unit, or in rad/s if the rotor's `inertia` is given, in kg m².
    """

    name: str
    t: ArrayLike
    speeds: ArrayLike
    axis: ArrayLike
    inertia: float | None = None


@dataclass(frozen=True, eq=False)
class Torquer:
    """A magnetorquer's commands (n,) in any unit, each held until the next, and its axis."""

    name: str
    t: ArrayLike
    commands: ArrayLike
    axis: ArrayLike


@dataclass(frozen=True, eq=False)
class SunPulses:
    """The times at which the Sun crosses the half-plane through the body's `axis` and `boresight`.

    `aspect` (n,) is the Sun's angle from the axis at each pulse, or NaN where it was not read.
    `sigma` is the noise of a pulse as an angle of spin. If None, it is estimated.
    """

    name: str
    t: ArrayLike
    boresight: ArrayLike
    _: KW_ONLY
    axis: str | ArrayLike = "z"
    aspect: ArrayLike | None = None
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class HorizonCrossings:
    """The times at which a `boresight` crosses the Earth's limb, whose height is estimated.

    `entering` (n,) is true from space to the Earth, and false from the Earth to space. `sigma` is
    the noise of a crossing as an angle. If None, it is estimated.
    """

    name: str
    t: ArrayLike
    boresight: ArrayLike
    _: KW_ONLY
    entering: ArrayLike | None = None
    sigma: float | None = None


@dataclass(frozen=True, eq=False)
class StarTracker:
    """A star tracker's fixes, from the body to EME2000.

    `attitude` is a `Rotation`, or quaternions (n, 4) with the scalar last, among which zeros, NaN
    and the identity mean no fix. `sigma` is one number or one an axis. If None, it is estimated.
    """

    name: str
    t: ArrayLike
    attitude: Rotation | ArrayLike
    sigma: ArrayLike | None = None


def listed(argument: str, given: Sequence[_Kind], kind: type[_Kind]) -> list[_Kind]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    if wrong := [item for item in items if not isinstance(item, kind)]:
        raise InputError(
            f"{argument} must be a list of {kind.__name__} objects, not {wrong[0]!r:.60}"
        )
    return items  # type: ignore[return-value]


def series(
    owner: str, noun: str, t: ArrayLike, values: ArrayLike, width: int
) -> tuple[Array, Array]:
    """Return the times in order, and the rows (n, width) that are present."""
    times, rows = clock.times(t), checks.real_array(f"each {noun} of {owner}", values)
    if rows.shape != ((len(times), width) if width > 1 else times.shape):
        raise InputError(
            f"{owner} needs one {noun} for each of its times: there are {len(times)} times, and "
            f"the readings have shape {rows.shape}"
        )
    rows = rows.reshape(len(times), width)
    kept = np.flatnonzero((np.abs(rows) < 1e30).all(axis=1))
    kept = kept[times[kept].argsort(kind="stable")]
    return times[kept], rows[kept]

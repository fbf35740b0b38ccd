"""The references along an orbit."""

import functools
import math
import os
from collections.abc import Callable
from typing import IO, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks, clock
from .._data.errors import InputError
from .._math.types import Array
from . import earth
from .elements import read_text
from .frames import check_frame
from .paths import CircularPath, ElementPath, TablePath

NO_POSITION = "No position is known at this time."
_STEP = 10.0  # seconds between evaluations: a cubic through them errs by under 0.1 nT and 1 cm
_SUBORBITAL_STEP = 1.0  # and by some metres as a motor starts
_ALTITUDES = 50.0, 1e5  # km: these leave out a low orbit's in Earth radii, or in metres
Path = ElementPath | CircularPath | TablePath


class Orbit:
    """A spacecraft's position, field, Sun and shadow, in EME2000 and with no network.

    Each method takes one time or an array of them, as Unix seconds or dates.
    """

    def __init__(self, path: Path) -> None:
        if not isinstance(path, Path):
            raise InputError("make an Orbit with Orbit.from_tle, from_positions or circular")
        self._path = path

    @classmethod
    def from_tle(cls, source: str | os.PathLike[str] | IO[Any]) -> Self:
        """Return the orbit of one satellite's element sets: a path, an open file or the text.

        They are two- or three-line sets, or OMM as JSON, CSV, KVN or XML. Each time takes the
        nearest.
        """
        return cls(ElementPath(*read_text(source)))

    @classmethod
    def from_positions(cls, t: ArrayLike, position: ArrayLike, frame: str = "EME2000") -> Self:
        """Return the path through positions (n, 3) in km, in "EME2000", "TEME" or "ITRF".

        With "geodetic", they are latitude and longitude in radians, and height in km over WGS 84.

        The fixes are smoothed, and outages of up to a quarter of an orbit are bridged. Those that
        are NaN, zero, held or outlying are left out, and counted in a warning. A rocket's or
        a balloon's path will do. A faster one is refused if it does not move as an orbit does.
        """
        times = clock.times(t)
        positions = checks.vector_rows("position", position, len(times))
        return cls(TablePath(times, positions, check_frame(frame)))

    @classmethod
    def circular(
        cls, altitude: float, inclination: float, *, node: float = 0, epoch: ArrayLike
    ) -> Self:
        """Return a circular orbit, `altitude` km over the equator's radius, whose node drifts.

        At `epoch` the spacecraft is at the ascending node, whose right ascension is `node`. The
        angles are in EME2000.
        """
        altitude = checks.number("altitude", altitude)
        if not _ALTITUDES[0] <= altitude <= _ALTITUDES[1]:
            raise InputError(
                f"altitude must be from {_ALTITUDES[0]:g} to {_ALTITUDES[1]:g} km, not {altitude:g}"
            )
        inclination = checks.number("inclination", inclination)
        if not 0 <= inclination <= math.pi:
            raise InputError(f"inclination must be from 0 to π radians, not {inclination:g}")
        node, start = checks.number("node", node), clock.time("epoch", epoch)
        return cls(CircularPath(earth.RADIUS + altitude, inclination, node, start))

    def position(self, t: ArrayLike) -> Array:
        """Return the position in km."""
        return self._along(t, _position)

    def velocity(self, t: ArrayLike) -> Array:
        """Return the velocity in km/s."""
        return self._along(t, _velocity)

    def magnetic_field(self, t: ArrayLike) -> Array:
        """Return the field of IGRF-14 in nT."""
        earth.check_field_dates(_times(t))
        return self._along(t, _field)

    def sun(self, t: ArrayLike) -> Array:
        """Return the unit vector from the spacecraft to the Sun."""
        sun = self._along(t, _to_the_sun)
        return np.asarray(sun / np.linalg.norm(sun, axis=-1, keepdims=True))

    def sunlit(self, t: ArrayLike) -> Array:
        """Return whether the Sun's centre is clear of a spherical Earth."""
        position = self.position(t)
        along = np.vecdot(position, self.sun(t))
        return np.asarray(
            (along > 0) | (np.vecdot(position, position) - along**2 > earth.RADIUS**2)
        )

    def _along(self, t: ArrayLike, function: Callable[[Path, Array], Array]) -> Array:
        """Return a slow, smooth function at the times, interpolated where that is less work."""
        times = _times(t)
        if not len(times):
            return np.empty((0, 3))
        self._path.check(times)
        is_jerky = isinstance(self._path, TablePath) and self._path.suborbital
        cells = np.floor(times / (step := _SUBORBITAL_STEP if is_jerky else _STEP))
        nodes = np.unique(np.unique(cells)[:, None] + np.arange(-1, 3))
        if len(nodes) >= len(times):
            return np.asarray(function(self._path, times).reshape(*np.shape(t), 3))
        values = _tabulated(function, self._path, (nodes * step).tobytes())
        first = nodes.searchsorted(cells - 1)
        x, result = (times - cells * step)[:, None] / step, np.zeros((len(times), 3))
        for node in range(-1, 3):  # Lagrange's cubic
            weight = np.prod(
                [(x - other) / (node - other) for other in range(-1, 3) if other != node], 0
            )
            result += weight * values[first + node + 1]
        return result


@functools.lru_cache(maxsize=8)
def _tabulated(function: Callable[[Path, Array], Array], path: Path, times: bytes) -> Array:
    """Return a function on a grid. One fit asks for the same grid several times."""
    return function(path, np.frombuffer(times))


def _position(path: Path, t: Array) -> Array:
    return path.position(t)


def _velocity(path: Path, t: Array) -> Array:
    return path.velocity(t)


def _field(path: Path, t: Array) -> Array:
    return earth.magnetic_field(t, path.position(t))


def _to_the_sun(path: Path, t: Array) -> Array:
    return np.asarray(earth.sun_position(t) - path.position(t))


def has_position(orbit: Orbit, t: Array) -> Array:
    """Return a mask of the times at which readings can be used. Elements cover all times."""
    return orbit._path.covers(t)  # noqa: SLF001


def element_epochs(orbit: Orbit) -> Array:
    """Return the epochs of the element sets, ascending. Other orbits have none."""
    path = orbit._path  # noqa: SLF001
    return path.epochs if isinstance(path, ElementPath) else np.zeros(0)


def epoch_of_orbit(orbit: Orbit) -> float:
    """Return the epoch of the newest element set or of the circle, or a table's first time."""
    return orbit._path.epoch  # noqa: SLF001


def object_names(orbit: Orbit) -> dict[str, str]:
    """Return the `object_name` and the `object_id`, as far as the element sets give them."""
    path = orbit._path  # noqa: SLF001
    return path.names if isinstance(path, ElementPath) else {}


def _times(t: ArrayLike) -> Array:
    return clock.times(np.atleast_1d(clock.seconds("t", t)))

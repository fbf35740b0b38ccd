"""The orbit, as it is seen on a record's own clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .._math.types import Array
from .clock import ClockOffsets
from .parameters import Hyperparameter, Parameter

FIELD_UNIT = 3e4  # nT: about the field of low orbit
TESLA = FIELD_UNIT * 1e-9
# In low orbit IGRF errs by 60 nT, and the greatest storms move the field by under half the limit.
# A satellite crosses the currents that the model lacks in 200 s.
_MAX_FIELD_ERROR = 0.05
FIELD_ERROR = Parameter(
    "field model error",
    3,
    Hyperparameter(
        "field model error", 2e-3, 1.0, _MAX_FIELD_ERROR, "departure of the field from IGRF"
    ),
    correlation_time=200.0,
)
# The magnetosphere's currents, which IGRF lacks, do not weaken with height and change over hours.
_QUIET, _STORM = 20.0, 500.0  # nT, on a quiet day and in the greatest storms
EXTERNAL_FIELD = Parameter(
    "external field", 3, Hyperparameter("external field", _QUIET / FIELD_UNIT)
)
SURROUNDINGS = 9  # columns: the field, the position scaled by √(3μ/r⁵), and the wind's direction
_EARTH_GM = 398600.4418  # km³/s²
_ATMOSPHERE = 50.0  # km: below this, the air bends and dims the Sun


def external_field(typical_field: float) -> Parameter:
    """Return that parameter, whose size is estimated only where the field, in nT, is weak.

    Elsewhere `FIELD_ERROR` covers a storm, and a free size could stand in for a drift of the gain.
    """
    if typical_field < _STORM / _MAX_FIELD_ERROR:
        return EXTERNAL_FIELD
    return Parameter(EXTERNAL_FIELD.name, 3, _QUIET / FIELD_UNIT)


class Environment(NamedTuple):
    orbit: Orbit
    clock: ClockOffsets = ClockOffsets()

    def position(self, t: Array) -> Array:
        return self.orbit.position(t + self.clock.at(t))

    def field(self, t: Array) -> Array:
        return self.orbit.magnetic_field(t + self.clock.at(t))

    def sun(self, t: Array) -> Array:
        return self.orbit.sun(t + self.clock.at(t))

    def sunlit(self, t: Array) -> Array:
        return self.orbit.sunlit(t + self.clock.at(t))

    def in_full_sun(self, t: Array) -> Array:
        return _in_full_sun(self.position(t), self.sun(t))

    def field_rate(self, t: Array, field: Array) -> Array:
        return self._rate(t, field, self.orbit.magnetic_field)

    def mean_motion(self, t: Array) -> float:
        radius = np.linalg.norm(self.position(t[:: len(t) // 100 + 1]), axis=1).mean()
        return math.sqrt(_EARTH_GM / radius**3)

    def surroundings(self, t: Array) -> Array:
        """Return what the torques depend on, a row a time: see `SURROUNDINGS`."""
        position = self.position(t)
        return _surroundings(position, self._rate(t, position, self.orbit.position), self.field(t))

    def _rate(self, t: Array, values: Array, function: Callable[[Array], Array]) -> Array:
        """Return the rate of change of `function`, whose `values` at the times are given.

        The difference is over a second toward the middle, since a table of positions may end.
        """
        if not len(t):
            return values
        step = np.where(t < (t.min() + t.max()) / 2, 1.0, -1.0)
        return np.asarray((function(t + self.clock.at(t) + step) - values) / step[:, None])


class Scene(NamedTuple):
    """All that a filter's torques and sensors need of the orbit, with a row for each time."""

    surroundings: Array
    field: Array
    field_rate: Array
    sunlight: Array  # the Sun's direction, or zeros in the shadow
    sun: Array
    nadir: Array
    level: Array  # (n, 3, 2): two directions along the ground
    height: Array  # from the Earth's centre, in its radii
    in_full_sun: Array

    @classmethod
    def of(cls, rows: Array) -> "Scene":
        """Return the scene of rows of `scene_table`, or of rows interpolated between them."""
        vectors = rows[:, :9], rows[:, 9:12], rows[:, 12:15], rows[:, 15:18], rows[:, 18:21]
        ground = rows[:, 21:24], rows[:, 24:30].reshape(-1, 3, 2), rows[:, 30]
        return cls(*vectors, *ground, rows[:, 31] > 0.999)


def scene_table(orbit: Orbit, t: Array) -> Array:
    """Return the rows of a `Scene`, at times that are close enough together to be differenced."""
    position, field, sun = orbit.position(t), orbit.magnetic_field(t), orbit.sun(t)
    velocity, change = (np.gradient(array, t - t[0], axis=0) for array in (position, field))
    nadir, level, height = ground_of(position, sun)
    light = sun * orbit.sunlit(t)[:, None], sun
    ground = nadir, level.reshape(-1, 6), height, _in_full_sun(position, sun)
    return np.column_stack(
        [_surroundings(position, velocity, field), field, change, *light, *ground]
    )


def ground_of(position: Array, sun: Array) -> tuple[Array, Array, Array]:
    """Return the nadir, the level and the height of a `Scene`."""
    distance = np.linalg.norm(position, axis=1)
    nadir = -position / distance[:, None]
    side = np.cross(nadir, sun)
    side /= np.linalg.norm(side, axis=1, keepdims=True) + 1e-12
    return nadir, np.stack([side, np.cross(side, nadir)], axis=2), distance / RADIUS


def _in_full_sun(position: Array, sun: Array) -> Array:
    along = np.vecdot(position, sun)
    clearance = np.sqrt(np.maximum(np.vecdot(position, position) - along**2, 0)) - RADIUS
    return np.asarray((along > 0) | (clearance > _ATMOSPHERE))


def _surroundings(position: Array, velocity: Array, field: Array) -> Array:
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    wind = -velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    return np.hstack([field / FIELD_UNIT, position * np.sqrt(3 * _EARTH_GM / distance**5), wind])

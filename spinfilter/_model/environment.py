"""The orbit, as it is seen on a record's own clock."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.types import Array
from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .parameters import Hyperparameter, Parameter

FIELD_UNIT = 3e4  # nT: about the field of low orbit
TESLA = FIELD_UNIT * 1e-9
SURROUNDINGS = 9  # columns: the field, the position scaled by √(3μ/r⁵), and the wind's direction
_EARTH_GM = 398600.4418  # km³/s²
_ATMOSPHERE = 50.0  # km: below this, the air bends and dims the Sun
CLOCK, ARC_CLOCK = "clock", "clock of the arc"
_KEPT_CLOCK = 0.1  # seconds: the typical offset of a clock that is kept. It may be any size.
FREE_CLOCK = 60.0  # seconds: that of a clock which is known to be off


class ClockOffsets(NamedTuple):
    """The seconds to add to a record's times. They change at the `boundaries`."""

    offsets: tuple[float, ...] = (0.0,)
    boundaries: tuple[float, ...] = ()
    is_doubted: bool = False  # even where the offset is 0

    def at(self, t: Array | float) -> Array:
        return np.asarray(np.array(self.offsets)[np.searchsorted(self.boundaries, t)])


def clock_parameters(clock: ClockOffsets, t: float) -> tuple[Parameter, ...]:
    """What is left of the offset in a pass: the record's, or an arc's own if the passes differ."""
    if clock.boundaries and (clock.at(t) or clock.is_doubted):
        return (Parameter(ARC_CLOCK, 1, FREE_CLOCK),)
    sigma = FREE_CLOCK if clock.at(t) else Hyperparameter(CLOCK, _KEPT_CLOCK)
    return (Parameter(CLOCK, 1, sigma, shared=True),)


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
        position, sun = self.position(t), self.sun(t)
        along = np.vecdot(position, sun)
        clearance = np.sqrt(np.maximum(np.vecdot(position, position) - along**2, 0)) - RADIUS
        return np.asarray((along > 0) | (clearance > _ATMOSPHERE))

    def field_rate(self, t: Array, field: Array) -> Array:
        return self._rate(t, field, self.orbit.magnetic_field)

    def mean_motion(self, t: Array) -> float:
        radius = np.linalg.norm(self.position(t[:: len(t) // 100 + 1]), axis=1).mean()
        return math.sqrt(_EARTH_GM / radius**3)

    def surroundings(self, t: Array) -> Array:
        """What the torques depend on: see `SURROUNDINGS`."""
        position = self.position(t)
        velocity = self._rate(t, position, self.orbit.position)
        distance = np.linalg.norm(position, axis=1, keepdims=True)
        wind = -velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
        pull = position * np.sqrt(3 * _EARTH_GM / distance**5)
        return np.hstack([self.field(t) / FIELD_UNIT, pull, wind])

    def _rate(self, t: Array, values: Array, function: Callable[[Array], Array]) -> Array:
        """Over a second toward the middle of the times, since a table of positions may end."""
        if not len(t):
            return values
        step = np.where(t < (t.min() + t.max()) / 2, 1.0, -1.0)
        return np.asarray((function(t + self.clock.at(t) + step) - values) / step[:, None])

"""A Sun slit: the times at which the Sun crosses a half-plane of the body, and its aspect then."""

from dataclasses import dataclass

import numpy as np

from ..._math.types import Array
from ..parameters import Values
from ..sensor import Cones, Kinematics, Readings, Residuals
from .crossing import CrossingSensor, as_times, slowness


@dataclass(frozen=True, eq=False)
class SunSlit(CrossingSensor):
    """Its readings are zeros, and their context is the `sun`."""

    axis: Array
    front: Array
    """The unit vector across the axis, in the half-plane."""

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the Sun's azimuth about the axis, negated. From behind it is a half turn."""
        sun, normal = motion.seen(readings.context["sun"]), np.cross(self.axis, self.front)
        x, y = (sun @ self.front)[:, None], (sun @ normal)[:, None]
        by_sun = (x * normal - y * self.front) / (x**2 + y**2 + 1e-12)
        found = Residuals(-np.arctan2(y, x), np.cross(by_sun, sun)[:, None], None, {})
        rate, height = motion.rate, (sun @ self.axis)[:, None]
        across = (x * self.front + y * normal) / (squares := x**2 + y**2 + 1e-12)
        by_rate, tilt = self.axis - height * across, np.vecdot(rate, across)[:, None]
        level = (rate - np.outer(rate @ self.axis, self.axis)) / squares
        by_attitude = np.cross(sun, tilt * self.axis + height * (level - 2 * tilt * across))
        slope = np.vecdot(rate, by_rate)[:, None]
        return as_times(found, *slowness(rate, slope, by_attitude, by_rate))

    def cones(self, readings: Readings, spin_axis: Array) -> Cones:
        sides = np.full(len(readings), -np.sign(spin_axis @ self.axis))
        normal, sun = np.cross(self.axis, self.front), readings.context["sun"]
        return Cones(readings.sensed_times, normal, sun, np.full(len(sun), np.pi / 2), sides)

    @property
    def title(self) -> str:
        return f"Sun slit {self.name!r}"


@dataclass(frozen=True, eq=False)
class SunAspect(CrossingSensor):
    """Its readings are the Sun's angles from the axis. They have a noise of their own."""

    axis: Array

    roll_share = 0.0

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        sun = motion.seen(readings.context["sun"])
        across = np.cross(sun, self.axis)
        sine = np.linalg.norm(across, axis=1, keepdims=True) + 1e-12
        aspect = np.arctan2(sine, (sun @ self.axis)[:, None])
        return Residuals(readings.values - aspect, (across / sine)[:, None], None, {})

    def cones(self, readings: Readings, spin_axis: Array) -> Cones:
        sun, angles = readings.context["sun"], readings.values[:, 0]
        return Cones(readings.sensed_times, self.axis, sun, angles, np.zeros(len(sun)))

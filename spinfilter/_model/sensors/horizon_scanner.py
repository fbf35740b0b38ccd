"""A horizon scanner: the times at which its boresight crosses the Earth's limb."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._environment.earth import RADIUS
from ..._math.types import Array
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant
from ..sensor import Cones, Kinematics, Quantity, Readings, Residuals
from .crossing import GRAZING, CrossingSensor, as_times, slowness

# In km. The limb lies between the ground, in visible light, and 60 km in the band of CO₂.
_HEIGHT, _HEIGHT_SIGMA = 35.0, 25.0
# The poles lie this much lower, and the seasons move the limb there by about half as much.
_POLAR_DROP, _POLAR_SIGMA = 21.4, 12.0
_WEATHER, _WEATHER_TIME = 0.3, 300.0  # km, until the residuals show more; and 2000 km of track
_WRONG_WAY = 1.0  # radians: the residual of a crossing that the motion makes the other way


@dataclass(frozen=True, eq=False)
class HorizonScanner(CrossingSensor):
    """Its readings are 1 for entering the Earth, −1 for leaving it, and 0 for either.

    Their context is the `position` in km.
    """

    boresight: Array

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return the limb's height over the equator, its drop at the poles, and its changes."""
        height, drop, weather = map(self.named, ("height", "polar drop", "weather"))
        meaning = f"height of the horizon of {self.name!r}"
        return [
            Parameter(height, 1, _HEIGHT_SIGMA, _HEIGHT, shared=True, meaning=meaning),
            Parameter(drop, 1, _POLAR_SIGMA, _POLAR_DROP, shared=True),
            Parameter(weather, 1, Hyperparameter(weather, _WEATHER), 0.0, _WEATHER_TIME),
        ]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the angles of spin by which the boresight is outside the limb."""
        height, drop, weather = map(self.named, ("height", "polar drop", "weather"))
        position = readings.context["position"]
        distance = np.linalg.norm(position, axis=1, keepdims=True)
        nadir, pole = motion.seen(-position / distance), motion.to_body[:, :, 2]
        across, cosine = np.cross(nadir, self.boresight), (nadir @ self.boresight)[:, None]
        sine = np.linalg.norm(across, axis=1, keepdims=True) + 1e-12
        by_angle = across / sine

        # The sine of the latitude at which the line of sight comes nearest the Earth's centre.
        up, north = position[:, 2:] / distance, (pole @ self.boresight)[:, None]
        latitude = (up + cosine * north) / sine
        by_latitude = cosine * np.cross(self.boresight, pole) - north * across
        by_latitude = (by_latitude - latitude * cosine * by_angle) / sine

        radius = RADIUS + values[height] + values[weather] - values[drop] * latitude**2
        limb = np.arcsin((radius / distance).clip(0, 0.9999))
        by_radius = 1 / (distance * np.cos(limb))
        jacobian = -by_angle - 2 * values[drop] * latitude * by_radius * by_latitude

        sweep = np.vecdot(by_angle, motion.rate)[:, None]
        speed = np.linalg.norm(motion.rate, axis=1, keepdims=True)
        is_met = sweep * readings.values <= GRAZING * speed
        slope = (by_radius * is_met)[..., None]
        found = Residuals(
            np.where(is_met, np.arctan2(sine, cosine) - limb, _WRONG_WAY),
            (jacobian * is_met)[:, None],
            None,
            {height: slope, weather: slope, drop: -slope * latitude[..., None] ** 2},
        )
        by_nadir = np.cross(self.boresight, motion.rate - sweep * by_angle) / sine
        return as_times(found, *slowness(motion.rate, sweep, np.cross(by_nadir, nadir), by_angle))

    def cones(self, readings: Readings, spin_axis: Array) -> Cones:
        position = readings.context["position"]
        distance = np.linalg.norm(position, axis=1)
        limb = np.arcsin(((RADIUS + _HEIGHT - _POLAR_DROP / 2) / distance).clip(0, 1))
        nadir = -position / distance[:, None]
        return Cones(readings.sensed_times, self.boresight, nadir, limb, readings.values[:, 0])

    def constants(self) -> list[Constant]:
        return [Constant(self.named("height"), "height of the limb", "km")]

    @property
    def title(self) -> str:
        return f"horizon scanner {self.name!r}"

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        """Return the limb's height over the equator, and how much lower it is at the poles."""
        found = {part: constants.with_sigma(self.named(part)) for part in ("height", "polar drop")}
        return {part: Quantity(value[0], sigma[0], "km") for part, (value, sigma) in found.items()}

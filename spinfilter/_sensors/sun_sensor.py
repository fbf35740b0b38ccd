"""A sensor of the Sun's direction, which may be turned against the magnetometer."""

import math
from dataclasses import dataclass

from .._base.types import Array
from .._trajectory.parameters import Gaussian, Level, Parameter
from .vector import CalibratedVector

_MISALIGNMENT = math.radians(1)  # typical of two parts that are screwed to one small frame


@dataclass(frozen=True, eq=False)
class SunSensor(CalibratedVector):
    def describe(self, constants: Gaussian) -> dict[str, tuple[Array, Array]]:
        """The rotation vector that turns the body's axes into the sensor's."""
        return {"misalignment": constants.with_sigma(self.named("misalignment"))}

    def _misalignment(self, typical: float) -> Parameter:
        name = self.named("misalignment")
        return Parameter(name, 3, Level(name, _MISALIGNMENT), shared=True)

"""The axis that a spinner is balanced about, as a prior where only crossings are measured.

A few crossings a turn cannot show every way in which the body might lie about its spin.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._math.rotations import frame_about
from ..._math.types import Array
from ..parameters import Hyperparameter, Values
from ..physical import Constant
from ..sensor import Kinematics, Readings, Residuals, SensorModel

_TILT = math.radians(0.5)  # balancing leaves a quarter of a degree, and fuel and booms add to it
_READINGS = 8  # of a pass, which share the prior, so that each large part of it has some


@dataclass(frozen=True, eq=False)
class SpinAxis(SensorModel):
    """Its readings (n, 2) are zeros, of the rate's direction across the axis."""

    axis: Array

    is_prior = True

    def read(self, passes: list[Array]) -> Readings:
        """Return the readings for passes with these times."""
        shares = (np.arange(_READINGS) + 0.5) / _READINGS
        t = np.concatenate([[], *(np.quantile(own, shares, method="lower") for own in passes)])
        return Readings(self, t, np.zeros((len(t), 2)))

    @property
    def noise(self) -> Hyperparameter:
        return Hyperparameter(self.named("noise"), _TILT * math.sqrt(_READINGS), math.inf)

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        across = frame_about(self.axis)[:2]
        speed = np.linalg.norm(motion.rate, axis=1, keepdims=True) + 1e-12
        along = motion.rate / speed
        tilt = along @ across.T
        return Residuals(
            -tilt, None, (across - tilt[..., None] * along[:, None]) / speed[..., None], {}
        )

    def noises(self) -> list[Constant]:
        return []

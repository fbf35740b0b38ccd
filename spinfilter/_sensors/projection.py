"""Calibrated scalar measurements, whose noise is stated."""

import math
from dataclasses import dataclass

import numpy as np

from .._base.types import Array
from .._trajectory.parameters import Level, Values
from .._trajectory.sensor import Residuals, SensorModel


@dataclass(frozen=True, eq=False)
class CalibratedProjections(SensorModel):
    """Readings (n, 1) and references are in units of each reading's sigma."""

    normal: Array
    reference: Array
    clipped: Array

    series = ("normal", "reference", "clipped")
    unit_name = "sigmas"

    @property
    def noise(self) -> Level:
        return Level(self.named("noise"), 1.0, math.inf)

    @property
    def full_scale(self) -> float:
        return float(np.median(np.linalg.norm(self.reference, axis=1)))

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        seen = (to_body @ self.reference[..., None])[..., 0]
        seen[self.clipped & (np.vecdot(self.normal, seen) < 0)] = 0
        misfit = self.readings - np.vecdot(self.normal, seen)[:, None]
        return Residuals(misfit, np.cross(self.normal, seen)[:, None], None, {})

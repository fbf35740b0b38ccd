"""Calibrated scalar measurements, whose noise is stated."""

import math
from dataclasses import dataclass

import numpy as np

from ..._data import measurement
from ..._math.types import Array
from ..parameters import Hyperparameter, Values
from ..sensor import Kinematics, Readings, Residuals, SensorModel


@dataclass(frozen=True, eq=False)
class CalibratedProjections(SensorModel):
    """Readings (n, 1) and references are in units of each reading's sigma."""

    size: float
    """Of a reference."""

    unit_name = "sigmas"

    @property
    def noise(self) -> Hyperparameter:
        return Hyperparameter(self.named("noise"), 1.0, math.inf)

    @property
    def full_scale(self) -> float:
        return self.size

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        seen, normal = motion.seen(readings.context["reference"]), readings.context["normal"]
        seen[readings.context["clipped"] & (np.vecdot(normal, seen) < 0)] = 0
        residual = readings.values - np.vecdot(normal, seen)[:, None]
        return Residuals(residual, np.cross(normal, seen)[:, None], None, {})


@dataclass(frozen=True, eq=False)
class PulseProjections(CalibratedProjections):
    """Pulses of a slit or a horizon scanner. A motion that misses most of them is refuted."""

    is_vector, roll_share = True, 1.0


def read_projections(table: Array, are_pulses: bool = False) -> Readings:
    """Return the readings of a table of measurements, each divided by its sigma."""
    sigma = np.sqrt(table[:, [measurement.VARIANCE]])
    context = {
        "normal": table[:, measurement.VECTOR : measurement.REFERENCE],
        "reference": table[:, measurement.REFERENCE :] / sigma,
        "clipped": table[:, measurement.KIND] == measurement.PHOTODIODE,
    }
    size = float(np.median(np.linalg.norm(context["reference"], axis=1)))
    sensor = (PulseProjections if are_pulses else CalibratedProjections)("projections", size)
    return Readings(
        sensor, table[:, measurement.TIME], table[:, [measurement.VALUE]] / sigma, context
    )

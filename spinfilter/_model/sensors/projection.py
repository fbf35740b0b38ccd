"""Calibrated scalar measurements, whose noise is stated."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..._data import measurement
from ..._math.types import Array
from ..parameters import Hyperparameter, Parameter, Values
from ..sensor import Cones, Kinematics, Readings, Residuals, SensorModel
from .crossing import as_times, slowness

_LIMB = 0.01  # in the cosine of its angle: from low orbit, the 30 km of the air's height
_FAR = 5.0  # sigmas, beyond which a residual is no jitter of a time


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
        found = Residuals(residual, (swept := np.cross(normal, seen))[:, None], None, {})
        if not (is_pulse := readings.context["is pulse"][:, None]).any():
            return found
        # A pulse keeps its stated sigma, and only the Jacobians are those of a time.
        size = np.linalg.norm(swept, axis=1, keepdims=True) + 1e-12
        slope = np.vecdot(swept, motion.rate)[:, None] / size
        by_attitude = np.cross(np.cross(motion.rate, normal), seen) / size
        ratio, *jacobians = slowness(motion.rate, slope, by_attitude, swept / size)
        shares = is_pulse * (np.abs(residual) < _FAR) / ratio
        return as_times(found, np.ones_like(ratio), *(shares * part for part in jacobians))


@dataclass(frozen=True, eq=False)
class PulseProjections(CalibratedProjections):
    """Pulses of a slit or a horizon scanner. A motion that misses most of them is refuted."""

    is_vector, roll_share = True, 1.0

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        return [Parameter(self.named("limb"), 1, _LIMB, shared=True)]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the residuals, with an offset of those pulses whose value is a limb's."""
        context, name = readings.context, self.named("limb")
        sizes = np.prod([np.linalg.norm(context[v], axis=1) for v in ("normal", "reference")], 0)
        slope = (sizes * context["is pulse"])[:, None] * (readings.values != 0)
        shifted = replace(readings, values=readings.values - slope * values[name])
        found = super().residuals(shifted, motion, values)
        return found._replace(parameter_jacobians={name: slope[..., None]})

    def cones(self, readings: Readings, spin_axis: Array) -> Cones:
        """Return each projection as the cone that it puts its normal on."""
        normal, reference = readings.context["normal"], readings.context["reference"]
        lengths = [
            np.linalg.norm(vectors, axis=1, keepdims=True) for vectors in (normal, reference)
        ]
        angles = np.arccos((readings.values / lengths[0] / lengths[1]).clip(-1, 1))[:, 0]
        return Cones(readings.t, normal / lengths[0], reference / lengths[1], angles, 0 * angles)


def read_projections(table: Array, is_pulse: Array) -> Readings:
    """Return the readings of a table of measurements, each divided by its sigma."""
    sigma = np.sqrt(table[:, [measurement.VARIANCE]])
    context = {
        "normal": table[:, measurement.VECTOR : measurement.REFERENCE],
        "reference": table[:, measurement.REFERENCE :] / sigma,
        "is pulse": is_pulse,
        "clipped": table[:, measurement.KIND] == measurement.PHOTODIODE,
    }
    size = float(np.median(np.linalg.norm(context["reference"], axis=1)))
    sensor = (PulseProjections if is_pulse.mean() >= 0.5 else CalibratedProjections)(
        "projections", size
    )
    return Readings(
        sensor, table[:, measurement.TIME], table[:, [measurement.VALUE]] / sigma, context
    )

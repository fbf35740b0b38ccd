"""A calibrated direction with its own reference, and what may be left of its systematic errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._math.rotations import IDENTITY, skew
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array
from ..mounting import rotation_and_jacobian
from ..parameters import Hyperparameter, Parameter, Values
from ..sensor import Kinematics, Readings, Residuals, SensorModel, Vectors
from .magnetometer import DRIFT_TIME

_NOISE = 1e-4  # radians: small, so that an unstated noise is what the residuals show
_STATED_WEIGHT = 10.0  # samples: a stated sigma is a round figure
_SYSTEMATIC = 0.03  # of the noise, until the residuals show more
_REFERENCE_TIME = 200.0  # seconds, as for the field model
_WRONG_REFERENCE = 0.2  # radians: no model of the Sun or the field errs so, nor any calibration


@dataclass(frozen=True, eq=False)
class CalibratedVector(SensorModel):
    """Readings and references are unit vectors."""

    sigma: float | None
    """The median, if it is stated. It covers the systematic errors too."""
    least_systematic: float = 0.0
    """An error known to persist, as that of references that are held."""
    repeating: bool = False
    """Most readings repeat the last, and so bring the same error again."""
    handedness: int = 1

    is_vector = True

    def read(self, t: Array, body: Array, reference: Array, sigma: Array) -> Readings:
        return Readings(self, t, body, {"reference": reference, "sigma": sigma})

    @property
    def noise(self) -> Hyperparameter:
        if self.sigma is None:
            return Hyperparameter(self.named("noise"), _NOISE)
        return Hyperparameter(self.named("noise"), self.sigma, _STATED_WEIGHT)

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return its misalignment, and the drifting errors of the reading and of the reference."""
        typical = self._systematic(hyperparameters.get(self.noise.name, self.noise.typical))

        def drifting(part: str, time: float) -> Parameter:
            name, meaning = self.named(part), f"{part} of the {self.title}"
            sigma = Hyperparameter(name, typical, limit=_WRONG_REFERENCE + typical, meaning=meaning)
            return Parameter(name, 3, sigma, correlation_time=time)

        return [
            self._misalignment(typical),
            drifting("bias", DRIFT_TIME),
            drifting("reference error", _REFERENCE_TIME),
        ]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the residuals (n, 2) across each reading, with the Jacobians.

        They are stereographic, so that a vector which points backwards is far off.
        """
        read = readings.values * self.handedness
        seen = motion.seen(readings.context["reference"] + values[self.named("reference error")])
        mounting, by_turn = rotation_and_jacobian(-values[self.named("misalignment")])
        expected = seen @ mounting.T + values[self.named("bias")]
        across = 2 * _across(read)
        if self.sigma is not None:
            across *= self.sigma / readings.context["sigma"][:, None, None]
        length = np.linalg.norm(expected, axis=1, keepdims=True)
        depth = length + np.vecdot(expected, read)[:, None] + 1e-9
        image = (across @ expected[..., None])[..., 0] / depth
        by_vector = across - image[..., None] * (expected / length + read)[:, None]
        by_vector /= depth[..., None]
        jacobians = {
            self.named("misalignment"): -by_vector @ np.einsum("kij,nj->nik", by_turn, seen),
            self.named("bias"): by_vector,
            self.named("reference error"): by_vector @ mounting @ motion.to_body,
        }
        return Residuals(-image, by_vector @ mounting @ skew(seen), None, jacobians)

    def vectors(self, readings: Readings) -> Vectors:
        body, context = readings.values, readings.context
        if (turn := self.first.get(self.named("misalignment"))) is not None:
            body = self.handedness * body @ rotation_and_jacobian(-turn)[0]
        is_field = np.zeros(len(readings), bool)
        return Vectors(
            readings.sensed_times, body, context["reference"], context["sigma"], is_field
        )

    def mirrored(self, readings: Readings) -> Readings:
        return readings.under(self, reference=-readings.context["reference"])

    def _misalignment(self, typical: float) -> Parameter:
        name = self.named("misalignment")
        return Parameter(name, 3, Hyperparameter(name, typical))

    def _systematic(self, noise: float) -> float:
        """Return the typical size of each of the three errors."""
        total = max(noise * (1.0 if self.repeating else _SYSTEMATIC), self.least_systematic)
        low, high = THRESHOLDS.noiseless_ratio, THRESHOLDS.unseen_ratio
        if self.sigma is not None and low < noise / self.sigma < high:
            return max(total, math.sqrt((self.sigma**2 - noise**2) / 3))
        return total


def _across(vectors: Array) -> Array:
    """Return two unit vectors (n, 2, 3) across each vector."""
    first = np.cross(vectors, IDENTITY[np.abs(vectors).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(vectors, first)], axis=1)

"""A calibrated direction with its own reference, and what may be left of its systematic errors."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._base.rotations import IDENTITY, skew
from .._base.types import Array
from .._trajectory.parameters import Level, Parameter, Values
from .._trajectory.sensor import Residuals, SensorModel
from .magnetometer import DRIFT_TIME

_NOISE = 1e-4  # radians: small, so that an unstated noise is what the residuals show
_STATED_WEIGHT = 10.0  # samples: a stated sigma is a round figure
_SYSTEMATIC = 0.03  # of the noise, until the residuals show more
_UNSEEN, _NOISELESS = 0.5, 0.01  # residuals between these shares of a stated sigma leave the rest
_REFERENCE_TIME = 200.0  # seconds, as for the field model


@dataclass(frozen=True, eq=False)
class CalibratedVector(SensorModel):
    """Readings and references are unit vectors."""

    reference: Array
    weights: Array
    """The median sigma over each reading's."""
    sigma: float | None
    """The median, if it is stated. It covers the systematic errors too."""
    least_systematic: float = 0.0
    """An error known to persist, as that of references that are held."""
    repeating: bool = False
    """Most readings repeat the last, and so bring the same error again."""

    series = ("reference", "weights")
    is_vector = True

    @property
    def noise(self) -> Level:
        if self.sigma is None:
            return Level(self.named("noise"), _NOISE)
        return Level(self.named("noise"), self.sigma, _STATED_WEIGHT)

    def parameters(self, levels: Mapping[str, float]) -> list[Parameter]:
        typical = self._systematic(levels.get(self.noise.name, self.noise.typical))
        bias, error = self.named("bias"), self.named("reference error")
        return [
            self._misalignment(typical),
            Parameter(bias, 3, Level(bias, typical), correlation_time=DRIFT_TIME),
            Parameter(error, 3, Level(error, typical), correlation_time=_REFERENCE_TIME),
        ]

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        """The misfit is stereographic, so that a vector which points backwards is far off."""
        inertial = self.reference + values[self.named("reference error")]
        seen = (to_body @ inertial[..., None])[..., 0]
        mounting = IDENTITY - skew(values[self.named("misalignment")])
        expected = seen @ mounting.T + values[self.named("bias")]
        across = _across(self.readings) * (2 * self.weights[:, None, None])
        length = np.linalg.norm(expected, axis=1, keepdims=True)
        depth = length + np.vecdot(expected, self.readings)[:, None] + 1e-9
        image = (across @ expected[..., None])[..., 0] / depth
        by_vector = across - image[..., None] * (expected / length + self.readings)[:, None]
        by_vector /= depth[..., None]
        slopes = {
            self.named("misalignment"): by_vector @ skew(seen),
            self.named("bias"): by_vector,
            self.named("reference error"): by_vector @ mounting @ to_body,
        }
        return Residuals(-image, by_vector @ mounting @ skew(seen), None, slopes)

    def _misalignment(self, typical: float) -> Parameter:
        name = self.named("misalignment")
        return Parameter(name, 3, Level(name, typical))

    def _systematic(self, noise: float) -> float:
        """The typical size of each of the three errors."""
        total = max(noise * (1.0 if self.repeating else _SYSTEMATIC), self.least_systematic)
        if self.sigma is not None and _NOISELESS < noise / self.sigma < _UNSEEN:
            return max(total, math.sqrt((self.sigma**2 - noise**2) / 3))
        return total


def _across(vectors: Array) -> Array:
    """Two unit vectors (n, 2, 3) across each."""
    first = np.cross(vectors, IDENTITY[np.abs(vectors).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(vectors, first)], axis=1)

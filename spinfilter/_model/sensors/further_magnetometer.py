"""A further magnetometer. It is mounted in any way, so all of its matrix is unknown."""

from dataclasses import dataclass

import numpy as np

from ..._data.findings import Finding, FindingKind
from ..._math.types import Array
from ..parameters import Gaussian, Parameter, Values
from ..sensor import Kinematics, Readings, by_entries
from .magnetometer import RawMagnetometer

_ANY_MOUNTING = 2.0
_MAX_NOISE = 0.2  # of the field: a second sensor that misses by this much measures something else
_NOT_THE_FIELD = FindingKind("does not follow the field")


@dataclass(frozen=True, eq=False)
class FurtherMagnetometer(RawMagnetometer):
    is_vector, is_optional, is_searched = False, True, False

    def matrix(self, values: Values) -> Array:
        return values[self.named("matrix")].reshape(3, 3)

    def vectors(self, readings: Readings) -> None:
        return None

    def first_values(self, readings: Readings, motion: Kinematics) -> dict[str, Array]:
        seen = np.column_stack([motion.seen(readings.context["field"]), np.ones(len(readings))])
        # A spinner hardly shows the response along its axis, which a slight ridge keeps finite.
        gram = seen.T @ seen + 1e-4 * len(seen) * np.eye(4)
        fitted = np.linalg.solve(gram, seen.T @ readings.values.clip(-10, 10))
        return {self.named("matrix"): fitted[:3].T.ravel(), self.named("bias"): fitted[3]}

    def calibrated(self, readings: Readings, values: Values) -> Readings:
        return readings

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        return _NOT_THE_FIELD() if noise > _MAX_NOISE else None

    def _matrix_parameters(self) -> list[Parameter]:
        return [Parameter(self.named("matrix"), 9, _ANY_MOUNTING, shared=True)]

    def _matrix_jacobians(self, values: Values, seen: Array, sensed: Array) -> dict[str, Array]:
        return {self.named("matrix"): by_entries(seen)}

    def _describe_matrix(self, constants: Gaussian, unit: float) -> tuple[Array, Array]:
        value, sigma = constants.with_sigma(self.named("matrix"), unit)
        return value.reshape(3, 3), sigma.reshape(3, 3)

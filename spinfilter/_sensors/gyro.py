"""A gyro: reading = matrix · body rate + a bias that drifts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.rotations import IDENTITY
from .._base.statistics import scatter
from .._base.types import Array
from .._trajectory.parameters import Gaussian, Level, Parameter, Values
from .._trajectory.sensor import Residuals, SensorModel, by_entries

# Typical of a MEMS gyro. Each is a level, so a wrong unit or swapped axes can be fitted too.
_NOISE, _MATRIX, _BIAS, _DRIFT = 1e-4, 0.02, 0.01, 2e-4
_DRIFT_TIME = 2000.0
_UNEXPECTED = 0.2  # a matrix this far from the identity is no tolerance of manufacture
_PILED = 0.05  # of the readings on one extreme value: a sinusoid's crest holds far fewer


@dataclass(frozen=True, eq=False)
class RateGyro(SensorModel):
    """Readings are in rad/s."""

    size: float
    """Of the readings of the whole record."""

    unit_name = "rad/s"

    @property
    def title(self) -> str:
        return "gyro"

    @property
    def noise(self) -> Level:
        return Level(self.named("noise"), _NOISE)

    @property
    def full_scale(self) -> float:
        return 3 * self.size

    def parameters(self, levels: Mapping[str, float]) -> list[Parameter]:
        matrix, bias, drift = map(self.named, ("matrix", "bias", "drift"))
        return [
            Parameter(matrix, 9, Level(matrix, _MATRIX), IDENTITY.ravel(), shared=True),
            Parameter(bias, 3, Level(bias, _BIAS), shared=True),
            Parameter(drift, 3, Level(drift, _DRIFT), correlation_time=_DRIFT_TIME),
        ]

    def first_values(self, to_body: Array, rate: Array) -> dict[str, Array]:
        """The identity, unless a regression on the rates fits far better."""
        moving, read = rate - rate.mean(axis=0), self.readings - self.readings.mean(axis=0)
        gram = moving.T @ moving
        ridge = (1e-3 * gram.trace() + 1e-12) * IDENTITY
        matrix = IDENTITY + np.linalg.solve(gram + ridge, moving.T @ (read - moving)).T
        if 2 * scatter(read - moving @ matrix.T) >= scatter(read - moving):
            matrix = IDENTITY
        bias = np.median(self.readings - rate @ matrix.T, axis=0)
        return {self.named("matrix"): matrix.ravel(), self.named("bias"): bias}

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        matrix, bias, drift = map(self.named, ("matrix", "bias", "drift"))
        response, ones = values[matrix].reshape(3, 3), np.broadcast_to(IDENTITY, to_body.shape)
        misfit = self.readings - rate @ response.T - values[bias] - values[drift]
        return Residuals(
            misfit, None, ones @ response, {matrix: by_entries(rate), bias: ones, drift: ones}
        )

    def describe(self, constants: Gaussian) -> dict[str, tuple[Array, Array]]:
        matrix, sigma = constants.with_sigma(self.named("matrix"))
        return {
            "matrix": (matrix.reshape(3, 3), sigma.reshape(3, 3)),
            "bias": constants.with_sigma(self.named("bias")),
        }

    def complaint(self, constants: Gaussian, noise: float) -> str | None:
        """Its misfit is most of what it reads, so it does not measure this motion."""
        return "contradicts the other sensors" if noise > 0.4 * self.size > 0 else None

    def correction(self, constants: Gaussian) -> str | None:
        matrix, sigma = self.describe(constants)["matrix"]
        if (np.abs(matrix - IDENTITY) < _UNEXPECTED + 3 * sigma).all():
            return None
        left, gains, right = np.linalg.svd(matrix)
        found = []
        if abs(gains[0] - 1) > _UNEXPECTED:
            found.append(f"reads {gains[0]:.3g} times the rate, as with a wrong unit")
        if np.linalg.det(left @ right) < 0:
            found.append("has an axis inverted, or two swapped")
        elif (angle := Rotation.from_matrix(left @ right).magnitude()) > _UNEXPECTED:
            found.append(f"has its axes turned by {math.degrees(angle):.0f}°, or swapped")
        return " and ".join(found) or "has unequal scale factors"


def on_a_rail(rates: Array) -> Array:
    """Readings with a component on an extreme that is hit far more often than its neighbours."""
    railed = np.zeros(len(rates), bool)
    for values in (*rates.T, *-rates.T):
        levels, hits = np.unique(values, return_counts=True)
        top = np.abs(rates).max() * 0.99
        if levels[-1] >= top and hits[-1] >= max(3, _PILED * len(rates), 3 * hits[-3:-1].sum()):
            railed |= values == levels[-1]
    return railed

"""A gyro: reading = matrix · body rate + a bias that drifts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.dynamics import SHAPES
from .._base.rotations import IDENTITY
from .._base.statistics import scatter
from .._base.types import Array
from .._trajectory.parameters import Gaussian, Level, Parameter, Values
from .._trajectory.sensor import Residuals, SensorModel

# Typical of a MEMS gyro. The sizes are estimated, so a wrong unit or swapped axes can be fitted.
_NOISE, _SCALE, _MOUNTING, _BIAS, _DRIFT = 1e-4, 0.02, 0.02, 0.01, 2e-4
# Given, since across a steady spin a huge gain times a tiny rate could stand in for the drift.
_SHAPE = 0.03
_DRIFT_TIME = 2000.0
_MATRIX = "scale", "mounting", "shape"
_MEAN_WEIGHT, _NUDGE = 0.01, 1e-5
_SIDE = np.array([0.61, 0.34, 0.72])  # any direction that no usual mounting is square to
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
        scale, mounting, shape, bias, drift = map(self.named, (*_MATRIX, "bias", "drift"))
        # A scale that begins at 1 stays near it: warming changes the true rate and the bias
        # together, and that would pass for a scale error of any size.
        weight = math.inf if levels.get(scale, math.inf) < _UNEXPECTED / 2 else 1.0
        return [
            Parameter(scale, 1, Level(scale, _SCALE, weight), 1.0, shared=True),
            Parameter(mounting, 3, Level(mounting, _MOUNTING), shared=True, step=0.5),
            Parameter(shape, 5, _SHAPE, shared=True),
            Parameter(bias, 3, Level(bias, _BIAS), shared=True),
            Parameter(drift, 3, Level(drift, _DRIFT), correlation_time=_DRIFT_TIME),
        ]

    def first_values(self, to_body: Array, rate: Array) -> dict[str, Array]:
        """As stated, unless another scale and mounting fit far better."""
        mean, reading = np.median(rate, axis=0), np.median(self.readings, axis=0)
        moving, read = rate - mean, self.readings - reading
        # The means hold the bias, so they count only where the changes show nothing.
        profile = read.T @ moving / len(rate) + _MEAN_WEIGHT * np.outer(reading, mean)
        left, sizes, right = np.linalg.svd(profile + 1e-3 * np.linalg.norm(profile) * IDENTITY)
        scale = sizes.sum() / (moving.var(axis=0).sum() + _MEAN_WEIGHT * mean @ mean + 1e-30)
        matrix = scale * left @ right
        changes_differ = 2 * scatter(read - moving @ matrix.T) < scatter(read - moving)
        means_differ = np.linalg.norm(reading - mean) > _UNEXPECTED * np.linalg.norm(mean) > _BIAS
        if not (scale and (changes_differ or means_differ)):
            matrix = IDENTITY
        scale = np.cbrt(np.linalg.det(matrix))  # negative for left-handed axes
        turn = Rotation.from_matrix(matrix / scale).as_rotvec()
        # A half turn has two rotation vectors, and every pass must begin at the same one.
        if (angle := np.linalg.norm(turn)) > 0.75 * math.pi and turn @ _SIDE < 0:
            turn = turn * (1 - math.tau / angle)
        return {
            self.named("scale"): np.array([scale]),
            self.named("mounting"): turn,
            self.named("bias"): reading - matrix @ mean,
        }

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        names, bias, drift = (
            [self.named(part) for part in _MATRIX],
            *map(self.named, ("bias", "drift")),
        )
        matrix, changes = _matrix(*(values[name] for name in names))
        ones = np.broadcast_to(IDENTITY, to_body.shape)
        slopes = np.split(np.einsum("kij,nj->nik", changes, rate), [1, 4], axis=2)
        return Residuals(
            self.readings - rate @ matrix.T - values[bias] - values[drift],
            None,
            ones @ matrix,
            dict(zip(names, slopes, strict=True)) | {bias: ones, drift: ones},
        )

    def describe(self, constants: Gaussian) -> dict[str, tuple[Array, Array]]:
        names = [self.named(part) for part in _MATRIX]
        matrix, changes = _matrix(*map(constants.value, names))
        variances = np.einsum("aij,ab,bij->ij", changes, constants.spread(*names), changes)
        return {
            "matrix": (matrix, np.sqrt(variances)),
            "bias": constants.with_sigma(self.named("bias")),
        }

    def complaint(self, constants: Gaussian, noise: float) -> str | None:
        """Its misfit is most of what it reads, so it does not measure this motion."""
        return "contradicts the other sensors" if noise > 0.4 * self.size > 0 else None

    def correction(self, constants: Gaussian) -> str | None:
        matrix, sigma = self.describe(constants)["matrix"]
        if (np.abs(matrix - IDENTITY) < _UNEXPECTED + 3 * sigma).all():
            return None
        found, (scale,) = [], constants.value(self.named("scale"))
        angle = Rotation.from_rotvec(constants.value(self.named("mounting")).copy()).magnitude()
        if abs(abs(scale) - 1) > _UNEXPECTED:
            found.append(f"reads {abs(scale):.3g} times the rate, as with a wrong unit")
        if scale < 0:
            found.append("has an axis inverted, or two swapped")
        elif angle > _UNEXPECTED:
            found.append(f"has its axes turned by {math.degrees(angle):.0f}°, or swapped")
        return " and ".join(found) or "has unequal scale factors"


def _matrix(scale: Array, mounting: Array, shape: Array) -> tuple[Array, Array]:
    """Scale · rotation · symmetric shape, and its derivatives (9, 3, 3) by those parameters."""
    turns = Rotation.from_rotvec(mounting + _NUDGE * np.vstack([np.zeros(3), IDENTITY, -IDENTITY]))
    rotations, symmetric = turns.as_matrix(), IDENTITY + np.tensordot(shape, SHAPES, 1)
    by_mounting = scale * (rotations[1:4] - rotations[4:]) / (2 * _NUDGE) @ symmetric
    unscaled = rotations[0] @ symmetric
    return scale * unscaled, np.vstack([[unscaled], by_mounting, scale * rotations[0] @ SHAPES])


def on_a_rail(rates: Array) -> Array:
    """Readings with a component on an extreme that is hit far more often than its neighbours."""
    railed = np.zeros(len(rates), bool)
    for values in (*rates.T, *-rates.T):
        levels, hits = np.unique(values, return_counts=True)
        top = np.abs(rates).max() * 0.99
        if levels[-1] >= top and hits[-1] >= max(3, _PILED * len(rates), 3 * hits[-3:-1].sum()):
            railed |= values == levels[-1]
    return railed

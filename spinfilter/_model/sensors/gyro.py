"""A gyro: reading = matrix · body rate + a bias that drifts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._data.findings import Finding, FindingKind
from ..._dynamics.dynamics import SHAPES
from ..._math.rotations import IDENTITY
from ..._math.statistics import running_median, scatter
from ..._math.types import Array
from ..mounting import (
    INVERTED,
    TURNED,
    UNEXPECTED,
    angle_of,
    rotation_and_jacobian,
    rotation_vector,
)
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant, symmetric
from ..sensor import Kinematics, Quantity, Readings, Residuals, SensorModel, identities

# Typical of a MEMS gyro. The sizes are estimated, so a wrong unit or swapped axes can be fitted.
_NOISE, _SCALE, _MOUNTING, _BIAS, _DRIFT = 1e-4, 0.02, 0.02, 0.01, 2e-4
# Given, since across a steady spin a huge gain times a tiny rate could stand in for the drift.
_SHAPE = 0.03
_DRIFT_TIME = 2000.0
_STEP = 0.01  # rad/s: after a reset or a knock, the bias may be as new
_MATRIX = "scale", "mounting", "shape"
_COLUMNS = slice(1), slice(1, 4), slice(4, 9)
_MEAN_WEIGHT = 0.01
_MAX_NOISE = 0.4  # of what it reads: a gyro that misses by more does not measure this motion
_PILED = 0.05  # of the readings on one extreme value: a sinusoid's crest holds far fewer
_FASTEST = 50.0  # rad/s: a gyro that reads more is in another unit, and would mislead a search
_FILL = 30.0  # times the greatest lasting rate: no body gains and loses that between readings

_CONTRADICTS = FindingKind("contradicts the other sensors")
_WRONG_UNIT = FindingKind("reads {scale:.3g} times the rate, as with a wrong unit")
_UNEQUAL = FindingKind("has unequal scale factors")
_CONSTANT = FindingKind("The gyro has no readings that differ, and is left out.")
_RAILED = FindingKind("The gyro is on a rail in {count} readings, which are left out.")
_FILLED = FindingKind("The gyro has a fill value in {count} readings, which are left out.")


@dataclass(frozen=True, eq=False)
class RateGyro(SensorModel):
    """Readings are in rad/s."""

    size: float
    """Of the readings of the whole record."""

    is_optional, unit_name = True, "rad/s"

    @property
    def noise(self) -> Hyperparameter:
        return Hyperparameter(self.named("noise"), _NOISE)

    @property
    def full_scale(self) -> float:
        return 3 * self.size

    @property
    def stepping(self) -> list[str]:
        return [self.named("drift")]

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return the scale, the mounting, the axes' differences, the bias and its drift."""
        scale, mounting, shape, bias, drift = map(self.named, (*_MATRIX, "bias", "drift"))
        # A scale that begins at 1 stays near it: warming changes the true rate and the bias
        # together, and that would pass for a scale error of any size.
        weight = math.inf if hyperparameters.get(scale, math.inf) < UNEXPECTED / 2 else 1.0
        return [
            Parameter(scale, 1, Hyperparameter(scale, _SCALE, weight), 1.0, shared=True),
            Parameter(mounting, 3, Hyperparameter(mounting, _MOUNTING), shared=True, step=0.5),
            Parameter(shape, 5, _SHAPE, shared=True, meaning="difference between the gyro's axes"),
            Parameter(bias, 3, Hyperparameter(bias, _BIAS), shared=True),
            Parameter(drift, 3, Hyperparameter(drift, _DRIFT), correlation_time=_DRIFT_TIME),
            *(Parameter(self.step_name(time), 3, _STEP, shared=True) for time in self.steps),
        ]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the readings less matrix · rate + bias + drift, with the Jacobians."""
        names = [self.named(part) for part in _MATRIX]
        bias, drift = self.named("bias"), self.named("drift")
        matrix, changes = _matrix(*(values[name] for name in names))
        ones = identities(len(readings))
        by_matrix = (motion.rate @ changes.transpose(2, 1, 0).reshape(3, -1)).reshape(-1, 3, 9)
        jacobians = {name: by_matrix[..., own] for name, own in zip(names, _COLUMNS, strict=True)}
        residual = readings.values - motion.rate @ matrix.T - values[bias] - values[drift]
        for time in self.steps:
            jacobians[name := self.step_name(time)] = ones * (readings.t >= time)[:, None, None]
            residual -= jacobians[name] @ values[name]
        return Residuals(residual, None, ones @ matrix, jacobians | {bias: ones, drift: ones})

    def rates(self, readings: Readings) -> Array | None:
        scale, mounting = (self.first.get(self.named(part)) for part in _MATRIX[:2])
        values = self._without_steps(readings)
        if scale is None or mounting is None:
            return values if self.size < _FASTEST else None
        return np.asarray(values @ rotation_and_jacobian(mounting)[0] / scale)

    def _without_steps(self, readings: Readings) -> Array:
        """Return the readings, less the first guess of each step of the bias."""
        steps = ((t, self.first.get(self.step_name(t), np.zeros(3))) for t in self.steps)
        return readings.values - sum(np.outer(readings.t >= t, jump) for t, jump in steps)

    def first_values(self, readings: Readings, motion: Kinematics) -> dict[str, Array]:
        """Return the scale, mounting and bias: as stated, unless others fit far better."""
        rate, values = motion.rate, self._without_steps(readings)
        mean, reading = np.median(rate, axis=0), np.median(values, axis=0)
        moving, read = rate - mean, values - reading
        # The means hold the bias, so they count only where the changes show nothing.
        profile = read.T @ moving / len(rate) + _MEAN_WEIGHT * np.outer(reading, mean)
        left, sizes, right = np.linalg.svd(profile + 1e-3 * np.linalg.norm(profile) * IDENTITY)
        scale = sizes.sum() / (moving.var(axis=0).sum() + _MEAN_WEIGHT * mean @ mean + 1e-30)
        matrix = scale * left @ right
        fitted, stated = (
            scatter(np.linalg.norm(read - array, axis=1)) for array in (moving @ matrix.T, moving)
        )
        means_differ = np.linalg.norm(reading - mean) > UNEXPECTED * np.linalg.norm(mean) > _BIAS
        if not (scale and (2 * fitted < stated or means_differ)):
            matrix = IDENTITY
        scale = np.cbrt(np.linalg.det(matrix))  # negative for left-handed axes
        return {
            self.named("scale"): np.array([scale]),
            self.named("mounting"): rotation_vector(matrix / scale),
            self.named("bias"): reading - matrix @ mean,
        }

    def constants(self) -> list[Constant]:
        steps = [(self.step_name(time), IDENTITY) for time in self.steps]
        return [
            Constant(self.named("scale"), "scale"),
            Constant(self.named("mounting"), "mounting", "rad"),
            symmetric(self.named("shape"), "scale factors", IDENTITY),
            Constant(self.named("bias"), "bias", "rad/s", drift=self.named("drift"), steps=steps),
        ]

    def noises(self) -> list[Constant]:
        return [*super().noises(), Constant(self.named("drift"), "bias drift", "rad/s")]

    def rate_bias(self, values: Values) -> Array:
        steps = sum(values[self.step_name(time)] for time in self.steps)
        return np.asarray(values[self.named("bias")] + values[self.named("drift")][-1] + steps)

    @property
    def title(self) -> str:
        return "gyro"

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        names = [self.named(part) for part in _MATRIX]
        matrix, changes = _matrix(*map(constants.value, names))
        variances = np.einsum("aij,ab,bij->ij", changes, constants.covariance_of(*names), changes)
        return {
            "matrix": Quantity(matrix, np.sqrt(variances)),
            "bias": Quantity(*constants.with_sigma(self.named("bias")), self.unit_name),
        }

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        return _CONTRADICTS() if noise > _MAX_NOISE * self.size > 0 else None

    def corrections(self, constants: Gaussian) -> list[Finding]:
        """Return a finding for a wrong unit, inverted or turned axes, or unequal scales."""
        matrix, sigma, _ = self.describe(constants)["matrix"]
        if (np.abs(matrix - IDENTITY) < UNEXPECTED + 3 * sigma).all():
            return []
        found, (scale,) = [], constants.value(self.named("scale"))
        if abs(abs(scale) - 1) > UNEXPECTED:
            found.append(_WRONG_UNIT(scale=abs(scale)))
        if scale < 0:
            found.append(INVERTED())
        elif (angle := angle_of(constants.value(self.named("mounting")))) > UNEXPECTED:
            found.append(TURNED(degrees=math.degrees(angle)))
        return found or [_UNEQUAL()]


def read_gyro(name: str, t: Array, rates: Array) -> tuple[Readings | None, list[Finding]]:
    """Return the readings that are measurements, and findings on those that are not."""
    if not len(t) or not np.ptp(rates, axis=0).max() > 1e-30:
        return None, [_CONSTANT()]
    filled = _fill_values(rates)
    t, rates = t[~filled], rates[~filled]
    railed = _on_a_rail(rates)
    size = math.sqrt(3) * scatter(rates) + float(np.median(np.linalg.norm(rates, axis=1)))
    faults = (_FILLED, filled), (_RAILED, railed)
    return (
        Readings(RateGyro(name, size / 2), t[~railed], rates[~railed]),
        [kind(count=int(rows.sum())) for kind, rows in faults if rows.any()],
    )


def _matrix(scale: Array, mounting: Array, shape: Array) -> tuple[Array, Array]:
    """Return scale · rotation · symmetric shape, and its derivatives (9, 3, 3) by those."""
    rotation, by_mounting = rotation_and_jacobian(mounting)
    symmetric = IDENTITY + shape.dot(SHAPES.reshape(5, 9)).reshape(3, 3)
    unscaled = rotation @ symmetric
    jacobians = [unscaled[None], scale * by_mounting @ symmetric, scale * rotation @ SHAPES]
    return scale * unscaled, np.concatenate(jacobians)


def _fill_values(rates: Array) -> Array:
    """Return which readings are far beyond any that lasts. An exact repeat does not count."""
    sizes = np.abs(rates).max(axis=1)
    changing = sizes[np.append(True, np.diff(sizes) != 0)]
    lasting = running_median(changing, 9).max()
    return np.asarray((sizes > _FILL * lasting) & bool(lasting))


def _on_a_rail(rates: Array) -> Array:
    """Return which readings have a component on an extreme that is hit unusually often."""
    railed = np.zeros(len(rates), bool)
    for values in (*rates.T, *-rates.T):
        levels, hits = np.unique(values, return_counts=True)
        top = np.abs(rates).max() * 0.99
        if levels[-1] >= top and hits[-1] >= max(3, _PILED * len(rates), 3 * hits[-3:-1].sum()):
            railed |= values == levels[-1]
    return railed

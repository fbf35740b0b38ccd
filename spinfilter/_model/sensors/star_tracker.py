"""A star tracker: the whole attitude at once, least sure about its boresight."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from ..._data.findings import Finding, FindingKind
from ..._math.rotations import IDENTITY, skew
from ..._math.statistics import subsample
from ..._math.types import Array
from ..environment import Scene
from ..mounting import rotation_and_jacobian, rotation_vector
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant
from ..sensor import Kinematics, Quantity, Readings, Residuals, SensorModel, Vectors

_NOISE = 1e-4  # radians: the 20″ of a small satellite's tracker
_STATED_WEIGHT = 10.0  # samples: a stated sigma is a round figure
_MAX_NOISE = 0.05  # radians: three degrees is no fix of the stars
_MAX_RATIO = 15.0  # of the noise about the boresight to that across it, for the narrowest field
_FALSE = 10.0  # times the median residual, which no noise reaches
_MIN_FIXES = 10  # that show which axis is the noisy one
_ANY_MOUNTING, _MAX_COMPARED = 2.0, 50  # radians, and fixes
_NOT_THE_STARS = FindingKind("does not follow the motion")


@dataclass(frozen=True, eq=False)
class AttitudeFixes(SensorModel):
    """Readings are rotation vectors, from the sensor's axes to the inertial frame."""

    sigma: float | None
    """The geometric mean over the axes, if it is stated."""
    weights: Array | None
    """The matrix, of determinant 1, that makes its noise the same about every axis, if known."""
    is_vector, roll_share = True, 1.0

    @property
    def noise(self) -> Hyperparameter:
        if self.sigma is None:
            return Hyperparameter(self.named("noise"), _NOISE)
        return Hyperparameter(self.named("noise"), self.sigma, _STATED_WEIGHT)

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the weighted turns from the predicted attitudes to the fixes."""
        return self._against(readings, motion.to_body)

    def read_more(self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]) -> Readings:
        return Readings(self, t, Rotation.from_quat(raw).as_rotvec())

    def reweighted(self, readings: Readings, misfit: Array) -> Readings:
        """Return the readings, weighted by the covariance of a fit's residuals."""
        if self.weights is not None or len(misfit) < _MIN_FIXES:
            return readings
        sizes = np.linalg.norm(misfit, axis=1)
        good = misfit[sizes <= _FALSE * np.median(sizes)]
        variances, axes = np.linalg.eigh(good.T @ good)
        # Only the boresight differs: the least of three variances is small by chance.
        ratio = math.sqrt(variances[2] / (variances[:2].mean() + 1e-300))
        sigmas = np.array([1, 1, np.clip(ratio, 1, _MAX_RATIO)])
        weights = axes * (np.cbrt(sigmas.prod()) / sigmas) @ axes.T
        return readings.under(replace(self, weights=weights))

    def attitudes(self, readings: Readings) -> Rotation | None:
        return Rotation.from_rotvec(readings.values)

    def vectors(self, readings: Readings) -> Vectors | None:
        """Return the inertial x and y axes in the body, at each fix."""
        count, sigma = 2 * len(readings), self.sigma or math.nan
        if self.weights is not None:
            sigma /= np.linalg.eigvalsh(self.weights)[0]
        return Vectors(
            readings.sensed_times.repeat(2),
            Rotation.from_rotvec(readings.values).as_matrix()[:, :2].reshape(count, 3),
            np.tile(IDENTITY[:2], (len(readings), 1)),
            np.full(count, sigma),
            np.zeros(count, bool),
        )

    @property
    def title(self) -> str:
        return f"star tracker {self.name!r}"

    def _against(self, readings: Readings, to_sensor: Array) -> Residuals:
        fixes = Rotation.from_rotvec(readings.values).as_matrix()
        turns = Rotation.from_matrix(to_sensor @ fixes).as_rotvec()
        weights, cross = IDENTITY if self.weights is None else self.weights, skew(turns)
        # The inverse of the left Jacobian, to an order that only a false fix passes.
        jacobian = weights @ (IDENTITY - cross / 2 + cross @ cross / 12)
        return Residuals(turns @ weights, jacobian, None, {})


@dataclass(frozen=True, eq=False)
class FurtherAttitudeFixes(AttitudeFixes):
    """Those of a tracker that is mounted in any way against the first."""

    is_optional, is_searched = True, False

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        return [Parameter(self.named("mounting"), 3, _ANY_MOUNTING, shared=True, step=0.5)]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the weighted turns from the predicted attitudes to the fixes."""
        mounting, changes = rotation_and_jacobian(values[name := self.named("mounting")])
        misfit, jacobian, *_ = self._against(readings, mounting.T @ motion.to_body)
        assert jacobian is not None
        by_mounting = (mounting.T @ changes)[:, [2, 0, 1], [1, 2, 0]].T
        return Residuals(misfit, jacobian @ mounting.T, None, {name: jacobian @ by_mounting})

    def attitudes(self, readings: Readings) -> None:
        return None

    def vectors(self, readings: Readings) -> None:
        return None

    def first_values(self, readings: Readings, motion: Kinematics) -> dict[str, Array]:
        """Return the mounting that one fix shows, which is nearest to what most others do."""
        rows = subsample(np.arange(len(readings)), _MAX_COMPARED)
        found = motion.to_body[rows] @ Rotation.from_rotvec(readings.values[rows]).as_matrix()
        closeness = np.median(np.einsum("aij,bij->ab", found, found), axis=1)
        return {self.named("mounting"): rotation_vector(found[closeness.argmax()])}

    def constants(self) -> list[Constant]:
        return [Constant(self.named("mounting"), "mounting", "rad")]

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        """Return the rotation vector that turns the body's axes into the sensor's."""
        return {"mounting": Quantity(*constants.with_sigma(self.named("mounting")), "rad")}

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        return _NOT_THE_STARS() if noise > _MAX_NOISE else None

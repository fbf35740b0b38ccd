"""A sensor of the Sun's direction, which may be turned in any way against the magnetometer."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ..._data.findings import Finding, FindingKind
from ..._math.rotations import IDENTITY
from ..._math.statistics import scatter
from ..._math.types import Array
from ..environment import Scene
from ..mounting import INVERTED, TURNED, UNEXPECTED, angle_of, rotation_vector
from ..parameters import Gaussian, Hyperparameter, Parameter
from ..physical import Constant
from ..sensor import Kinematics, Quantity, Readings
from .vector import CalibratedVector

_MISALIGNMENT = math.radians(1)  # typical of two parts that are screwed to one small frame
_MAX_NOISE = 0.2  # radians: the coarsest Sun sensor does better, under any albedo
_NOT_THE_SUN = FindingKind("does not follow the Sun")


@dataclass(frozen=True, eq=False)
class SunSensor(CalibratedVector):
    is_optional = True

    def read_more(self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]) -> Readings:
        body = raw / np.linalg.norm(raw, axis=1, keepdims=True)
        readings = self.read(t, body, scene.sun, np.full(len(t), np.nan))
        return readings.take(scene.in_full_sun)

    def constants(self) -> list[Constant]:
        return [Constant(self.named("misalignment"), "mounting", "rad")]

    def settings(self) -> dict[str, float]:
        return {"handedness": self.handedness}

    def with_settings(self, readings: Readings, settings: Mapping[str, float]) -> Readings:
        sign = -1 if settings.get("handedness", self.handedness) < 0 else 1
        return readings.under(replace(self, handedness=sign))

    def variants(self) -> list[Self]:
        return [replace(self, handedness=sign) for sign in (1, -1)]

    def mounted(self, readings: Readings, motion: Kinematics) -> dict[str, Array]:
        """Return the mounting that solves Wahba's problem, if the stated one fits far worse."""
        seen, read = motion.seen(readings.context["reference"]), self.handedness * readings.values
        left, _, right = np.linalg.svd(seen.T @ read + 1e-3 * len(seen) * IDENTITY)
        matrix = (left * [1, 1, np.linalg.det(left @ right)]) @ right
        fitted, stated = (
            scatter(np.linalg.norm(seen - array, axis=1)) for array in (read @ matrix.T, read)
        )
        turn = rotation_vector(matrix) if 2 * fitted < stated else np.zeros(3)
        return {self.named("misalignment"): turn}

    @property
    def title(self) -> str:
        return "Sun sensor"

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        """Return the rotation vector that turns the body's axes into the sensor's."""
        return {"misalignment": Quantity(*constants.with_sigma(self.named("misalignment")), "rad")}

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        return _NOT_THE_SUN() if noise > _MAX_NOISE else None

    def corrections(self, constants: Gaussian) -> list[Finding]:
        turn, sigma = constants.with_sigma(self.named("misalignment"))
        if self.handedness < 0:
            return [INVERTED()]
        is_turned = angle_of(turn) > UNEXPECTED + 3 * np.linalg.norm(sigma)
        return [TURNED(degrees=math.degrees(angle_of(turn)))] if is_turned else []

    def _misalignment(self, typical: float) -> Parameter:
        name = self.named("misalignment")
        return Parameter(name, 3, Hyperparameter(name, _MISALIGNMENT), shared=True, step=0.5)

"""The residual magnetic dipole, or a magnet: m × B."""

from typing import Any

import numpy as np

from ..._base.types import Array, Vector
from ..._kernels.jit import inline_helper
from ..environment import TESLA
from ..parameters import Gaussian, Hyperparameter, Parameter
from ..physical import Constant
from .torque import Conditions, Instant, Term, Torque, fixed_across


@inline_helper
def dipole_torque(now: Instant, term: Term, p: Array, slopes: Array) -> Vector:
    return fixed_across(now, now.field, p, term.first, slopes)


class Dipole(Torque):
    """On a CubeSat it is most of `torque_sigma`."""

    kernel, may_be_strong = dipole_torque, True

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        name, rigid = conditions.named("dipole"), conditions.rigid
        sigma = Hyperparameter(name, conditions.torque_sigma)
        return [Parameter(name, 3 if rigid else 1, sigma, shared=rigid)]

    def constants(self, conditions: Conditions) -> list[Constant]:
        return [Constant(conditions.named("dipole"), "dipole", "A m2 per kg m2", 1 / TESLA)]

    def describe(
        self, conditions: Conditions, constants: Gaussian, moment: float
    ) -> dict[str, Any]:
        if not constants.shows(name := conditions.named("dipole")):
            return {}
        dipole, sigma = constants.with_sigma(name, moment / TESLA)
        return {"dipole": dipole, "dipole_sigma": sigma}

    def size(self, conditions: Conditions, constants: Gaussian) -> float:
        return float(np.linalg.norm(constants.value(conditions.named("dipole"))))

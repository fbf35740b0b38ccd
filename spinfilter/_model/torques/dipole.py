"""The residual magnetic dipole, or a magnet: m × B.

B includes the error of the field model, which on a magnet is the greatest torque that is left.
"""

from typing import Any

import numpy as np

from ..._math.geometry import cross, plus, rotate_back, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..environment import FIELD_ERROR, TESLA
from ..parameters import Gaussian, Hyperparameter, Parameter
from ..physical import Constant
from .torque import (
    COEFFICIENTS,
    Conditions,
    EnvironmentSample,
    Term,
    Torque,
    add_to_column,
    fixed_across,
    fixed_vector,
)


@inline_helper
def dipole_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    error = rotate_back(now.attitude, (p[term.second], p[term.second + 1], p[term.second + 2]))
    if COEFFICIENTS + term.second < jacobian.shape[1]:
        dipole = fixed_vector(now, p, term.first)
        for k in range(3):
            by_error = cross(dipole, rotate_back(now.attitude, unit_vector(k)))
            add_to_column(jacobian, COEFFICIENTS + term.second + k, by_error)
    return fixed_across(now, plus(now.field, 1.0, error), p, term.first, jacobian)


class Dipole(Torque):
    """On a CubeSat it is most of `torque_sigma`."""

    kernel, may_be_strong = dipole_torque, True

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        name, rigid = conditions.named("dipole"), conditions.rigid
        sigma = Hyperparameter(name, conditions.torque_sigma)
        return [Parameter(name, 3 if rigid else 1, sigma, shared=rigid), FIELD_ERROR]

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

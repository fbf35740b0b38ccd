"""Hysteresis rods, booms and shields, which the field magnetises: (χ B) × B.

Only the traceless part of χ gives a torque. What the rods lose by lagging is left to the damping.
"""

from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..environment import TESLA
from ..inertia import shaped
from ..parameters import Hyperparameter, Parameter
from ..physical import Constant
from .gravity import gradient_torque
from .torque import Conditions, EnvironmentSample, Term, Torque

_TYPICAL = 0.015  # of `torque_sigma`: a CubeSat's screws and batteries, against its dipole


@inline_helper
def induced_dipole_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return B × (−χ B), whose coefficients are the shapes of −χ, and add its derivatives."""
    at = term.first
    tensor = shaped(p[at], p[at + 1], p[at + 2], p[at + 3], p[at + 4])
    return gradient_torque(now.field, tensor, at, jacobian)


class InducedDipole(Torque):
    kernel, filtered = induced_dipole_torque, 0

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not (conditions.is_disturbed and conditions.rigid):
            return []
        name = conditions.named("induced dipole")
        sigma = Hyperparameter(name, _TYPICAL * conditions.torque_sigma)
        return [Parameter(name, 5, sigma, shared=True)]

    def constants(self, conditions: Conditions) -> list[Constant]:
        name = conditions.named("induced dipole")
        return [Constant(name, "induced dipole", "A m2/T per kg m2", -(TESLA**-2))]

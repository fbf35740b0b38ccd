"""The air's force, at a centre of pressure that is off the centre of mass."""

from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..parameters import Hyperparameter, Parameter
from ..physical import Constant
from .torque import Conditions, EnvironmentSample, Term, Torque, fixed_across

_TYPICAL = 0.015  # of `torque_sigma`, on a CubeSat


@inline_helper
def drag_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    return fixed_across(now, now.wind, p, term.first, jacobian)


class Drag(Torque):
    kernel, filtered = drag_torque, 0

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        name, rigid = conditions.named("drag"), conditions.rigid
        sigma = Hyperparameter(name, _TYPICAL * conditions.torque_sigma)
        return [Parameter(name, 3 if rigid else 1, sigma, shared=rigid)]

    def constants(self, conditions: Conditions) -> list[Constant]:
        return [Constant(conditions.named("drag"), "drag", "N m per kg m2")]

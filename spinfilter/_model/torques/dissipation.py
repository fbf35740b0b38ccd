"""Fuel, booms and dampers, which take energy out of a nutation and leave the momentum.

This is the energy-sink model: −k times the part of the rate that is across the momentum.
"""

import math

from ..._math.geometry import dot, plus, scaled, times, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..inertia import shape_tensor
from ..parameters import Hyperparameter, Parameter
from ..physical import Constant
from .torque import COEFFICIENTS, RATE, Conditions, EnvironmentSample, Term, Torque, add_to_column

_TYPICAL = 1e-6  # 1/s: a stiff body loses its nutation in weeks
_AT_REST = 1e-4  # rad/s: below this the momentum has no direction to speak of


@inline_helper
def _turned(rate: Vector, axis: Vector, change: Vector) -> Vector:
    """Return the change in the rate's part along a unit vector, as that vector is changed."""
    across = plus(change, -dot(change, axis), axis)
    return plus(scaled(dot(rate, across), axis), dot(rate, axis), across)


@inline_helper
def dissipation_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return −k ω⊥, and add its derivatives to the Jacobian."""
    w, gain, momentum = now.rate, p[term.first], times(now.tensor, now.rate)
    size = math.sqrt(dot(momentum, momentum) + _AT_REST**2)
    axis = scaled(1 / size, momentum)
    against = plus(scaled(dot(w, axis), axis), -1.0, w)
    if jacobian.shape[1]:
        for k in range(3):
            direct = plus(scaled(axis[k], axis), -1.0, unit_vector(k))
            by_rate = plus(direct, 1 / size, _turned(w, axis, now.tensor[k]))
            add_to_column(jacobian, RATE + k, scaled(gain, by_rate))
        for k in range(5):
            by_shape = _turned(w, axis, times(shape_tensor(k), w))
            add_to_column(jacobian, COEFFICIENTS + k, scaled(gain / size, by_shape))
        add_to_column(jacobian, COEFFICIENTS + term.first, against)
    return scaled(gain, against)


class Dissipation(Torque):
    kernel, filtered = dissipation_torque, 0

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not (conditions.is_disturbed and conditions.rigid):
            return []
        name = conditions.named("dissipation")
        return [Parameter(name, 1, Hyperparameter(name, _TYPICAL), shared=True)]

    def constants(self, conditions: Conditions) -> list[Constant]:
        return [Constant(conditions.named("dissipation"), "dissipation", "N m s per kg m2")]

"""The gravity gradient: 3μ/r⁵ r × J r."""

from ..._dynamics.dynamics import SHAPE_SIGMA
from ..._math.geometry import cross, dot, plus, scaled, times, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..inertia import shape_tensor
from ..parameters import Parameter
from .torque import (
    ATTITUDE,
    COEFFICIENTS,
    RATE,
    Conditions,
    EnvironmentSample,
    Term,
    Torque,
    add_to_column,
    axis_derivative,
)


@inline_helper
def gradient_torque(
    r: Vector, tensor: tuple[Vector, Vector, Vector], at: int, jacobian: Array
) -> Vector:
    """Return r × T r for an inertial r, and add its derivatives. T's shapes begin `at` a place."""
    weighted = times(tensor, r)
    if jacobian.shape[1]:
        for k in range(3):
            dr = cross(r, unit_vector(k))
            turned = plus(cross(dr, weighted), 1.0, cross(r, times(tensor, dr)))
            add_to_column(jacobian, ATTITUDE + k, turned)
        for k in range(5):
            add_to_column(jacobian, COEFFICIENTS + at + k, cross(r, times(shape_tensor(k), r)))
    return cross(r, weighted)


@inline_helper
def gravity_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return the gravity-gradient torque, and add its derivatives to the Jacobian.

    On a spin it is averaged about the axis.
    """
    r = now.position
    if now.rigid:
        return gradient_torque(r, now.tensor, term.first, jacobian)
    excess, along, across = p[term.first], dot(r, now.axis), cross(r, now.axis)
    if jacobian.shape[1]:
        for k in range(3):
            dr, da = cross(r, unit_vector(k)), axis_derivative(now, k)
            turned = plus(scaled(along, cross(dr, now.axis)), dot(dr, now.axis), across)
            add_to_column(jacobian, ATTITUDE + k, scaled(excess, turned))
            tilted = plus(scaled(along, cross(r, da)), dot(r, da), across)
            add_to_column(jacobian, RATE + k, scaled(excess, tilted))
        add_to_column(jacobian, COEFFICIENTS + term.first, scaled(along, across))
    return scaled(excess * along, across)


class GravityGradient(Torque):
    """A rigid body's coefficients are its inertia. A spin has one: its axial moment's excess."""

    kernel = gravity_torque

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        if conditions.rigid:
            return [Parameter(conditions.named("inertia"), 5, SHAPE_SIGMA)]
        return [Parameter("gravity", 1, SHAPE_SIGMA)]

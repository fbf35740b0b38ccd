"""Eddy currents, or a B-dot controller: k (ω × B) × B."""

from typing import Any

from ..._math.geometry import cross, plus, scaled, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..environment import TESLA
from ..parameters import Gaussian, Hyperparameter, Parameter
from ..physical import Constant
from .torque import (
    ATTITUDE,
    COEFFICIENTS,
    RATE,
    Conditions,
    EnvironmentSample,
    Term,
    Torque,
    add_to_column,
)

_TYPICAL = 0.15  # of `torque_sigma`, on a CubeSat


@inline_helper
def damping_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return k (ω × B) × B, and add its derivatives to the Jacobian."""
    w, b, gain = now.rate, now.field, p[term.first]
    induced = cross(w, b)
    if jacobian.shape[1]:
        for k in range(3):
            e = unit_vector(k)
            db = cross(b, e)
            turned = plus(cross(cross(w, db), b), 1.0, cross(induced, db))
            add_to_column(jacobian, ATTITUDE + k, scaled(gain, turned))
            add_to_column(jacobian, RATE + k, scaled(-gain, cross(db, b)))
        add_to_column(jacobian, COEFFICIENTS + term.first, cross(induced, b))
    return scaled(gain, cross(induced, b))


class Damping(Torque):
    kernel, may_be_strong = damping_torque, True

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.is_disturbed:
            return []
        name = conditions.named("damping")
        sigma = Hyperparameter(name, _TYPICAL * conditions.torque_sigma)
        return [Parameter(name, 1, sigma, shared=conditions.rigid)]

    def constants(self, conditions: Conditions) -> list[Constant]:
        return [Constant(conditions.named("damping"), "damping", "N m s/T2 per kg m2", TESLA**-2)]

    def describe(
        self, conditions: Conditions, constants: Gaussian, moment: float
    ) -> dict[str, Any]:
        if not constants.shows(name := conditions.named("damping")):
            return {}
        damping, sigma = constants.with_sigma(name, moment / TESLA**2)
        return {"damping": damping.item(), "damping_sigma": sigma.item()}

"""A wheel that turns steadily and is not logged. With its momentum h, the torque is h × ω."""

from typing import Any

import numpy as np

from ..._math.geometry import cross, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant
from .torque import COEFFICIENTS, RATE, Conditions, EnvironmentSample, Term, Torque, add_to_column

MOMENTUM = "momentum"
_TYPICAL = 0.02  # rad/s: the momentum over the mean moment
_SHARES = 0.2, 4.0  # of the body's own momentum. A filter finds a smaller one from zero.


@inline_helper
def steady_wheel_momentum(term: Term, p: Array) -> Vector:
    return p[term.first], p[term.first + 1], p[term.first + 2]


@inline_helper
def steady_wheel_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    momentum = steady_wheel_momentum(term, p)
    if jacobian.shape[1]:
        for k in range(3):
            add_to_column(jacobian, RATE + k, cross(momentum, unit_vector(k)))
            add_to_column(jacobian, COEFFICIENTS + term.first + k, cross(unit_vector(k), now.rate))
    return cross(momentum, now.rate)


class SteadyWheel(Torque):
    kernel, stores_momentum = steady_wheel_torque, True

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        name = conditions.named("momentum")
        momentum = Parameter(name, 3, Hyperparameter(name, _TYPICAL), shared=True)
        return [momentum] if conditions.rigid else []

    def guesses(
        self, parameter: Parameter, speed: float, size: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        directions = random.normal(size=(size, 3))
        directions[::2] *= np.eye(3)[random.integers(3, size=len(directions[::2]))]  # on an axis
        sizes = speed * random.permutation(np.geomspace(*_SHARES, size))[:, None]
        means = sizes * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return means, np.broadcast_to(np.maximum(sizes, speed) / 3, means.shape)

    def momentum(self, conditions: Conditions, values: Values, logged: Array) -> Array:
        return np.broadcast_to(values[conditions.named("momentum")], (len(logged), 3))

    def constants(self, conditions: Conditions) -> list[Constant]:
        return [Constant(conditions.named("momentum"), MOMENTUM, "N m s per kg m2")]

    def describe(
        self, conditions: Conditions, constants: Gaussian, moment: float
    ) -> dict[str, Any]:
        if not constants.shows(name := conditions.named("momentum")):
            return {}
        momentum, sigma = constants.with_sigma(name, moment)
        return {"momentum": momentum, "momentum_sigma": sigma}


STEADY_WHEEL = SteadyWheel()

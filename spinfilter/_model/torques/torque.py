"""What the equations of motion need of a torque.

Torques are divided by the mean moment of inertia. Each has a class, which declares its
coefficients, and a kernel. The kernel returns the torque in the body frame, and adds its
derivatives to the columns of `jacobian`: δθ, δω, and then the motion's coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._math.geometry import cross, plus, scaled, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Quaternion, Vector
from ..parameters import Gaussian, Parameter, Values
from ..physical import Constant

ATTITUDE, RATE, COEFFICIENTS = 0, 3, 6  # the first columns of each in `jacobian`
SLEW_TIME = 60.0  # seconds that a manoeuvre may take
STRONG = 30.0  # a magnet or a damping coil, against the typical dipole and eddy currents


class EnvironmentSample(NamedTuple):
    """The spacecraft and its surroundings, in the body frame."""

    attitude: Quaternion
    rate: Vector
    field: Vector  # in `FIELD_UNIT`
    position: Vector  # scaled by √(3μ/r⁵)
    wind: Vector  # a unit vector
    tensor: tuple[Vector, Vector, Vector]
    rigid: bool  # or else it is a spin, whose torques are averaged about the axis
    axis: Vector  # of the rate
    speed: float


class Term(NamedTuple):
    """One torque's share of the kernel's arguments."""

    first: int  # the place of each of its blocks among the coefficients
    second: int
    logged: float  # the value of its log, and how fast that changes
    logged_rate: float
    axis: Vector


class Conditions(NamedTuple):
    """What decides a torque's coefficients."""

    rigid: bool
    controlled: bool
    torque_sigma: float
    in_orbit: bool
    configuration: int
    unlogged: float

    @property
    def is_disturbed(self) -> bool:
        """Return whether the torques of the orbit act, and no controller cancels them."""
        return self.in_orbit and self.torque_sigma > 0 and not self.controlled

    def named(self, part: str) -> str:
        return f"body {self.configuration}: {part}" if self.rigid else part


class Log(NamedTuple):
    """From each time until the next: a value at first, and its rate of change."""

    t: Array
    values: Array
    rates: Array

    @classmethod
    def linear(cls, t: Array, values: Array) -> "Log":
        """Return the log that is a straight line between its samples."""
        return cls(t, values, np.append(np.diff(values) / np.diff(t), 0))


@dataclass(frozen=True, eq=False)
class Torque:
    kernel: ClassVar[Callable[..., Vector]]
    filtered: ClassVar[int] = 1
    """How many of its blocks of coefficients the filters of a search estimate."""
    stores_momentum: ClassVar[bool] = False
    may_be_strong: ClassVar[bool] = False
    """Whether a third of a bank's filters allow for far more than the typical."""

    @property
    def log(self) -> Log | None:
        return None

    @property
    def direction(self) -> Array:
        """Return the axis that its kernel is given."""
        return np.zeros(3)

    @property
    def companions(self) -> tuple["Torque", ...]:
        """Return the torques that act only beside this one."""
        return ()

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        """Return one or two blocks of coefficients, or none if it does not act."""
        raise NotImplementedError

    def guesses(
        self, parameter: Parameter, speed: float, size: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return a mean and a sigma of a block for each of a bank's filters."""
        sigmas = np.tile(parameter.prior_sigmas, (size, 1))
        sigmas[::3] *= STRONG if self.may_be_strong else 1
        return np.full(sigmas.shape, parameter.mean), sigmas

    def describe(
        self, conditions: Conditions, constants: Gaussian, moment: float
    ) -> dict[str, Any]:
        """Return the fields of `Spacecraft` that it shows, for a mean moment in kg m²."""
        return {}

    def constants(self, conditions: Conditions) -> list[Constant]:
        """Return a rigid body's coefficients, as a model of the spacecraft keeps them."""
        return []

    def momentum(self, conditions: Conditions, values: Values, logged: Array) -> Array:
        """Return what it stores (n, 3) in the body frame, at these values of its log."""
        return np.zeros((len(logged), 3))

    def stores(self, t: Array) -> Array | None:
        """Return the momentum (n, 3) that a unit of a drifting coefficient takes from the body."""
        return None

    def mean_moment(
        self, conditions: Conditions, constants: Gaussian
    ) -> tuple[float, float] | None:
        """Return the mean moment in kg m² and its relative sigma, if this torque shows it."""
        return None

    def unlogged(self, node_times: Array) -> Array:
        """Return the variance of the rate that its log may miss in each interval, at the most."""
        return np.zeros(len(node_times) - 1)

    def unknown_spans(self, start: float, stop: float) -> list[list[float]]:
        """Return the spans between the times in which its log misses too much for any allowance."""
        return []

    def is_active(self, start: float, stop: float) -> bool:
        """Return whether a controller drives it."""
        return False

    def size(self, conditions: Conditions, constants: Gaussian) -> float:
        """Return the size of the torque that can move the angular momentum far between passes."""
        return 0.0


@inline_helper
def add_to_column(jacobian: Array, column: int, v: Vector) -> None:
    """Add a vector to a column, if there is one.

    A filter has no column for a coefficient that it does not estimate.
    """
    if column < jacobian.shape[1]:
        jacobian[0, column] += v[0]
        jacobian[1, column] += v[1]
        jacobian[2, column] += v[2]


@inline_helper
def fixed_vector(now: EnvironmentSample, p: Array, at: int) -> Vector:
    """Return the vector, fixed in the body, whose coefficients begin `at` a place.

    On a spin only its component along the axis counts, so it has one coefficient, not three.
    """
    return (p[at], p[at + 1], p[at + 2]) if now.rigid else scaled(p[at], now.axis)


@inline_helper
def fixed_across(
    now: EnvironmentSample, outside: Vector, p: Array, at: int, jacobian: Array
) -> Vector:
    """Return `fixed_vector` × a vector that is fixed in space, and add its derivatives."""
    own = fixed_vector(now, p, at)
    if jacobian.shape[1]:
        for k in range(3):
            e = unit_vector(k)
            add_to_column(jacobian, ATTITUDE + k, cross(own, cross(outside, e)))
            if now.rigid:
                add_to_column(jacobian, COEFFICIENTS + at + k, cross(e, outside))
            else:
                add_to_column(
                    jacobian, RATE + k, scaled(p[at], cross(axis_derivative(now, k), outside))
                )
        if not now.rigid:
            add_to_column(jacobian, COEFFICIENTS + at, cross(now.axis, outside))
    return cross(own, outside)


@inline_helper
def axis_derivative(now: EnvironmentSample, k: int) -> Vector:
    """Return the derivative of the axis by a component of the rate."""
    return scaled(1 / now.speed, plus(unit_vector(k), -now.axis[k], now.axis))

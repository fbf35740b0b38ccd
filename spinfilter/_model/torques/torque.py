"""What the equations of motion need of a torque.

Torques are divided by the mean moment of inertia. Each has a class, which declares its
coefficients, and a kernel. The kernel returns the torque in the body frame, and adds its
derivatives to the columns of `slopes`: δθ, δω, and then the motion's coefficients.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..._base.types import Array, Quaternion, Vector
from ..._kernels.geometry import cross, plus, scaled, unit_vector
from ..._kernels.jit import inline_helper
from ..parameters import Gaussian, Parameter, Values
from ..physical import Constant

ATTITUDE, RATE, COEFFICIENTS = 0, 3, 6  # the first columns of each in `slopes`
SLEW_TIME = 60.0  # seconds that a manoeuvre may take
_STRONG = 30.0  # a magnet or a damping coil, against the typical dipole and eddy currents


class Instant(NamedTuple):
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
        """Whether the torques of the orbit act, and no controller cancels them."""
        return self.in_orbit and self.torque_sigma > 0 and not self.controlled

    def named(self, part: str) -> str:
        return f"body {self.configuration}: {part}" if self.rigid else part


class Log(NamedTuple):
    """From each time until the next: a value at first, and its rate of change."""

    t: Array
    values: Array
    rates: Array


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
        """The axis that its kernel is given."""
        return np.zeros(3)

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        """One or two blocks of coefficients, or none if it does not act."""
        raise NotImplementedError

    def guesses(
        self, parameter: Parameter, speed: float, size: int, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """A mean and a sigma of a block for each of a bank's filters."""
        sigmas = np.tile(parameter.typical_sigmas, (size, 1))
        sigmas[::3] *= _STRONG if self.may_be_strong else 1
        return np.full(sigmas.shape, parameter.mean), sigmas

    def describe(
        self, conditions: Conditions, constants: Gaussian, moment: float
    ) -> dict[str, Any]:
        """The fields of `Spacecraft` that it shows, for a mean moment in kg m²."""
        return {}

    def constants(self, conditions: Conditions) -> list[Constant]:
        """A rigid body's coefficients, as a model of the spacecraft keeps them."""
        return []

    def momentum(self, conditions: Conditions, values: Values, logged: Array) -> Array:
        """What it stores (n, 3) in the body frame, at these values of its log."""
        return np.zeros((len(logged), 3))

    def mean_moment(
        self, conditions: Conditions, constants: Gaussian
    ) -> tuple[float, float] | None:
        """Of the body in kg m², with its relative sigma, if this torque shows it."""
        return None

    def unlogged(self, edges: Array) -> Array:
        """The variance of the rate that its log may miss in each interval, at the most."""
        return np.zeros(len(edges) - 1)

    def unknown_spans(self, start: float, stop: float) -> list[list[float]]:
        """Those between the times in which its log misses too much for any allowance."""
        return []

    def is_active(self, start: float, stop: float) -> bool:
        """Whether a controller drives it."""
        return False

    def size(self, conditions: Conditions, constants: Gaussian) -> float:
        """Of the torque that can move the angular momentum a long way between passes."""
        return 0.0


@inline_helper
def add_slope(slopes: Array, column: int, v: Vector) -> None:
    """A filter has no column for a coefficient that it does not estimate."""
    if column < slopes.shape[1]:
        slopes[0, column] += v[0]
        slopes[1, column] += v[1]
        slopes[2, column] += v[2]


@inline_helper
def fixed_vector(now: Instant, p: Array, at: int) -> Vector:
    """On a spin only its component along the axis counts, so it has one coefficient, not three."""
    return (p[at], p[at + 1], p[at + 2]) if now.rigid else scaled(p[at], now.axis)


@inline_helper
def fixed_across(now: Instant, outside: Vector, p: Array, at: int, slopes: Array) -> Vector:
    """A vector that is fixed in the body, crossed with one that is fixed in space."""
    own = fixed_vector(now, p, at)
    if slopes.shape[1]:
        for k in range(3):
            e = unit_vector(k)
            add_slope(slopes, ATTITUDE + k, cross(own, cross(outside, e)))
            if now.rigid:
                add_slope(slopes, COEFFICIENTS + at + k, cross(e, outside))
            else:
                add_slope(slopes, RATE + k, scaled(p[at], cross(axis_slope(now, k), outside)))
        if not now.rigid:
            add_slope(slopes, COEFFICIENTS + at, cross(now.axis, outside))
    return cross(own, outside)


@inline_helper
def axis_slope(now: Instant, k: int) -> Vector:
    """The derivative of the axis by a component of the rate."""
    return scaled(1 / now.speed, plus(unit_vector(k), -now.axis[k], now.axis))

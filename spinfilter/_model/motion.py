"""The laws of motion that a fit may follow. Each gathers the torques that act under it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from .._base.dynamics import SHAPES, STEADY
from .._base.rotations import IDENTITY, skew
from .._base.types import Array
from .equations import Law
from .inertia import (
    MOMENTS,
    SHAPE_SIGMA,
    SHAPE_STEP,
    alignment_gain,
    confined_shapes,
    random_shapes,
    tensor_of,
)
from .parameters import VAGUE, Gaussian, Hyperparameter, Layout, Parameter, Values
from .physical import BODY, Constant, Description, symmetric
from .sensor import identities
from .torques.actuator import Actuator
from .torques.catalogue import KERNELS, PASSIVE
from .torques.torque import SLEW_TIME, Conditions, Log, Torque

_RATE_NOISE, _CONTROLLED_RATE_NOISE = 1e-6, 1e-7  # rad/s/√s: 1° in ten minutes, and in an hour
_WANDER = 1e-5  # rad/√s: a thirtieth of a degree in an hour
# A controller strays by about a degree in ten minutes, and makes small slews. One vector cannot
# show that it does not, so this typical size counts as many samples.
_JITTER = 6e-4, 30.0
_TACHOMETER = 1e-4  # rad/√s: the wander that the noise of a wheel's log seems to add
_SWITCHING = 0.1  # of each change of a command: one that is logged as it is given has none
_SMALL_SLEW = math.radians(2)  # about each axis: one that is several times larger breaks the fit
_GUESSED_SHAPE = 0.25  # how far a filter can move from its guess of the inertia


class Disturbances(NamedTuple):
    """What the user allows."""

    torque_sigma: float
    in_orbit: bool  # so the field and gravity are known
    rate_noise: float | None
    unlogged: float = 0.0  # the torque of an actuator that has been seen to act in this pass


class Limit(NamedTuple):
    """The product of `slopes` and a block's change must not pass `room`."""

    name: str
    slopes: Array
    room: float


@dataclass(frozen=True, eq=False)
class Motion:
    disturbances: Disturbances
    actuators: tuple[Torque, ...] = field(default=(), kw_only=True)
    controlled: bool = field(default=False, kw_only=True)
    """Whether a controller keeps the motion, as when a satellite points at the Earth."""
    slews: tuple[float, ...] = field(default=(), kw_only=True)
    """The times about which the controller may have turned it a little."""
    configuration: int = field(default=0, kw_only=True)
    """Rigid bodies of one number share the inertia and the torques."""

    kind: ClassVar[Literal["spin", "tumble"]]

    @property
    def conditions(self) -> Conditions:
        sigma, in_orbit, _, unlogged = self.disturbances
        return Conditions(
            self.is_rigid, self.controlled, sigma, in_orbit, self.configuration, unlogged
        )

    @property
    def is_rigid(self) -> bool:
        return self.kind == "tumble"

    @functools.cached_property
    def torques(self) -> dict[Torque, list[Parameter]]:
        """Those that act, each with its coefficients."""
        found = {each: each.parameters(self.conditions) for each in (*PASSIVE, *self.actuators)}
        return {each: blocks for each, blocks in found.items() if blocks}

    @functools.cached_property
    def filtered(self) -> Layout:
        """The coefficients that the filters of a search estimate. They come first."""
        own = [p for each, blocks in self.torques.items() for p in blocks[: each.filtered]]
        return Layout.of([*self._body(), *own])

    @functools.cached_property
    def coefficients(self) -> Layout:
        """The order in which the kernels take them."""
        others = [(p.name, p.size) for blocks in self.torques.values() for p in blocks]
        return Layout([*self.filtered.blocks, *others])

    @functools.cached_property
    def law(self) -> Law:
        terms = np.zeros((len(self.torques), 4), np.int64)
        logs: list[Log] = []
        for row, (torque, blocks) in zip(terms, self.torques.items(), strict=True):
            first, second = (self.coefficients[each.name].start for each in (blocks[0], blocks[-1]))
            row[:] = KERNELS.index(type(torque).kernel), first, second, -1
            if torque.log is not None:
                row[3] = len(logs)
                logs.append(torque.log)
        axes = np.array([each.direction for each in self.torques], float).reshape(-1, 3)
        return Law(self.base_tensor, terms, axes, *_merged(logs))

    @property
    def base_tensor(self) -> Array:
        return STEADY.tensor

    @property
    def rate_noise(self) -> Hyperparameter:
        if (given := self.disturbances.rate_noise) is not None:
            return Hyperparameter("rate noise", given, math.inf)
        typical = _CONTROLLED_RATE_NOISE if self.controlled else _RATE_NOISE
        return Hyperparameter("rate noise", typical, VAGUE)

    @property
    def wander(self) -> Hyperparameter:
        """A random walk of the body against its angular momentum, in rad/√s.

        Parts that flex with heat give one, and so does a clock that wanders.
        """
        if self.disturbances.rate_noise is not None:
            return Hyperparameter("wander", 0.0, math.inf)
        if self.controlled:
            return Hyperparameter("wander", *_JITTER)
        return Hyperparameter("wander", _TACHOMETER if self.logged_wheels else _WANDER, VAGUE)

    @property
    def switching(self) -> Hyperparameter:
        """The share of `unlogged` that is real, as a standard deviation."""
        return Hyperparameter("switching", _SWITCHING, VAGUE)

    @functools.cached_property
    def has_wheels(self) -> bool:
        return any(each.stores_momentum for each in self.torques)

    @functools.cached_property
    def logged(self) -> dict[str, Actuator]:
        """By name."""
        return {each.name: each for each in self.torques if isinstance(each, Actuator)}

    @functools.cached_property
    def logged_wheels(self) -> list[Actuator]:
        return [each for each in self.logged.values() if each.stores_momentum]

    def law_under(self, t: float, logs: Mapping[str, tuple[float, float]]) -> Law:
        """With each log's value at a time, and its rate from then on."""
        if not logs:
            return self.law
        table, with_logs = self.law.logs[-1:].copy(), (e for e in self.torques if e.log is not None)
        for column, each in enumerate(with_logs):
            if isinstance(each, Actuator):
                table[0, column] = logs[each.name]
        return self.law._replace(log_times=np.array([t]), logs=table)

    def stored_momentum(self, values: Values, t: Array) -> Array:
        logs = {name: np.interp(t, *each.log[:2]) for name, each in self.logged.items()}
        return np.broadcast_to(self.stored_under(values, logs), (len(t), 3))

    def stored_under(self, values: Values, logs: Mapping[str, Any]) -> Array:
        """The wheels' momentum, at these values of their logs."""
        own = {id(each): np.atleast_1d(logs[name]) for name, each in self.logged.items()}
        parts = (
            each.momentum(self.conditions, values, own.get(id(each), np.zeros(1)))
            for each in self.torques
            if each.stores_momentum
        )
        return sum(parts, np.zeros((1, 3)))

    def wander_directions(self, states: Array, values: Values, t: Array) -> Array:
        return self.turning_directions(states, values, self.stored_momentum(values, t))

    def turning_directions(self, states: Array, values: Values, stored: Array | None) -> Array:
        """The changes (n, 6, 3) of δθ and δω as the body turns, and its inertial rate stays.

        With wheels it is the momentum that stays, as under the noise of a tachometer.
        """
        ones, turns = identities(len(states)), skew(states[:, 4:])
        if self.has_wheels:
            tensor = self.inertia(values)
            turns = np.linalg.inv(tensor) @ skew(states[:, 4:] @ tensor + stored)
        return np.concatenate([ones, turns], 1)

    def unlogged(self, edges: Array) -> Array:
        return sum((each.unlogged(edges) for each in self.torques), np.zeros(len(edges) - 1))

    def is_steered(self, start: float, stop: float) -> bool:
        return self.controlled or any(each.is_active(start, stop) for each in self.actuators)

    def slewing(self, edges: Array) -> Array:
        """The variance that slews add to the wander in a second, in each interval."""
        shares = ((edges[:, None] - np.array(self.slews)) / (2 * SLEW_TIME)).clip(-0.5, 0.5)
        return np.asarray(_SMALL_SLEW**2 * np.diff(shares.sum(axis=1)) / np.diff(edges))

    def parameters(self) -> list[Parameter]:
        """A torque may name the inertia among its coefficients, but the body declares it."""
        own = {each.name for each in self._body()}
        return [p for blocks in self.torques.values() for p in blocks if p.name not in own]

    def guesses(
        self, speed: float, size: int, random: np.random.Generator
    ) -> dict[str, tuple[Array, Array]]:
        """For a bank of filters: the means and sigmas of the coefficients that they estimate."""
        free = {each.name for each in self.parameters()}
        return {
            each.name: torque.guesses(each, speed, size, random)
            for torque, blocks in self.torques.items()
            for each in blocks[: torque.filtered]
            if each.name in free
        }

    def nonlinear_sizes(self, values: Values) -> dict[str, float]:
        """Of the free coefficients in which the motion is far from linear, in their order."""
        stored = (blocks[0] for each, blocks in self.torques.items() if each.stores_momentum)
        sizes = {each.name: 1.0 for each in self._body()}
        sizes |= {each.name: float(np.linalg.norm(values[each.name])) for each in stored}
        return {name: size for name, size in sizes.items() if name in values}

    def inertia(self, values: Values) -> Array:
        """With a trace of 3."""
        return IDENTITY

    def confined(self, values: Values) -> dict[str, Array]:
        """The values that must be moved to stay within what a body can have."""
        return {}

    def limits(self, name: str, values: Values) -> list[Limit]:
        """Those that `confined` sets on a block, as planes near these values."""
        return []

    def prior_gain(self, constants: Gaussian) -> float:
        """By how much the cost would fall under a truer prior than the fit's normal one."""
        return 0.0

    def torque_size(self, constants: Gaussian) -> float:
        return sum(each.size(self.conditions, constants) for each in self.torques)

    def describe(self, constants: Gaussian, moment: float | None) -> dict[str, Any]:
        """The fields of `Spacecraft` that it shows, given any mean moment in kg m²."""
        return {}

    def physical(self) -> Description:
        own = [constant for each in self.torques for constant in each.constants(self.conditions)]
        return Description(BODY, [*self._body_constants(), *own])

    def in_configuration(self, number: int) -> tuple[Self, dict[str, str]]:
        """With the new name of each coefficient and hyperparameter."""
        other = replace(self, configuration=number)
        names = dict(zip(self.coefficients.names, other.coefficients.names, strict=True))
        for old, new in zip(self.parameters(), other.parameters(), strict=True):
            if isinstance(old.sigma, Hyperparameter) and isinstance(new.sigma, Hyperparameter):
                names[old.sigma.name] = new.sigma.name
        return other, names

    def _body(self) -> list[Parameter]:
        return []

    def _body_constants(self) -> list[Constant]:
        return []


@dataclass(frozen=True, eq=False)
class Spin(Motion):
    """A steady spin about an axis that is fixed in the body, and precesses."""

    kind = "spin"


@dataclass(frozen=True, eq=False)
class RigidBody(Motion):
    """Euler's equations."""

    known: Array | None = None  # the tensor, with a trace of 3
    known_sigma: float = 0.0  # of each of its shapes

    kind = "tumble"

    @property
    def base_tensor(self) -> Array:
        return np.eye(3) if self.known is None else self.known

    @property
    def shapes(self) -> str:
        """The name of the inertia's coefficients."""
        return self.conditions.named("inertia")

    def parameters(self) -> list[Parameter]:
        return self._body() * (self.known is None or self.known_sigma > 0) + super().parameters()

    def guesses(
        self, speed: float, size: int, random: np.random.Generator
    ) -> dict[str, tuple[Array, Array]]:
        if self.known is not None and not self.known_sigma:
            return super().guesses(speed, size, random)
        shapes = random_shapes(size, random), np.full((size, 5), _GUESSED_SHAPE)
        if self.known is not None:
            sigmas = np.full((size, 5), self.known_sigma)
            shapes = random.normal(0, sigmas), sigmas
        return super().guesses(speed, size, random) | {self.shapes: shapes}

    def inertia(self, values: Values) -> Array:
        return tensor_of(self.base_tensor, values.get(self.shapes, np.zeros(5)))

    def confined(self, values: Values) -> dict[str, Array]:
        if self.shapes not in values:
            return {}
        return {self.shapes: confined_shapes(self.base_tensor, values[self.shapes])}

    def limits(self, name: str, values: Values) -> list[Limit]:
        if name != self.shapes:
            return []
        moments, axes = np.linalg.eigh(self.inertia(values))
        slopes = np.einsum("ik,aij,jk->ka", axes, SHAPES, axes)
        return [
            Limit(name, -slopes[0], moments[0] - MOMENTS[0]),
            Limit(name, slopes[2], MOMENTS[1] - moments[2]),
        ]

    def describe(self, constants: Gaussian, moment: float | None) -> dict[str, Any]:
        found: dict[str, Any] = {}
        moment, share = (moment, 0.0) if moment else self._mean_moment(constants)
        if self.shapes in constants.layout:
            covariance = constants.covariance_of(self.shapes)
            tensor = tensor_of(self.base_tensor, constants.value(self.shapes))
            sigma = np.sqrt(np.einsum("aij,ab,bij->ij", SHAPES, covariance, SHAPES))
            # The two errors add at most, whatever their correlation.
            found = {
                "inertia": moment * _of_a_real_body(tensor),
                "inertia_sigma": moment * (sigma + share * np.abs(tensor)),
            }
        for each in self.torques:
            found |= each.describe(self.conditions, constants, moment)
        return found

    def _mean_moment(self, constants: Gaussian) -> tuple[float, float]:
        """By the wheel that shows it best, with its relative sigma."""
        shown = (each.mean_moment(self.conditions, constants) for each in self.torques)
        return min(filter(None, shown), key=lambda each: each[1], default=(1.0, 0.0))

    def prior_gain(self, constants: Gaussian) -> float:
        if self.known is not None:
            return 0.0
        return alignment_gain(constants.value(self.shapes), constants.covariance_of(self.shapes))

    def _body(self) -> list[Parameter]:
        return [
            Parameter(self.shapes, 5, self.known_sigma or SHAPE_SIGMA, shared=True, step=SHAPE_STEP)
        ]

    def _body_constants(self) -> list[Constant]:
        return [symmetric(self.shapes, "inertia", self.base_tensor)]


def _of_a_real_body(tensor: Array) -> Array:
    """The estimate for a flat plate may pass the triangle inequality by its own error."""
    moments, axes = np.linalg.eigh(tensor)
    excess = max(moments[2] - 1.5, 0.0)
    return np.asarray((axes * (moments + excess * np.array([0.5, 0.5, -1]))) @ axes.T)


def _merged(logs: list[Log]) -> tuple[Array, Array]:
    """All their times, and from each on: the value and the rate of each log."""
    t = np.unique(np.concatenate([np.zeros(0), *(each.t for each in logs)]))
    table = np.zeros((len(t), len(logs), 2))
    for column, each in enumerate(logs):
        rows = each.t.searchsorted(t, "right") - 1
        rates, rows = each.rates[rows] * (rows >= 0), rows.clip(0)
        table[:, column] = np.column_stack([each.values[rows] + rates * (t - each.t[rows]), rates])
    return t, table

"""The laws of motion that a fit may follow. Each gathers the torques that act under it."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np

from .._dynamics.dynamics import SHAPE_SIGMA, SHAPES, STEADY
from .._math.rotations import IDENTITY, skew
from .._math.types import Array
from .equations import DynamicsParameters
from .inertia import (
    MOMENTS,
    SHAPE_STEP,
    alignment_cost_decrease,
    confined_shapes,
    random_shapes,
    tensor_of,
)
from .parameters import WEAK_PRIOR_DOF, Gaussian, Hyperparameter, Layout, Parameter, Values
from .physical import BODY, Constant, Description, symmetric
from .sensor import identities
from .torques.actuator import Actuator
from .torques.catalogue import KERNELS, PASSIVE
from .torques.torque import SLEW_TIME, Conditions, Log, Torque

_RATE_NOISE, _CONTROLLED_RATE_NOISE = 1e-6, 1e-7  # rad/s/√s: 1° in ten minutes, and in an hour
_ANGLE_RANDOM_WALK = 1e-5  # rad/√s: a thirtieth of a degree in an hour
# A controller strays by about a degree in ten minutes, and makes small slews. One vector cannot
# show that it does not, so this typical size counts as many samples.
_JITTER = 6e-4, 30.0
_TACHOMETER = 1e-4  # rad/√s: the angle random walk that the noise of a wheel's log seems to add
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
    """The product of `gradient` and a block's change must not pass `slack`."""

    name: str
    gradient: Array
    slack: float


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

    @property
    def is_free_spin(self) -> bool:
        return not (self.is_rigid or self.controlled)

    @functools.cached_property
    def torques(self) -> dict[Torque, list[Parameter]]:
        """Return the torques that act, each with its coefficients."""
        own = (torque for each in self.actuators for torque in (each, *each.companions))
        found = {torque: torque.parameters(self.conditions) for torque in (*PASSIVE, *own)}
        return {torque: blocks for torque, blocks in found.items() if blocks}

    @functools.cached_property
    def filtered(self) -> Layout:
        """Return the coefficients that the filters of a search estimate. They come first."""
        own = [p for torque, blocks in self.torques.items() for p in blocks[: torque.filtered]]
        return Layout.of([*self._body(), *own])

    @functools.cached_property
    def coefficients(self) -> Layout:
        """Return the layout of all coefficients, in the order in which the kernels take them."""
        others = [(p.name, p.size) for blocks in self.torques.values() for p in blocks]
        return Layout([*self.filtered.blocks, *others])

    @functools.cached_property
    def dynamics(self) -> DynamicsParameters:
        """Return the motion as the arrays that the kernels take."""
        terms = np.zeros((len(self.torques), 4), np.int64)
        logs: list[Log] = []
        for row, (torque, blocks) in zip(terms, self.torques.items(), strict=True):
            first, second = (
                self.coefficients[block.name].start for block in (blocks[0], blocks[-1])
            )
            row[:] = KERNELS.index(type(torque).kernel), first, second, -1
            if torque.log is not None:
                row[3] = len(logs)
                logs.append(torque.log)
        axes = np.array([torque.direction for torque in self.torques], float).reshape(-1, 3)
        return DynamicsParameters(self.base_tensor, terms, axes, *_merged(logs))

    @functools.cached_property
    def filtered_dynamics(self) -> DynamicsParameters:
        """Return `dynamics` without the torques that a bank of filters leaves at zero."""
        whole, kept = self.dynamics, np.array([each.filtered > 0 for each in self.torques], bool)
        return whole._replace(terms=whole.terms[kept], axes=whole.axes[kept])

    @property
    def base_tensor(self) -> Array:
        return STEADY.tensor

    @property
    def rate_noise(self) -> Hyperparameter:
        if (given := self.disturbances.rate_noise) is not None:
            return Hyperparameter("rate noise", given, math.inf)
        typical = _CONTROLLED_RATE_NOISE if self.controlled else _RATE_NOISE
        return Hyperparameter("rate noise", typical, WEAK_PRIOR_DOF)

    @property
    def angle_random_walk(self) -> Hyperparameter:
        """Return the random walk of the body against its angular momentum, in rad/√s.

        Parts that flex with heat give one, and so does a clock that wanders.
        """
        if self.disturbances.rate_noise is not None:
            return Hyperparameter("wander", 0.0, math.inf)
        if self.controlled:
            return Hyperparameter("wander", *_JITTER)
        return Hyperparameter(
            "wander", _TACHOMETER if self.logged_wheels else _ANGLE_RANDOM_WALK, WEAK_PRIOR_DOF
        )

    @property
    def switching(self) -> Hyperparameter:
        """Return the share of `unlogged` that is real, as a standard deviation."""
        return Hyperparameter("switching", _SWITCHING, WEAK_PRIOR_DOF)

    @functools.cached_property
    def has_wheels(self) -> bool:
        return any(torque.stores_momentum for torque in self.torques)

    @functools.cached_property
    def logged(self) -> dict[str, Actuator]:
        """Return the logged actuators, by name."""
        return {torque.name: torque for torque in self.torques if isinstance(torque, Actuator)}

    @functools.cached_property
    def logged_wheels(self) -> list[Actuator]:
        return [actuator for actuator in self.logged.values() if actuator.stores_momentum]

    def dynamics_at(self, t: float, logs: Mapping[str, tuple[float, float]]) -> DynamicsParameters:
        """Return `dynamics` with only each log's value at a time, and its rate from then on."""
        if not logs:
            return self.dynamics
        table, with_logs = (
            self.dynamics.logs[-1:].copy(),
            (torque for torque in self.torques if torque.log is not None),
        )
        for column, torque in enumerate(with_logs):
            if isinstance(torque, Actuator):
                table[0, column] = logs[torque.name]
        return self.dynamics._replace(log_times=np.array([t]), logs=table)

    def stored_momentum(self, values: Values, t: Array) -> Array:
        logs = {name: np.interp(t, *actuator.log[:2]) for name, actuator in self.logged.items()}
        return np.broadcast_to(self.stored_momentum_at(values, logs), (len(t), 3))

    def stored_momentum_at(self, values: Values, logs: Mapping[str, Any]) -> Array:
        """Return the wheels' momentum, at these values of their logs."""
        own = {id(actuator): np.atleast_1d(logs[name]) for name, actuator in self.logged.items()}
        parts = (
            torque.momentum(self.conditions, values, own.get(id(torque), np.zeros(1)))
            for torque in self.torques
            if torque.stores_momentum
        )
        return sum(parts, np.zeros((1, 3)))

    def reactions(self, values: Values, t: Array) -> dict[str, Array]:
        """Return the changes (n, 3) of the rate as each drifting momentum rises by 1, by name."""
        stored = {blocks[0].name: torque.stores(t) for torque, blocks in self.torques.items()}
        return {
            name: -each @ np.linalg.inv(self.inertia(values))
            for name, each in stored.items()
            if each is not None
        }

    def random_walk_directions(self, states: Array, values: Values, t: Array) -> Array:
        return self.turning_directions(states, values, self.stored_momentum(values, t))

    def turning_directions(self, states: Array, values: Values, stored: Array | None) -> Array:
        """Return the changes (n, 6, 3) of δθ and δω as the body turns, and its inertial rate stays.

        With wheels it is the momentum that stays, as under the noise of a tachometer.
        """
        ones, turns = identities(len(states)), skew(states[:, 4:])
        if self.has_wheels:
            tensor = self.inertia(values)
            turns = np.linalg.inv(tensor) @ skew(states[:, 4:] @ tensor + stored)
        return np.concatenate([ones, turns], 1)

    def unlogged(self, node_times: Array) -> Array:
        return sum(
            (torque.unlogged(node_times) for torque in self.torques), np.zeros(len(node_times) - 1)
        )

    def is_steered(self, start: float, stop: float) -> bool:
        return self.controlled or any(torque.is_active(start, stop) for torque in self.actuators)

    def slewing(self, node_times: Array) -> Array:
        """Return the variance that slews add to the attitude in a second, in each interval."""
        shares = ((node_times[:, None] - np.array(self.slews)) / (2 * SLEW_TIME)).clip(-0.5, 0.5)
        return np.asarray(_SMALL_SLEW**2 * np.diff(shares.sum(axis=1)) / np.diff(node_times))

    def parameters(self) -> list[Parameter]:
        """Return the unknowns to estimate.

        A torque may name the inertia among its coefficients, but the body declares it.
        """
        own = {block.name for block in self._body()}
        return [p for blocks in self.torques.values() for p in blocks if p.name not in own]

    def guesses(
        self, speed: float, size: int, random: np.random.Generator
    ) -> dict[str, tuple[Array, Array]]:
        """Return the means and sigmas of the coefficients that a bank of filters estimates."""
        free = {block.name for block in self.parameters()}
        return {
            block.name: torque.guesses(block, speed, size, random)
            for torque, blocks in self.torques.items()
            for block in blocks[: torque.filtered]
            if block.name in free
        }

    def nonlinear_sizes(self, values: Values) -> dict[str, float]:
        """Return in order the sizes of the free coefficients in which the motion is nonlinear."""
        stored = (blocks[0] for torque, blocks in self.torques.items() if torque.stores_momentum)
        sizes = {block.name: 1.0 for block in self._body()}
        sizes |= {block.name: float(np.linalg.norm(values[block.name])) for block in stored}
        return {name: size for name, size in sizes.items() if name in values}

    def inertia(self, values: Values) -> Array:
        """Return the inertia tensor, with a trace of 3."""
        return IDENTITY

    def confined(self, values: Values) -> dict[str, Array]:
        """Return the values that must be moved to stay within what a body can have."""
        return {}

    def limits(self, name: str, values: Values) -> list[Limit]:
        """Return the limits that `confined` sets on a block, as planes near these values."""
        return []

    def prior_cost_decrease(self, constants: Gaussian) -> float:
        """Return how far the cost would fall under a truer prior than the fit's normal one."""
        return 0.0

    def torque_size(self, constants: Gaussian) -> float:
        return sum(torque.size(self.conditions, constants) for torque in self.torques)

    def describe(self, constants: Gaussian, moment: float | None) -> dict[str, Any]:
        """Return the fields of `Spacecraft` that it shows, given any mean moment in kg m²."""
        return {}

    def physical(self) -> Description:
        own = [
            constant for torque in self.torques for constant in torque.constants(self.conditions)
        ]
        return Description(BODY, [*self._body_constants(), *own])

    def in_configuration(self, number: int) -> tuple[Self, dict[str, str]]:
        """Return another body's motion, and the new name of each coefficient and hyperparameter."""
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
        """Return the name of the inertia's coefficients."""
        return self.conditions.named("inertia")

    def parameters(self) -> list[Parameter]:
        is_estimated = self.known is None or self.known_sigma > 0
        return (self._body() if is_estimated else []) + super().parameters()

    def guesses(
        self, speed: float, size: int, random: np.random.Generator
    ) -> dict[str, tuple[Array, Array]]:
        """Return the torques' guesses, and random inertias unless that is known exactly."""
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
        """Return the limits on the least and the greatest moment, linearised in the shapes."""
        if name != self.shapes:
            return []
        moments, axes = np.linalg.eigh(self.inertia(values))
        jacobian = np.einsum("ik,aij,jk->ka", axes, SHAPES, axes)
        return [
            Limit(name, -jacobian[0], moments[0] - MOMENTS[0]),
            Limit(name, jacobian[2], MOMENTS[1] - moments[2]),
        ]

    def describe(self, constants: Gaussian, moment: float | None) -> dict[str, Any]:
        """Return the inertia and what the torques show, as fields of `Spacecraft`."""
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
        for torque in self.torques:
            found |= torque.describe(self.conditions, constants, moment)
        return found

    def _mean_moment(self, constants: Gaussian) -> tuple[float, float]:
        """Return the mean moment and its relative sigma, by the wheel that shows it best."""
        shown = (torque.mean_moment(self.conditions, constants) for torque in self.torques)
        return min(filter(None, shown), key=lambda entry: entry[1], default=(1.0, 0.0))

    def prior_cost_decrease(self, constants: Gaussian) -> float:
        if self.known is not None:
            return 0.0
        return alignment_cost_decrease(
            constants.value(self.shapes), constants.covariance_of(self.shapes)
        )

    def _body(self) -> list[Parameter]:
        return [
            Parameter(self.shapes, 5, self.known_sigma or SHAPE_SIGMA, shared=True, step=SHAPE_STEP)
        ]

    def _body_constants(self) -> list[Constant]:
        return [symmetric(self.shapes, "inertia", self.base_tensor)]


def _of_a_real_body(tensor: Array) -> Array:
    """Return the tensor, moved if need be to obey the triangle inequality.

    The estimate for a flat plate may pass it by its own error.
    """
    moments, axes = np.linalg.eigh(tensor)
    excess = max(moments[2] - 1.5, 0.0)
    return np.asarray((axes * (moments + excess * np.array([0.5, 0.5, -1]))) @ axes.T)


def _merged(logs: list[Log]) -> tuple[Array, Array]:
    """Return the times of all the logs, and from each on the value and the rate of every log."""
    t = np.unique(np.concatenate([np.zeros(0), *(log.t for log in logs)]))
    table = np.zeros((len(t), len(logs), 2))
    for column, log in enumerate(logs):
        rows = log.t.searchsorted(t, "right") - 1
        rates, rows = log.rates[rows] * (rows >= 0), rows.clip(0)
        table[:, column] = np.column_stack([log.values[rows] + rates * (t - log.t[rows]), rates])
    return t, table

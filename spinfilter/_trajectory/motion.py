"""The laws of motion that a fit may follow, and their unknowns."""

import math
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from .._base.dynamics import SHAPES, STEADY
from .._base.rotations import IDENTITY
from .._base.torque import TORQUE_TIME
from .._base.types import Array
from .._kernels.torques import RIGID_BLOCKS, SPIN_BLOCKS
from .parameters import Layout, Level, Parameter, Values

FIELD_UNIT = 3e4  # nT: about the field of low orbit
EARTH_GM = 398600.4418  # km³/s²
_SHAPE_SIGMA = 0.5  # the spread of each of the inertia's shapes among real bodies of trace 3
_SHAPE_STEP = 0.15  # over which the motion is still roughly linear in them
MOMENTS = (0.02, 1.55)  # of a mean of 1: a thin rod's least, and just over a flat plate's greatest
# Typical sizes on a CubeSat, as shares of `torque_sigma`. The dipole is most of it.
_DAMPING, _DRAG, _UNMODELLED = 0.15, 0.015, 0.03
_WITH_NO_ORBIT = 0.25  # a spin averages out most of a torque, and all of it is then unmodelled
_HELD = 1e-3  # a controller cancels the torques
_RATE_NOISE, _HELD_RATE_NOISE = 1e-6, 1e-7  # rad/s/√s: a degree in ten minutes, and in an hour
_WANDER = 1e-5  # rad/√s: a thirtieth of a degree in an hour
# A controller strays by about a degree in ten minutes, and makes small slews. One vector cannot
# show that it does not, so this typical size counts as many samples.
_JITTER = 6e-4, 30.0
SLEW_TIME = 60.0  # seconds that a manoeuvre may take
_SMALL_SLEW = math.radians(2)  # about each axis: one that is several times larger breaks the fit
_VAGUE = 0.3  # the weight of a typical size that varies by decades between satellites


class Torques(NamedTuple):
    """What the user allows."""

    sigma: float
    modelled: bool  # there is an orbit, so the field and gravity are known
    rate_noise: float | None


def surroundings_of(field: Array, position: Array, velocity: Array) -> Array:
    """The rows that `_kernels.torques` reads, from nT and km."""
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    wind = -velocity / np.linalg.norm(velocity, axis=1, keepdims=True)
    return np.hstack([field / FIELD_UNIT, position * np.sqrt(3 * EARTH_GM / distance**5), wind])


@dataclass(frozen=True, eq=False)
class Motion:
    torques: Torques
    held: bool = field(default=False, kw_only=True)
    """Whether a controller keeps the motion, as when a satellite points at the Earth."""
    slews: tuple[float, ...] = field(default=(), kw_only=True)
    """The times about which the controller may have turned it a little."""

    @property
    def kind(self) -> Literal["spin", "tumble"]:
        raise NotImplementedError

    @property
    def coefficients(self) -> Layout:
        """The order in which the kernels take them."""
        raise NotImplementedError

    @property
    def base_tensor(self) -> Array:
        return STEADY.tensor

    @property
    def rate_noise(self) -> Level:
        return self._rate_noise(_RATE_NOISE)

    @property
    def wander(self) -> Level:
        """A random walk of the body against its angular momentum, in rad/√s.

        Parts that flex with heat give one, and so does a clock that wanders.
        """
        given = self.torques.rate_noise is not None
        return Level(
            "wander", *((0.0, math.inf) if given else _JITTER if self.held else (_WANDER, _VAGUE))
        )

    def slewing(self, edges: Array) -> Array:
        """The variance that slews add to the wander in a second, in each interval."""
        shares = ((edges[:, None] - np.array(self.slews)) / (2 * SLEW_TIME)).clip(-0.5, 0.5)
        return np.asarray(_SMALL_SLEW**2 * np.diff(shares.sum(axis=1)) / np.diff(edges))

    def parameters(self) -> list[Parameter]:
        raise NotImplementedError

    def inertia(self, values: Values) -> Array:
        """With a trace of 3."""
        return IDENTITY

    def confined(self, values: Values) -> dict[str, Array]:
        """The values that must be moved to stay within what a body can have."""
        return {}

    def _rate_noise(self, typical: float) -> Level:
        given = self.torques.rate_noise
        return Level("rate noise", *((typical, _VAGUE) if given is None else (given, math.inf)))

    def _unmodelled(self, share: float | None = None) -> Parameter:
        share = share or (_UNMODELLED if self.torques.modelled else _WITH_NO_ORBIT)
        level = Level("torque", share * self.torques.sigma, _VAGUE)
        return Parameter("torque", 3, level, correlation_time=TORQUE_TIME)


@dataclass(frozen=True, eq=False)
class Spin(Motion):
    """A steady spin about an axis that is fixed in the body, and precesses."""

    @property
    def kind(self) -> Literal["spin"]:
        return "spin"

    @property
    def coefficients(self) -> Layout:
        return Layout(SPIN_BLOCKS)

    @property
    def rate_noise(self) -> Level:
        return self._rate_noise(_HELD_RATE_NOISE if self.held else _RATE_NOISE)

    def parameters(self) -> list[Parameter]:
        sigma = self.torques.sigma
        if not sigma:
            return []
        if self.held or not self.torques.modelled:
            return [self._unmodelled(_HELD if self.held else None)]
        return [
            Parameter("gravity", 1, _SHAPE_SIGMA),
            Parameter("dipole", 1, Level("dipole", sigma)),
            Parameter("damping", 1, Level("damping", _DAMPING * sigma)),
            Parameter("drag", 1, Level("drag", _DRAG * sigma)),
            self._unmodelled(),
        ]


@dataclass(frozen=True, eq=False)
class RigidBody(Motion):
    """Euler's equations. Arcs of one `configuration` share the inertia and the torques."""

    known: Array | None = None  # the tensor, with a trace of 3
    configuration: int = 0

    @property
    def kind(self) -> Literal["tumble"]:
        return "tumble"

    @property
    def coefficients(self) -> Layout:
        return Layout((self.named(name), size) for name, size in RIGID_BLOCKS)

    @property
    def base_tensor(self) -> Array:
        return IDENTITY if self.known is None else self.known

    def named(self, part: str) -> str:
        return part if part == "torque" else f"body {self.configuration}: {part}"

    def parameters(self) -> list[Parameter]:
        found, sigma = [], self.torques.sigma
        if self.known is None:
            name = self.named("inertia")
            found.append(Parameter(name, 5, _SHAPE_SIGMA, shared=True, step=_SHAPE_STEP))
        if sigma and self.torques.modelled:
            for part, size, share in (
                ("dipole", 3, 1),
                ("damping", 1, _DAMPING),
                ("drag", 3, _DRAG),
            ):
                name = self.named(part)
                found.append(Parameter(name, size, Level(name, share * sigma), shared=True))
        return [*found, self._unmodelled()] if sigma else found

    def inertia(self, values: Values) -> Array:
        shapes = values.get(self.named("inertia"), np.zeros(len(SHAPES)))
        return np.asarray(self.base_tensor + np.tensordot(shapes, SHAPES, 1))

    def confined(self, values: Values) -> dict[str, Array]:
        moments, axes = np.linalg.eigh(self.inertia(values))
        if self.known is not None or MOMENTS[0] <= moments[0] <= moments[2] <= MOMENTS[1]:
            return {}
        moments = moments.clip(*MOMENTS)
        moments[1] = np.clip(3 - moments[0] - moments[2], *MOMENTS)
        moments[0] = 3 - moments[1:].sum()
        return {self.named("inertia"): shapes_of((axes * moments) @ axes.T)}


def shapes_of(tensor: Array) -> Array:
    """The five numbers of each tensor (..., 3, 3) of trace 3."""
    return np.einsum("kij,...ij->...k", SHAPES, tensor)  # type: ignore[no-any-return]

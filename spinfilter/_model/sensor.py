"""What the fit and the searches need of a sensor, and the readings that go with one."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._base.findings import Finding
from .._base.rotations import IDENTITY, to_matrix
from .._base.statistics import rows_between, thinned
from .._base.types import Array
from .environment import Environment, Scene
from .parameters import VAGUE, Gaussian, Hyperparameter, Parameter, Values
from .physical import Constant, Description

_DELAY = 0.01  # seconds: typical of sensors that one computer polls in turn. It may be any size.


class Kinematics(NamedTuple):
    """The motion at some times."""

    to_body: Array  # (n, 3, 3), from the inertial frame
    rate: Array
    acceleration: Array

    def take(self, rows: Array | slice) -> "Kinematics":
        return Kinematics(*(part[rows] for part in self))

    def earlier(self, seconds: float) -> "Kinematics":
        """To first order."""
        if not seconds:
            return self
        halves = self.rate * (seconds / 2)
        angles = np.sqrt(np.vecdot(halves, halves))[:, None] + 1e-300
        turns = to_matrix(np.concatenate([halves * (np.sin(angles) / angles), np.cos(angles)], 1))
        rate = self.rate - self.acceleration * seconds
        return Kinematics(turns @ self.to_body, rate, self.acceleration)

    def seen(self, inertial: Array) -> Array:
        return np.asarray((self.to_body @ inertial[..., None])[..., 0])


class Residuals(NamedTuple):
    """Readings less predictions (n, k), and the derivatives of the predictions."""

    misfit: Array
    by_attitude: Array | None  # (n, k, 3), by δθ
    by_rate: Array | None
    by_parameter: dict[str, Array]  # (n, k, size)

    def angles(self) -> tuple[Array, Array]:
        """For a vector: the least turn (n, 3) that explains each misfit, and 1 rad as a misfit."""
        assert self.by_attitude is not None
        squares = (self.by_attitude**2).sum(axis=(1, 2)) / 2 + 1e-300
        turns = np.einsum("nki,nk->ni", self.by_attitude, self.misfit) / squares[:, None]
        return turns, np.sqrt(squares)


class Vectors(NamedTuple):
    """What the searches read: vectors in the body frame, as far as their sensors are known."""

    t: Array
    body: Array
    reference: Array
    sigma: Array  # as stated, as the field's magnitude shows it, or NaN
    is_field: Array  # its length counts too, in typical fields

    def take(self, rows: Array | slice) -> "Vectors":
        return Vectors(*(part[rows] for part in self))

    def between(self, start: float, stop: float) -> "Vectors":
        return self.take(rows_between(self.t, start, stop))

    def thinned(self, most: int) -> "Vectors":
        return self.take(thinned(np.arange(len(self.t)), most))

    def turned(self, angle: float) -> Array:
        """Whether each reference is at least an angle from the first."""
        unit = self.reference / np.linalg.norm(self.reference, axis=1, keepdims=True)
        return np.asarray(np.linalg.norm(np.cross(unit, unit[0]), axis=1) > math.sin(angle))

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0]) if len(self.t) else 0.0


class Quantity(NamedTuple):
    """A fitted constant, as a user is told it."""

    value: Array
    sigma: Array
    unit: str = ""


@dataclass(frozen=True, eq=False)
class SensorModel:
    """It holds no readings. A subclass gives `noise` and `residuals`, and whatever else applies."""

    name: str
    first: Values = field(default_factory=dict, kw_only=True)
    """The values that a fit begins at, and that a search takes for true."""
    delayed: bool = field(default=False, kw_only=True)
    """Whether its delay is estimated. The promptest sensor defines the time, and has none."""
    steps: tuple[float, ...] = field(default=(), kw_only=True)
    """The times at which its `stepping` parameters jump."""

    is_vector: ClassVar[bool] = False
    """Whether its misfits are those by which a motion is judged."""
    is_optional: ClassVar[bool] = False
    """Whether it may be left out, since the body frame does not rest on it."""
    is_searched: ClassVar[bool] = True
    """Whether every start is fitted with it, or only those that the others leave in doubt."""
    roll_share: ClassVar[float] = 0.0
    """Its part in showing a roll about the field, if it gives no vectors. 1 is enough."""
    unit_name: ClassVar[str] = "rad"

    # The model

    @property
    def noise(self) -> Hyperparameter:
        """Of each component of a residual."""
        raise NotImplementedError

    @property
    def full_scale(self) -> float:
        """The size of an outlier's residual."""
        return 1.0

    @property
    def raw_scale(self) -> float:
        """The raw units in one of `Readings.values`."""
        return 1.0

    @functools.cached_property
    def delay(self) -> Parameter:
        name = self.named("delay")
        return Parameter(name, 1, Hyperparameter(name, _DELAY, VAGUE), shared=True)

    @property
    def hidden_by_a_spin(self) -> list[str]:
        """The parameters that a steady spin can hardly tell from a tilt of its axis in the body."""
        return []

    @property
    def stepping(self) -> list[str]:
        """The drifting parameters that may jump together."""
        return []

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Its unknowns but the delay. Their priors may depend on the noise found so far."""
        return []

    def residuals(self, readings: "Readings", motion: Kinematics, values: Values) -> Residuals:
        """A drifting parameter has a value for each reading."""
        raise NotImplementedError

    def in_detail(self, readings: "Readings", environment: Environment) -> "Readings":
        """With the terms that are too slight for a search, and too dear."""
        return readings

    def read_more(
        self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]
    ) -> "Readings":
        """A later raw reading (1, k), for a filter. `logs` has each actuator's last value."""
        return Readings(self, t, raw)

    # Its starts

    def vectors(self, readings: "Readings") -> Vectors | None:
        return None

    def rates(self, readings: "Readings") -> Array | None:
        """Body rates (n, 3), with a bias."""
        return None

    @property
    def bias_allowance(self) -> tuple[float, float]:
        """How far the bias of its `vectors` may be off, and the random walk of that."""
        return 0.0, 0.0

    def first_values(self, readings: "Readings", motion: Kinematics) -> dict[str, Array]:
        """Parameters that should not start at their prior's mean, given a rough motion."""
        return {}

    def mounted(self, readings: "Readings", motion: Kinematics) -> dict[str, Array]:
        """The same, given a motion that the other sensors have found without it."""
        return self.first_values(readings, motion)

    def first_drifts(self, misfit: Array) -> dict[str, Array]:
        """Changes of its drifting parameters at each reading, for a rough motion's misfit."""
        return {}

    def calibrated(self, readings: "Readings", values: Values) -> "Readings":
        """As a search should see them, given a fit's values."""
        return readings

    def recalibrated(self, readings: "Readings") -> list["Readings"]:
        """Under each other calibration that is as good while the attitude is unknown."""
        return []

    def variants(self) -> list[Self]:
        """Its forms between which no fit can pass, such as either handedness."""
        return [self]

    def mirrored(self, readings: "Readings") -> "Readings":
        """As they would be with right-handed axes, if the body's are left-handed."""
        return readings

    # What a model of the spacecraft keeps

    def constants(self) -> list[Constant]:
        """Its shared parameters but the delay."""
        return []

    def noises(self) -> list[Constant]:
        """Its hyperparameters."""
        return [Constant(self.noise.name, "noise", self.unit_name, self.unit)]

    def settings(self) -> dict[str, float]:
        """What else its constants presuppose."""
        return {}

    def with_settings(self, readings: "Readings", settings: Mapping[str, float]) -> "Readings":
        return readings

    def starting_at(self, readings: "Readings", values: Values) -> "Readings":
        """For a search, with those of its parameters that a model knows."""
        own = (each.name for each in readings.parameters({}) if each.name in values)
        return readings.under(replace(self, first={**self.first, **{n: values[n] for n in own}}))

    def physical(self) -> Description:
        constants = [*self.constants(), Constant(self.delay.name, "delay", "s")]
        return Description(self.name, constants, self.noises(), list(self.settings().items()))

    # What it reports

    def rate_bias(self, values: Values) -> Array | None:
        """What it reads at rest, if it measures the rate."""
        return None

    @property
    def title(self) -> str:
        """What a message calls it."""
        return f"sensor {self.name!r}"

    @property
    def unit(self) -> float:
        """Of a residual, in the unit in which it is reported."""
        return 1.0

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        return {}

    def complaint(self, constants: Gaussian, noise: float) -> Finding | None:
        """How it contradicts the other sensors, if it does so badly enough to be left out."""
        return None

    def corrections(self, constants: Gaussian) -> list[Finding]:
        """How it differs from what the user said of it."""
        return []

    def named(self, part: str) -> str:
        return f"{self.name}: {part}"

    def step_name(self, time: float) -> str:
        return self.named(f"step at {time:.15g}")


@dataclass(frozen=True, eq=False)
class Readings:
    """Of one sensor, in time order."""

    sensor: SensorModel
    t: Array
    values: Array
    context: Mapping[str, Array] = field(default_factory=dict)
    """Whatever else its model needs, with a row for each reading."""

    def __len__(self) -> int:
        return len(self.t)

    def take(self, rows: Array | slice) -> "Readings":
        context = {name: each[rows] for name, each in self.context.items()}
        return Readings(self.sensor, self.t[rows], self.values[rows], context)

    def between(self, start: float, stop: float) -> "Readings":
        """The readings of a span of time, its ends included."""
        return self.take(rows_between(self.t, start, stop))

    def under(self, sensor: SensorModel, **context: Array) -> "Readings":
        return replace(self, sensor=sensor, context={**self.context, **context})

    @property
    def sensed_times(self) -> Array:
        """As far as the delay is known beforehand."""
        delay = self.sensor.first.get(self.sensor.delay.name)
        return self.t if delay is None else np.asarray(self.t - delay)

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        return self.sensor.parameters(hyperparameters) + [self.sensor.delay] * self.sensor.delayed

    def residuals(self, motion: Kinematics, values: Values, lag: float = 0.0) -> Residuals:
        """For the motion `lag` seconds before its times. The rest of its delay must be short."""
        if not self.sensor.delayed:
            return self.sensor.residuals(self, motion, values)
        name = self.sensor.delay.name
        motion = motion.earlier(values[name].item() - lag)
        found = self.sensor.residuals(self, motion, values)
        changes = (found.by_attitude, motion.rate), (found.by_rate, motion.acceleration)
        for slope, change in changes:
            if slope is not None:
                found.by_parameter[name] = (
                    found.by_parameter.get(name, 0.0) - slope @ change[..., None]
                )
        return found


def by_entries(vectors: Array) -> Array:
    """The derivatives (n, 3, 9) of `matrix @ vector` by the entries of the matrix, row by row."""
    slopes = np.zeros((len(vectors), 3, 3, 3))
    slopes[:, range(3), range(3)] = vectors[:, None]
    return slopes.reshape(-1, 3, 9)


@functools.lru_cache(maxsize=8)
def identities(count: int) -> Array:
    """The derivatives (n, 3, 3) of a vector by itself."""
    return np.broadcast_to(IDENTITY, (count, 3, 3))

"""What the fit and the searches need of a sensor, and the readings that go with one."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.findings import Finding
from .._math.rotations import IDENTITY, to_matrix
from .._math.statistics import rows_between, subsample
from .._math.types import Array
from .environment import Environment, Scene
from .parameters import WEAK_PRIOR_DOF, Gaussian, Hyperparameter, Parameter, Values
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
        """Return the motion some seconds earlier, to first order."""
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

    residual: Array
    attitude_jacobian: Array | None  # (n, k, 3), by δθ
    rate_jacobian: Array | None
    parameter_jacobians: dict[str, Array]  # (n, k, size)

    def angles(self) -> tuple[Array, Array]:
        """Return the least turn (n, 3) that explains a residual, and the size of 1 rad."""
        assert self.attitude_jacobian is not None
        shown = min(self.residual.shape[1], 2)  # a vector shows two angles, and a crossing one
        squares = (self.attitude_jacobian**2).sum(axis=(1, 2)) / shown + 1e-300
        turns = np.einsum("nki,nk->ni", self.attitude_jacobian, self.residual) / squares[:, None]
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

    def subsample(self, most: int) -> "Vectors":
        return self.take(subsample(np.arange(len(self.t)), most))

    def turned(self, angle: float) -> Array:
        """Return whether each reference is at least an angle from the first."""
        unit = self.reference / np.linalg.norm(self.reference, axis=1, keepdims=True)
        return np.asarray(np.linalg.norm(np.cross(unit, unit[0]), axis=1) > math.sin(angle))

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0]) if len(self.t) else 0.0


class Cones(NamedTuple):
    """At each time, a direction of the body is at a known angle from an inertial reference."""

    t: Array
    direction: Array  # (3,) or (n, 3)
    references: Array
    angles: Array
    sides: Array  # 1 where the spin makes the angle fall, −1 where it rises, and 0 for either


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
    """Whether its delay is estimated. The sensor that defines the time has none."""
    steps: tuple[float, ...] = field(default=(), kw_only=True)
    """The times at which its `stepping` parameters jump."""

    is_vector: ClassVar[bool] = False
    """Whether its residuals are those by which a motion is judged."""
    is_optional: ClassVar[bool] = False
    """Whether it may be left out, since the body frame does not rest on it."""
    is_searched: ClassVar[bool] = True
    """Whether every start is fitted with it, or only those that the others leave in doubt."""
    is_prior: ClassVar[bool] = False
    """Whether it stands for an assumption, and so is not reported as a sensor."""
    roll_share: ClassVar[float] = 0.0
    """Its part in showing a roll about the field, if it gives no vectors. 1 is enough."""
    unit_name: ClassVar[str] = "rad"

    # The model

    @property
    def noise(self) -> Hyperparameter:
        """Return the standard deviation of each component of a residual."""
        raise NotImplementedError

    @property
    def full_scale(self) -> float:
        """Return the size of an outlier's residual."""
        return 1.0

    @property
    def raw_scale(self) -> float:
        """Return the raw units in one of `Readings.values`."""
        return 1.0

    @functools.cached_property
    def delay(self) -> Parameter:
        name = self.named("delay")
        return Parameter(name, 1, Hyperparameter(name, _DELAY, WEAK_PRIOR_DOF), shared=True)

    @property
    def hidden_by_a_spin(self) -> list[str]:
        """Return the parameters that a steady spin confounds with a tilt of its body axis."""
        return []

    @property
    def stepping(self) -> list[str]:
        """Return the drifting parameters that may jump together."""
        return []

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return its unknowns but the delay. Their priors may depend on the noise found so far."""
        return []

    def residuals(self, readings: "Readings", motion: Kinematics, values: Values) -> Residuals:
        """Return the readings less their predictions, and the Jacobians of the predictions.

        A drifting parameter has a value for each reading.
        """
        raise NotImplementedError

    def in_detail(self, readings: "Readings", environment: Environment) -> "Readings":
        """Return the readings under a model with the terms that are too dear for a search."""
        return readings

    def reweighted(self, readings: "Readings", misfit: Array) -> "Readings":
        """Return the readings with the weights that a fit's residuals ask for."""
        return readings

    def read_more(
        self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]
    ) -> "Readings":
        """Return a later raw reading (1, k) for a filter. `logs` has each actuator's last value."""
        return Readings(self, t, raw)

    # Its starts

    def vectors(self, readings: "Readings") -> Vectors | None:
        return None

    def attitudes(self, readings: "Readings") -> Rotation | None:
        """Return the body's attitudes, if it measures them whole."""
        return None

    def cones(self, readings: "Readings", spin_axis: Array) -> Cones | None:
        """Return its crossings, for a body that spins about this axis of its own."""
        return None

    def rates(self, readings: "Readings") -> Array | None:
        """Return body rates (n, 3) with a bias, if it measures them."""
        return None

    @property
    def bias_allowance(self) -> tuple[float, float]:
        """Return how far the bias of its `vectors` may be off, and the random walk of that."""
        return 0.0, 0.0

    def first_values(self, readings: "Readings", motion: Kinematics) -> dict[str, Array]:
        """Return the parameters that a rough motion starts away from their prior's mean."""
        return {}

    def mounted(self, readings: "Readings", motion: Kinematics) -> dict[str, Array]:
        """Return `first_values`, given a motion that the other sensors have found without it."""
        return self.first_values(readings, motion)

    def first_drifts(self, residual: Array) -> dict[str, Array]:
        """Return changes of its drifts at each reading, from a rough motion's residuals."""
        return {}

    def calibrated(self, readings: "Readings", values: Values) -> "Readings":
        """Return the readings as a search should see them, given a fit's values."""
        return readings

    def recalibrated(self, readings: "Readings") -> list["Readings"]:
        """Return the readings under each other calibration that is as good with no attitude."""
        return []

    def variants(self) -> list[Self]:
        """Return its forms between which no fit can pass, such as either handedness."""
        return [self]

    def mirrored(self, readings: "Readings") -> "Readings":
        """Return the readings as with right-handed axes, if the body's are left-handed."""
        return readings

    # What a model of the spacecraft keeps

    def constants(self) -> list[Constant]:
        """Return its shared parameters but the delay."""
        return []

    def noises(self) -> list[Constant]:
        """Return its hyperparameters."""
        return [Constant(self.noise.name, "noise", self.unit_name, self.unit)]

    def settings(self) -> dict[str, float]:
        """Return what else its constants presuppose."""
        return {}

    def with_settings(self, readings: "Readings", settings: Mapping[str, float]) -> "Readings":
        return readings

    def starting_at(self, readings: "Readings", values: Values) -> "Readings":
        """Return the readings for a search, with those of its parameters that a model knows."""
        own = (block.name for block in readings.parameters({}) if block.name in values)
        return readings.under(replace(self, first={**self.first, **{n: values[n] for n in own}}))

    def physical(self) -> Description:
        constants = [*self.constants(), Constant(self.delay.name, "delay", "s")]
        return Description(self.name, constants, self.noises(), list(self.settings().items()))

    # What it reports

    def rate_bias(self, values: Values) -> Array | None:
        """Return what it reads at rest, if it measures the rate."""
        return None

    @property
    def title(self) -> str:
        """Return what a message calls it."""
        return f"sensor {self.name!r}"

    @property
    def unit(self) -> float:
        """Return the size of a residual of 1, in the unit in which it is reported."""
        return 1.0

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        return {}

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        """Return how it contradicts the other sensors, if that is bad enough to leave it out."""
        return None

    def corrections(self, constants: Gaussian) -> list[Finding]:
        """Return how it differs from what the user said of it."""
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
        context = {name: column[rows] for name, column in self.context.items()}
        return Readings(self.sensor, self.t[rows], self.values[rows], context)

    def between(self, start: float, stop: float) -> "Readings":
        """Return the readings of a span of time, its ends included."""
        return self.take(rows_between(self.t, start, stop))

    def under(self, sensor: SensorModel, **context: Array) -> "Readings":
        return replace(self, sensor=sensor, context={**self.context, **context})

    @property
    def sensed_times(self) -> Array:
        """Return the times less the delay, as far as that is known beforehand."""
        delay = self.sensor.first.get(self.sensor.delay.name)
        return self.t if delay is None else np.asarray(self.t - delay)

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        own = self.sensor.parameters(hyperparameters)
        return [*own, self.sensor.delay] if self.sensor.delayed else own

    def residuals(self, motion: Kinematics, values: Values, lag: float = 0.0) -> Residuals:
        """Return the residuals against the motion `lag` seconds before its times.

        The rest of its delay must be short.
        """
        if not self.sensor.delayed:
            return self.sensor.residuals(self, motion, values)
        name = self.sensor.delay.name
        motion = motion.earlier(values[name].item() - lag)
        found = self.sensor.residuals(self, motion, values)
        changes = (found.attitude_jacobian, motion.rate), (found.rate_jacobian, motion.acceleration)
        for jacobian, change in changes:
            if jacobian is not None:
                found.parameter_jacobians[name] = (
                    found.parameter_jacobians.get(name, 0.0) - jacobian @ change[..., None]
                )
        return found


def by_entries(vectors: Array) -> Array:
    """Return the Jacobian (n, 3, 9) of `matrix @ vector` by the matrix's entries, row by row."""
    jacobian = np.zeros((len(vectors), 3, 3, 3))
    jacobian[:, range(3), range(3)] = vectors[:, None]
    return jacobian.reshape(-1, 3, 9)


@functools.lru_cache(maxsize=8)
def identities(count: int) -> Array:
    """Return the derivatives (n, 3, 3) of a vector by itself."""
    return np.broadcast_to(IDENTITY, (count, 3, 3))

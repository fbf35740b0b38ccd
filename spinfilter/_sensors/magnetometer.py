"""A raw magnetometer: reading = gain · matrix · field + bias, in units of the typical field."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from .._base.dynamics import SHAPES
from .._base.rotations import IDENTITY, skew
from .._base.types import Array
from .._trajectory.parameters import Gaussian, Level, Parameter, Values
from .._trajectory.sensor import Residuals, SensorModel, by_entries

CLOCK, FIELD_ERROR = "clock", "field model error"
DRIFT_TIME = 5000.0  # seconds: heat and loads follow the orbit
_FIELD_TIME = 200.0  # seconds in which low orbit crosses the currents that the model lacks
_NOISE, _FIELD_ERROR = 1e-3, 2e-3  # typical: 30 nT, and the 60 nT by which IGRF errs in low orbit
_BIAS_DRIFT, _GAIN_DRIFT = 1e-2, 1e-3  # typical of the warming over an orbit
# The field along a spin axis repeats up to three times an orbit, and so does the warming. A random
# drift, whose size is found from its quick changes, leaves too little room for that.
_HARMONICS = np.array([1, 2, 3])
# For the same reason a wide drift has a smooth part: white noise through three lags in a row, each
# of which lasts a radian of low orbit.
_SMOOTH_DRIFT, _LAG_TIME = "smooth bias drift", 900.0
_LAGS = "first lag of the bias", "second lag of the bias", _SMOOTH_DRIFT
_UNSEEN = math.sqrt(8)  # the later lags pass 3/8 of the variance, and a magnitude shows 1/3 of that
WIDE_DRIFT = 2 * _BIAS_DRIFT  # a smaller one is within what the harmonics allow for
_RUNNING = 9  # readings of a running median, which four outliers do not move
_SHAPE = 0.04  # gains differ by a few percent, and axes are square to a degree or two
_GAIN, _BIAS = 0.5, 1.0  # the magnitudes of a short pass can mislead the first calibration this far
_STEP = np.array([0.5, 0.5, 0.5, 0.2])  # a heater may add as much as the field itself
_ANY_MOUNTING = 2.0
_MISFIT = 0.2  # of the field: a second sensor that misses by this much measures something else


@dataclass(frozen=True, eq=False)
class RawMagnetometer(SensorModel):
    """Its matrix is symmetric, since its axes define the body frame."""

    field: Array
    field_rate: Array
    covariates: Array
    """(n, c), each with a mean of 0 and a spread of 1."""
    covariate_spreads: dict[str, float]
    centre: Array
    """The raw reading that is 0 here."""
    scale: float
    """The raw units in a typical field."""
    typical_field: float
    steps: tuple[float, ...] = ()
    clock: Level | None = None
    """The size of the clock's offset, if that is estimated."""
    orbit_rate: float | None = None
    """The mean motion, if the bias and the gain may change with the orbit's period."""
    wide_drift: float = 0.0
    """The RMS drift of the bias that the field's magnitude shows, if that is more than usual."""
    first: dict[str, Array] = dataclasses.field(default_factory=dict)

    series = ("field", "field_rate", "covariates")
    is_vector, unit_name = True, "nT"

    @property
    def noise(self) -> Level:
        return Level(self.named("noise"), _NOISE)

    @property
    def unit(self) -> float:
        return self.typical_field

    def step_name(self, time: float) -> str:
        return self.named(f"step at {time:.15g}")

    def parameters(self, levels: Mapping[str, float]) -> list[Parameter]:
        def drifting(name: str, size: int, typical: float, time: float) -> Parameter:
            return Parameter(name, size, Level(name, typical), correlation_time=time)

        found = [
            *self._matrix_parameters(),
            Parameter(self.named("bias"), 3, _BIAS, shared=True),
            Parameter(shift := self.named("shift"), 3, Level(shift, _BIAS_DRIFT)),  # of this arc
            drifting(self.named("bias drift"), 3, _BIAS_DRIFT, DRIFT_TIME),
            drifting(self.named("gain drift"), 1, _GAIN_DRIFT, DRIFT_TIME),
            drifting(FIELD_ERROR, 3, _FIELD_ERROR, _FIELD_TIME),
        ]
        found += [Parameter(self.step_name(time), 4, _STEP, shared=True) for time in self.steps]
        for name in self.covariate_spreads:
            for part, size, typical in (("bias", 3, _BIAS_DRIFT), ("gain", 1, _GAIN_DRIFT)):
                own = self.named(f"{part} by {name}")
                found.append(Parameter(own, size, Level(own, typical), shared=True))
        if self.orbit_rate is not None:
            # The size of the bias's cycle is given: a free one could stand in for the field itself.
            count, gain = 2 * len(_HARMONICS), self.named("gain cycle")
            found.append(Parameter(self.named("bias cycle"), 3 * count, _BIAS_DRIFT))
            found.append(Parameter(gain, count, Level(gain, _GAIN_DRIFT)))
        if self.wide_drift:
            level = Level(self.named(_SMOOTH_DRIFT), _UNSEEN * self.wide_drift)
            lags = [self.named(each) for each in _LAGS]
            for name, cause in zip(lags, [None, *lags[:-1]], strict=True):
                found.append(Parameter(name, 3, level, correlation_time=_LAG_TIME, follows=cause))
        if self.clock is not None:
            found.append(Parameter(CLOCK, 1, self.clock, shared=True))
        return found

    def first_values(self, to_body: Array, rate: Array) -> dict[str, Array]:
        return self.first

    def first_drifts(self, misfit: Array) -> dict[str, Array]:
        """Taken for noise, a wide drift would be too weakly held to keep the start's attitude."""
        if not self.wide_drift:
            return {}
        return {self.named("bias drift"): median_filter(misfit, (_RUNNING, 1), mode="mirror")}

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        inertial = self.field + values[FIELD_ERROR]
        if self.clock is not None:
            inertial = inertial + self.field_rate * values[CLOCK]
        seen, matrix = (to_body @ inertial[..., None])[..., 0], self.matrix(values)
        sensed, (gain, bias) = seen @ matrix.T, self.gain_and_bias(values)
        response, ones = gain[..., None] * matrix, np.broadcast_to(IDENTITY, to_body.shape)
        slopes = self._matrix_slopes(seen, gain, sensed) | {
            self.named("bias"): ones,
            self.named("shift"): ones,
            self.named("bias drift"): ones,
            self.named("gain drift"): sensed[..., None],
            FIELD_ERROR: response @ to_body,
        }
        for time in self.steps:
            both = np.concatenate([ones, sensed[..., None]], axis=2)
            slopes[self.step_name(time)] = both * (self.t >= time)[:, None, None]
        for name, amounts in zip(self.covariate_spreads, self.covariates.T, strict=True):
            slopes[self.named(f"bias by {name}")] = ones * amounts[:, None, None]
            slopes[self.named(f"gain by {name}")] = (sensed * amounts[:, None])[..., None]
        if (waves := self._waves()) is not None:
            slopes[self.named("bias cycle")] = np.kron(waves[:, None], IDENTITY)
            slopes[self.named("gain cycle")] = sensed[..., None] * waves[:, None]
        if self.wide_drift:
            slopes |= {self.named(name): ones * (name == _SMOOTH_DRIFT) for name in _LAGS}
        if self.clock is not None:
            slopes[CLOCK] = slopes[FIELD_ERROR] @ self.field_rate[..., None]
        return Residuals(self.readings - gain * sensed - bias, response @ skew(seen), None, slopes)

    def matrix(self, values: Values) -> Array:
        return np.asarray(
            IDENTITY + (values[self.named("shape")] @ SHAPES.reshape(5, 9)).reshape(3, 3)
        )

    def gain_and_bias(self, values: Values) -> tuple[Array, Array]:
        """Those in force at each reading: (n, 1) and (n, 3)."""
        gain = 1 + values.get(self.named("gain"), 0.0) + values[self.named("gain drift")]
        bias = values[self.named("bias")] + values[self.named("shift")]
        bias = bias + values[self.named("bias drift")] + values.get(self.named(_SMOOTH_DRIFT), 0.0)
        for time in self.steps:
            step = np.outer(self.t >= time, values[self.step_name(time)])
            gain, bias = gain + step[:, 3:], bias + step[:, :3]
        for name, amounts in zip(self.covariate_spreads, self.covariates.T, strict=True):
            gain = gain + np.outer(amounts, values[self.named(f"gain by {name}")])
            bias = bias + np.outer(amounts, values[self.named(f"bias by {name}")])
        if (waves := self._waves()) is not None:
            gain = gain + waves @ values[self.named("gain cycle")][:, None]
            bias = bias + waves @ values[self.named("bias cycle")].reshape(-1, 3)
        return gain, bias

    def _waves(self) -> Array | None:
        if self.orbit_rate is None:
            return None
        angles = np.outer(self.t, self.orbit_rate * _HARMONICS)
        return np.hstack([np.cos(angles), np.sin(angles)])

    def calibrated(self, values: Values) -> Array:
        """The field in the body frame."""
        gain, bias = self.gain_and_bias(values)
        return np.asarray((self.readings - bias) / gain @ np.linalg.inv(self.matrix(values)).T)

    def describe(self, constants: Gaussian) -> dict[str, tuple[Array, Array]]:
        """Biases are in the raw unit, and the matrix in the raw unit for each of the reference."""
        found = {"matrix": self._describe_matrix(constants, self.scale / self.typical_field)}
        bias, sigma = constants.with_sigma(self.named("bias"), self.scale)
        found["bias"] = bias + self.centre, sigma
        for number, time in enumerate(self.steps, 1):
            step, sigma = constants.with_sigma(self.step_name(time))
            if sigma[:3].min() > _STEP[0] / 2:
                continue  # the fit has readings on only one side of it
            found[f"bias step {number}"] = step[:3] * self.scale, sigma[:3] * self.scale
            found[f"gain step {number}"] = step[3], sigma[3]
        for name, spread in self.covariate_spreads.items():
            for part, unit in (("bias", self.scale), ("gain", 1.0)):
                label = f"{part} by {name}"
                found[label] = constants.with_sigma(self.named(label), unit / spread)
        return found

    def _matrix_parameters(self) -> list[Parameter]:
        return [
            Parameter(self.named("gain"), 1, _GAIN, shared=True, step=0.2),
            Parameter(self.named("shape"), 5, _SHAPE, shared=True),
        ]

    def _matrix_slopes(self, seen: Array, gain: Array, sensed: Array) -> dict[str, Array]:
        by_shape = ((gain * seen) @ SHAPES.transpose(2, 1, 0).reshape(3, 15)).reshape(-1, 3, 5)
        return {self.named("gain"): sensed[..., None], self.named("shape"): by_shape}

    def _describe_matrix(self, constants: Gaussian, unit: float) -> tuple[Array, Array]:
        gain, shape = self.named("gain"), self.named("shape")
        size, matrix = 1 + constants.value(gain), self.matrix({shape: constants.value(shape)})
        slopes = np.concatenate([matrix[None], size * SHAPES])
        variances = np.einsum("aij,ab,bij->ij", slopes, constants.spread(gain, shape), slopes)
        return unit * size * matrix, unit * np.sqrt(variances)


@dataclass(frozen=True, eq=False)
class FurtherMagnetometer(RawMagnetometer):
    """Mounted in any way, so all nine entries of its matrix are unknown."""

    def first_values(self, to_body: Array, rate: Array) -> dict[str, Array]:
        seen = np.column_stack([(to_body @ self.field[..., None])[..., 0], np.ones(len(self.t))])
        # A spinner hardly shows the response along its axis, which a slight ridge keeps finite.
        gram = seen.T @ seen + 1e-4 * len(seen) * np.eye(4)
        fitted = np.linalg.solve(gram, seen.T @ self.readings.clip(-10, 10))
        return {self.named("matrix"): fitted[:3].T.ravel(), self.named("bias"): fitted[3]}

    def matrix(self, values: Values) -> Array:
        return values[self.named("matrix")].reshape(3, 3)

    def complaint(self, constants: Gaussian, noise: float) -> str | None:
        return "does not follow the field" if noise > _MISFIT else None

    def _matrix_parameters(self) -> list[Parameter]:
        return [Parameter(self.named("matrix"), 9, _ANY_MOUNTING, shared=True)]

    def _matrix_slopes(self, seen: Array, gain: Array, sensed: Array) -> dict[str, Array]:
        return {self.named("matrix"): by_entries(gain * seen)}

    def _describe_matrix(self, constants: Gaussian, unit: float) -> tuple[Array, Array]:
        value, sigma = constants.with_sigma(self.named("matrix"), unit)
        return value.reshape(3, 3), sigma.reshape(3, 3)

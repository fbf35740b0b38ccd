"""A raw magnetometer: reading = gain · matrix · field + bias, in units of the typical field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.ndimage import median_filter

from ..._data.findings import Finding
from ..._dynamics.dynamics import SHAPES
from ..._math.rotations import IDENTITY, skew
from ..._math.types import Array
from ..calibration.axial_bias import Recalibration
from ..clock import CLOCK_RATE, clock_parameters
from ..environment import (
    EXTERNAL_FIELD,
    FIELD_ERROR,
    FIELD_UNIT,
    Environment,
    Scene,
    external_field,
)
from ..mounting import INVERTED, rotation_and_jacobian
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant, symmetric
from ..sensor import Kinematics, Quantity, Readings, Residuals, SensorModel, Vectors, identities
from . import solar_panels
from .low_pass import LowPass

DRIFT_TIME = 5000.0  # seconds: heat and loads follow the orbit
_NOISE = 1e-3  # typical: 30 nT
_BIAS_DRIFT, _GAIN_DRIFT = 1e-2, 1e-3  # typical of the warming over an orbit
_MAX_GAIN_DRIFT = 0.1  # the worst sensors change by 0.3% a kelvin, and warm by 20 K
# The field along a spin axis repeats up to three times an orbit, and so does the warming. A random
# drift, whose size is found from its quick changes, leaves too little room for that.
_HARMONICS = np.array([1, 2, 3])
# The sharpest cycle is a load that switches at each eclipse, whose harmonics fall as 1/k.
_BIAS_CYCLE = np.tile(np.repeat(_BIAS_DRIFT / _HARMONICS, 3), 2)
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
RAW = "raw units"


@dataclass(frozen=True, eq=False)
class RawMagnetometer(SensorModel):
    """Its matrix is symmetric, and its axes define the body frame, unless it has a `mounting`.

    The context of its readings is the model's `field`; the `covariates` (n, c), each with a mean
    of 0 and a spread of 1; and for a search, the `calibrated` field and its `sigma`.
    """

    centre: Array
    """The raw reading that is 0 here."""
    scale: float
    """The raw units in a typical field."""
    typical_field: float
    covariates: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The mean and the spread of each."""
    wide_drift: float = 0.0
    """The RMS drift of the bias that the field's magnitude shows, if that is more than usual."""
    lag_time: float = _LAG_TIME
    """That of each of the three lags which make such a drift smooth."""
    allowance: tuple[float, float] = (0.0, 0.0)
    recalibrations: tuple[Recalibration, ...] = ()
    """Those that fit the field's magnitude about as well as the first calibration."""
    clock: tuple[Parameter, ...] = ()
    """The errors of the clock that are estimated."""
    clock_origin: float = 0.0
    """The time from which the clock's rate counts."""
    orbit_rate: float | None = None
    """The mean motion, if the bias and the gain may change with the orbit's period."""
    in_orbit: bool = False
    """Whether the field is in nT, and the sunlight on the solar panels is known."""
    low_pass: LowPass | None = None
    """Its driver's filter, which needs each reading's `change` from the last in the context."""

    mounting: Parameter | None = None
    """The rotation vector from the body's axes to its own, if another sensor defines those."""
    handedness: int = 1
    is_vector, unit_name = True, "nT"

    def read(
        self, t: Array, raw: Array, model: Array, environment: Environment | None, **context: Array
    ) -> Readings:
        context = {"field": model / self.typical_field, "covariates": raw[:, :0]} | context
        if environment is not None:
            context |= solar_panels.context(t, environment)
        sensor = replace(self, in_orbit=environment is not None)
        return Readings(sensor, t, (raw - self.centre) / self.scale, context)

    @property
    def noise(self) -> Hyperparameter:
        return Hyperparameter(self.named("noise"), _NOISE)

    @property
    def raw_scale(self) -> float:
        return self.scale

    @property
    def hidden_by_a_spin(self) -> list[str]:
        return [block.name for block in self._matrix_parameters()[-1:]]

    @property
    def parts_of_the_bias(self) -> set[str]:
        parts = "bias", "shift", "bias drift", "bias cycle", _SMOOTH_DRIFT
        return {*map(self.named, parts), *map(self.step_name, self.steps)}

    @property
    def stepping(self) -> list[str]:
        return [self.named("bias drift"), self.named("gain drift")]

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return the matrix, the bias, the field's error, and the ways in which they change."""

        def bias(part: str) -> Hyperparameter:
            return Hyperparameter(self.named(part), _BIAS_DRIFT)

        def gain(part: str) -> Hyperparameter:
            meaning = f"change in the gain of {self.name!r}"
            return Hyperparameter(self.named(part), _GAIN_DRIFT, 1.0, _MAX_GAIN_DRIFT, meaning)

        found = [
            *self._matrix_parameters(),
            Parameter(self.named("bias"), 3, _BIAS, shared=True),
            Parameter(self.named("shift"), 3, bias("shift")),  # of this arc
            Parameter(self.named("bias drift"), 3, bias("bias drift"), 0.0, DRIFT_TIME),
            Parameter(self.named("gain drift"), 1, gain("gain drift"), 0.0, DRIFT_TIME),
            FIELD_ERROR,
            *(Parameter(self.step_name(time), 4, _STEP, shared=True) for time in self.steps),
            *self.clock,
            *([self.low_pass.parameter] if self.low_pass else []),
        ]
        for name in self.covariates:
            for sigma, size in ((bias(f"bias by {name}"), 3), (gain(f"gain by {name}"), 1)):
                found.append(Parameter(sigma.name, size, sigma, shared=True))
        if self.orbit_rate is not None:
            # The size of the bias's cycle is given: a free one could stand in for the field itself.
            count = 2 * len(_HARMONICS)
            found.append(Parameter(self.named("bias cycle"), 3 * count, _BIAS_CYCLE))
            found.append(Parameter(self.named("gain cycle"), count, gain("gain cycle")))
        if self.in_orbit:
            found.append(solar_panels.parameter(self.named("panels")))
            found.append(external_field(self.typical_field))
        if self.wide_drift:
            sigma = Hyperparameter(self.named(_SMOOTH_DRIFT), _UNSEEN * self.wide_drift)
            lags = [self.named(part) for part in _LAGS]
            for name, cause in zip(lags, [None, *lags[:-1]], strict=True):
                found.append(
                    Parameter(name, 3, sigma, correlation_time=self.lag_time, follows=cause)
                )
        return found

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the readings less gain · matrix · field + bias, with the Jacobians."""
        # With no orbit, the reference may be in any unit, and no torque shares its error.
        context, unit = readings.context, FIELD_UNIT / self.typical_field if self.in_orbit else 1.0
        errors = [FIELD_ERROR.name, EXTERNAL_FIELD.name] if self.in_orbit else [FIELD_ERROR.name]
        inertial = context["field"] + unit * sum(values[name] for name in errors)
        by_time = self._field_by_time(readings)
        for name, change in by_time.items():
            inertial += change * values[name]
        seen, matrix, waves = motion.seen(inertial), self.matrix(values), self._waves(readings.t)
        sensed, (gain, bias) = seen.dot(matrix.T), self.gain_and_bias(readings, values, waves)
        response, ones = gain[..., None] * matrix, identities(len(seen))
        attitude_jacobian, by_field = response @ skew(seen), response @ motion.to_body
        jacobians = self._matrix_jacobians(values, gain * seen, sensed) | {
            self.named("bias"): ones,
            self.named("shift"): ones,
            self.named("bias drift"): ones,
            self.named("gain drift"): sensed[..., None],
            **dict.fromkeys(errors, unit * by_field),
        }
        for time in self.steps:
            both = np.concatenate([ones, sensed[..., None]], axis=2)
            jacobians[self.step_name(time)] = both * (readings.t >= time)[:, None, None]
        for name, amounts in zip(self.covariates, context["covariates"].T, strict=True):
            jacobians[self.named(f"bias by {name}")] = ones * amounts[:, None, None]
            jacobians[self.named(f"gain by {name}")] = (sensed * amounts[:, None])[..., None]
        if waves is not None:
            jacobians[self.named("bias cycle")] = solar_panels.on_each_axis(waves)
            jacobians[self.named("gain cycle")] = sensed[..., None] * waves[:, None]
        if self.in_orbit:
            name = self.named("panels")
            stray, turned, jacobians[name] = solar_panels.field(context, motion, values[name])
            bias, attitude_jacobian = bias + stray, attitude_jacobian + turned
        if self.wide_drift:
            jacobians |= {self.named(name): ones * (name == _SMOOTH_DRIFT) for name in _LAGS}
        for name, change in by_time.items():
            jacobians[name] = by_field @ change[..., None]
        misfit = readings.values - gain * sensed - bias
        found = Residuals(misfit, attitude_jacobian, None, jacobians)
        return self.low_pass.undone(found, context["change"], values) if self.low_pass else found

    def _field_by_time(self, readings: Readings) -> dict[str, Array]:
        """Return the field's derivative (n, 3) by each error of the time that is estimated."""
        if not self.clock:
            return {}
        change, since = readings.context["field rate"], readings.t - self.clock_origin
        found = {self.clock[0].name: change, CLOCK_RATE: change * since[:, None]}
        # A late reading is of the field a little way back along the track.
        return found | {self.delay.name: -change} if self.delayed else found

    def in_detail(self, readings: Readings, environment: Environment) -> Readings:
        t, more = readings.t, {}
        if self.orbit_rate is None:
            rate = environment.field_rate(t, readings.context["field"] * self.typical_field)
            more = {"field rate": rate / self.typical_field}
        orbit_rate = self.orbit_rate or environment.mean_motion(t)
        clock = clock_parameters(environment.clock, t[0])
        origin = float(environment.clock.middle((t[0] + t[-1]) / 2))
        sensor = replace(self, clock=clock, clock_origin=origin, orbit_rate=orbit_rate)
        return readings.under(sensor, **more)

    def read_more(self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]) -> Readings:
        """Return a later reading, with the field, the sunlight and the covariates at its time."""
        amounts = [
            (logs.get(n, mean) - mean) / spread for n, (mean, spread) in self.covariates.items()
        ]
        context = {
            "field": scene.field / self.typical_field,
            "field rate": scene.field_rate / self.typical_field,
            "covariates": np.array([amounts]),
            "sunlight": scene.sunlight,
        }
        return Readings(self, t, (raw - self.centre) / self.scale, context)

    def matrix(self, values: Values) -> Array:
        return self._matrix_and_jacobians(values)[0]

    def gain_and_bias(
        self, readings: Readings, values: Values, waves: Array | None = None
    ) -> tuple[Array, Array]:
        """Return the gain (n, 1) and the bias (n, 3) at each reading, with the panels dark."""
        gain = 1 + values.get(self.named("gain"), 0.0) + values[self.named("gain drift")]
        bias = values[self.named("bias")] + values[self.named("shift")]
        bias = bias + values[self.named("bias drift")] + values.get(self.named(_SMOOTH_DRIFT), 0.0)
        for time in self.steps:
            step = np.outer(readings.t >= time, values[self.step_name(time)])
            gain, bias = gain + step[:, 3:], bias + step[:, :3]
        for name, amounts in zip(self.covariates, readings.context["covariates"].T, strict=True):
            gain = gain + np.outer(amounts, values[self.named(f"gain by {name}")])
            bias = bias + np.outer(amounts, values[self.named(f"bias by {name}")])
        if (waves := self._waves(readings.t) if waves is None else waves) is not None:
            gain = gain + waves.dot(values[self.named("gain cycle")])[:, None]
            bias = bias + waves.dot(values[self.named("bias cycle")].reshape(-1, 3))
        return gain, bias

    def panel_field(self, readings: Readings, motion: Kinematics, values: Values) -> Array:
        if not self.in_orbit:
            return np.zeros((len(readings), 3))
        return solar_panels.field(readings.context, motion, values[self.named("panels")])[0]

    def _waves(self, t: Array) -> Array | None:
        if self.orbit_rate is None:
            return None
        angles = t[:, None] * (self.orbit_rate * _HARMONICS)
        return np.concatenate([np.cos(angles), np.sin(angles)], 1)

    def _matrix_and_jacobians(self, values: Values) -> tuple[Array, dict[str, Array]]:
        """Return soft iron · mounting, and its derivatives (k, 3, 3) by each of the two."""
        shape = self.named("shape")
        soft_iron = IDENTITY + (values[shape] @ SHAPES.reshape(5, 9)).reshape(3, 3)
        if self.mounting is None:
            return soft_iron, {shape: SHAPES}
        turn, changes = (
            self.handedness * m for m in rotation_and_jacobian(-values[self.mounting.name])
        )
        return soft_iron @ turn, {shape: SHAPES @ turn, self.mounting.name: -soft_iron @ changes}

    def _matrix_parameters(self) -> list[Parameter]:
        meaning = f"difference between the axes of {self.name!r}"
        return [
            Parameter(self.named("gain"), 1, _GAIN, shared=True, step=0.2),
            *([] if self.mounting is None else [self.mounting]),
            Parameter(self.named("shape"), 5, _SHAPE, shared=True, meaning=meaning),
        ]

    def _matrix_jacobians(self, values: Values, seen: Array, sensed: Array) -> dict[str, Array]:
        """Return the derivatives by the matrix's parameters. `seen` has the gain in it."""
        found = {self.named("gain"): sensed[..., None]}
        for name, changes in self._matrix_and_jacobians(values)[1].items():
            found[name] = seen.dot(changes.T.reshape(3, -1)).reshape(len(seen), 3, -1)
        return found

    def vectors(self, readings: Readings) -> Vectors | None:
        body, model, sigma = (readings.context[part] for part in ("calibrated", "field", "sigma"))
        return Vectors(readings.sensed_times, body, model, sigma, np.ones(len(body), bool))

    @property
    def bias_allowance(self) -> tuple[float, float]:
        return self.allowance

    def first_drifts(self, residual: Array) -> dict[str, Array]:
        """Return a running median of the residuals as the bias's drift, if that is wide.

        Taken for noise, a wide drift would be too weakly held to keep the start's attitude.
        """
        if not self.wide_drift:
            return {}
        return {self.named("bias drift"): median_filter(residual, (_RUNNING, 1), mode="mirror")}

    def calibrated(self, readings: Readings, values: Values) -> Readings:
        """Return the readings with the field and its sigma as a fit's values calibrate them."""
        gain, bias = self.gain_and_bias(readings, values)
        body = (readings.values - bias) / gain @ np.linalg.inv(self.matrix(values)).T
        own = self.named("gain")
        sigma = readings.context["sigma"] * abs((1 + self.first[own]) / (1 + values[own]))
        first = {name: values.get(name, value) for name, value in self.first.items()}
        return readings.under(
            replace(self, first=first, recalibrations=()), calibrated=body, sigma=sigma
        )

    def recalibrated(self, readings: Readings) -> list[Readings]:
        """Return the readings under each of `recalibrations`."""
        context, found = readings.context, []
        gain, bias = self.named("gain"), self.named("bias")
        for change in self.recalibrations:
            shift = (1 + self.first[gain]) * (self.matrix(self.first) @ change.shift)
            first = {gain: (1 + self.first[gain]) * change.gain - 1, bias: self.first[bias] + shift}
            found.append(
                readings.under(
                    replace(self, first={**self.first, **first}),
                    calibrated=(context["calibrated"] - change.shift) / change.gain,
                    sigma=context["sigma"] / change.gain,
                )
            )
        return found

    def constants(self) -> list[Constant]:
        """Return the gain, soft iron, bias, panels and covariates' effects, in raw units."""
        steps, unit = [self.step_name(time) for time in self.steps], self.scale / self.typical_field
        gains, biases = (
            [(name, rows) for name in steps] for rows in (np.eye(4)[3:], np.eye(4)[:3])
        )
        gain, bias = self.named("gain"), self.named("bias")
        found = [
            Constant(gain, "gain", f"{RAW}/nT", unit, unit, self.named("gain drift"), gains),
            symmetric(self.named("shape"), "soft iron", IDENTITY),
            Constant(self.named("mounting"), "mounting", "rad"),
            Constant(self.named("matrix"), "matrix by rows", f"{RAW}/nT", unit),
            Constant(bias, "bias", RAW, self.scale, self.centre, self.named("bias drift"), biases),
            Constant(self.named("panels"), "solar panels", RAW, self.scale),
        ]
        for name, (_, spread) in self.covariates.items():
            for part, factor, words in (("bias", self.scale, RAW), ("gain", unit, f"{RAW}/nT")):
                own = f"{part} by {name}"
                found.append(
                    Constant(self.named(own), own, f"{words} for each unit", factor / spread)
                )
        return found

    def noises(self) -> list[Constant]:
        """Return the noise, and the drifts of the bias and the gain, in raw units."""
        unit = self.scale / self.typical_field
        return [
            *(
                Constant(self.named(part), part, RAW, self.scale)
                for part in ("noise", "bias drift")
            ),
            Constant(self.named("gain drift"), "gain drift", f"{RAW}/nT", unit),
        ]

    def settings(self) -> dict[str, float]:
        means = {f"mean of {name}": mean for name, (mean, _) in self.covariates.items()}
        return means if self.mounting is None else means | {"handedness": self.handedness}

    def with_settings(self, readings: Readings, settings: Mapping[str, float]) -> Readings:
        """Return the readings with a model's body axes, and its means of the covariates."""
        own = {n: (settings.get(f"mean of {n}", m), s) for n, (m, s) in self.covariates.items()}
        moves = [(self.covariates[name][0] - mean) / spread for name, (mean, spread) in own.items()]
        columns = readings.context["covariates"] + np.array(moves)
        sensor = replace(self, covariates=own)
        if "handedness" in settings:
            sensor = sensor.turned(np.zeros(3), 1.0, int(settings["handedness"]))
        return readings.under(sensor, covariates=columns)

    def turned(self, turn: Array, sigma: float, handedness: int) -> Self:
        """Return the sensor with a mounting that is known to within `sigma`."""
        mounting = Parameter(self.named("mounting"), 3, sigma, turn, shared=True, step=0.5)
        first = {**self.first, mounting.name: turn}
        return replace(self, mounting=mounting, handedness=handedness, first=first)

    def starting_at(self, readings: Readings, values: Values) -> Readings:
        """Return the readings for a search, calibrated by a model if that knows enough."""
        started = super().starting_at(readings, values)
        if not all(self.named(part) in values for part in ("gain", "shape", "bias")):
            return started
        rows = {True: (len(readings),), False: ()}
        zeros = {p.name: np.zeros((*rows[p.drifts], p.size)) for p in self.parameters({})}
        calibrated = self.calibrated(readings, zeros | dict(started.sensor.first))
        allowance = _BIAS_DRIFT, self.allowance[1]
        return calibrated.under(replace(started.sensor, recalibrations=(), allowance=allowance))  # type: ignore[call-arg]

    def mirrored(self, readings: Readings) -> Readings:
        return readings.under(self, field=-readings.context["field"])

    @property
    def title(self) -> str:
        return f"magnetometer {self.name!r}"

    @property
    def unit(self) -> float:
        return self.typical_field

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        """Return the fitted constants by name.

        Biases are in the raw unit, and the matrix in the raw unit for each of the reference.
        """
        matrix = self._describe_matrix(constants, self.scale / self.typical_field)
        bias, sigma = constants.with_sigma(self.named("bias"), self.scale)
        found = {
            "matrix": Quantity(*matrix, f"{RAW}/nT"),
            "bias": Quantity(bias + self.centre, sigma, RAW),
        }
        if self.mounting is not None:
            found["mounting"] = Quantity(*constants.with_sigma(self.mounting.name), "rad")
        for number, time in enumerate(self.steps, 1):
            step, sigma = constants.with_sigma(self.step_name(time))
            if sigma[:3].min() > _STEP[0] / 2:
                continue  # the fit has readings on only one side of it
            scaled = step[:3] * self.scale, sigma[:3] * self.scale
            found[f"bias step {number}"] = Quantity(*scaled, RAW)
            found[f"gain step {number}"] = Quantity(step[3], sigma[3], "of the gain")
        for name, (_, spread) in self.covariates.items():
            for part, factor, unit in (("bias", self.scale, RAW), ("gain", 1.0, "of the gain")):
                amounts = constants.with_sigma(self.named(f"{part} by {name}"), factor / spread)
                found[f"{part} by {name}"] = Quantity(*amounts, f"{unit} for each unit of it")
        if solar_panels.are_shown(constants, name := self.named("panels")):
            value, sigma = (array.reshape(6, 3) for array in constants.with_sigma(name, self.scale))
            found["solar panels"] = Quantity(
                value, sigma, f"{RAW} in full Sun on +x +y +z −x −y −z"
            )
        return found

    def corrections(self, constants: Gaussian) -> list[Finding]:
        return [INVERTED()] if self.handedness < 0 else []

    def _describe_matrix(self, constants: Gaussian, unit: float) -> tuple[Array, Array]:
        """Return gain · matrix and the sigma of each entry, times `unit`."""
        values = {p.name: constants.value(p.name) for p in self._matrix_parameters()}
        (matrix, changes), size = self._matrix_and_jacobians(values), 1 + values[self.named("gain")]
        jacobians = np.vstack([[matrix], *(size * part for part in changes.values())])
        covariance = constants.covariance_of(self.named("gain"), *changes)
        variances = np.einsum("aij,ab,bij->ij", jacobians, covariance, jacobians)
        return unit * size * matrix, unit * np.sqrt(variances)

"""The magnetometers of a record: the first calibration of the main one, and any further ones."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.errors import InputError
from .._environment.orbit import Orbit, has_position
from .._math.types import Array
from .._model.calibration.alignment import paired, similarity
from .._model.calibration.axial_bias import Recalibration, recalibrations
from .._model.calibration.calibration import Calibration
from .._model.calibration.first_calibration import FirstCalibration, first_calibration
from .._model.calibration.jumps import magnitude_steps
from .._model.calibration.timing import Timing, changes_of, timing_of
from .._model.environment import Environment
from .._model.mounting import rotation_vector
from .._model.sensor import Readings
from .._model.sensors.further_magnetometer import FurtherMagnetometer
from .._model.sensors.low_pass import LowPass
from .._model.sensors.magnetometer import WIDE_DRIFT, RawMagnetometer
from .inputs import Covariate, Magnetometer, Torquer, listed, series
from .orbit_check import OrbitMisfit, orbit_misfit
from .record import passes_of
from .samples import Samples

_MIN_BIAS, _MAX_BIAS = 0.01, 0.1  # of the field: what a filter allows a first calibration
_SLOW_DRIFT = 3e-4  # of the field in a second: 1% in 1000 s, which the magnitude may not show


class MainMagnetometer(NamedTuple):
    """The one that sets the body frame, if no star tracker does."""

    sensor: RawMagnetometer
    readings: Readings
    first: FirstCalibration
    timing: Timing

    @property
    def raw(self) -> Array:
        return np.asarray(self.readings.values * self.sensor.scale + self.sensor.centre)

    @property
    def step(self) -> float:
        return float(np.median(np.diff(self.readings.t)))

    @property
    def strength(self) -> Array:
        """Return the magnitude of the model's field at every reading."""
        field = self.readings.context["field"]
        return np.asarray(np.linalg.norm(field, axis=1) * self.sensor.typical_field)

    def steps_with(self, breaks: Sequence[float]) -> list[float]:
        """Return the times of the steps that the field's magnitude shows, given known breaks."""
        return magnitude_steps(
            self.readings.t, self.raw, self.strength, _starts(self.readings.t), breaks
        )

    def mounted(self, times: Array, attitudes: Rotation) -> "MainMagnetometer":
        """Return the magnetometer in the axes of a body that has these attitudes."""
        vectors = self.sensor.vectors(self.readings)
        assert vectors is not None
        pairs = paired(times, attitudes, *vectors[:3])
        right, left = (similarity(*pairs, sign) for sign in (1, -1))
        is_left = right.is_beaten_by(left, min(len(times), len(pairs[0])))
        fit, sign = (left, -1) if is_left else (right, 1)
        sensor = replace(self.sensor, recalibrations=(Recalibration(fit.gain, fit.shift),))
        (readings,) = sensor.recalibrated(self.readings)
        sensor = replace(sensor, first=readings.sensor.first, recalibrations=())
        sensor = sensor.turned(rotation_vector(sign * fit.matrix.T), fit.sigma, sign)
        readings = readings.under(sensor, calibrated=readings.context["calibrated"] @ fit.matrix)
        return self._replace(sensor=sensor, readings=readings)

    def misfit(self, orbit: Orbit | None) -> OrbitMisfit | None:
        """Return the misfit of the field's magnitude, on the longest piece with no step."""
        t = self.readings.t
        rows = max(np.split(np.arange(len(t)), t.searchsorted(self.sensor.steps)), key=len)
        return orbit_misfit(t[rows], self.raw[rows], self.strength[rows], orbit)


def _starts(t: Array) -> Array:
    return np.asarray(t[[rows.start for rows in passes_of(t)]])


def main_magnetometer(
    name: str,
    samples: Samples,
    environment: Environment | None,
    covariates: Sequence[Covariate | Torquer],
    breaks: Sequence[float],
    lag: float,
) -> MainMagnetometer:
    """Return the magnetometer's model and readings, calibrated by the field's magnitude.

    At the `breaks`, an attitude has shown that something jumps. A filter's `lag` is undone.
    """
    changes = changes_of(samples.t, samples.body)
    samples = samples._replace(body=samples.body + lag * changes)
    first = _first_calibration(samples, breaks)
    strength = np.linalg.norm(samples.reference, axis=1)
    timing = timing_of(samples.t, first.apply(samples.t, samples.body), strength)
    t, raw, field = samples[:3]
    starts, steps, typical = _starts(t), first.steps, float(np.median(strength))
    scale, levels = typical / first.gain, first.levels(typical)
    drift, calibrated = (
        _drift_within_passes(first.main, starts) / scale,
        first.apply(t, raw) / typical,
    )
    bias_sigma = (
        np.linalg.eigvalsh(first.main.covariances.mean(axis=0)[:3, :3])[-1] ** 0.5 / typical
    )
    columns, spreads = _covariates(covariates, t)
    values: dict[str, Array] = {}
    sensor = RawMagnetometer(
        name,
        first.main.bias,
        scale,
        typical,
        spreads,
        wide_drift=drift if drift > WIDE_DRIFT else 0.0,
        allowance=(
            float(np.clip(bias_sigma, _MIN_BIAS, _MAX_BIAS)),
            max(first.main.drift / typical / 2, _SLOW_DRIFT),
        ),
        recalibrations=recalibrations(calibrated, strength / typical),
        steps=tuple(steps),
        first=values,
        low_pass=LowPass(f"{name}: lag", lag) if lag else None,
    )
    values[sensor.named("shape")] = first.shape()
    values[sensor.named("bias")], values[sensor.named("gain")] = np.split(levels[0], [3])
    values.update(zip(map(sensor.step_name, steps), np.diff(levels, axis=0), strict=True))
    sigma = np.broadcast_to(max(piece.misfit for piece in first.pieces) / typical, t.shape)
    if samples.sigma is not None:
        sigma = samples.sigma * strength / typical
    sigma = np.hypot(sigma, timing.noise * strength / typical)
    context = {"covariates": columns, "calibrated": calibrated, "sigma": sigma}
    context |= {"change": changes / scale} if lag else {}
    readings = sensor.read(t, raw, field, environment, **context)
    sensor = replace(sensor, in_orbit=environment is not None)
    return MainMagnetometer(sensor, readings, first, timing)


def _first_calibration(samples: Samples, breaks: Sequence[float]) -> FirstCalibration:
    t, raw, strength = samples.t, samples.body, np.linalg.norm(samples.reference, axis=1)
    steps = magnitude_steps(t, raw, strength, _starts(t), breaks)
    return first_calibration(t, raw, strength, steps)


def further_magnetometers(
    given: Sequence[Magnetometer],
    covariates: Sequence[Covariate | Torquer],
    main: MainMagnetometer | None,
    environment: Environment | None,
) -> Iterator[Readings]:
    """Yield the readings of every further magnetometer, within the times of the main one."""
    for magnetometer in listed("magnetometers", given, Magnetometer):
        if main is None or environment is None:
            raise InputError(
                "further magnetometers need a first one, and an Orbit as the reference"
            )
        t, raw = series(
            f"the magnetometer {magnetometer.name!r}",
            "row of three",
            magnetometer.t,
            magnetometer.counts,
            3,
        )
        kept = raw.any(axis=1) & (t >= main.readings.t[0]) & (t <= main.readings.t[-1])
        kept &= has_position(environment.orbit, t)
        t, raw = t[kept], raw[kept]
        if not len(t):
            raise InputError(
                f"the magnetometer {magnetometer.name!r} has no reading at the first one's times"
            )
        centre, (columns, spreads) = np.median(raw, axis=0), _covariates(covariates, t)
        scale = float(np.median(np.linalg.norm(raw - centre, axis=1))) or 1.0
        sensor = FurtherMagnetometer(
            magnetometer.name, centre, scale, main.sensor.typical_field, spreads
        )
        yield sensor.read(t, raw, environment.field(t), environment, covariates=columns)


def _drift_within_passes(calibration: Calibration, starts: Array) -> float:
    """Return the bias's RMS drift on one axis within passes. Between them it may shift."""
    passes = np.split(calibration.biases, calibration.knots.searchsorted(starts))
    departures = [biases - biases.mean(axis=0) for biases in passes if len(biases)]
    return math.sqrt(np.mean(np.concatenate(departures) ** 2))


def _covariates(
    given: Sequence[Covariate | Torquer], t: Array
) -> tuple[Array, dict[str, tuple[float, float]]]:
    """Return the standardised covariates at the times, and their means and spreads by name.

    One that never changes explains nothing, and is left out.
    """
    columns, spreads = [np.zeros((len(t), 0))], {}
    for covariate in given:
        logged = covariate.commands if isinstance(covariate, Torquer) else covariate.values
        times, values = series(f"the covariate {covariate.name!r}", "value", covariate.t, logged, 1)
        if not len(times) or (len(t) and (times[0] > t[-1] or times[-1] < t[0])):
            raise InputError(
                f"the covariate {covariate.name!r} has no value at the magnetometer's times"
            )
        if covariate.name in spreads:
            raise InputError(f"two covariates are named {covariate.name!r}")
        column = np.interp(t, times, values[:, 0])
        if isinstance(covariate, Torquer):  # its field is held, as its command is
            column = values[(times.searchsorted(t, "right") - 1).clip(0), 0]
        if len(t) and np.ptp(column) > 1e-30:
            spreads[covariate.name] = float(column.mean()), float(column.std())
            columns.append(((column - column.mean()) / column.std())[:, None])
    return np.hstack(columns), spreads

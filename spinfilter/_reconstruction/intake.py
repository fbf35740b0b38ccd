"""From what a user has to a record: a model for each sensor, and a first calibration."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base import checks
from .._base.errors import InputError
from .._base.statistics import scatter
from .._base.types import Array
from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .._fitting.health import mostly_repeats
from .._fitting.references import lag_of_held
from .._kernels import measurement, screening
from .._sensors.axial_bias import Recalibration, recalibrations
from .._sensors.calibration import Calibration
from .._sensors.first_calibration import FirstCalibration, first_calibration
from .._sensors.gyro import RateGyro, on_a_rail
from .._sensors.jumps import magnitude_steps
from .._sensors.magnetometer import WIDE_DRIFT, FurtherMagnetometer, RawMagnetometer
from .._sensors.photodiode import RawPhotodiode, full_scales, saturated
from .._sensors.projection import CalibratedProjections
from .._sensors.sun_sensor import SunSensor
from .._sensors.telemetry import Covariate, Gyro, Magnetometer, Photodiode, listed, series
from .._sensors.vector import CalibratedVector
from .._trajectory.sensor import SensorModel
from .record import Record, Vectors, passes_of, rate_of
from .samples import MAGNETOMETER, SUN, Samples, in_sunlight, screen, stray

GYRO = "gyro"
_LEAST_BIAS, _MOST_BIAS = 0.01, 0.1  # of the field: what a filter allows a first calibration
_SLOW_DRIFT = 3e-4  # of the field in a second: 1% in 1000 s, which the magnitude may not show


class Telemetry(NamedTuple):
    """Everything that a user gives."""

    samples: Samples
    orbit: Orbit | None
    projections: Array
    photodiodes: Sequence[Photodiode]
    gyro: Gyro | None
    magnetometers: Sequence[Magnetometer]
    covariates: Sequence[Covariate]


class Intake(NamedTuple):
    record: Record
    magnetometer: RawMagnetometer | None  # the one that sets the body frame
    first: FirstCalibration | None
    verdicts: Array  # of the screening, for each of the samples
    notes: dict[str, str]  # by sensor: what was left out of it

    @property
    def steps(self) -> tuple[float, ...]:
        return () if self.magnetometer is None else self.magnetometer.steps


def take_in(
    telemetry: Telemetry, clock_offset: float = 0.0, breaks: Sequence[float] = ()
) -> Intake:
    samples, orbit = telemetry.samples, telemetry.orbit
    verdicts, groups, names = screen(samples)
    usable, count = samples.present & (verdicts <= screening.REPEAT), len(samples.t)
    body, reference = (checks.unit_vectors("body", each, count) for each in samples[1:3])
    sigma = np.full(count, np.nan) if samples.sigma is None else np.array(samples.sigma)
    vectors = Vectors(samples.t, body, reference, sigma, samples.raw)
    sensors: list[SensorModel] = []
    for group in np.unique(groups[usable & ~samples.raw]).tolist():
        rows = usable & ~samples.raw & (groups == group)
        solar = names[group] == SUN and bool(samples.raw.any())
        sensors.append(_vector(names[group], vectors.take(rows), verdicts[rows], solar))
    magnetometer, first, bias_sigma, bias_drift = None, None, 0.0, 0.0
    others: tuple[Recalibration, ...] = ()
    if samples.raw.any():
        rows = np.flatnonzero(samples.raw & usable)
        name = MAGNETOMETER if samples.names is None else names[groups[samples.raw][0]]
        magnetometer, first = _magnetometer(name, telemetry, rows, clock_offset, breaks)
        sensors.insert(0, magnetometer)
        unit, reference[rows] = magnetometer.typical_field, magnetometer.field
        body[rows] = first.apply(samples.t[rows], samples.body[rows]) / unit
        others = recalibrations(body[rows], np.linalg.norm(reference[rows], axis=1))
        own = max(each.misfit for each in first.pieces) / unit
        sigma[rows] = np.nan_to_num(sigma[rows] * np.linalg.norm(reference[rows], axis=1), nan=own)
        spread = np.linalg.eigvalsh(first.main.covariances.mean(axis=0)[:3, :3])[-1] ** 0.5 / unit
        bias_sigma = float(np.clip(spread, _LEAST_BIAS, _MOST_BIAS))
        bias_drift = max(first.main.drift / unit / 2, _SLOW_DRIFT)
    sensors += _projections(telemetry.projections)
    diodes = list(_checked_diodes(telemetry))
    epochs = np.concatenate([samples.t, telemetry.projections[:, 0], *(e[1] for e in diodes)])
    notes: dict[str, str] = {}
    sensors += _photodiodes(diodes, orbit, clock_offset)
    sensors += _further_magnetometers(telemetry, magnetometer, clock_offset)
    sensors += _gyro(telemetry.gyro, notes)
    if repeated := [name for name, n in Counter(each.name for each in sensors).items() if n > 1]:
        raise InputError(f"two sensors are named {repeated[0]!r}: give each a name of its own")
    if telemetry.covariates and magnetometer is None:
        raise InputError("covariates act on a raw magnetometer, and there is none")
    record = Record(
        epochs=np.unique(epochs),
        vectors=vectors if usable.all() else vectors.take(usable),
        sensors=tuple(each for each in sensors if len(each.t)),
        sigma_stated=samples.sigma is not None,
        orbit=orbit,
        clock_offset=clock_offset,
        bias_sigma=bias_sigma,
        bias_drift=bias_drift,
        recalibrations=others,
    )
    return Intake(record, magnetometer, first, verdicts, notes)


def _vector(name: str, vectors: Vectors, verdicts: Array, solar: bool) -> CalibratedVector:
    stated = not np.isnan(vectors.sigma[0])
    sigma, one = float(np.median(vectors.sigma)), np.zeros(len(verdicts), int)
    lag = lag_of_held(vectors.reference)
    return (SunSensor if solar else CalibratedVector)(
        name,
        vectors.t,
        vectors.body,
        _between_updates(vectors.t, vectors.reference) if lag else vectors.reference,
        sigma / vectors.sigma if stated else np.ones(len(one)),
        sigma if stated else None,
        lag,
        mostly_repeats(verdicts, one),
    )


def _between_updates(t: Array, reference: Array) -> Array:
    """A held reference stands still while the true one moves, which would pass for a roll."""
    fresh = np.flatnonzero(np.diff(reference, axis=0, prepend=np.nan).any(axis=1))
    fresh = fresh[np.unique(t[fresh], return_index=True)[1]]
    steps, moves = np.diff(t[fresh]), np.diff(reference[fresh], axis=0)
    # A reference that is only rounded changes at uneven times, and errs as much ahead as behind.
    if not len(steps) or np.ptp(np.quantile(steps, [0.25, 0.75])) > 0.1 * np.median(steps):
        return reference
    usual = (steps < 2 * np.median(steps)) & (np.linalg.norm(moves, axis=1) < screening.SAME_SENSOR)
    # The last hold before a gap goes on at the rate of the one before it.
    rates = np.vstack([moves / steps[:, None] * usual[:, None], np.zeros(3)])
    rates[1:] += rates[:-1] * np.append(~usual[1:], True)[:, None]
    owners = t[fresh].searchsorted(t, "right") - 1
    elapsed = np.minimum(t - t[fresh][owners], 2 * np.median(steps))
    moved = reference + rates[owners] * elapsed[:, None]
    return np.asarray(moved / np.linalg.norm(moved, axis=1, keepdims=True))


def _magnetometer(
    name: str, telemetry: Telemetry, rows: Array, clock_offset: float, breaks: Sequence[float]
) -> tuple[RawMagnetometer, FirstCalibration]:
    samples, orbit = telemetry.samples, telemetry.orbit
    t, raw, field = samples.t[rows], samples.body[rows], samples.reference[rows]
    if orbit is not None and clock_offset:
        field = orbit.magnetic_field(t + clock_offset)
    strength = np.linalg.norm(field, axis=1)
    starts = t[[each.start for each in passes_of(t)]]
    steps = magnitude_steps(t, raw, strength, starts, breaks)
    first, typical = first_calibration(t, raw, strength, steps), float(np.median(strength))
    centre, scale, levels = first.main.bias, typical / first.gain, first.levels(typical)
    drift = _drift_within_passes(first.main, starts) / scale
    model = RawMagnetometer(
        name,
        t,
        (raw - centre) / scale,
        field / typical,
        _field_rate(orbit, t + clock_offset, field) / typical,
        *_covariates(telemetry.covariates, t),
        centre,
        scale,
        typical,
        tuple(steps),
        wide_drift=drift if drift > WIDE_DRIFT else 0.0,
    )
    model.first[model.named("shape")] = first.shape()
    model.first[model.named("bias")], model.first[model.named("gain")] = np.split(levels[0], [3])
    model.first.update(zip(map(model.step_name, steps), np.diff(levels, axis=0), strict=True))
    return model, first


def _drift_within_passes(calibration: Calibration, starts: Array) -> float:
    """The RMS on one axis. Between passes, the fit lets the bias shift."""
    passes = np.split(calibration.biases, calibration.knots.searchsorted(starts))
    departures = [each - each.mean(axis=0) for each in passes if len(each)]
    return math.sqrt(np.mean(np.concatenate(departures) ** 2))


def _field_rate(orbit: Orbit | None, t: Array, field: Array) -> Array:
    if orbit is None or not len(t):
        return np.broadcast_to(0.0, field.shape)
    return rate_of(t, field, orbit.magnetic_field)


def _covariates(given: Sequence[Covariate], t: Array) -> tuple[Array, dict[str, float]]:
    """At the readings' times. One that never changes explains nothing, and is left out."""
    columns, spreads = [np.zeros((len(t), 0))], {}
    for each in listed("covariates", given, Covariate):
        times, values = series(f"the covariate {each.name!r}", "value", each.t, each.values, 1)
        if not len(times) or (len(t) and (times[0] > t[-1] or times[-1] < t[0])):
            raise InputError(
                f"the covariate {each.name!r} has no value at the magnetometer's times"
            )
        if each.name in spreads:
            raise InputError(f"two covariates are named {each.name!r}")
        column = np.interp(t, times, values[:, 0])
        if len(t) and np.ptp(column):
            spreads[each.name] = float(column.std())
            columns.append(((column - column.mean()) / column.std())[:, None])
    return np.hstack(columns), spreads


def _further_magnetometers(
    telemetry: Telemetry, main: RawMagnetometer | None, clock_offset: float
) -> Iterator[SensorModel]:
    for each in listed("magnetometers", telemetry.magnetometers, Magnetometer):
        if main is None or telemetry.orbit is None:
            raise InputError(
                "further magnetometers need a first one, and an Orbit as the reference"
            )
        t, raw = series(f"the magnetometer {each.name!r}", "row of three", each.t, each.counts, 3)
        kept = raw.any(axis=1) & (t >= main.t[0]) & (t <= main.t[-1])
        t, raw = t[kept], raw[kept]
        if not len(t):
            raise InputError(
                f"the magnetometer {each.name!r} has no reading at the first one's times"
            )
        field, centre = telemetry.orbit.magnetic_field(t + clock_offset), np.median(raw, axis=0)
        scale = float(np.median(np.linalg.norm(raw - centre, axis=1))) or 1.0
        yield FurtherMagnetometer(
            each.name,
            t,
            (raw - centre) / scale,
            field / main.typical_field,
            _field_rate(telemetry.orbit, t + clock_offset, field) / main.typical_field,
            *_covariates(telemetry.covariates, t),
            centre,
            scale,
            main.typical_field,
        )


def _projections(table: Array) -> Iterator[SensorModel]:
    if len(table):
        sigma = np.sqrt(table[:, [measurement.VARIANCE]])
        yield CalibratedProjections(
            "projections",
            table[:, measurement.TIME],
            table[:, [measurement.VALUE]] / sigma,
            table[:, measurement.VECTOR : measurement.REFERENCE],
            table[:, measurement.REFERENCE :] / sigma,
            table[:, measurement.KIND] == measurement.PHOTODIODE,
        )


def _checked_diodes(telemetry: Telemetry) -> Iterator[tuple[str, Array, Array, Array]]:
    """The name, and the times and counts in sunlight, and the normal."""
    for diode in listed("photodiodes", telemetry.photodiodes, Photodiode):
        if telemetry.orbit is None:
            raise InputError(
                "photodiodes need an Orbit as the reference, for the Sun and the shadow"
            )
        owner = f"the photodiode {diode.name!r}"
        normal = checks.direction(f"the normal of {owner}", diode.normal)
        t, counts = series(owner, "count", diode.t, diode.counts, 1)
        kept = ~stray(t)
        kept[kept] = in_sunlight(telemetry.orbit, t[kept])
        yield diode.name, t[kept], counts[kept, 0], normal


def _photodiodes(
    diodes: list[tuple[str, Array, Array, Array]], orbit: Orbit | None, clock_offset: float
) -> Iterator[SensorModel]:
    if orbit is None or not diodes:
        return
    scales = full_scales([counts for _, _, counts, _ in diodes])
    for (name, t, counts, normal), scale in zip(diodes, scales, strict=True):
        kept = ~saturated(counts) & in_sunlight(orbit, t + clock_offset)
        position, sun = orbit.position(t[kept] + clock_offset), orbit.sun(t[kept] + clock_offset)
        distance = np.linalg.norm(position, axis=1)
        nadir, readings = -position / distance[:, None], counts[kept, None] / scale
        yield RawPhotodiode(name, t[kept], readings, sun, nadir, distance / RADIUS, normal, scale)


def _gyro(gyro: Gyro | None, notes: dict[str, str]) -> Iterator[SensorModel]:
    if gyro is None:
        return
    if not isinstance(gyro, Gyro):
        raise InputError(f"gyro must be a Gyro, not {gyro!r:.60}")
    t, rates = series("the gyro", "row of three", gyro.t, gyro.rates, 3)
    if not len(t) or not np.ptp(rates, axis=0).any():
        notes[GYRO] = "The gyro has no readings that differ, and is left out."
        return
    if (railed := on_a_rail(rates)).any():
        notes[GYRO] = f"The gyro is on a rail in {railed.sum()} readings, which are left out."
    size = math.sqrt(3) * scatter(rates) + float(np.median(np.linalg.norm(rates, axis=1)))
    yield RateGyro(GYRO, t[~railed], rates[~railed], size / 2)

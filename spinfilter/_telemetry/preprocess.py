"""From what a user has to a record: a model for each sensor, with its readings."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data import checks, screening
from .._data.errors import InputError
from .._data.faults import mostly_repeats
from .._data.findings import Finding, FindingKind
from .._data.pulses import PulseRates, joined, pulses_in_projections, pulses_in_vectors
from .._data.window import make_window
from .._environment.orbit import Orbit, has_position
from .._math.types import Array
from .._model.calibration.calibration import MIN_SAMPLES
from .._model.clock import ClockOffsets
from .._model.environment import Environment
from .._model.sensor import Readings
from .._model.sensors.gyro import read_gyro
from .._model.sensors.photodiode import RawPhotodiode, full_scales
from .._model.sensors.projection import read_projections
from .._model.sensors.spin_axis import SpinAxis
from .._model.sensors.sun_sensor import SunSensor
from .._model.sensors.vector import CalibratedVector
from .._model.torques.actuator import Actuator
from .._window.references import lag_of_held, smooth_references
from .actuators import logged_actuators
from .crossings import read_crossings, slit_of_vectors
from .inputs import (
    Covariate,
    Gyro,
    HorizonCrossings,
    Magnetometer,
    Photodiode,
    StarTracker,
    SunPulses,
    Torquer,
    Wheel,
    listed,
    series,
)
from .magnetometers import MainMagnetometer, further_magnetometers, main_magnetometer
from .orbit_check import OrbitMisfit
from .record import Record, passes_of
from .samples import MAGNETOMETER, SUN, Samples, screen, stray
from .settings import MIN_VECTORS
from .star_trackers import read_star_trackers
from .stuck import dead_axis, stuck_readings

GYRO = "gyro"
_RANGE = 1e4  # times the usual reading
_CHANGED = 0.3  # of the field: no working axis keeps one count while the field changes so much
_NO_POSITION = FindingKind("No position is known at {count} of {total} times, which are left out.")


class Telemetry(NamedTuple):
    """Everything that a user gives."""

    samples: Samples
    orbit: Orbit | None
    projections: Array
    photodiodes: Sequence[Photodiode]
    gyro: Gyro | None
    magnetometers: Sequence[Magnetometer]
    covariates: Sequence[Covariate]
    wheels: Sequence[Wheel] = ()
    torquers: Sequence[Torquer] = ()
    crossings: Sequence[SunPulses | HorizonCrossings] = ()
    star_trackers: Sequence[StarTracker] = ()
    spin_axis: Array | None = None


class Preprocessed(NamedTuple):
    record: Record
    magnetometer: MainMagnetometer | None
    actuators: tuple[Actuator, ...]
    verdicts: Array  # of the screening, for each of the samples
    findings: list[Finding]  # about readings that were left out
    misfit: OrbitMisfit | None  # of the field's magnitude, on the clock as it was given

    @property
    def steps(self) -> tuple[float, ...]:
        return () if self.magnetometer is None else self.magnetometer.sensor.steps


def preprocess(
    telemetry: Telemetry,
    clock: ClockOffsets,
    breaks: Sequence[float] = (),
    lag: float = 0.0,
) -> Preprocessed:
    """Return the screened record, with a model for every sensor and actuator."""
    samples, orbit = telemetry.samples, telemetry.orbit
    environment = None if orbit is None else Environment(orbit, clock)
    verdicts, groups, names = screen(samples)
    verdicts[_out_of_range(samples)] = screening.FILL
    usable = samples.present & (verdicts <= screening.REPEAT)
    readings: list[Readings] = []
    if telemetry.torquers and orbit is None:
        raise InputError("torquers need an Orbit as the reference, for the field that they act in")
    actuators, findings = logged_actuators(
        telemetry.wheels, telemetry.torquers, np.unique(samples.t)
    )
    covariates: list[Covariate | Torquer] = [
        *listed("covariates", telemetry.covariates, Covariate),
        *listed("torquers", telemetry.torquers, Torquer),
    ]
    main = None
    if samples.raw.any():
        name = MAGNETOMETER if samples.names is None else names[groups[samples.raw][0]]
        own = samples.take(usable & samples.raw)
        own = _without_stuck(own, name, findings)
        if environment is not None and any(clock.offsets):
            own = own._replace(reference=environment.field(own.t))
        main = main_magnetometer(name, own, environment, covariates, breaks, lag)
        readings.append(main.readings)
    elif telemetry.covariates:
        raise InputError("covariates act on a raw magnetometer, and there is none")
    trains: list[PulseRates | None] = [None] * len(readings)  # of each sensor of vectors
    for group in np.unique(groups[usable & ~samples.raw]).tolist():
        rows = usable & ~samples.raw & (groups == group)
        has_frame = main is not None or bool(telemetry.star_trackers)
        kind = SunSensor if names[group] == SUN and has_frame else CalibratedVector
        readings.append(_vector(kind, names[group], samples.take(rows), verdicts[rows]))
        trains.append(pulses_in_vectors(readings[-1].t, readings[-1].values))
    if len(trains) == 1 and trains[0] and telemetry.spin_axis is not None:
        readings = slit_of_vectors(readings[0], trains[0], telemetry.spin_axis) or readings
    crossings = read_crossings(telemetry.crossings, environment)
    readings += crossings.readings
    findings += crossings.findings
    projected, is_pulse = pulses_in_projections(telemetry.projections, samples.t)
    if len(telemetry.projections):
        readings.append(read_projections(telemetry.projections, is_pulse))
    diodes = list(_checked_diodes(telemetry))
    readings += _photodiodes(diodes, environment)
    readings += further_magnetometers(telemetry.magnetometers, covariates, main, environment)
    readings += _gyro(telemetry.gyro, findings)
    trackers = read_star_trackers(telemetry.star_trackers, readings, orbit)
    findings += trackers.findings
    if main is None:  # the first sensor defines the time
        readings = trackers.readings + readings
    elif trackers.readings:
        first = trackers.readings[0]
        main = main.mounted(first.t, Rotation.from_rotvec(first.values))
        readings = [main.readings, *trackers.readings, *readings[1:]]
    counts = Counter(r.sensor.name for r in readings)
    if repeated := [name for name, count in counts.items() if count > 1]:
        raise InputError(f"two sensors are named {repeated[0]!r}: give each a name of its own")
    times = samples.t, telemetry.projections[:, 0], crossings.times, *(e[1] for e in diodes)
    epochs = np.unique(np.concatenate([*times, trackers.times]))
    if orbit is not None and not (covered := has_position(orbit, epochs)).all():
        findings.append(_NO_POSITION(count=int((~covered).sum()), total=len(epochs)))
        epochs = epochs[covered]
    if not len(epochs):
        raise InputError("there is no reading" + " at a time that has a position" * bool(orbit))
    axis = crossings.axis if telemetry.spin_axis is None else telemetry.spin_axis
    are_all_pulses = all(trains) and not trackers.readings
    if axis is not None and (crossings.readings or trains) and are_all_pulses:
        readings.append(SpinAxis("spin axis", axis).read([epochs[r] for r in passes_of(epochs)]))
    record = Record(
        epochs=epochs,
        readings=tuple(r for r in readings if len(r)),
        sigma_stated=samples.sigma is not None,
        environment=environment,
        pulse_rates=joined([crossings.rates, projected, *trains]),
        spin_axis=axis,
        are_vectors_pulses=bool(trains) and are_all_pulses,
    )
    misfit = None if main is None or any(clock.offsets) else main.misfit(orbit)
    return Preprocessed(record, main, actuators, verdicts, findings, misfit)


def _out_of_range(samples: Samples) -> Array:
    """Return a mask of the raw readings, or references, that dwarf the others."""
    rows, found = samples.raw & samples.present, np.zeros(len(samples.t), bool)
    for name, vectors in (("readings", samples.body), ("references", samples.reference)):
        sizes = np.abs(vectors[rows]).max(axis=1, initial=0)
        if len(sizes) and not 1e-30 < (usual := np.quantile(sizes, 0.5, method="lower")) < 1e30:
            raise InputError(f"the magnetometer's {name} are of size {usual:.0e}; check their unit")
        found[rows] |= sizes > _RANGE * usual if len(sizes) else False
    return found


def _without_stuck(samples: Samples, name: str, findings: list[Finding]) -> Samples:
    """Return the samples in which no axis is stuck, and add the others to the findings."""
    field = samples.reference
    has_changed = bool(len(field)) and np.ptp(field, axis=0).max() > _CHANGED * np.abs(field).max()
    stuck, found = stuck_readings(samples.body, f"magnetometer {name!r}", has_changed)
    dead = dead_axis(samples.body) if has_changed else None
    if dead or (found and (~stuck).sum() < MIN_SAMPLES):
        axis = dead or found[0].values["axis"]
        raise InputError(
            f"the {axis} axis of the magnetometer is stuck or dead: it is "
            "constant while the field changes. Check the columns."
        )
    findings += found
    return samples.take(~stuck)


def _vector(kind: type[CalibratedVector], name: str, samples: Samples, verdicts: Array) -> Readings:
    """Return the readings of a calibrated vector sensor, with its model."""
    t, sigma = samples.t, samples.sigma
    body, reference = (checks.unit_vectors("body", vectors, len(t)) for vectors in samples[1:3])
    lag, repeating = lag_of_held(reference), mostly_repeats(verdicts, np.zeros(len(t), int))
    sensor = kind(name, None if sigma is None else float(np.median(sigma)), lag, repeating)
    return sensor.read(
        t,
        body,
        _between_updates(t, reference) if lag else _without_noise(t, reference, sigma),
        np.full(len(t), np.nan) if sigma is None else sigma,
    )


def _without_noise(t: Array, reference: Array, sigma: Array | None) -> Array:
    """Return each pass's references on a smooth path, if they leave it by less than the noise.

    A wrong motion can follow their error, which then passes for geometry.
    """
    found = reference.copy()
    for rows in passes_of(t):
        if sigma is None or len(np.unique(t[rows])) < MIN_VECTORS:
            continue
        window = make_window(t[rows], reference[rows], reference[rows], sigma[rows])
        if smoothed := smooth_references(window, np.zeros(len(window), int), 1.0):
            squares = ((smoothed.reference - window.reference) ** 2).sum(axis=1)
            if np.mean(window.weights * squares) < 2:  # the noise has two components
                found[rows] = smoothed.reference
    return found


def _between_updates(t: Array, reference: Array) -> Array:
    """Return a held reference, interpolated between its updates.

    It stands still while the true one moves, which would pass for a roll.
    """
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


def _checked_diodes(telemetry: Telemetry) -> Iterator[tuple[str, Array, Array, Array]]:
    """Yield every photodiode's name, its times and counts in sunlight, and its normal."""
    for diode in listed("photodiodes", telemetry.photodiodes, Photodiode):
        if telemetry.orbit is None:
            raise InputError(
                "photodiodes need an Orbit as the reference, for the Sun and the shadow"
            )
        owner = f"the photodiode {diode.name!r}"
        normal = checks.direction(f"the normal of {owner}", diode.normal)
        t, counts = series(owner, "count", diode.t, diode.counts, 1)
        kept = ~stray(t) & has_position(telemetry.orbit, t)
        kept[kept] = Environment(telemetry.orbit).in_full_sun(t[kept])
        yield diode.name, t[kept], counts[kept, 0], normal


def _photodiodes(
    diodes: list[tuple[str, Array, Array, Array]], environment: Environment | None
) -> Iterator[Readings]:
    if environment is not None and diodes:
        scales = full_scales([counts for _, _, counts, _ in diodes])
        for (name, t, counts, normal), scale in zip(diodes, scales, strict=True):
            yield RawPhotodiode(name, normal, scale).read(t, counts, environment)


def _gyro(gyro: Gyro | None, findings: list[Finding]) -> Iterator[Readings]:
    """Yield the gyro's usable readings, if any, and add its faults to the findings."""
    if gyro is None:
        return
    if not isinstance(gyro, Gyro):
        raise InputError(f"gyro must be a Gyro, not {gyro!r:.60}")
    t, rates = series("the gyro", "row of three", gyro.t, gyro.rates, 3)
    readings, found = read_gyro(GYRO, t, rates)
    findings += found
    if readings is not None:
        stuck, found = stuck_readings(readings.values, "gyro", must_change=True)
        findings += found
        readings = readings.take(~stuck)
    if readings is not None:
        yield readings

"""From what a user has to a record: references from the orbit, screening and calibration."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, clock
from .._base.errors import InputError
from .._base.tables import make_table
from .._base.types import Array
from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .._kernels import screening
from .._kernels.measurement import (
    CHANNEL,
    DIRECTION,
    FIELD,
    KIND,
    PHOTODIODE,
    REFERENCE,
    TIME,
    VARIANCE,
    VECTOR,
)
from .._sensors.calibration import calibrate_magnetometer
from . import photodiodes as diodes
from .orbit_check import check_orbit
from .record import Record, passes_of
from .recording import checked_vectors

SUN = "sun"
_SPACE_AGE = 1e8  # Unix seconds, in 1973: anything less is a counter
_ATMOSPHERE = 50.0  # km: below this, the air bends and dims the Sun
_LEAST_GROUP = 20  # samples from which a sensor's own noise can be told


class Strengths(NamedTuple):
    """The field's strength at each magnetometer reading, in the reference's unit."""

    t: Array
    model: Array
    raw: Array  # with the mean gain alone
    calibrated: Array


class Samples(NamedTuple):
    """Vectors in time order."""

    t: Array
    body: Array
    reference: Array
    sigma: Array | None
    present: Array
    names: Array | None
    raw: Array  # which are a magnetometer's, and to be calibrated


def prepared_samples(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    sigma: ArrayLike | None,
    sensor: ArrayLike | None,
    calibrate: bool | str,
) -> Samples:
    times = clock.times(t)
    names, raw = _names(sensor, len(times)), np.full(len(times), bool(calibrate))
    if isinstance(calibrate, str):
        raw = np.zeros(len(times), bool) if names is None else names == calibrate.lower()
        if not raw.any():
            raise InputError(f"calibrate names {calibrate!r}, and no row of sensor does")
    samples = Samples(times, *checked_vectors(times, body, reference, sigma), names, raw)
    if (np.diff(times) >= 0).all():
        return samples
    order = times.argsort(kind="stable")
    return Samples(*(part if part is None else part[order] for part in samples))  # type: ignore[arg-type]


def orbital_samples(
    t: ArrayLike, body: ArrayLike, orbit: Orbit, sigma: ArrayLike | None, sensor: ArrayLike | None
) -> Samples:
    """Rows named "sun" are a Sun sensor's, and all others a raw magnetometer's."""
    times = clock.times(t)
    if len(times) and np.median(times) < _SPACE_AGE:
        raise InputError(
            f"an orbit needs dates, and the times are plain seconds such as {np.median(times):g}. "
            "Give Unix time or dates, or the date of t = 0 as --time-origin."
        )
    names = _names(sensor, len(times))
    solar = np.zeros(len(times), bool) if names is None else names == SUN
    readings = checks.vector_rows("body", body, len(times))
    known, reference = ~_stray(times) & readings.any(axis=1), np.full((len(times), 3), np.nan)
    reference[known & ~solar] = orbit.magnetic_field(times[known & ~solar])
    rows = np.flatnonzero(known & solar)
    rows = rows[_in_sunlight(orbit, times[rows])]
    reference[rows] = orbit.sun(times[rows])
    labels = np.where(solar, SUN, "mag")
    return prepared_samples(
        times, readings, reference, sigma, labels, "mag" if not solar.all() else False
    )


def make_record(
    samples: Samples,
    projections: Array,
    photodiodes: Sequence[diodes.Photodiode],
    orbit: Orbit | None,
) -> tuple[Record, Strengths | None]:
    t, body, reference, sigma, present = samples[:5]
    unit_reference = checks.unit_vectors("reference", reference, len(t))
    verdicts, groups = _screen(samples, unit_reference)
    usable = present & (verdicts <= screening.REPEAT)
    variance = usable * (1.0 if sigma is None else sigma**2)
    table = make_table(
        t, DIRECTION, variance, checks.unit_vectors("body", body, len(t)), unit_reference
    )
    stated = np.full(groups.max(initial=0) + 1, sigma is not None)
    record, strengths = Record(table, groups, stated, verdicts, sigma is not None), None
    if samples.raw.any():
        strengths = _calibrate(record, samples, np.flatnonzero(samples.raw & usable), orbit)
    parts = [(projections, True)] if len(projections) else []
    if photodiodes:
        if orbit is None:
            raise InputError(
                "photodiodes need an Orbit as the reference, for the Sun and the shadow"
            )
        parts += _diode_tables(record, photodiodes, orbit)
    for part, known in parts:
        record.groups = np.append(record.groups, np.full(len(part), len(record.stated)))
        record.stated = np.append(record.stated, known)
    if parts:
        table = np.concatenate([table, *(part for part, _ in parts)])
        order = table[:, TIME].argsort(kind="stable")
        record.table, record.groups = table[order], record.groups[order]
        record.verdicts = np.pad(verdicts, (0, len(table) - len(t)))[order]
    return record, strengths


def _names(sensor: ArrayLike | None, rows: int) -> Array | None:
    if sensor is None:
        return None
    given = np.asarray(sensor, object)
    if given.shape not in ((), (rows,)):
        raise InputError(f"sensor must be one name or have shape ({rows},), not {given.shape}")
    given = np.broadcast_to(given, rows).tolist()
    folded = {name: str(name).strip().lower() for name in set(given)}
    return np.array([folded[name] for name in given], object)


def _stray(t: Array) -> Array:
    """Times too lonely to be a pass. The orbit is not asked for them, so they spoil nothing."""
    distinct = np.unique(t)
    lonely = [distinct[rows] for rows in passes_of(distinct) if rows.stop - rows.start < 3]
    return np.isin(t, np.concatenate([[], *lonely]))


def _in_sunlight(orbit: Orbit, t: Array) -> Array:
    position, sun = orbit.position(t), orbit.sun(t)
    along = np.vecdot(position, sun)
    clearance = np.sqrt(np.maximum(np.vecdot(position, position) - along**2, 0)) - RADIUS
    return np.asarray((along > 0) | (clearance > _ATMOSPHERE))


def _screen(samples: Samples, reference: Array) -> tuple[Array, Array]:
    """Each row's verdict and sensor. With no names, sensors are told apart by their references."""
    verdicts, groups = np.zeros((2, len(samples.t)), np.int32)
    names = [None] if samples.names is None else sorted(set(samples.names.tolist()))
    for index, name in enumerate(names):
        rows = np.flatnonzero(samples.present & (name is None or samples.names == name))
        verdicts[rows], found, _ = screening.screen_record(
            samples.t[rows], samples.body[rows], reference[rows]
        )
        groups[rows] = index
        if len(names) == 1 and not name:
            pooled = np.where(np.bincount(found)[found] < _LEAST_GROUP, 0, found)
            groups[rows] = np.unique(pooled, return_inverse=True)[1]
    return verdicts, groups


def _calibrate(record: Record, samples: Samples, rows: Array, orbit: Orbit | None) -> Strengths:
    t, raw, field = samples.t[rows], samples.body[rows], samples.reference[rows]
    strength = np.linalg.norm(field, axis=1)
    record.calibration = calibration = calibrate_magnetometer(t, raw, strength)
    check_orbit(t, raw, strength, orbit)
    unit, calibrated, table = float(np.median(strength)), calibration.apply(t, raw), record.table
    starts = np.array([each.start for each in passes_of(t)])
    record.field_unit, record.pass_starts = unit, t[starts]
    record.pass_shares = np.diff(starts, append=len(t)) / len(t)
    table[rows, KIND], table[rows, CHANNEL] = FIELD, 0
    table[rows, VECTOR:REFERENCE], table[rows, REFERENCE:] = calibrated / unit, field / unit
    if record.sigma_stated:
        table[rows, VARIANCE] *= (strength / unit) ** 2
    gain = np.linalg.det(calibration.matrix) ** (1 / 3)
    return Strengths(
        t, strength, gain * np.linalg.norm(raw, axis=1), np.linalg.norm(calibrated, axis=1)
    )


def _diode_tables(
    record: Record, photodiodes: Sequence[diodes.Photodiode], orbit: Orbit
) -> list[tuple[Array, bool]]:
    """For each diode, its bright rows, whose noise is to be estimated, and its dim ones."""
    lit = []
    for diode in photodiodes:
        t, counts, normal = diodes.checked(diode)
        kept = ~_stray(t)
        kept[kept] = _in_sunlight(orbit, t[kept])
        lit.append((t[kept], counts[kept], normal))
    first, parts = 0 if record.calibration is None else 3, []
    for index, ((t, counts, normal), scale) in enumerate(
        zip(lit, diodes.full_scales([counts for _, counts, _ in lit]), strict=True)
    ):
        record.diodes[first + index] = photodiodes[index].name
        values = counts / scale
        table = make_table(t, PHOTODIODE, 1.0, normal, orbit.sun(t), values, first + index)
        dim = values < diodes.BRIGHT
        table[dim, VARIANCE] = diodes.DIM_SIGMA**2
        parts += [(table[~dim & ~diodes.saturated(counts)], False), (table[dim], True)]
    record.diode_unknowns = diodes.diode_unknowns([normal for _, _, normal in lit])
    return parts

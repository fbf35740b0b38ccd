"""The vectors that a user gives: checked, named, in time order, and screened for faults."""

import re
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks, clock, screening
from .._data.errors import InputError
from .._environment.earth import date_text
from .._environment.orbit import Orbit, has_position
from .._loop.recording import checked_vectors
from .._math.types import Array
from .._model.environment import Environment
from .record import passes_of

SUN, MAGNETOMETER = "sun", "mag"
_STEPS = 1e-7, 1e8  # seconds between readings, beyond which the unit must be another
_MIN_GROUP = 20  # samples from which a sensor's own noise can be told


class Samples(NamedTuple):
    """Vectors in time order."""

    t: Array
    body: Array
    reference: Array
    sigma: Array | None
    present: Array
    names: Array | None
    raw: Array  # which are a magnetometer's, and to be calibrated

    def take(self, rows: Array) -> "Samples":
        if rows.dtype == bool and rows.all():
            return self
        return Samples(*(part if part is None else part[rows] for part in self))  # type: ignore[arg-type]


def prepared_samples(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    sigma: ArrayLike | None,
    sensor: ArrayLike | None,
    calibrate: bool | str,
) -> Samples:
    """Return vectors and their references as checked samples, in time order."""
    times = clock.times(t)
    if (steps := np.diff(np.unique(times))).size and not _STEPS[0] < np.median(steps) < _STEPS[1]:
        raise InputError(
            f"the times are {np.median(steps):.1g} s apart; check that they are seconds"
        )
    names, raw = _names(sensor, len(times)), np.full(len(times), bool(calibrate))
    if isinstance(calibrate, str):
        raw = np.zeros(len(times), bool) if names is None else names == calibrate.lower()
        if not raw.any():
            raise InputError(f"calibrate names {calibrate!r}, and no row of sensor does")
    samples = Samples(times, *checked_vectors(times, body, reference, sigma), names, raw)
    if (np.diff(times) >= 0).all():
        return samples
    return samples.take(times.argsort(kind="stable"))


def orbital_samples(
    t: ArrayLike, body: ArrayLike, orbit: Orbit, sigma: ArrayLike | None, sensor: ArrayLike | None
) -> Samples:
    """Return the samples, with references from the orbit where it has a position.

    Rows named "sun" are a Sun sensor's, and those of one other name a raw magnetometer's.
    """
    times = clock.times(t)
    if len(times):
        check_dated(float(np.median(times)))
    names = _names(sensor, len(times))
    solar = np.zeros(len(times), bool) if names is None else names == SUN
    readings = checks.vector_rows("body", body, len(times))
    if names is not None:
        _check_names(sorted(set(names[~solar].tolist())), readings[~solar])
    if not (covered := has_position(orbit, times)).any() and len(times):
        raise InputError(f"the table of positions does not cover {date_text(times[0])}")
    known, reference = covered & readings.any(axis=1), np.full((len(times), 3), np.nan)
    known[covered] &= ~stray(times[covered])
    reference[known & ~solar] = orbit.magnetic_field(times[known & ~solar])
    rows = np.flatnonzero(known & solar)
    rows = rows[Environment(orbit).in_full_sun(times[rows])]
    reference[rows] = orbit.sun(times[rows])
    labels = np.where(solar, SUN, MAGNETOMETER)
    return prepared_samples(
        times, readings, reference, sigma, labels, MAGNETOMETER if not solar.all() else False
    )


def check_dated(t: float) -> None:
    if t < clock.SPACE_AGE:
        raise InputError(
            f"an orbit needs dates, and the times are plain seconds such as {t:g}. "
            "Give Unix time or dates, or the date of t = 0 as --time-origin."
        )


def _check_names(names: list[str], readings: Array) -> None:
    """Refuse a sensor that an orbit gives no reference for. A raw field is no unit vector."""
    others = [name for name in names if not re.search("mag|mgm|mtm|tam|field|^[bm]$", name)]
    lengths = np.linalg.norm(readings.clip(-1e9, 1e9), axis=1)
    if len(names) > 1 or (others and np.mean(np.abs(lengths - 1) < 0.01) > 0.5):
        raise InputError(
            f"with an orbit, sensor may name one magnetometer and 'sun', and it also names "
            f"{(others or names)[-1]!r:.60}. Give a second magnetometer in magnetometers, and for "
            "any other sensor give the references as an array."
        )


def _names(sensor: ArrayLike | None, rows: int) -> Array | None:
    """Return every row's sensor in lower case, or None if none is named."""
    if sensor is None:
        return None
    given = np.asarray(sensor, object)
    if given.shape not in ((), (rows,)):
        raise InputError(f"sensor must be one name or have shape ({rows},), not {given.shape}")
    given = np.broadcast_to(given, rows).tolist()
    folded = {name: str(name).strip().lower() for name in set(given)}
    return np.array([folded[name] for name in given], object)


def stray(t: Array) -> Array:
    """Return a mask of the times that are too isolated to be a pass.

    The orbit is not asked for them, so they spoil nothing.
    """
    distinct = np.unique(t)
    isolated = [distinct[rows] for rows in passes_of(distinct) if rows.stop - rows.start < 3]
    return np.isin(t, np.concatenate([[], *isolated]))


def _has_a_constant_component(body: Array) -> bool:
    """Return whether one component is constant, as in a Sun sensor's (1, tan a, tan b).

    A clipped sensor holds only some of its readings at one value.
    """
    return bool((np.mean(body == np.median(body, axis=0), axis=0) > 0.95).any())


def screen(samples: Samples) -> tuple[Array, Array, list[str]]:
    """Return every row's verdict and sensor, and the sensors' names.

    With no names, sensors are told apart by their references.
    """
    reference = checks.unit_vectors("reference", samples.reference, len(samples.t))
    verdicts, groups = np.zeros((2, len(samples.t)), np.int32)
    names = [None] if samples.names is None else sorted(set(samples.names.tolist()))
    for index, name in enumerate(names):
        rows = np.flatnonzero(samples.present & (name is None or samples.names == name))
        verdicts[rows], found, _ = screening.screen_record(
            samples.t[rows], samples.body[rows], reference[rows]
        )
        if len(rows) and _has_a_constant_component(samples.body[rows]):
            verdicts[rows[verdicts[rows] == screening.CLIPPED]] = screening.FRESH
        groups[rows] = index
        if len(names) == 1 and not name:
            pooled = np.where(np.bincount(found, minlength=1)[found] < _MIN_GROUP, 0, found)
            groups[rows] = np.unique(pooled, return_inverse=True)[1]
            return verdicts, groups, [f"sensor {n + 1}" for n in range(groups.max(initial=0) + 1)]
    return verdicts, groups, [name or "unnamed" for name in names]

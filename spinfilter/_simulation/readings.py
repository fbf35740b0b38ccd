"""What the sensors that sample at set times read: vectors, projections and attitudes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data import checks
from .._data.errors import InputError
from .._data.projections import Projections
from .._math.types import Array
from .._telemetry.inputs import StarTracker
from . import faults
from .effects import calibration_errors
from .flight import Flight
from .sensors import Sensor, is_in_view, random_directions, schedule

_COUNTS = 3000  # of a raw magnetometer, in a field of the mean strength
_ROLL_NOISE = 6.0  # a star tracker's, over that across its boresight: typical of a 20° field


class Vectors(NamedTuple):
    """The rows of a `Simulation`, at times from the start."""

    t: Array
    sensor: Array
    body: Array
    reference: Array
    sigma: Array
    wild: Array
    attitude: Rotation
    angular_velocity: Array


def vectors_of(
    sensors: Sequence[Sensor], streams: Sequence[np.random.Generator], flight: Flight
) -> Vectors | None:
    """Return the samples of these sensors in the order of their stamps, or None for no sample."""
    parts = [schedule(s, flight, random) for s, random in zip(sensors, streams, strict=True)]
    if not any(len(part.t) for part in parts):
        return None
    owner = np.repeat(np.arange(len(parts)), [len(part.t) for part in parts])
    columns = [owner, *map(np.concatenate, zip(*parts, strict=True))]
    order = columns[1].argsort(kind="stable")
    owner, t, reference, wild, is_kept = (column[order] for column in columns)
    sigma = np.array([sensor.sigma for sensor in sensors], float)[owner]
    attitudes, rates = flight.at(t)
    true_body, body = attitudes.apply(reference, inverse=True), np.empty((len(t), 3))
    for random in dict.fromkeys(streams):
        if (rows := np.array([stream is random for stream in streams])[owner]).any():
            body[rows] = _noisy(true_body[rows], sigma[rows], wild[rows], random)

    stamps = t.copy()
    for index, (sensor, random) in enumerate(zip(sensors, streams, strict=True)):
        is_kept[owner == index] &= is_in_view(sensor, true_body[owner == index])
        if not (rows := is_kept & (owner == index)).any():
            continue
        unit = 1.0
        if sensor.raw:  # its noise is the same in nT all along the orbit
            strength = np.linalg.norm(reference[rows], axis=1)
            unit = float(strength.mean())
            noisy = true_body[rows] / unit + sensor.sigma * random.normal(size=(len(strength), 3))
            body[rows] = np.where(wild[rows, None], body[rows], noisy)
            sigma[rows] *= unit / strength
        if sensor.faults is not None:
            body[rows] = faults.readings(
                sensor.faults, t[rows], body[rows], attitudes[rows], random
            )
            reference[rows] = unit * faults.references(
                sensor.faults, reference[rows] / unit, random
            )
            stamps[rows] = faults.stamps(sensor.faults, t[rows]).clip(0)
        if sensor.raw:
            matrix, bias = calibration_errors(random)
            body[rows] = np.rint(_COUNTS * (body[rows] @ matrix + bias))

    if not is_kept.any():
        return None
    if (stamps != t).any():
        attitudes, rates = flight.at(stamps)  # the truth is that at the time stamped
    kept = np.flatnonzero(is_kept)[stamps[is_kept].argsort(kind="stable")]
    names = np.array([sensor.name for sensor in sensors])[owner]
    found = stamps, names, body, reference, sigma, wild, attitudes, rates
    return Vectors(*(column[kept] for column in found))


def projections_of(sensor: Sensor, flight: Flight, random: np.random.Generator) -> Projections:
    """Return a scalar sensor's noisy samples."""
    if sensor.kind not in ("linear", "photodiode", "slit"):
        raise InputError(f"kind must be 'linear', 'photodiode' or 'slit', not {sensor.kind!r:.60}")
    normal = checks.direction("normal", sensor.normal)  # type: ignore[arg-type]
    planned = schedule(sensor, flight, random)
    t, reference, wild, is_kept = (column[planned.t.argsort()] for column in planned)

    def in_body() -> Array:
        return flight.at(t)[0].inv().apply(reference) if len(t) else reference

    if sensor.kind == "slit":
        values = in_body() @ normal
        rising = (values[:-1] < 0) & (values[1:] >= 0) & (np.diff(t) < 2 * sensor.period)
        rows = np.flatnonzero(rising)
        t = t[rows] + np.diff(t)[rows] * values[rows] / -np.diff(values)[rows]
        reference, wild, is_kept = reference[rows], wild[rows], is_kept[rows]
    body, clipped = in_body(), sensor.kind == "photodiode"
    values = body @ normal
    values = (values.clip(0) if clipped else values) + sensor.sigma * random.normal(size=len(t))
    values[wild] = random.uniform(-1 + clipped, 1, wild.sum())
    sigma = max(sensor.sigma, 1e-9)
    every = Projections(flight.start + t, values, normal, reference, sigma, clipped=clipped)
    return every[is_kept & is_in_view(sensor, body)]


def fixes_of(sensor: Sensor, flight: Flight, random: np.random.Generator) -> StarTracker:
    """Return a star tracker's noisy fixes. A wild one is any attitude at all."""
    t, _, wild, is_kept = schedule(sensor, flight, random)
    sigma = sensor.sigma * np.array([1, 1, _ROLL_NOISE])
    turns = sigma * random.normal(size=(len(t), 3))
    if not is_kept.any():
        return StarTracker(sensor.name, np.empty(0), np.empty((0, 4)))
    quaternions = (flight.at(t)[0] * Rotation.from_rotvec(turns)).as_quat()
    quaternions[wild] = random.normal(size=(wild.sum(), 4))
    kept = np.flatnonzero(is_kept)[t[is_kept].argsort()]
    attitudes = Rotation.from_quat(quaternions[kept])
    return StarTracker(
        sensor.name, flight.start + t[kept], attitudes, sigma if sensor.sigma else None
    )


def _noisy(body: Array, sigma: Array, wild: Array, random: np.random.Generator) -> Array:
    # Only the part of this turn across the vector moves it, by sigma on each axis.
    turns = random.normal(size=(len(body), 3)) * sigma[:, None]
    turns -= body * np.vecdot(turns, body)[:, None]
    noisy = Rotation.from_rotvec(turns).apply(body)
    noisy[wild] = random_directions(random, int(wild.sum()))
    return np.asarray(noisy)

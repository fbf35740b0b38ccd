"""The sensors that report a time: a Sun slit, and a horizon scanner."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from .._data import checks
from .._data.errors import InputError, LimitError
from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .._math.types import Array
from .._telemetry.inputs import HorizonCrossings, SunPulses
from .flight import Flight
from .sensors import MAX_SAMPLES, Sensor, is_eclipsed, is_in_view, source_of

_STEP_ANGLE = 0.15  # between the nodes of a cubic spline, which then errs by some microradians
_LEAST_RATE = 0.02  # rad/s: the steps allow for what the orbit and torques add to a slow body's
_LIMB_HEIGHTS = 20.0, 50.0  # km: where the infrared horizon lies


def crossings_of(
    sensor: Sensor, flight: Flight, orbit: Orbit, random: np.random.Generator
) -> SunPulses | HorizonCrossings:
    """Return the noisy crossings of a sensor of "pulses" or of the "horizon"."""
    boresight = checks.direction("boresight", sensor.boresight)  # type: ignore[arg-type]
    grid = _grid(flight)
    attitudes, rates = flight.at(grid)
    if is_slit := source_of(sensor) == "pulses":
        axis = checks.body_axis("axis", sensor.axis)
        if np.linalg.norm(normal := np.cross(axis, boresight)) < 1e-6:
            raise InputError(f"the boresight of {sensor.name!r:.60} must not be along its axis")
        suns = attitudes.apply(orbit.sun(flight.start + grid), inverse=True)
        t, _ = _zeros(grid, suns @ normal)
        sun = CubicSpline(grid, suns)(t)
        is_kept = (sun @ np.cross(normal, axis) > 0) & is_in_view(sensor, sun)
        is_kept &= orbit.sunlit(flight.start + t)
        values = np.arccos((sun @ axis).clip(-1, 1)) + sensor.sigma * random.normal(size=len(t))
    else:
        position = orbit.position(flight.start + grid)
        distance, limb = np.linalg.norm(position, axis=1), RADIUS + random.uniform(*_LIMB_HEIGHTS)
        below = -np.vecdot(attitudes.apply(boresight), position) / distance
        t, values = _zeros(grid, below - np.sqrt((1 - (limb / distance) ** 2).clip(0)))
        is_kept = np.interp(t, grid, distance) > limb

    speed = np.interp(t, grid, np.linalg.norm(rates, axis=1)).clip(_LEAST_RATE)
    t = t + sensor.sigma / speed * random.normal(size=len(t))
    is_kept &= random.random(len(t)) >= sensor.lost
    t, values = t[is_kept], values[is_kept]
    false = random.random(len(t)) < sensor.wild
    t = np.append(t, random.uniform(0, flight.duration, false.sum()))
    values = np.append(values, values[false])
    kept = np.flatnonzero(~is_eclipsed(sensor, t) & (t >= 0) & (t <= flight.duration))
    kept = kept[t[kept].argsort()]
    t, values, sigma = flight.start + t[kept], values[kept], sensor.sigma or None
    if is_slit:
        aspect = values.clip(0, math.pi)
        return SunPulses(sensor.name, t, boresight, axis=axis, aspect=aspect, sigma=sigma)
    return HorizonCrossings(sensor.name, t, boresight, entering=values, sigma=sigma)


def _grid(flight: Flight) -> Array:
    """Return times between which the body turns by about `_STEP_ANGLE` at most."""
    changes = [disturbance.rate_change for disturbance in flight.disturbances]
    rates = [checks.finite_array("rate_change", change, (3,)) for change in changes]
    speed = _LEAST_RATE + float(np.linalg.norm([flight.rate, *rates], axis=1).sum())
    if (count := flight.duration * speed / _STEP_ANGLE) > MAX_SAMPLES:
        limit = MAX_SAMPLES * _STEP_ANGLE
        raise LimitError(f"with crossings, duration × the rate is past the limit of {limit:g} rad")
    return np.linspace(0, flight.duration, 4 + math.ceil(count))


def _zeros(t: Array, values: Array) -> tuple[Array, Array]:
    """Return the times at which a smooth signal changes sign, and whether it then rises."""
    rows = np.flatnonzero((values[:-1] < 0) != (values[1:] < 0))
    spline, low, high, rises = CubicSpline(t, values), t[rows], t[rows + 1], values[rows] < 0
    for _ in range(24):  # bisection, to 1e-8 rad
        middle = (low + high) / 2
        is_early = (spline(middle) < 0) == rises
        low, high = np.where(is_early, middle, low), np.where(is_early, high, middle)
    return (low + high) / 2, rises

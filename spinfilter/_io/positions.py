"""An orbit from a table's positions, whose unit may be unstated."""

import numpy as np

from .._data.errors import InputError
from .._environment.earth import MOON_MATTERS, gravity
from .._environment.orbit import Orbit, has_position
from .._math.statistics import subsample
from .._math.types import Array
from .reader import Measurements, has_unit

_METRES = 2e6  # from the Earth's centre: beyond any orbit in km, and below any in m
_SPACE = 100.0  # km: higher up, a path mostly falls freely
_STEP = 20.0  # seconds, over which gravity bends a path by 2 km, which no noise hides
_PROBES = 100


def orbit_through(data: Measurements, sensor: str, frame: str) -> Orbit:
    """Return the path through a sensor's rows, which may be in km or in m."""
    t, position = data.t[own := data.sensor == sensor], data.body[own]
    if frame != "geodetic":
        in_metres = len(t) and np.median(np.abs(position).max(axis=1)) > _METRES
        return Orbit.from_positions(t, position / 1000 if in_metres else position, frame)
    if has_unit(data, sensor) or not len(t):
        return Orbit.from_positions(t, position, frame)
    if np.quantile(np.unique(position[:, 2]), 0.9) > MOON_MATTERS:
        return Orbit.from_positions(t, position / [1, 1, 1000], frame)
    hint = "If the heights are not in km, give their unit in the header, as in alt (m)."
    try:
        orbit = Orbit.from_positions(t, position, frame)
    except InputError as error:
        raise InputError(f"{str(error).rstrip('.')}. {hint}") from None
    if 10 * (high := position[:, 2] > _SPACE).sum() > len(t) and not _falls(orbit, t[high]):
        raise InputError(f"the heights have no unit, and in km the path does not fall. {hint}")
    return orbit


def _falls(orbit: Orbit, t: Array) -> bool:
    """Return whether gravity gives most of the acceleration, at a quarter of the times."""
    t = subsample(
        t[has_position(orbit, t - 2 * _STEP) & has_position(orbit, t + 2 * _STEP)], _PROBES
    )
    before, now, after = (orbit.position(t + step) for step in (-_STEP, 0, _STEP))
    fall = gravity(now) * _STEP**2
    misses = np.linalg.norm(before + after - 2 * now - fall, axis=1)
    return bool(4 * (misses < np.linalg.norm(fall, axis=1) / 2).sum() >= len(t))

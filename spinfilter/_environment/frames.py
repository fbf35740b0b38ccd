"""Tables of positions in other frames, and whether they move as an orbit does."""

import erfa
import numpy as np

from .._data.errors import InputError
from .._math.statistics import subsample
from .._math.types import Array
from .earth import MOON_MATTERS, RADIUS, eme2000_to_fixed, gravity, mean_motion, teme_to_eme2000

FRAMES = ("EME2000", "TEME", "ITRF", "geodetic")
EARTH_FIXED = FRAMES[2:]
MAX_STEP_ARC = 0.5  # radians between the rows of a table, over which its frame can be checked
_ARC = 0.25  # radians between the points that are compared, or more if the rows are further apart
# The Earth's rotation seems to add 10% or more to gravity in low orbit.
_MISFIT, _NOISE = 0.015, 0.2  # the noise is in km, and allows for a poor fix
_PROBES = 200
# Under this height in km, an orbit has 0.85 of a circular one's speed even in a wrong frame.
_LOW, _SLOW = 2000.0, 0.8
_FIT_FIXED = "They fit an Earth-fixed frame, as a GPS receiver's do: give the frame as ITRF."
_SPEED_STEP = 5.0  # seconds, over which a radar's noise is small beside an orbit's motion


def from_geodetic(rows: Array) -> Array:
    """Return Earth-fixed km for latitude, longitude and height. What cannot be one is infinite."""
    present = np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    valid = present & (np.abs(rows) <= [np.pi / 2, 2 * np.pi, MOON_MATTERS]).all(axis=1)
    # A fill value is one row, however often it comes.
    invalid = len(np.unique(rows[present & ~valid], axis=0))
    if invalid > valid.sum() / 4:
        raise InputError(
            "geodetic positions must be latitude, longitude and height in km, in that order. The "
            "angles are in radians in the library, and in degrees on the command line."
        )
    fixed, (latitude, longitude, height) = np.zeros(rows.shape), rows[valid].T
    fixed[present], fixed[valid] = np.inf, erfa.gd2gc(1, longitude, latitude, 1000 * height) / 1000
    return fixed


def in_eme2000(t: Array, position: Array, frame: str) -> Array:
    if frame == "EME2000":
        return position
    matrices = teme_to_eme2000(t) if frame == "TEME" else eme2000_to_fixed(t).swapaxes(1, 2)
    return np.asarray(np.einsum("nij,nj->ni", matrices, position))


def check_frame(frame: object, frames: tuple[str, ...] = FRAMES) -> str:
    """Return the frame as `frames` spells it."""
    for name in frames:
        if isinstance(frame, str) and frame.lower() == name.lower():
            return name
    raise InputError(f"frame must be {', '.join(frames[:-1])} or {frames[-1]}, not {frame!r:.60}")


def is_suborbital(t: Array, position: Array) -> bool:
    """Return whether a path is mostly too slow for an orbit, as a rocket's or a balloon's is."""
    radius = np.median(np.linalg.norm(position, axis=1))
    slow = np.median(_speeds(t, position)) < _SLOW * radius * mean_motion(radius)
    return bool(slow and radius < RADIUS + _LOW)


def _speeds(t: Array, position: Array) -> Array:
    rows = np.union1d(np.unique(t // _SPEED_STEP, return_index=True)[1][:-1], [0, len(t) - 1])
    return np.asarray(np.linalg.norm(np.diff(position[rows], axis=0), axis=1) / np.diff(t[rows]))


def check_motion(t: Array, position: Array, frame: str, suborbital: bool) -> None:
    """Refuse an orbit that does not fall freely, and any path that plainly fits another frame.

    The times ascend. The positions have been turned from their stated `frame` into EME2000.
    """
    radii = np.linalg.norm(position, axis=1)
    if np.median(radii) > MOON_MATTERS or (suborbital and frame == "geodetic"):
        return
    if suborbital and frame not in EARTH_FIXED and _hovers(t, position):
        raise InputError(f"the positions stand nearly still in {frame}. {_FIT_FIXED}")
    rates = mean_motion(radii)
    steps = np.minimum(_ARC / rates, (t[-1] - t[0]) / 2.5)
    first = subsample(np.flatnonzero(t + 2 * steps <= t[-1]), _PROBES)
    step = steps[first]
    middle = t.searchsorted(t[first] + step).clip(max=len(t) - 1)
    rows = np.array([first, middle, t.searchsorted(t[middle] + step).clip(max=len(t) - 1)])
    arcs = np.diff(t[rows], axis=0) * rates[middle]
    rows = rows[:, ((arcs > 0) & (arcs < _ARC + MAX_STEP_ARC)).all(axis=0)].ravel()
    t, position = t[rows], position[rows]
    # One outlier spoils a triple, and so does a burn, so a quarter of them are enough.
    if not len(t) or _share_falling(t, position) > 0.25:
        return
    if frame == "geodetic":
        raise InputError(
            "the positions are too high or too fast for a rocket, and do not move as an orbit "
            "does. Check that the heights are in km, and that the times are theirs."
        )
    if frame == "ITRF":
        other = np.einsum("nij,nj->ni", eme2000_to_fixed(t), position)
        cause = "They fit an inertial frame: give EME2000 or TEME."
    else:
        other = in_eme2000(t, position, "ITRF")
        cause = _FIT_FIXED
    share = _share_falling(t, other)
    if suborbital and share < 0.75:  # so slow a path is much the same in both frames
        return
    if share <= 0.25:
        cause = "Check that they are in km, in the order x, y, z, and that the times are theirs."
    raise InputError(f"the positions do not move as an orbit does in {frame}. {cause}")


def _hovers(t: Array, position: Array) -> bool:
    """Return whether a path is far slower among the stars, at its slowest, than over the ground."""
    fixed = np.einsum("nij,nj->ni", eme2000_to_fixed(t), position)
    inertial, ground = (np.quantile(_speeds(t, path), 0.1) for path in (position, fixed))
    return bool(inertial < ground / 4)


def _share_falling(t: Array, position: Array) -> float:
    """Return the share of the triples that obey Numerov's formula for unequal steps.

    The rows hold the first point of every triple, then the second, then the third.
    """
    before, now, after = points = position.reshape(3, -1, 3)
    a, b = np.diff(t.reshape(3, -1, 1), axis=0)
    weights = np.array([a + b - b**2 / a, (a + b) * (3 + a / b + b / a), a + b - a**2 / b])
    fall = (weights * gravity(points)).sum(axis=0) * a * b / (12 * (a + b))
    residuals = np.linalg.norm((b * before + a * after) / (a + b) - now - fall, axis=1)
    return float(np.mean(residuals < _MISFIT * np.linalg.norm(fall, axis=1) + _NOISE))

"""Tables of positions in other frames, and whether they move as an orbit does."""

import numpy as np

from .._data.errors import InputError
from .._math.statistics import subsample
from .._math.types import Array
from .earth import MOON_MATTERS, eme2000_to_fixed, gravity, mean_motion, teme_to_eme2000

FRAMES = ("EME2000", "TEME", "ITRF")
MAX_STEP_ARC = 0.5  # radians between the rows of a table, over which its frame can be checked
_ARC = 0.25  # radians between the points that are compared, or more if the rows are further apart
# The Earth's rotation seems to add 10% or more to gravity in low orbit.
_MISFIT, _NOISE = 0.015, 0.2  # the noise is in km, and allows for a poor fix
_PROBES = 200


def in_eme2000(t: Array, position: Array, frame: str) -> Array:
    if frame == "EME2000":
        return position
    matrices = teme_to_eme2000(t) if frame == "TEME" else eme2000_to_fixed(t).swapaxes(1, 2)
    return np.asarray(np.einsum("nij,nj->ni", matrices, position))


def check_frame(frame: object) -> str:
    if not isinstance(frame, str) or frame.upper() not in FRAMES:
        raise InputError(f"frame must be EME2000, TEME or ITRF, not {frame!r:.60}")
    return frame.upper()


def check_orbital_motion(t: Array, position: Array, frame: str) -> None:
    """Refuse positions that do not fall freely, and name the frame in which they would.

    The times ascend. The positions have been turned from their stated `frame` into EME2000.
    """
    radii = np.linalg.norm(position, axis=1)
    if np.median(radii) > MOON_MATTERS:
        return
    rates = mean_motion(radii)
    steps = np.minimum(_ARC / rates, (t[-1] - t[0]) / 2.5)
    first = subsample(np.flatnonzero(t + 2 * steps <= t[-1]), _PROBES)
    step = steps[first]
    middle = t.searchsorted(t[first] + step).clip(max=len(t) - 1)
    rows = np.array([first, middle, t.searchsorted(t[middle] + step).clip(max=len(t) - 1)])
    arcs = np.diff(t[rows], axis=0) * rates[middle]
    rows = rows[:, ((arcs > 0) & (arcs < _ARC + MAX_STEP_ARC)).all(axis=0)].ravel()
    t, position = t[rows], position[rows]
    if not len(t) or _falls_freely(t, position):
        return
    if frame == "ITRF":
        other = np.einsum("nij,nj->ni", eme2000_to_fixed(t), position)
        cause = "They fit an inertial frame: give EME2000 or TEME."
    else:
        other = in_eme2000(t, position, "ITRF")
        cause = "They fit an Earth-fixed frame, as a GPS receiver's do: give the frame as ITRF."
    if not _falls_freely(t, other):
        cause = "Check that they are in km, in the order x, y, z, and that the times are theirs."
    raise InputError(f"the positions do not move as an orbit does in {frame}. {cause}")


def _falls_freely(t: Array, position: Array) -> bool:
    """Return whether a quarter of the triples obey Numerov's formula for unequal steps.

    The rows hold the first point of every triple, then the second, then the third. One outlier
    spoils a triple, and so does a burn.
    """
    before, now, after = points = position.reshape(3, -1, 3)
    a, b = np.diff(t.reshape(3, -1, 1), axis=0)
    weights = np.array([a + b - b**2 / a, (a + b) * (3 + a / b + b / a), a + b - a**2 / b])
    fall = (weights * gravity(points)).sum(axis=0) * a * b / (12 * (a + b))
    residuals = np.linalg.norm((b * before + a * after) / (a + b) - now - fall, axis=1)
    return bool(np.mean(residuals < _MISFIT * np.linalg.norm(fall, axis=1) + _NOISE) > 0.25)

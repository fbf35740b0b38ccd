"""Tables of positions in other frames, and whether they move as an orbit does."""

from collections.abc import Callable

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .earth import eme2000_to_fixed, teme_to_eme2000

FRAMES = ("EME2000", "TEME", "ITRF")
_GM = 398600.4418  # km³/s²
_ARC = 0.15  # radians between the points that are compared
_FURTHEST = 5e4  # km: beyond this the Moon may pull as hard as a wrong frame seems to
# Oblateness adds 0.2% to gravity, and the Earth's rotation seems to add 10% or more in low orbit.
_MISFIT, _NOISE = 0.03, 0.2  # the noise is in km, and allows for a poor fix
_PROBES = 40


def in_eme2000(t: Array, position: Array, frame: str) -> Array:
    if frame == "EME2000":
        return position
    matrices = teme_to_eme2000(t) if frame == "TEME" else eme2000_to_fixed(t).swapaxes(1, 2)
    return np.asarray(np.einsum("nij,nj->ni", matrices, position))


def check_frame(frame: object) -> str:
    if not isinstance(frame, str) or frame.upper() not in FRAMES:
        raise InputError(f"frame must be EME2000, TEME or ITRF, not {frame!r:.60}")
    return frame.upper()


def check_orbital_motion(
    position: Callable[[Array], Array], start: float, stop: float, frame: str
) -> None:
    """`position` is in EME2000, if the positions that it was made from are in their `frame`."""
    radius = float(np.linalg.norm(position(np.linspace(start, stop, _PROBES)), axis=1).min())
    step = min(_ARC * np.sqrt(radius**3 / _GM), (stop - start) / 2)
    t = (np.linspace(start + step, stop - step, _PROBES) + np.array([[-step], [0], [step]])).ravel()
    found = position(t)
    if radius > _FURTHEST or _falls_freely(found, step):
        return
    if frame == "ITRF":
        other = np.einsum("nij,nj->ni", eme2000_to_fixed(t), found)
        cause = "They fit an inertial frame: give EME2000 or TEME."
    else:
        other = in_eme2000(t, found, "ITRF")
        cause = "They fit an Earth-fixed frame, as a GPS receiver's do: give the frame as ITRF."
    if not _falls_freely(other, step):
        cause = "Check that they are in km, in the order x, y, z, and that the times are theirs."
    raise InputError(f"the positions do not move as an orbit does in {frame}. {cause}")


def _falls_freely(positions: Array, step: float) -> bool:
    """By Numerov's formula, for three sets of positions that are a step apart."""
    before, now, after = points = positions.reshape(3, -1, 3)
    falls = -_GM * step**2 * points / np.linalg.norm(points, axis=2, keepdims=True) ** 3
    misses = before - 2 * now + after - (falls[0] + 10 * falls[1] + falls[2]) / 12
    allowed = _MISFIT * np.linalg.norm(falls[1], axis=1) + _NOISE
    return bool(np.median(np.linalg.norm(misses, axis=1) / allowed) < 1)

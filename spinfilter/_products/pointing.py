"""Where a direction in the body points, and the attitude against other frames."""

from collections.abc import Mapping
from typing import NamedTuple

import erfa
import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks
from .._data.errors import InputError
from .._data.track import Track
from .._environment.earth import RADIUS, eme2000_to_fixed, geodetic
from .._environment.frames import check_frame
from .._environment.orbit import Orbit, has_position
from .._math.rotations import angles_between
from .._math.types import Array

_SEMI_AXES = RADIUS * np.array([1, 1, 1 - 1 / 298.257223563])  # of WGS 84
DESPUN_AXES = {
    "EME2000": ("eme2000_x", "eme2000_y", "eme2000_z"),
    "ITRF": ("itrf_x", "itrf_y", "itrf_z"),
    "ENU": ("east", "north", "up"),
    "orbit": ("orbit_x", "orbit_y", "orbit_z"),
}


class Pointing(NamedTuple):
    """Angles in radians, a row an epoch, with NaN where there is no attitude."""

    right_ascension: Array
    declination: Array
    sun_angle: Array
    nadir_angle: Array
    """From the Earth's centre."""
    ram_angle: Array
    """From the inertial velocity."""
    latitude: Array
    """Geodetic, of the point on the ellipsoid that it looks at. It is NaN off the Earth."""
    longitude: Array
    sigma: Array
    """The root mean square angle by which the direction may be off."""


def pointing(track: Track, orbit: Orbit, direction: ArrayLike) -> Pointing:
    """Return where a direction in the body points. The track is in Unix time and EME2000."""
    rows, t, attitude = tracked_rows(track, orbit)
    own, found = checks.direction("direction", direction), np.full((8, len(track)), np.nan)
    if attitude is not None:
        look, position = attitude.apply(np.array(own)), orbit.position(t)
        covariance = track.covariance[rows, :3, :3]
        found[:, rows] = (
            np.arctan2(look[:, 1], look[:, 0]) % (2 * np.pi),
            np.arctan2(look[:, 2], np.hypot(look[:, 0], look[:, 1])),
            *(angles_between(look, _unit(e)) for e in (orbit.sun(t), -position, orbit.velocity(t))),
            *_ground_point(*(_fixed(t, vectors) for vectors in (position, look))),
            np.sqrt(np.maximum(covariance.trace(0, 1, 2) - covariance @ own @ own, 0)),
        )
    return Pointing(*found)


def roll_pitch_yaw(track: Track, orbit: Orbit) -> Array:
    """Return radians (n, 3), from the orbit's frame to the body: yaw, then pitch, then roll.

    That frame has z to the nadir, and y against the orbit's normal.
    """
    (rows, t, attitude), found = tracked_rows(track, orbit), np.full((len(track), 3), np.nan)
    if attitude is not None:
        matrix = _axes("orbit", t, orbit) @ attitude.as_matrix()
        (a, _, _), (b, _, _), (c, d, e) = matrix.transpose(1, 2, 0)
        angles = np.arctan2(d, e), np.arctan2(-c, np.hypot(a, b)), np.arctan2(b, a)
        found[rows] = np.transpose(angles)
    return found


def despin(
    track: Track, vectors: ArrayLike, orbit: Orbit | None = None, frame: str = "EME2000"
) -> Array:
    """Return body vectors (n, 3), a row an epoch, in another frame, with NaN where not tracked.

    `frame` is "EME2000", "ITRF", "ENU" (geodetic east, north and up at the spacecraft) or "orbit"
    (that of `roll_pitch_yaw`). The last two need the `orbit`. One vector (3,) serves every row.
    """
    frame = check_frame(frame, tuple(DESPUN_AXES))
    if orbit is None and frame in ("ENU", "orbit"):
        raise InputError(f"the frame {frame} needs an orbit")
    (rows, t, attitude), given = (
        tracked_rows(track, orbit, True),
        checks.real_array("vectors", vectors),
    )
    given = np.tile(given, (len(track), 1)) if given.shape == (3,) else given
    given, found = checks.vector_rows("vectors", given, len(track)), np.full(given.shape, np.nan)
    if attitude is not None:
        matrices = _axes(frame, t, orbit) @ attitude.as_matrix()
        found[rows] = np.einsum("nij,nj->ni", matrices, given[rows])
    return found


def _axes(frame: str, t: Array, orbit: Orbit | None) -> Array:
    """Return the matrices from EME2000 to a frame."""
    if frame == "EME2000":
        return np.eye(3)
    if frame == "ITRF" or orbit is None:
        return eme2000_to_fixed(t)
    if frame == "orbit":
        down = _unit(-orbit.position(t))
        side = _unit(np.cross(down, orbit.velocity(t)))
        return np.stack([np.cross(side, down), side, down], axis=1)
    to_fixed = eme2000_to_fixed(t)
    latitude, longitude, _ = geodetic(np.einsum("nij,nj->ni", to_fixed, orbit.position(t)))
    return np.asarray(erfa.rx(np.pi / 2 - latitude, erfa.rz(np.pi / 2 + longitude, to_fixed)))


def orbit_columns(
    track: Track, orbit: Orbit, boresights: Mapping[str, ArrayLike]
) -> dict[str, Array]:
    """Return the columns that an orbit adds to a CSV, by name. Untracked rows are NaN."""
    (rows, t, _), place = tracked_rows(track, orbit), np.full((4, len(track)), np.nan)
    if len(t):
        latitude, longitude, height = geodetic(_fixed(t, orbit.position(t)))
        place[:, rows] = *np.degrees([latitude, longitude]), height, orbit.sunlit(t)
    names = (
        "latitude_deg",
        "longitude_deg",
        "height_km",
        "sunlit",
        "roll_deg",
        "pitch_deg",
        "yaw_deg",
    )
    columns = dict(zip(names, [*place, *np.degrees(roll_pitch_yaw(track, orbit)).T], strict=True))
    for name, direction in boresights.items():
        parts = "ra", "dec", "sun", "nadir", "ram", "lat", "lon", "sigma"
        angles = np.degrees(pointing(track, orbit, direction))
        columns |= {
            f"{name}_{part}_deg": values for part, values in zip(parts, angles, strict=True)
        }
    return columns


def tracked_rows(
    track: Track, orbit: Orbit | None, may_lack_orbit: bool = False
) -> tuple[Array, Array, Rotation | None]:
    """Return a mask of the rows with an attitude and a position, their times and attitudes."""
    if not isinstance(track, Track) or not (
        isinstance(orbit, Orbit) or (may_lack_orbit and orbit is None)
    ):
        raise InputError("give a Track, such as a reconstruction's, and then an Orbit")
    rows = track.tracking & (orbit is None or has_position(orbit, track.time))
    attitude = Rotation.from_quat(track.quaternion_xyzw[rows]) if rows.any() else None
    return rows, track.time[rows], attitude


def _ground_point(position: Array, look: Array) -> Array:
    """Return the latitude and longitude at which a ray meets the ellipsoid, or NaN.

    Scaled by its axes, the ellipsoid is a sphere.
    """
    start, step = position / _SEMI_AXES, look / _SEMI_AXES
    a, b, c = np.vecdot(step, step), np.vecdot(start, step), np.vecdot(start, start) - 1
    hits = (b * b >= a * c) & (b < 0)
    distance = (-b - np.sqrt(np.maximum(b * b - a * c, 0))) / a
    return np.where(hits, geodetic(position + distance[:, None] * look)[:2], np.nan)


def _fixed(t: Array, vectors: Array) -> Array:
    return np.asarray(np.einsum("nij,nj->ni", eme2000_to_fixed(t), vectors))


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

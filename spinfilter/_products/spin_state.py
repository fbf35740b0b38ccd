"""A spinner's period, phase, coning and angular momentum."""

import math
from typing import NamedTuple

import numpy as np

from .._data.track import Track
from .._environment.orbit import Orbit
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .pointing import tracked_rows

_EQUAL_MOMENTS = 0.01  # of the greatest: between closer ones, a fit cannot place the axes
_ALONG = math.cos(THRESHOLDS.harmless_angle)
_UNSTEADY = 0.1  # of a segment's rows: if more leave its axis, by five sigmas, it nutates


class SpinState(NamedTuple):
    """Seconds and radians, a row an epoch, with NaN where there is no answer."""

    period: Array
    """2π over the size of the angular velocity."""
    phase: Array
    """From 0 to 2π, and growing. It is 0 as the Sun crosses the half-plane through the spin axis
    and the body's x, or its y for a spin about x."""
    coning: Array
    """The angle from the angular momentum to the principal axis that circles it."""
    right_ascension: Array
    """Of the angular momentum."""
    declination: Array


def spin_state(track: Track, orbit: Orbit) -> SpinState:
    """Return the spin of a track that is in Unix time and EME2000.

    Where the body nutates and the track has no inertia, only the period and the phase are known.
    """
    (rows, t, attitude), found = tracked_rows(track, orbit), np.full((5, len(track)), np.nan)
    if attitude is None:
        return SpinState(*found)
    momentum, speed = (
        body_momentum(track, rows),
        np.linalg.norm(track.angular_velocity[rows], axis=1),
    )
    with np.errstate(divide="ignore", invalid="ignore"):  # at rest there is no axis
        momentum /= np.linalg.norm(momentum, axis=1, keepdims=True)
        axis, period = _spin_axis(track, rows, momentum), math.tau / speed
    sun, (x, y, z) = attitude.inv().apply(orbit.sun(t)), attitude.apply(momentum).T
    zero = np.eye(3)[(np.abs(axis).argmax(axis=1) == 0).astype(int)]
    sun, zero = np.cross(axis, sun), np.cross(axis, zero)
    found[:, rows] = (
        np.where(speed > 0, period, np.nan),
        np.arctan2(np.vecdot(axis, np.cross(sun, zero)), np.vecdot(sun, zero)) % math.tau,
        np.arctan2(np.linalg.norm(np.cross(axis, momentum), axis=1), np.vecdot(axis, momentum)),
        np.arctan2(y, x) % math.tau,
        np.arctan2(z, np.hypot(x, y)),
    )
    found[2:, _lacks_inertia(track)] = np.nan
    return SpinState(*found)


def spin_columns(track: Track, orbit: Orbit) -> dict[str, Array]:
    """Return the columns of a CSV, by name."""
    period, *angles = spin_state(track, orbit)
    names = "spin_phase", "coning", "momentum_right_ascension", "momentum_declination"
    degrees = {f"{name}_deg": np.degrees(a) for name, a in zip(names, angles, strict=True)}
    return {"spin_period_s": period} | degrees


def body_momentum(track: Track, rows: Array) -> Array:
    """Return the angular momentum in the body frame, at tracked rows."""
    own = (inertia_tensors(track, rows) @ track.angular_velocity[rows, :, None])[..., 0]
    return np.asarray(own if track.wheel_momentum is None else own + track.wheel_momentum)


def inertia_tensors(track: Track, rows: Array) -> Array:
    """Return the inertia at tracked rows. A steady spin that shows none takes a sphere's."""
    tensors = [np.eye(3) if tensor is None else tensor for tensor in _inertias(track)]
    return np.asarray(np.reshape(tensors, (-1, 3, 3))[track.segment[rows]])


def _inertias(track: Track) -> tuple[Array | None, ...]:
    return track.inertias or (track.inertia,) * (track.segment.max(initial=-1) + 1)


def _spin_axis(track: Track, rows: Array, momentum: Array) -> Array:
    """Return the principal axis about which the unit momentum moves in the body."""
    moments, axes = np.linalg.eigh(inertia_tensors(track, rows))
    parts = np.einsum("nij,ni->nj", axes, momentum)
    # The energy tells the major axis from the minor. A wheel can hold the middle one too.
    chosen = np.where(np.vecdot(parts**2, 1 / moments) * moments[:, 1] < 1, 2, 0)
    nearest = np.abs(parts).argmax(axis=1)
    is_held = (np.abs(parts).max(axis=1) > _ALONG) | (track.wheel_momentum is not None)
    moment = np.take_along_axis(moments, np.where(is_held, nearest, chosen)[:, None], 1)
    is_equal = np.abs(moments - moment) < _EQUAL_MOMENTS * moments[:, 2:]
    axis = np.einsum("nij,nj->ni", axes, parts * is_equal)
    return np.asarray(axis / np.linalg.norm(axis, axis=1, keepdims=True))


def _lacks_inertia(track: Track) -> Array:
    """Return a mask of the segments that have no inertia, and whose axis moves in the body."""
    found = np.zeros(len(track), bool)
    for number in (n for n, inertia in enumerate(_inertias(track)) if inertia is None):
        rates = track.angular_velocity[rows := track.segment == number]
        if len(rates) and (usual := np.median(rates, axis=0)).any():
            across = np.cross(rates, usual / np.linalg.norm(usual))
            variances = np.einsum("nii->n", track.covariance[rows, 3:, 3:])
            is_off = np.vecdot(across, across) > THRESHOLDS.apart_chi2 * variances
            found[rows] = is_off.mean() > _UNSTEADY
    return found

"""A track's states between its rows."""

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.track import Track, empty_track
from .._math.thresholds import THRESHOLDS
from .._math.types import Array


def interpolated_track(track: Track, t: Array) -> Track:
    """Return the states at any times within a usual step of a tracked row, or between two.

    Each neighbour is carried to the time by the rates. Where the two disagree the covariance
    grows, and where they plainly do there is no state. The track is in time order.
    """
    found, known = empty_track(t, track.inertia), np.flatnonzero(track.tracking)
    if not len(known):
        return found
    steps = np.diff(np.unique(track.time))
    places = track.time[known].searchsorted(t)
    early, late = known[np.maximum(places - 1, 0)], known[np.minimum(places, len(known) - 1)]
    nearer = np.where(t - track.time[early] < track.time[late] - t, early, late)
    is_between = (late == early + 1) & (track.segment[early] == track.segment[late])
    early, late = (np.where(is_between, rows, nearer) for rows in (early, late))
    distance = np.abs(t - track.time[nearer])
    since, until = (t - track.time[early])[:, None], (track.time[late] - t)[:, None]
    share = np.where(is_between[:, None], since / np.maximum(since + until, 1e-300), 0)
    first, last = track.angular_velocity[early], track.angular_velocity[late]
    rate = first + share * (last - first)
    forth = Rotation.from_quat(track.quaternion_xyzw[early]) * _turn(first, rate, since)
    back = Rotation.from_quat(track.quaternion_xyzw[late]) * _turn(last, rate, -until)
    gap, covariance = (forth.inv() * back).as_rotvec(), track.covariance[nearer]
    squares, variances = np.vecdot(gap, gap), np.einsum("nii->n", covariance[:, :3, :3])
    agree = squares < np.maximum(THRESHOLDS.harmless_angle**2, THRESHOLDS.apart_chi2 * variances)
    is_near = distance <= (np.median(steps) if len(steps) else 0)
    rows = (is_between | is_near) & agree | (distance == 0)
    covariance[:, :3, :3] += (share[:, 0] * (1 - share[:, 0]) * squares)[:, None, None] * np.eye(3)
    found.segment[rows], found.covariance[rows] = track.segment[nearer[rows]], covariance[rows]
    found.quaternion_xyzw[rows] = (forth * Rotation.from_rotvec(share * gap)).as_quat()[rows]
    found.angular_velocity[rows] = rate[rows]
    return found


def _turn(first: Array, last: Array, step: Array) -> Rotation:
    """Return the turn under a rate that changes evenly, with the coning term."""
    return Rotation.from_rotvec((first + last) * step / 2 + np.cross(first, last) * step**2 / 12)

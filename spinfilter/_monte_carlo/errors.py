"""A track's errors against the truth."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.track import Track
from .._math.types import Array

# A wrong row is too far off to be harmless, and further than any true covariance would allow.
_WRONG_ANGLE, _WRONG_SIGMAS = math.radians(2), 6


class Errors(NamedTuple):
    """An entry for each tracked row."""

    angle: Array
    square: Array
    """The error in sigmas, squared. Its mean is the NEES."""
    sigma: Array
    """The stated RMS angle."""

    @property
    def is_wrong(self) -> Array:
        is_far = (self.angle > _WRONG_ANGLE) & (self.square > _WRONG_SIGMAS**2)
        return np.asarray(is_far | np.isnan(self.sigma))

    @property
    def median(self) -> float:
        known = self.angle[np.isfinite(self.angle)]
        return float(np.median(known)) if len(known) else math.nan

    @property
    def nees(self) -> float:
        return float(self.square.mean()) if len(self.square) else math.nan


def stated_sigma(track: Track) -> Array:
    """Return the RMS angle of each tracked row. All are NaN if any row's numbers are unsound."""
    covariances = track.covariance[track.tracking, :3, :3]
    variances = covariances.trace(axis1=1, axis2=2)
    numbers = track.quaternion_xyzw[track.tracking], covariances
    is_sound = all(np.isfinite(values).all() for values in numbers) and (variances > 0).all()
    return np.asarray(np.sqrt(variances if is_sound else np.full(len(variances), np.nan)))


def track_errors(track: Track, truth: Rotation) -> Errors:
    """Return the errors of the tracked rows, given the true attitude of every row."""
    rows, sigma = track.tracking, stated_sigma(track)
    if not np.isfinite(sigma).any():
        return Errors(sigma, sigma, sigma)
    misses = (Rotation.from_quat(track.quaternion_xyzw[rows]).inv() * truth[rows]).as_rotvec()
    weights = np.linalg.pinv(track.covariance[rows, :3, :3])
    squares = np.einsum("ni,nij,nj->n", misses, weights, misses)
    return Errors(np.linalg.norm(misses, axis=1), squares, sigma)

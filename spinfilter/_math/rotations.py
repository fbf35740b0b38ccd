"""Rotation algebra on arrays. Quaternions are scalar-last and agree with SciPy's."""

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from . import wahba
from .geometry import across
from .types import Array

IDENTITY = np.eye(3)

# vector @ _SKEW is the flattened cross-product matrix.
_SKEW = np.array([np.cross(IDENTITY, axis).ravel() for axis in IDENTITY])


def skew(vectors: Array) -> Array:
    """Return cross-product matrices: (..., 3) to (..., 3, 3)."""
    return np.asarray(vectors.dot(_SKEW)).reshape(*vectors.shape, 3)


# The (9, 16) map from q qᵀ to the rotation matrix of q.
QUADRATIC_MAP = np.array([wahba.davenport(unit).ravel() for unit in np.eye(9).reshape(9, 3, 3)])


def to_matrix(quaternions: Array) -> Array:
    """Return rotation matrices of unit quaternions: (..., 4) to (..., 3, 3)."""
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(-1, 16)
    return np.asarray(products.dot(QUADRATIC_MAP.T)).reshape(*quaternions.shape[:-1], 3, 3)


def in_body(covariance: Array, quaternions: Array) -> Array:
    """Return an inertial covariance (3, 3) in the body frame of each attitude."""
    matrices = to_matrix(quaternions)
    return np.asarray(matrices.swapaxes(-1, -2) @ covariance @ matrices)


def davenport(profiles: Array) -> Array:
    """Return the 4×4 matrices K with qᵀ K q = <M, R(q)>, for 3×3 matrices M."""
    flat: Array = profiles.reshape(-1, 9).dot(QUADRATIC_MAP)
    return flat.reshape(*profiles.shape[:-2], 4, 4)


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Return `numpy.linalg.eigh` for one small matrix, at a third of the cost."""
    values, vectors, failed = dsyev(matrix)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def frame_about(axis: Array) -> Array:
    """Return a right-handed frame by rows, whose last row is the unit vector `axis`."""
    x, y, z = axis.tolist()
    return np.array((*across((x, y, z)), (x, y, z)))


def angles_between(first: Array, second: Array) -> Array:
    """Return angles between the rows of two arrays of unit vectors, accurate at 0 and at π."""
    apart, together = first - second, first + second
    squares = np.vecdot(apart, apart), np.vecdot(together, together)
    return np.asarray(2 * np.arctan2(np.sqrt(squares[0]), np.sqrt(squares[1])))


def widest_sigma(covariance: Array) -> float:
    """Return the standard deviation of the attitude about its least certain axis."""
    return math.sqrt(max(symmetric_eigen(covariance[:3, :3])[0][2], 0.0))


def align_signs(quaternions: Array) -> None:
    """Flip signs in place so that each quaternion lies near the last one before it."""
    rows = np.flatnonzero(np.isfinite(quaternions[:, 3]))
    flips = np.vecdot(quaternions[rows[1:]], quaternions[rows[:-1]]) < 0
    quaternions[rows[1:][flips.cumsum() % 2 == 1]] *= -1


def is_within(covariance: Array, sigma: float) -> bool:
    """Return whether an attitude's widest sigma is at most this. The trace is a quick bound."""
    total = covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2)
    return bool(total <= sigma**2 or (total <= 3 * sigma**2 and widest_sigma(covariance) <= sigma))


def has_one_reference(references: Array) -> bool:
    """Return whether these, in time order, mostly stay too close to show a roll about them."""
    units = references / np.linalg.norm(references, axis=1, keepdims=True)
    return bool(np.median(np.linalg.norm(np.diff(units, axis=0), axis=1)) <= np.radians(20))

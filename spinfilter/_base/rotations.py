"""Rotation algebra. Quaternions are scalar-last and agree with SciPy's."""

import math

import numpy as np
from scipy.linalg.lapack import dsyev

from .types import Array, Quaternion, Vector

IDENTITY = np.eye(3)

# vector @ _SKEW is the flattened cross-product matrix.
_SKEW = np.array([np.cross(IDENTITY, axis).ravel() for axis in IDENTITY])


def skew(vectors: Array) -> Array:
    """Cross-product matrices: (..., 3) to (..., 3, 3)."""
    return np.asarray(vectors.dot(_SKEW)).reshape(*vectors.shape, 3)


def _quadratic_map() -> Array:
    """The (9, 16) map from q qᵀ to the rotation matrix of q."""
    tensor = np.zeros((3, 3, 4, 4))
    for i in range(3):
        tensor[i, i] += np.diag([-1.0, -1.0, -1.0, 1.0])
        tensor[:, :, i, 3] = tensor[:, :, 3, i] = skew(IDENTITY[i])
        for j in range(3):
            tensor[i, j, i, j] += 1
            tensor[i, j, j, i] += 1
    return tensor.reshape(9, 16)


QUADRATIC_MAP = _quadratic_map()


def to_matrix(quaternions: Array) -> Array:
    """Rotation matrices of unit quaternions: (..., 4) to (..., 3, 3)."""
    products = (quaternions[..., :, None] * quaternions[..., None, :]).reshape(-1, 16)
    return np.asarray(products.dot(QUADRATIC_MAP.T)).reshape(*quaternions.shape[:-1], 3, 3)


def davenport(profiles: Array) -> Array:
    """The 4×4 matrices K with qᵀ K q = <M, R(q)>, for 3×3 matrices M."""
    flat: Array = profiles.reshape(-1, 9).dot(QUADRATIC_MAP)
    return flat.reshape(*profiles.shape[:-2], 4, 4)


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """`numpy.linalg.eigh` for one small matrix, at a third of the cost."""
    values, vectors, failed = dsyev(matrix)
    return np.linalg.eigh(matrix) if failed else (values, vectors)


def best_quaternion(profile: Array) -> Array:
    """Solve Wahba's problem: the rotation that maximises <M, R>."""
    return symmetric_eigen(davenport(profile))[1][:, 3]


def best_gains(profiles: Array) -> Array:
    """The optimal value of Wahba's problem, for each of a stack of matrices."""
    return np.linalg.eigvalsh(davenport(profiles))[..., 3]


def across(direction: Vector) -> tuple[Vector, Vector]:
    """Unit vectors u and v such that (u, v, direction) is a right-handed frame."""
    x, y, z = direction
    if abs(x) > abs(z):
        length = math.hypot(x, y)
        ux, uy, uz = -y / length, x / length, 0.0
    else:
        length = math.hypot(y, z)
        ux, uy, uz = 0.0, -z / length, y / length
    return (ux, uy, uz), (y * uz - z * uy, z * ux - x * uz, x * uy - y * ux)


def frame_about(axis: Array) -> Array:
    """A right-handed frame by rows, whose last row is the unit vector `axis`."""
    x, y, z = axis.tolist()
    return np.array((*across((x, y, z)), (x, y, z)))


def from_rotvec(x: float, y: float, z: float) -> Quaternion:
    angle = math.hypot(x, y, z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return x * scale, y * scale, z * scale, math.cos(angle / 2)


def compose(first: Quaternion, second: Quaternion) -> Quaternion:
    """The product `first * second`, normalised so that rounding cannot build up."""
    ax, ay, az, aw = first
    bx, by, bz, bw = second
    x = aw * bx + ax * bw + ay * bz - az * by
    y = aw * by + ay * bw + az * bx - ax * bz
    z = aw * bz + az * bw + ax * by - ay * bx
    w = aw * bw - ax * bx - ay * by - az * bz
    length = math.hypot(x, y, z, w)
    return x / length, y / length, z / length, w / length


def matrix_rows(quaternion: Quaternion) -> tuple[Vector, Vector, Vector]:
    """`to_matrix` for one quaternion, with no array in between."""
    x, y, z, w = quaternion
    return (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )


def difference(start: Quaternion, end: Quaternion) -> Vector:
    """The shortest rotation vector δθ with `end = start * exp(δθ)`."""
    x, y, z, w = compose((-start[0], -start[1], -start[2], start[3]), end)
    sine = math.hypot(x, y, z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return x * scale, y * scale, z * scale


def rotate_back(quaternion: Quaternion, vector: Vector) -> Vector:
    """Apply the inverse rotation: for an attitude, from inertial to body."""
    x, y, z, w = quaternion
    a, b, c = vector
    tx, ty, tz = 2 * (b * z - c * y), 2 * (c * x - a * z), 2 * (a * y - b * x)
    return (
        a + w * tx + ty * z - tz * y,
        b + w * ty + tz * x - tx * z,
        c + w * tz + tx * y - ty * x,
    )


def angles_between(first: Array, second: Array) -> Array:
    """Angles between the rows of two arrays of unit vectors, accurate at 0 and at π."""
    apart, together = first - second, first + second
    squares = np.vecdot(apart, apart), np.vecdot(together, together)
    return np.asarray(2 * np.arctan2(np.sqrt(squares[0]), np.sqrt(squares[1])))


def widest_sigma(covariance: Array) -> float:
    """The standard deviation of the attitude about its least certain axis."""
    return math.sqrt(max(symmetric_eigen(covariance[:3, :3])[0][2], 0.0))


def align_signs(quaternions: Array) -> None:
    """Flip signs in place so that each quaternion lies near the last one before it."""
    rows = np.flatnonzero(np.isfinite(quaternions[:, 3]))
    flips = np.vecdot(quaternions[rows[1:]], quaternions[rows[:-1]]) < 0
    quaternions[rows[1:][flips.cumsum() % 2 == 1]] *= -1

"""Vectors and scalar-last quaternions, as tuples of floats."""

import math

from .jit import helper, kernel
from .types import Array, Quaternion, Vector

SAFE_LENGTHS = (1e-100, 1e100)  # whose squares neither overflow nor vanish


@helper
def vector_at(table: Array, row: int, column: int) -> Vector:
    return table[row, column], table[row, column + 1], table[row, column + 2]


@helper
def quaternion_at(table: Array, row: int) -> Quaternion:
    return table[row, 0], table[row, 1], table[row, 2], table[row, 3]


@helper
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@helper
def unit_vector(k: int) -> Vector:
    return 1.0 * (k == 0), 1.0 * (k == 1), 1.0 * (k == 2)


@helper
def scaled(factor: float, v: Vector) -> Vector:
    return factor * v[0], factor * v[1], factor * v[2]


@helper
def plus(a: Vector, factor: float, b: Vector) -> Vector:
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@helper
def times(matrix: tuple[Vector, Vector, Vector], v: Vector) -> Vector:
    return dot(matrix[0], v), dot(matrix[1], v), dot(matrix[2], v)


@helper
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@helper
def distance(a: Vector, b: Vector) -> float:
    return math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@helper
def angle_between(a: Vector, b: Vector) -> float:
    normal = cross(a, b)
    return math.atan2(math.sqrt(dot(normal, normal)), dot(a, b))


@kernel
def normalise(vectors: Array) -> bool:
    """Make each row a unit vector in place, or stop and return False at one of no safe length."""
    for n in range(len(vectors)):
        x, y, z = vector_at(vectors, n, 0)
        length = math.sqrt(x * x + y * y + z * z)
        if not SAFE_LENGTHS[0] < length < SAFE_LENGTHS[1]:
            return False
        vectors[n, 0], vectors[n, 1], vectors[n, 2] = x / length, y / length, z / length
    return True


@helper
def across(direction: Vector) -> tuple[Vector, Vector]:
    """Return unit vectors u and v such that (u, v, direction) is a right-handed frame."""
    x, y, z = direction
    if abs(x) > abs(z):
        length = math.sqrt(x * x + y * y)
        first = -y / length, x / length, 0.0
    else:
        length = math.sqrt(y * y + z * z)
        first = 0.0, -z / length, y / length
    return first, cross(direction, first)


@helper
def from_rotvec(x: float, y: float, z: float) -> Quaternion:
    angle = math.sqrt(x * x + y * y + z * z)
    scale = math.sin(angle / 2) / angle if angle else 0.5
    return x * scale, y * scale, z * scale, math.cos(angle / 2)


@helper
def compose(first: Quaternion, second: Quaternion) -> Quaternion:
    """Return the product `first * second`, normalised so that rounding cannot build up."""
    ax, ay, az, aw = first
    bx, by, bz, bw = second
    x = aw * bx + ax * bw + ay * bz - az * by
    y = aw * by + ay * bw + az * bx - ax * bz
    z = aw * bz + az * bw + ax * by - ay * bx
    w = aw * bw - ax * bx - ay * by - az * bz
    length = math.sqrt(x * x + y * y + z * z + w * w)
    return x / length, y / length, z / length, w / length


@helper
def difference(start: Quaternion, end: Quaternion) -> Vector:
    """Return the shortest rotation vector δθ with `end = start * exp(δθ)`."""
    x, y, z, w = compose((-start[0], -start[1], -start[2], start[3]), end)
    sine = math.sqrt(x * x + y * y + z * z)
    scale = math.copysign(2 * math.atan2(sine, abs(w)) / sine, w) if sine else 0.0
    return x * scale, y * scale, z * scale


@helper
def rotate(quaternion: Quaternion, vector: Vector) -> Vector:
    """Return the rotated vector: for an attitude, from body to inertial."""
    x, y, z, w = quaternion
    a, b, c = vector
    tx, ty, tz = 2 * (y * c - z * b), 2 * (z * a - x * c), 2 * (x * b - y * a)
    return a + w * tx + y * tz - z * ty, b + w * ty + z * tx - x * tz, c + w * tz + x * ty - y * tx


@helper
def rotate_back(quaternion: Quaternion, vector: Vector) -> Vector:
    return rotate((quaternion[0], quaternion[1], quaternion[2], -quaternion[3]), vector)

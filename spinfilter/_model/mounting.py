"""How a sensor is turned against the body: a rotation vector of any size."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.findings import FindingKind
from .._math.rotations import IDENTITY, skew
from .._math.types import Array

UNEXPECTED = 0.2  # radians, or a share of the scale: more is no tolerance of manufacture
TURNED = FindingKind("has its axes turned by {degrees:.0f}°, or swapped")
INVERTED = FindingKind("has an axis inverted, or two swapped")
_SIDE = np.array([0.61, 0.34, 0.72])  # any direction that no usual mounting is square to


def rotation_and_jacobian(turn: Array) -> tuple[Array, Array]:
    """Return the matrix, and its derivatives (3, 3, 3) by the components of the rotation vector."""
    angle, cross = max(math.hypot(*turn), 1e-4), skew(turn)
    first, second = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    rotation = IDENTITY + first * cross + second * cross @ cross
    jacobian = IDENTITY + second * cross + (1 - first) / angle**2 * cross @ cross
    return rotation, skew(jacobian.T) @ rotation


def rotation_vector(matrix: Array) -> Array:
    """Return the rotation vector of a matrix.

    A half turn has two, and every pass must begin at the same one.
    """
    turn = Rotation.from_matrix(matrix).as_rotvec()
    if (angle := np.linalg.norm(turn)) > 0.75 * math.pi and turn @ _SIDE < 0:
        turn = turn * (1 - math.tau / angle)
    return np.asarray(turn)


def angle_of(turn: Array) -> float:
    return abs(math.remainder(math.hypot(*turn), math.tau))

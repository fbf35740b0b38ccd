"""Wahba's problem: the rotation R that maximises the gain <M, R>, for a 3×3 profile M."""

import math

from .geometry import cross, dot, quaternion_at, vector_at
from .jit import helper
from .matrices import diagonalise, zeros
from .types import Array, Quaternion, Vector


@helper
def add_to_profile(profile: Array, weight: float, reference: Vector, measured: Vector) -> None:
    for i in range(3):
        for j in range(3):
            profile[i, j] += weight * reference[i] * measured[j]


@helper
def davenport(profile: Array) -> Array:
    """Return the 4×4 matrix K with qᵀ K q = <M, R(q)>."""
    matrix, trace = zeros(4, 4), profile[0, 0] + profile[1, 1] + profile[2, 2]
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        matrix[i, i] = 2 * profile[i, i] - trace
        matrix[j, k] = matrix[k, j] = profile[j, k] + profile[k, j]
        matrix[i, 3] = matrix[3, i] = profile[k, j] - profile[j, k]
    matrix[3, 3] = trace
    return matrix


@helper
def best_attitude(profile: Array) -> tuple[Quaternion, float]:
    """Return the optimal quaternion, and its gain."""
    matrix = davenport(profile)
    vectors, top = diagonalise(matrix)
    return quaternion_at(vectors, top), matrix[top, top]


@helper
def best_gain(profile: Array) -> float:
    """Return the gain alone, by Newton's method on the characteristic polynomial of K."""
    a, b, c = vector_at(profile, 0, 0), vector_at(profile, 1, 0), vector_at(profile, 2, 0)
    bc, ca, ab = cross(b, c), cross(c, a), cross(a, b)
    norm_squared, determinant = dot(a, a) + dot(b, b) + dot(c, c), dot(a, bc)
    adjugate = dot(bc, bc) + dot(ca, ca) + dot(ab, ab)
    gain = math.sqrt(norm_squared + 2 * math.sqrt(3 * adjugate))  # no less than the root
    for _ in range(20):
        excess = gain * gain - norm_squared
        derivative = 4 * gain * excess - 8 * determinant
        if derivative <= 0.05 * gain * gain * gain:
            break  # a nearly double root would lose digits that the proofs need
        step = (excess * excess - 8 * gain * determinant - 4 * adjugate) / derivative
        gain -= step
        if step < 1e-9 * gain:
            return gain
    return best_attitude(profile)[1]

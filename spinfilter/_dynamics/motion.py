"""How the attitude and its errors move: at a constant body rate, or as a rigid body.

A `tensor` of zeros means a constant rate. So does None, which spares compiling Euler's equations.
`shapes` (m, 3, 3) are the ways in which the tensor may be wrong.
"""

import math

from .._math.geometry import dot, from_rotvec
from .._math.jit import helper, kernel
from .._math.matrices import zeros
from .._math.types import Array, Vector
from .euler import euler_coefficients, integrate

EXACT = 1e-14  # the tolerance that integrates to rounding error


@helper
def stumpff(angle: float) -> tuple[float, float, float, float]:
    """Return c_k = Σ_j (-θ²)^j / (k + 2j)! for k = 2..5, without cancellation at small θ."""
    s = angle * angle
    if angle < 0.25:
        c4 = (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))) / 24
        c5 = (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156)))) / 120
        return 0.5 - s * c4, 1 / 6 - s * c5, c4, c5
    c2, c3 = (1 - math.cos(angle)) / s, (1 - math.sin(angle) / angle) / s
    return c2, c3, (0.5 - c2) / s, (1 / 6 - c3) / s


@helper
def cross_polynomial(v: Vector, i: int, j: int, a: float, b: float, c: float) -> float:
    """Return entry (i, j) of a I + b [v×] + c [v×]²."""
    if i == j:
        return a + c * (v[i] * v[i] - dot(v, v))
    return c * v[i] * v[j] + (b if i == (j + 1) % 3 else -b) * v[3 - i - j]


@helper
def follow(
    rate: Vector, offsets: Array, tensor: Array | None, shapes: Array, errors: int, tolerance: float
) -> Array:
    """Return a row for each ascending offset: the turn from the body then to 0, and the rate.

    After them come (δθ, δω) for a unit error in each component of the first rate, and in each
    shape, as far as `errors` asks.
    """
    count = len(offsets)
    path = zeros(count + 1, 7 + 6 * errors)
    for row in range(count + 1):
        path[row, 3] = 1.0
        for i in range(3):
            path[row, 4 + i] = rate[i]
            if errors:
                path[row, 10 + 7 * i] = 1.0
    if tensor is not None and tensor[0, 0] and count:
        integrate(offsets, euler_coefficients(tensor, shapes), tolerance, path)
        return path[:count]
    for row in range(count):
        dt = offsets[row]
        turn = rate[0] * dt, rate[1] * dt, rate[2] * dt
        path[row, 0], path[row, 1], path[row, 2], path[row, 3] = from_rotvec(*turn)
        if errors:
            c2, c3, _, _ = stumpff(math.sqrt(dot(turn, turn)))
            for i in range(3):
                for j in range(3):
                    path[row, 7 + 6 * j + i] = cross_polynomial(turn, i, j, dt, -dt * c2, dt * c3)
    return path[:count]


@kernel
def path_of(rate: Array, offsets: Array, tensor: Array | None, shapes: Array, errors: int) -> Array:
    return follow((rate[0], rate[1], rate[2]), offsets, tensor, shapes, errors, EXACT)

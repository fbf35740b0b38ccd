"""A trajectory laid against samples of every kind, under a loss that forgives wild ones."""

import math

from .._data.measurement import AXIS, BY_ATTITUDE, LINEARISED, MISFIT, VARIANCE, measure
from .._math.geometry import compose, dot, quaternion_at, rotate, vector_at
from .._math.jit import kernel
from .._math.matrices import zeros
from .._math.types import Array

# The squared misfit past which the loss grows only as its logarithm: about 1 good sample in 1000.
KNEE = (0.0, 11.0, 14.0)


@kernel
def joint_equations(
    table: Array, path: Array, attitude: Array
) -> tuple[Array, Array, Array, float]:
    """Over δθ and the path's errors: the information and the way down.

    Then each sample's misfit as a body vector in sigmas, and the cost.
    """
    errors = (path.shape[1] - 7) // 6
    size, start = 3 + errors, (attitude[0], attitude[1], attitude[2], attitude[3])
    information, descent, misfits = zeros(size, size), zeros(size, 1), zeros(len(table), 3)
    out, slopes, cost = zeros(2, LINEARISED), zeros(1, size), 0.0
    for n in range(len(table)):
        turn, variance = quaternion_at(path, n), table[n, VARIANCE]
        count = measure(table, n, compose(start, turn), out)
        square = 0.0
        for i in range(count):
            square += out[i, MISFIT] ** 2 / variance
        knee = KNEE[count]
        cost += (square if square <= knee else knee * (1 + math.log(square / knee))) / 2
        weight = knee / max(square, knee) / variance
        for i in range(count):
            by_turn = vector_at(out, i, BY_ATTITUDE)
            slopes[0, 0], slopes[0, 1], slopes[0, 2] = rotate(turn, by_turn)
            for k in range(errors):
                slopes[0, 3 + k] = dot(by_turn, vector_at(path, n, 7 + 6 * k))
            for k in range(3):
                misfits[n, k] += out[i, MISFIT] * out[i, AXIS + k] / math.sqrt(variance)
            for j in range(size):
                pull = weight * slopes[0, j]
                descent[j, 0] += pull * out[i, MISFIT]
                for k in range(size if pull else 0):
                    information[j, k] += pull * slopes[0, k]
    return information, descent, misfits, cost

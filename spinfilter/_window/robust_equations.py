"""A trajectory evaluated on samples of every kind, under a loss that is robust to outliers."""

import math

from .._data.measurement import AXIS, BY_ATTITUDE, LINEARISED, MISFIT, VARIANCE, measure
from .._math.geometry import compose, dot, quaternion_at, rotate, vector_at
from .._math.jit import kernel
from .._math.matrices import zeros
from .._math.types import Array

# The χ² past which the loss grows only as its logarithm: about 1 good sample in 1000.
KNEE = (0.0, 11.0, 14.0)


@kernel
def joint_equations(
    table: Array, path: Array, attitude: Array
) -> tuple[Array, Array, Array, float]:
    """Return the information, the negative gradient, the residuals and the cost.

    The first two are over δθ and the path's errors. A residual is a body vector, in sigmas.
    """
    errors = (path.shape[1] - 7) // 6
    size, start = 3 + errors, (attitude[0], attitude[1], attitude[2], attitude[3])
    information, negative_gradient, residuals = (
        zeros(size, size),
        zeros(size, 1),
        zeros(len(table), 3),
    )
    out, jacobian, cost = zeros(2, LINEARISED), zeros(1, size), 0.0
    for n in range(len(table)):
        turn, variance = quaternion_at(path, n), table[n, VARIANCE]
        count = measure(table, n, compose(start, turn), out)
        chi2 = 0.0
        for i in range(count):
            chi2 += out[i, MISFIT] ** 2 / variance
        knee = KNEE[count]
        cost += (chi2 if chi2 <= knee else knee * (1 + math.log(chi2 / knee))) / 2
        weight = knee / max(chi2, knee) / variance
        for i in range(count):
            by_turn = vector_at(out, i, BY_ATTITUDE)
            jacobian[0, 0], jacobian[0, 1], jacobian[0, 2] = rotate(turn, by_turn)
            for k in range(errors):
                jacobian[0, 3 + k] = dot(by_turn, vector_at(path, n, 7 + 6 * k))
            for k in range(3):
                residuals[n, k] += out[i, MISFIT] * out[i, AXIS + k] / math.sqrt(variance)
            for j in range(size):
                weighted = weight * jacobian[0, j]
                negative_gradient[j, 0] += weighted * out[i, MISFIT]
                for k in range(size if weighted else 0):
                    information[j, k] += weighted * jacobian[0, k]
    return information, negative_gradient, residuals, cost

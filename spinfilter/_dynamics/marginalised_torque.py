"""A filter's step with the torque kept out of its covariance, as a regression on the other errors.

`given` (3, n + 3) is [A C]: the torque's error is A times the n others, plus noise of covariance C.
No sample sees the torque directly, so an update leaves both as they are.
"""

from .._math.geometry import from_rotvec, rotate_back, vector_at
from .._math.jit import kernel
from .._math.matrices import assign, identity, product, sandwich, solve_positive, transposed, zeros
from .._math.types import Array
from .transition import reset_error, transition


@kernel
def marginal_transition(
    state: Array,
    tensor: Array | None,
    shapes: Array,
    covariance: Array,
    given: Array,
    dt: float,
    rate_noise: float,
    torque_sigma: float,
) -> tuple[Array, Array, Array, Array]:
    """Return `transition`'s state, its F and Q over the n errors alone, and the new regression."""
    size = len(covariance)
    whole, own = identity(size + 3), zeros(size + 3, size + 3)
    assign(own, covariance)
    after, matrix, noise = transition(state, tensor, shapes, own, dt, rate_noise, torque_sigma)
    rest = zeros(size + 3, size + 3)
    for i in range(3):
        for j in range(size):
            whole[size + i, j] = given[i, j]
        for j in range(3):
            rest[size + i, size + j] = given[i, size + j]
    matrix = product(matrix, whole)
    noise = sandwich(matrix, rest, noise)
    joint = sandwich(matrix, own, noise)
    coefficients = transposed(
        solve_positive(joint[:size, :size].copy(), joint[:size, size:].copy())
    )
    regression = zeros(3, size + 3)
    assign(regression, coefficients)
    for i in range(3):
        for j in range(3):
            regression[i, size + j] = joint[size + i, size + j]
            for k in range(size):
                regression[i, size + j] -= coefficients[i, k] * joint[k, size + j]
    return after, matrix[:size, :size].copy(), noise[:size, :size].copy(), regression


@kernel
def marginal_reset(
    state: Array, error: Array, covariance: Array, given: Array
) -> tuple[Array, Array]:
    """Return what `reset_error` does. The regression turns with the covariance, in place."""
    after, turned = reset_error(state, error, covariance, False)
    turn = from_rotvec(error[0], error[1], error[2])
    for i in range(3):
        for j in range(len(error)):
            after[7 + i] += given[i, j] * error[j]
        given[i, 0], given[i, 1], given[i, 2] = rotate_back(turn, vector_at(given, i, 0))
    return after, turned

"""One step of the filter's model, on either side of the Kalman update.

A `state` is the quaternion, the body rate, then the torque if there is one. Its errors are δθ, δω,
the inertia's shapes, then the torque's.
"""

import math

import numpy as np

from .._data.measurement import AXIS, BY_ATTITUDE, LINEARISED, MISFIT, VARIANCE, measure
from .._math.geometry import (
    compose,
    dot,
    from_rotvec,
    quaternion_at,
    rotate,
    rotate_back,
    vector_at,
)
from .._math.jit import helper, kernel
from .._math.matrices import assign, identity, product, sandwich, zeros
from .._math.types import Array, Vector
from .motion import EXACT, cross_polynomial, follow, stumpff
from .second_order import add_second_order
from .unmodelled_torque import add_torque

_PIECE_ANGLE = 0.5  # the constant-rate form of the process noise holds over so short a turn
_PIECE_TIME, _MAX_PIECES = 10.0, 100  # the torque hardly changes in so many seconds


@kernel
def transition(
    state: Array,
    tensor: Array | None,
    shapes: Array,
    covariance: Array,
    dt: float,
    rate_noise: float,
    torque_sigma: float,
) -> tuple[Array, Array, Array]:
    """Return the state after `dt` of either sign, with F and Q: theory equations (17) to (19)."""
    size, errors = len(covariance), 3 + len(shapes)
    attitude, rate = (state[0], state[1], state[2], state[3]), (state[4], state[5], state[6])
    after, under_torque = state.copy(), len(state) > 7
    pieces = 1 + (int(min(abs(dt) / _PIECE_TIME, _MAX_PIECES)) if under_torque else 0)
    if tensor is not None and tensor[0, 0]:
        pieces += int(math.sqrt(dot(rate, rate)) * abs(dt) / _PIECE_ANGLE)
    offsets = np.empty(1)
    offsets[0] = dt / pieces
    matrix = noise = covariance
    for piece in range(pieces):
        path, step = follow(rate, offsets, tensor, shapes, errors, EXACT), identity(size)
        turn = quaternion_at(path, 0)
        for j in range(3):
            column = rotate_back(turn, (step[0, j], step[1, j], step[2, j]))
            step[0, j], step[1, j], step[2, j] = column
        for j in range(errors):
            for i in range(6):
                step[i, 3 + j] = path[0, 7 + 6 * j + i]
        walk = _random_walk(rate, offsets[0], rate_noise, size)
        if tensor is not None and tensor[0, 0]:
            now = sandwich(matrix, covariance, noise) if piece else covariance
            add_second_order(walk, tensor, shapes, rate, now, abs(dt) / pieces)
        before, attitude, rate = (attitude, rate), compose(attitude, turn), vector_at(path, 0, 4)
        if under_torque:
            add_torque(step, walk, before, (attitude, rate), tensor, offsets[0], torque_sigma)
            torque, last = (after[7], after[8], after[9]), size - 3
            push = (
                dot(vector_at(step, 0, last), torque),
                dot(vector_at(step, 1, last), torque),
                dot(vector_at(step, 2, last), torque),
            )
            attitude = compose(attitude, from_rotvec(*push))
            rate = (
                rate[0] + dot(vector_at(step, 3, last), torque),
                rate[1] + dot(vector_at(step, 4, last), torque),
                rate[2] + dot(vector_at(step, 5, last), torque),
            )
            for i in range(3):
                after[7 + i] *= step[last, last]
        matrix = product(step, matrix) if piece else step
        noise = sandwich(step, noise, walk) if piece else walk
    after[0], after[1], after[2], after[3] = attitude
    after[4], after[5], after[6] = rate
    return after, matrix, noise


@helper
def _random_walk(rate: Vector, dt: float, density: float, size: int) -> Array:
    """Return the process noise Q of a random walk in the rate."""
    turn, noise = (rate[0] * dt, rate[1] * dt, rate[2] * dt), zeros(size, size)
    _, c3, c4, c5 = stumpff(math.sqrt(dot(turn, turn)))
    variance = density * density * abs(dt)
    for i in range(3):
        noise[3 + i, 3 + i] = variance
        for j in range(3):
            noise[i, j] = variance * dt * dt * cross_polynomial(turn, i, j, 1 / 3, 0.0, 2 * c5)
            noise[i, 3 + j] = variance * dt * cross_polynomial(turn, i, j, 0.5, -c3, c4)
            noise[3 + j, i] = noise[i, 3 + j]
    return noise


@kernel
def innovation_of(
    row: tuple[float, ...], state: Array, covariance: Array
) -> tuple[Array, Array, Array, Array, float, float, float, tuple[float, ...]]:
    """Return one sample's residual, Jacobian, noise, innovation covariance and NIS.

    Then the residual's size, the size expected of a component, and the residual in those units: as
    a body vector, and as an inertial one.
    """
    attitude, out = (state[0], state[1], state[2], state[3]), zeros(2, LINEARISED)
    table, residual = zeros(1, len(row)), np.empty(2)
    for k in range(len(row)):
        table[0, k] = row[k]
    count = measure(table, 0, attitude, out)
    jacobian, noise, last = zeros(count, len(covariance)), zeros(count, count), count - 1
    for i in range(count):
        residual[i], noise[i, i] = out[i, MISFIT], row[VARIANCE]
        jacobian[i, 0], jacobian[i, 1], jacobian[i, 2] = vector_at(out, i, BY_ATTITUDE)
    innovation_covariance = sandwich(jacobian, covariance, noise)
    first, second = out[0, MISFIT], out[1, MISFIT]
    a, c = innovation_covariance[0, 0], innovation_covariance[last, last]
    b = innovation_covariance[0, last] * last
    determinant = max(a * c - b * b, noise[0, 0] * noise[0, 0])
    nis = (c * first * first - 2 * b * first * second + a * second * second) / determinant
    size, sigma = math.sqrt(first * first + second * second), math.sqrt((a + c) / 2)
    u, v = first / sigma, second / sigma
    vector = (
        u * out[0, AXIS] + v * out[1, AXIS],
        u * out[0, AXIS + 1] + v * out[1, AXIS + 1],
        u * out[0, AXIS + 2] + v * out[1, AXIS + 2],
    )
    normalised = vector + rotate(attitude, vector)
    return residual[:count], jacobian, noise, innovation_covariance, nis, size, sigma, normalised


@kernel
def reset_error(
    state: Array, error: Array, covariance: Array, with_torque: bool
) -> tuple[Array, Array]:
    """Return the state and covariance after the MEKF's reset. The caller moves the inertia.

    The covariance turns with the whole correction. An axis that the data cannot see then stays
    fixed in space, and the filter gains no false knowledge of it.
    """
    size, after, turn = len(error), state.copy(), from_rotvec(error[0], error[1], error[2])
    after[0], after[1], after[2], after[3] = compose((state[0], state[1], state[2], state[3]), turn)
    for i in range(3):
        after[4 + i] += error[3 + i]
        if with_torque:
            after[7 + i] += error[size - 3 + i]
    p = zeros(size, size)
    assign(p, covariance)
    for j in range(size):
        p[0, j], p[1, j], p[2, j] = rotate_back(turn, (p[0, j], p[1, j], p[2, j]))
    for i in range(size):
        p[i, 0], p[i, 1], p[i, 2] = rotate_back(turn, vector_at(p, i, 0))
        for j in range(i):
            p[i, j] = p[j, i] = (p[i, j] + p[j, i]) / 2
    return after, p

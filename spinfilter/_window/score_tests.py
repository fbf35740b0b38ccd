"""Score tests on a fit's residuals: for a jump near the end of the window, and for a nutation.

Vectors are in the body frame at offset 0, with the spin taken out.
"""

import math

from .._math.geometry import (
    across,
    cross,
    dot,
    plus,
    quaternion_at,
    rotate,
    scaled,
    unit_vector,
    vector_at,
)
from .._math.jit import kernel
from .._math.matrices import identity, product, solve_positive, transposed, zeros
from .._math.types import Array, Vector


@kernel
def likeliest_jump(
    offsets: Array, measured: Array, predicted: Array, weights: Array, ridge: float
) -> tuple[float, Vector]:
    """Return the most cost that a turn of the newest samples saves, and that turn.

    At most half of the samples are turned. `ridge` is the information of the turn's prior.
    """
    information, score = zeros(3, 3), zeros(3, 1)
    information[0, 0] = information[1, 1] = information[2, 2] = ridge
    best, turn = 0.0, (0.0, 0.0, 0.0)
    for n in range(len(offsets) - 1, (len(offsets) - 1) // 2, -1):
        expected = vector_at(predicted, n, 0)
        tilt = cross(vector_at(measured, n, 0), expected)
        for i in range(3):
            score[i, 0] += weights[n] * tilt[i]
            for j in range(3):
                information[i, j] += weights[n] * ((i == j) - expected[i] * expected[j])
        if offsets[n] > offsets[n - 1]:
            step = solve_positive(information, score)
            saved = (
                step[0, 0] * score[0, 0] + step[1, 0] * score[1, 0] + step[2, 0] * score[2, 0]
            ) / 2
            if saved > best:
                best, turn = saved, (step[0, 0], step[1, 0], step[2, 0])
    return best, turn


@kernel
def likeliest_nutation(
    offsets: Array,
    path: Array,
    measured: Array,
    predicted: Array,
    weights: Array,
    prior_information: Array,
    frequencies: Array,
    ridge: float,
) -> tuple[float, float, Array]:
    """Return the most cost that a coning of the spin axis saves, and its frequency.

    The third value is the change (6, 1) that it makes to the attitude and rate at offset 0.
    `prior_information` (3, 3) is that of the rate, and `ridge` that of the amplitude.
    """
    count, rate = len(offsets), vector_at(path, 0, 4)
    axis = scaled(1 / math.sqrt(dot(rate, rate)), rate)
    u, v = across(axis)
    # For turns about u and v: each sample's products with the fit's own errors, u, v and its tilt.
    products, information, jacobian = zeros(2 * count, 9), zeros(6, 6), zeros(9, 3)
    gradient = zeros(6, 1)  # not zero where the fit is to other samples too
    for n in range(count):
        expected = vector_at(predicted, n, 0)
        for i in range(8):
            sensitivity = unit_vector(i) if i < 3 else u if i == 6 else v
            if 3 <= i < 6:
                sensitivity = rotate(quaternion_at(path, n), vector_at(path, n, 6 * i - 11))
            jacobian[i, 0], jacobian[i, 1], jacobian[i, 2] = cross(expected, sensitivity)
        residual = plus(vector_at(measured, n, 0), -1.0, expected)
        jacobian[8, 0], jacobian[8, 1], jacobian[8, 2] = residual
        for i in range(9):
            weighted = scaled(weights[n], vector_at(jacobian, i, 0))
            for k in range(2):
                products[2 * n + k, i] = dot(weighted, vector_at(jacobian, 6 + k, 0))
            if i < 6:
                gradient[i, 0] += dot(weighted, vector_at(jacobian, 8, 0))
                for j in range(i + 1):
                    information[i, j] += dot(weighted, vector_at(jacobian, j, 0))
    for i in range(3):
        for j in range(3):
            information[3 + i, 3 + j] += prior_information[i, j]
            gradient[3 + i, 0] -= prior_information[i, j] * rate[j]
    inverse = solve_positive(information, identity(6))
    best, frequency, change = 0.0, 0.0, zeros(6, 1)
    for trial in frequencies:
        coupling, own, score = zeros(6, 2), zeros(2, 2), zeros(2, 1)
        for n in range(count):
            c, s = math.cos(trial * offsets[n]), math.sin(trial * offsets[n])
            first, second = products[2 * n], products[2 * n + 1]
            for i in range(6):
                coupling[i, 0] += c * first[i] + s * second[i]
                coupling[i, 1] += c * second[i] - s * first[i]
            own[0, 0] += c * c * first[6] + 2 * c * s * first[7] + s * s * second[7]
            own[1, 1] += s * s * first[6] - 2 * c * s * first[7] + c * c * second[7]
            own[1, 0] += c * s * (second[7] - first[6]) + (c * c - s * s) * first[7]
            score[0, 0] += c * first[8] + s * second[8]
            score[1, 0] += c * second[8] - s * first[8]
        absorbed = product(inverse, coupling)
        lost = product(transposed(coupling), absorbed)
        for i in range(2):
            for j in range(6):
                score[i, 0] -= absorbed[j, i] * gradient[j, 0]
            for j in range(i + 1):
                own[i, j] += ridge * (i == j) - lost[i, j]
        size = solve_positive(own, score)
        saved = (size[0, 0] * score[0, 0] + size[1, 0] * score[1, 0]) / 2
        if saved > best:
            best, frequency = saved, trial
            turn, change = plus(scaled(size[0, 0], u), size[1, 0], v), product(absorbed, size)
            coning = scaled(trial, cross(axis, turn))
            for i in range(3):
                change[i, 0] = turn[i] - change[i, 0]
                change[3 + i, 0] = coning[i] - change[3 + i, 0]
    return best, frequency, change

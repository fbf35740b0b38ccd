"""A trajectory evaluated on vector samples: its residuals, and the information they carry."""

import numpy as np

from .._math.geometry import (
    angle_between,
    cross,
    distance,
    quaternion_at,
    rotate,
    rotate_back,
    vector_at,
)
from .._math.jit import kernel
from .._math.matrices import zeros
from .._math.types import Array
from .._math.wahba import add_to_profile, best_attitude


@kernel
def evaluate_motion(
    path: Array, body: Array, reference: Array, weights: Array, attitude: Array
) -> tuple[Array, Array, Array, float]:
    """Return measured and predicted vectors in the body at offset 0, their costs, and the sum.

    An `attitude` of zeros is replaced by the best one.
    """
    count = len(weights)
    measured, predicted, profile = zeros(count, 3), zeros(count, 3), zeros(3, 3)
    for n in range(count):
        despun = rotate(quaternion_at(path, n), vector_at(body, n, 0))
        measured[n, 0], measured[n, 1], measured[n, 2] = despun
        add_to_profile(profile, weights[n], vector_at(reference, n, 0), despun)
    quaternion = attitude[0], attitude[1], attitude[2], attitude[3]
    if quaternion == (0.0, 0.0, 0.0, 0.0):
        quaternion = best_attitude(profile)[0]
        attitude[0], attitude[1], attitude[2], attitude[3] = quaternion
    costs, total = np.empty(count), 0.0
    for n in range(count):
        expected = rotate_back(quaternion, vector_at(reference, n, 0))
        predicted[n, 0], predicted[n, 1], predicted[n, 2] = expected
        costs[n] = distance(vector_at(measured, n, 0), expected) ** 2 * weights[n] / 2
        total += costs[n]
    return measured, predicted, costs, total


@kernel
def residual_angles(measured: Array, predicted: Array, places: Array) -> Array:
    """Return each sample's residual angle, at its index in `places`."""
    angles = np.empty(len(places))
    for n in range(len(places)):
        angles[places[n]] = angle_between(vector_at(measured, n, 0), vector_at(predicted, n, 0))
    return angles


@kernel
def normal_equations(
    path: Array, measured: Array, predicted: Array, weights: Array
) -> tuple[Array, Array, Array]:
    """Return the information, the negative gradient, and the sensitivities' Gram matrix.

    They are over δθ and the path's errors: theory equations (12) and (13).
    """
    size = 3 + (path.shape[1] - 7) // 6
    information, negative_gradient, gram = zeros(size, size), zeros(size, 1), zeros(size, size)
    sensitivities, jacobian, total = zeros(size, 3), zeros(size, 3), 0.0
    sensitivities[0, 0] = sensitivities[1, 1] = sensitivities[2, 2] = 1.0
    for n in range(len(weights)):
        total += weights[n]
    for n in range(len(weights)):
        weight, fraction = weights[n], weights[n] / total
        for i in range(size):
            if i >= 3:
                sensitivity = rotate(quaternion_at(path, n), vector_at(path, n, 6 * i - 11))
                sensitivities[i, 0], sensitivities[i, 1], sensitivities[i, 2] = sensitivity
            column = cross(vector_at(predicted, n, 0), vector_at(sensitivities, i, 0))
            for k in range(3):
                jacobian[i, k] = column[k]
                negative_gradient[i, 0] += weight * column[k] * (measured[n, k] - predicted[n, k])
            for j in range(i + 1):
                together = overlap = 0.0
                for k in range(3):
                    together += jacobian[i, k] * jacobian[j, k]
                    overlap += sensitivities[i, k] * sensitivities[j, k]
                information[i, j] += weight * together
                gram[i, j] += fraction * overlap
    for i in range(size):
        for j in range(i):
            information[j, i], gram[j, i] = information[i, j], gram[i, j]
    return information, negative_gradient, gram

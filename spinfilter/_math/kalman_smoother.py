"""A Kalman filter and smoother along a chain of nodes, for constants that are not yet known.

Each mean is a matrix, to be multiplied by the constants and a final 1 (de Jong's augmented filter).
No covariance is inverted, so the process noise may be zero.
"""

import math

import numpy as np

from .jit import heavy_kernel, helper
from .matrices import assign, identity, transposed, zeros
from .types import Array


@helper
def _plus(target: Array, factor: float, source: Array) -> Array:
    """Return `target`, after adding `factor * source` to it in place."""
    for i in range(target.shape[0]):
        for j in range(target.shape[1]):
            target[i, j] += factor * source[i, j]
    return target


@helper
def _cholesky(matrix: Array) -> Array:
    """Return the lower factor of a semidefinite matrix, less any direction lost in rounding."""
    lower = zeros(len(matrix), len(matrix))
    for j in range(len(matrix)):
        for i in range(j, len(matrix)):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if i > j:
                lower[i, j] = total / lower[j, j]
            elif total > 1e-14 * matrix[j, j] and total > 0:
                lower[j, j] = math.sqrt(total)
            else:
                break
    return lower


@heavy_kernel
def filter_forward(
    transitions: Array, inputs: Array, noises: Array, information: Array, information_vectors: Array
) -> tuple[Array, Array, Array, Array, float]:
    """Return the cost's quadratic form, the means, Hᵀ innovations, covariances and Σ log det.

    Node j is `transitions[j]` times node j − 1, plus `inputs[j]`, plus noise of `noises[j]`. Its
    samples bring HᵀH as `information`, and Hᵀy as `information_vectors`, which are overwritten.
    The form is in the columns of `inputs`, and lacks yᵀy.
    """
    count, size, width = inputs.shape
    means, covariances = np.zeros((count, size, width)), np.zeros((count, size, size))
    innovations, form = information_vectors, zeros(width, width)
    mean, half, log_determinant = zeros(size, width), zeros(size, size), 0.0
    for j in range(count):
        carried = np.dot(half, transposed(transitions[j]))
        root = _cholesky(_plus(np.dot(transposed(carried), carried), 1.0, noises[j]))
        half = transposed(root)
        inner = _cholesky(_plus(np.dot(half, np.dot(information[j], root)), 1.0, identity(size)))
        for i in range(size):
            for k in range(i):
                for c in range(size):
                    half[i, c] -= inner[i, k] * half[k, c]
            for c in range(size):
                half[i, c] /= inner[i, i]
            log_determinant += 2 * math.log(inner[i, i])
        assign(covariances[j], np.dot(transposed(half), half))
        mean = _plus(np.dot(transitions[j], mean), 1.0, inputs[j])
        _plus(form, -1.0, np.dot(mean.T, innovations[j]))
        _plus(innovations[j], -1.0, np.dot(information[j], mean))
        assign(means[j], _plus(mean, 1.0, np.dot(covariances[j], innovations[j])))
        _plus(form, -1.0, np.dot(innovations[j].T, mean))
    return form, means, innovations, covariances, log_determinant


@heavy_kernel
def smooth_backward(
    transitions: Array, information: Array, innovations: Array, means: Array, covariances: Array
) -> tuple[Array, Array]:
    """Return each node's adjoint r and its covariance N. The noise that entered there was Q r.

    The filter's means and covariances are smoothed in place, by Bryson and Frazier's method. The
    adjoints overwrite the innovations.
    """
    count, size, width = means.shape
    adjoints, curvatures = innovations, np.zeros((count, size, size))
    adjoint, curvature = zeros(size, width), zeros(size, size)
    for j in range(count - 1, -1, -1):
        covariance = covariances[j]
        kept = _plus(identity(size), -1.0, np.dot(information[j], covariance))
        _plus(means[j], 1.0, np.dot(covariance, adjoint))
        _plus(covariance, -1.0, np.dot(covariance, np.dot(curvature, covariance)))
        assign(adjoints[j], np.dot(kept, _plus(adjoint, 1.0, innovations[j])))
        assign(
            curvatures[j],
            np.dot(kept, _plus(np.dot(curvature, transposed(kept)), 1.0, information[j])),
        )
        back = transposed(transitions[j])
        adjoint, curvature = (
            np.dot(back, adjoints[j]),
            np.dot(back, np.dot(curvatures[j], transitions[j])),
        )
        for i in range(size):
            for k in range(i):
                curvature[i, k] = curvature[k, i] = (curvature[i, k] + curvature[k, i]) / 2
    return adjoints, curvatures

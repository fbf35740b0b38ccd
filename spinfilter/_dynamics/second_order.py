"""Process noise for what linearising Euler's equations leaves out: theory equation (19).

It is tiny, but with little rate noise a tumbler's energy soon seems known better still.
"""

import math

import numpy as np

from .._math.geometry import dot, vector_at
from .._math.jit import helper
from .._math.matrices import diagonalise, product, solve_positive, zeros
from .._math.types import Array, Vector
from .euler import euler_coefficients

_PERSISTENCE = 6  # a rate error lasts about this many times σ(attitude) / σ(rate)
_UNKNOWN_SHAPE = 0.2  # a sigma that spans most real bodies, and leaves nothing to forget


@helper
def add_second_order(
    noise: Array, tensor: Array, shapes: Array, rate: Vector, covariance: Array, dt: float
) -> None:
    """Add the second-order process noise of a step of `dt` to `noise`, in place."""
    p = covariance
    attitude_variance, rate_variance = p[0, 0] + p[1, 1] + p[2, 2], p[3, 3] + p[4, 4] + p[5, 5]
    if rate_variance <= 0:
        return
    correlation_time = dt + _PERSISTENCE * math.sqrt(max(attitude_variance, 0.0) / rate_variance)
    hessians = euler_hessians(tensor, shapes, rate)
    # What the shapes add turns with the nutation, and so lasts about a radian of that at most.
    attenuation = 1 / math.sqrt(1 + (correlation_time - dt) * _nutation_rate(hessians, rate))
    for i in range(3):
        for a in range(3 + len(shapes)):
            for b in range(3 if a < 3 else 0, 3 + len(shapes)):
                hessians[i, a, b] *= attenuation
    moments = _second_order_moments(hessians, covariance)
    # No real body's rate changes by more than itself in a radian of turning. Without that limit
    # the noise would feed on the covariance, and overflow in a long gap.
    total = moments[0, 0] + moments[1, 1] + moments[2, 2] + 1e-300
    duration = dt * min(correlation_time, dot(rate, rate) ** 1.5 / total)
    for i in range(3):
        for j in range(3):
            noise[3 + i, 3 + j] += moments[i, j] * duration
    if len(shapes) and dt:
        _add_shape_noise(noise, tensor, len(shapes), covariance, dt / correlation_time)


@helper
def euler_hessians(tensor: Array, shapes: Array, rate: Vector) -> Array:
    """Return the Hessians (3, 3 + m, 3 + m) of dω/dt, by the rate and the shapes."""
    coefficients, count = euler_coefficients(tensor, shapes), len(shapes)
    hessians, jacobian = np.zeros((3, 3 + count, 3 + count)), zeros(3, count)
    for i in range(3):
        for a in range(3):
            for b in range(3):
                column, twice = (a, 2.0) if a == b else (6 - a - b, 1.0)
                hessians[i, a, b] = twice * coefficients[i, column]
                for k in range(count):
                    mixed = twice * coefficients[i, 6 * k + 6 + column] * rate[b]
                    hessians[i, a, 3 + k] += mixed
                    hessians[i, 3 + k, a] += mixed
                    jacobian[i, k] += mixed * rate[a] / 2
    for k in range(count):
        second_derivatives = solve_positive(tensor, product(shapes[k], jacobian))
        for i in range(3):
            for other in range(count):
                hessians[i, 3 + k, 3 + other] -= second_derivatives[i, other]
                hessians[i, 3 + other, 3 + k] -= second_derivatives[i, other]
    return hessians


@helper
def _nutation_rate(hessians: Array, rate: Vector) -> float:
    """Return λ, where the Jacobian of dω/dt about a steady spin has eigenvalues 0 and ±iλ."""
    trace = 0.0
    for i in range(3):
        for j in range(3):
            trace += dot(vector_at(hessians[i], j, 0), rate) * dot(
                vector_at(hessians[j], i, 0), rate
            )
    return math.sqrt(abs(trace) / 2)


@helper
def _second_order_moments(hessians: Array, covariance: Array) -> Array:
    """Return the mean products of the terms xᵀ Hᵢ x / 2, for normal errors x."""
    size = hessians.shape[1]
    weighted, means, moments = np.zeros((3, size, size)), np.zeros(3), zeros(3, 3)
    for i in range(3):
        for a in range(size):
            for c in range(size):
                for b in range(size):
                    weighted[i, a, b] += hessians[i, a, c] * covariance[3 + c, 3 + b]
            means[i] += weighted[i, a, a] / 2
    for i in range(3):
        for j in range(3):
            moments[i, j] = means[i] * means[j]
            for a in range(size):
                for b in range(size):
                    moments[i, j] += weighted[i, a, b] * weighted[j, b, a] / 2
    return moments


@helper
def _add_shape_noise(
    noise: Array, tensor: Array, count: int, covariance: Array, elapsed: float
) -> None:
    """Add process noise to the shapes while the tensor's departure from a sphere is in doubt.

    A body departs from a steady rate as far as its tensor does from a sphere's, so what is learnt
    of the shapes meanwhile rests on a wrong model.
    """
    variances, total_variance, departure = zeros(count, count), 1e-300, 0.0
    for i in range(count):
        total_variance += covariance[6 + i, 6 + i]
        for j in range(count):
            variances[i, j] = covariance[6 + i, 6 + j]
    for i in range(3):
        for j in range(3):
            departure += (tensor[i, j] - (i == j)) ** 2
    axes = diagonalise(variances)[0]
    fraction = elapsed * total_variance / (total_variance + departure)
    for k in range(count):
        added = fraction * max(variances[k, k] * (1 - variances[k, k] / _UNKNOWN_SHAPE**2), 0.0)
        for i in range(count):
            for j in range(count):
                noise[6 + i, 6 + j] += added * (axes[k, i] * axes[k, j])

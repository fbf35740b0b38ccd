"""The inertias that a fit may move among: any physical tensor of trace 3, or a symmetric body's."""

import math

import numpy as np

from .._math.geometry import across, dot, vector_at
from .._math.jit import helper, kernel
from .._math.matrices import assign, diagonalise, zeros
from .._math.types import Array

KNOWN, SYMMETRIC, ANY = 0, 3, 5  # how many numbers of the tensor are estimated
_MIN_MOMENT = 0.02  # the least moment, of a mean of 1: a thinner rod's roll cannot be followed
_CONFINEMENTS = 3  # the limits are curved, and a rod is near several


@helper
def _odd_axis(moments: Array) -> int:
    """Return the index of the diagonal entry that lies furthest from the mean."""
    odd = 0
    for i in range(3):
        if abs(moments[i, i] - 1) > abs(moments[odd, odd] - 1):
            odd = i
    return odd


@kernel
def shapes_of(tensor: Array, shape_count: int) -> Array:
    """Return orthonormal, traceless changes. The first three keep a symmetric body symmetric."""
    shapes = np.zeros((shape_count, 3, 3))
    n = 0.0, 0.0, 1.0
    if shape_count == SYMMETRIC:
        moments = zeros(3, 3)
        assign(moments, tensor)
        axes = diagonalise(moments)[0]
        n = vector_at(axes, _odd_axis(moments), 0)
    u, v = across(n)
    for i in range(3):
        for j in range(3):
            entries = (
                (2 * n[i] * n[j] - u[i] * u[j] - v[i] * v[j]) / math.sqrt(3),
                n[i] * u[j] + u[i] * n[j],
                n[i] * v[j] + v[i] * n[j],
                u[i] * u[j] - v[i] * v[j],
                u[i] * v[j] + v[i] * u[j],
            )
            for k in range(shape_count):
                shapes[k, i, j] = entries[k] / math.sqrt(2)
    return shapes


@helper
def _principal(tensor: Array, shapes: Array, change: Array) -> tuple[Array, Array]:
    """Return the moments on a diagonal, and their axes by rows, after a change in the shapes."""
    moments = zeros(3, 3)
    assign(moments, tensor)
    for k in range(len(shapes)):
        for i in range(3):
            for j in range(3):
                moments[i, j] += change[k] * shapes[k, i, j]
    return moments, diagonalise(moments)[0]


@kernel
def confine(error: Array, covariance: Array, tensor: Array, shapes: Array) -> None:
    """Move a correction (δθ, δω, shapes, ...) in place to the likeliest that leaves a real body.

    Clipping the tensor alone would break its tie to the rate, at every step for a flat plate.
    The result is the likeliest to first order in the move.
    """
    count, normal = len(shapes), np.empty(len(shapes))
    for _ in range(_CONFINEMENTS if count else 0):
        moments, axes = _principal(tensor, shapes, error[6:])
        excess, worst = 0.0, 0
        for i in range(3):
            beyond = moments[i, i] - min(max(moments[i, i], _MIN_MOMENT), 1.5)
            if abs(beyond) > abs(excess):
                excess, worst = beyond, i
        if not excess:
            return
        variance = 1e-300
        for k in range(count):
            normal[k] = 0.0
            for i in range(3):
                normal[k] += axes[worst, i] * dot(
                    vector_at(shapes[k], i, 0), vector_at(axes, worst, 0)
                )
        for k in range(count):
            for j in range(count):
                variance += normal[k] * covariance[6 + k, 6 + j] * normal[j]
        for i in range(len(error)):
            for k in range(count):
                error[i] -= covariance[i, 6 + k] * normal[k] * excess / variance


@kernel
def reshaped(tensor: Array, shapes: Array, change: Array) -> Array:
    """Return the tensor after a change in its shapes, brought back to that of a real body."""
    if not len(shapes):
        return tensor
    (moments, axes), result = _principal(tensor, shapes, change), zeros(3, 3)
    if len(shapes) == SYMMETRIC:
        odd = _odd_axis(moments)
        for i in range(3):
            if i != odd:
                moments[i, i] = (3 - moments[odd, odd]) / 2
    # The triangle inequality says that the mass's spread along each axis is positive.
    total = 0.0
    for i in range(3):
        moments[i, i] = max(1.5 - moments[i, i], 0.0)
        total += moments[i, i]
    for k in range(3):
        moment = 1.5 - 1.5 * moments[k, k] / total
        moments[k, k] = moment
    least = min(moments[0, 0], moments[1, 1], moments[2, 2])
    shrink = (1 - _MIN_MOMENT) / (1 - least) if least < _MIN_MOMENT else 1.0
    for k in range(3):
        for i in range(3):
            for j in range(3):
                result[i, j] += (1 + shrink * (moments[k, k] - 1)) * (axes[k, i] * axes[k, j])
    return result

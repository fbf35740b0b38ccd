"""The inertias that a fit may move among: any physical tensor of trace 3, or a symmetric body's."""

import math

import numpy as np

from .._base.types import Array
from .geometry import across, vector_at
from .jit import helper, kernel
from .matrices import assign, diagonalise, zeros

KNOWN, SYMMETRIC, ANY = 0, 3, 5  # how many numbers of the tensor are estimated
_THINNEST = 0.02  # the least moment, of a mean of 1: a thinner rod's roll cannot be followed


@helper
def _odd_axis(moments: Array) -> int:
    """Which of the diagonal lies furthest from the mean."""
    odd = 0
    for i in range(3):
        if abs(moments[i, i] - 1) > abs(moments[odd, odd] - 1):
            odd = i
    return odd


@kernel
def shapes_of(tensor: Array, freedom: int) -> Array:
    """Orthonormal changes with no trace. The first three keep a symmetric body symmetric."""
    shapes = np.zeros((freedom, 3, 3))
    n = 0.0, 0.0, 1.0
    if freedom == SYMMETRIC:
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
            for k in range(freedom):
                shapes[k, i, j] = entries[k] / math.sqrt(2)
    return shapes


@kernel
def reshaped(tensor: Array, shapes: Array, change: Array) -> Array:
    """The tensor after a change in its shapes, brought back to one that a real body can have."""
    if not len(shapes):
        return tensor
    moments, result = zeros(3, 3), zeros(3, 3)
    assign(moments, tensor)
    for k in range(len(shapes)):
        for i in range(3):
            for j in range(3):
                moments[i, j] += change[k] * shapes[k, i, j]
    axes = diagonalise(moments)[0]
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
    shrink = (1 - _THINNEST) / (1 - least) if least < _THINNEST else 1.0
    for k in range(3):
        for i in range(3):
            for j in range(3):
                result[i, j] += (1 + shrink * (moments[k, k] - 1)) * (axes[k, i] * axes[k, j])
    return result

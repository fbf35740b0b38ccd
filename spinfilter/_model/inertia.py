"""A tensor of trace 3, as a base tensor plus amounts of the five traceless `SHAPES`."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from .._dynamics.dynamics import SHAPE_SIGMA, SHAPES, shapes_of
from .._math.geometry import cross, dot, plus, unit_vector, vector_at
from .._math.jit import helper, in_place_helper
from .._math.types import Array, Vector

SHAPE_STEP = 0.15  # over which the motion is still roughly linear in them
_PRODUCTS = [1, 2, 4]  # the shapes off the diagonal
_MISALIGNED = 0.07  # their size in a body that is misaligned by 5°
MOMENTS = (0.02, 1.55)  # a thin rod's least, and just over a flat plate's greatest


def tensor_of(base: Array, shapes: Array) -> Array:
    return np.asarray(base + np.tensordot(shapes, SHAPES, 1))


def confined_shapes(base: Array, shapes: Array) -> Array:
    """Return the shapes of the nearest tensor that a body can have."""
    moments, axes = np.linalg.eigh(tensor_of(base, shapes))
    if MOMENTS[0] <= moments[0] <= moments[2] <= MOMENTS[1]:
        return shapes
    moments = moments.clip(*MOMENTS)
    moments[1] = np.clip(3 - moments[0] - moments[2], *MOMENTS)
    moments[0] = 3 - moments[1:].sum()
    return shapes_of((axes * moments) @ axes.T - base)


def random_shapes(size: int, random: np.random.Generator) -> Array:
    """Return the shapes of random real bodies.

    Their second moments of mass along the axes are any three positive numbers.
    """
    moments = 1.5 * (1 - random.dirichlet([1.5] * 3, size))
    axes = Rotation.random(size, random_state=random).as_matrix()
    axes[::2] = np.eye(3)  # most bodies are built along the axes of their sensors
    return shapes_of((axes * moments[:, None]) @ axes.swapaxes(1, 2))


@helper
def shaped(a: float, b: float, c: float, d: float, e: float) -> tuple[Vector, Vector, Vector]:
    """Return the tensor with these amounts of the five `SHAPES`, for kernels."""
    a, half = a / math.sqrt(6), math.sqrt(0.5)
    b, c, d, e = b * half, c * half, d * half, e * half
    return (-a - d, -e, c), (-e, d - a, -b), (c, -b, 2 * a)


@helper
def shape_tensor(k: int) -> tuple[Vector, Vector, Vector]:
    """Return `SHAPES[k]`, for kernels."""
    return shaped(*unit_vector(k), 1.0 * (k == 3), 1.0 * (k == 4))


@in_place_helper
def set_inertia(base: Array, p: Array, body: Array) -> float:
    """Put the tensor and its inverse in the rows of `body`, and return its determinant."""
    change = shaped(p[0], p[1], p[2], p[3], p[4])
    for i in range(3):
        body[i, 0], body[i, 1], body[i, 2] = plus(vector_at(base, i, 0), 1.0, change[i])
    size = dot(vector_at(body, 0, 0), cross(vector_at(body, 1, 0), vector_at(body, 2, 0)))
    for i in range(3):
        x, y, z = cross(vector_at(body, (i + 1) % 3, 0), vector_at(body, (i + 2) % 3, 0))
        body[3 + i, 0], body[3 + i, 1], body[3 + i, 2] = x / size, y / size, z / size
    return size


def alignment_cost_decrease(shapes: Array, covariance: Array) -> float:
    """Return the fall of a fit's cost if half of all bodies are built along their sensors' axes.

    The fit's own prior is that of the other half. This is the Savage-Dickey ratio.
    """
    mean, precision = shapes[_PRODUCTS], np.linalg.inv(covariance[np.ix_(_PRODUCTS, _PRODUCTS)])
    narrowed, pull = precision + (_MISALIGNED**-2 - SHAPE_SIGMA**-2) * np.eye(3), precision @ mean
    log_ratio = (
        3 * math.log(SHAPE_SIGMA / _MISALIGNED)
        + (np.linalg.slogdet(precision)[1] - np.linalg.slogdet(narrowed)[1]) / 2
        + (pull @ np.linalg.solve(narrowed, pull) - mean @ pull) / 2
    )
    return float(2 * (np.logaddexp(log_ratio, 0) - math.log(2)))

"""What each kind of sensor should read, and how that moves with the attitude's error."""

import math

from .._math.geometry import across, cross, dot, rotate_back, vector_at
from .._math.jit import helper
from .._math.types import Array, Quaternion, Vector

# The columns of a table, which has a row a sample. VECTOR is the measured vector, or a normal.
TIME, KIND, VARIANCE, VALUE, VECTOR, REFERENCE, WIDTH = 0, 1, 2, 3, 4, 7, 10
DIRECTION, PROJECTION, PHOTODIODE = 0, 1, 2
# The columns of a linearised component: its residual, its body axis, then its Jacobian by δθ.
MISFIT, AXIS, BY_ATTITUDE, LINEARISED = 0, 1, 4, 7


@helper
def measure(table: Array, row: int, attitude: Quaternion, out: Array) -> int:
    """Return how many components a sample has, after linearising it into the rows of `out`."""
    kind, vector = table[row, KIND], vector_at(table, row, VECTOR)
    predicted = rotate_back(attitude, vector_at(table, row, REFERENCE))
    if kind == DIRECTION:
        # Theory equation (20). The whole angle, not its sine: backwards must not look right.
        u, v = across(predicted)
        first, second = dot(u, vector), dot(v, vector)
        sine = math.sqrt(first * first + second * second)
        angle = math.atan2(sine, dot(predicted, vector))
        _write(out, 0, first / sine * angle if sine else angle, u, predicted)
        _write(out, 1, second / sine * angle if sine else 0.0, v, predicted)
        return 2
    if kind == PHOTODIODE and dot(vector, predicted) <= 0:
        predicted = 0.0, 0.0, 0.0
    _write(out, 0, table[row, VALUE] - dot(vector, predicted), vector, predicted)
    return 1


@helper
def _write(out: Array, i: int, residual: float, normal: Vector, predicted: Vector) -> None:
    """Fill one row of `out`, by theory equation (16)."""
    jacobian, length = cross(normal, predicted), math.sqrt(dot(normal, normal)) + 1e-300
    out[i, MISFIT] = residual
    for k in range(3):
        out[i, AXIS + k], out[i, BY_ATTITUDE + k] = normal[k] / length, jacobian[k]

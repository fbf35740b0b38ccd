"""What each kind of sensor should read, and how that moves with the errors.

A table has a row a sample. A sensor's unknowns θ act through `channels` (c, K, 7): for each, what
it adds to a normal (3), to a reading (1) and to the reference (3).
"""

import math

from .._base.types import Array, Quaternion, Vector
from .geometry import across, cross, dot, rotate_back, vector_at
from .jit import helper

# The columns of a table. VECTOR is the measured vector, or a projection's normal.
TIME, KIND, CHANNEL, VARIANCE, VALUE, VECTOR, REFERENCE, WIDTH = 0, 1, 2, 3, 4, 5, 8, 11
# A FIELD is a vector whose length counts too: three projections, on three channels in a row.
DIRECTION, FIELD, PROJECTION, PHOTODIODE = 0, 1, 2, 3
NO_CHANNEL = -1
# The columns of a linearised component: its misfit, its body axis, then its slopes by δθ and θ.
MISFIT, AXIS, BY_TURN, BY_SENSOR = 0, 1, 4, 7


@helper
def measure(
    table: Array, row: int, attitude: Quaternion, unknowns: Array, channels: Array, out: Array
) -> int:
    """Linearise one sample into the rows of `out`, and return how many components it has."""
    kind, channel = table[row, KIND], int(table[row, CHANNEL])
    vector, reference = vector_at(table, row, VECTOR), vector_at(table, row, REFERENCE)
    for i in range(3):
        for k in range(len(unknowns)):
            out[i, BY_SENSOR + k] = 0.0
    if kind == DIRECTION:
        # Theory equation (18). The whole angle, not its sine: backwards must not look right.
        predicted = rotate_back(attitude, reference)
        u, v = across(predicted)
        first, second = dot(u, vector), dot(v, vector)
        sine = math.sqrt(first * first + second * second)
        angle = math.atan2(sine, dot(predicted, vector))
        _write(out, 0, first / sine * angle if sine else angle, u, predicted)
        _write(out, 1, second / sine * angle if sine else 0.0, v, predicted)
        return 2
    count = 3 if kind == FIELD else 1
    for i in range(count):
        x, y, z = (1.0 * (i == 0), 1.0 * (i == 1), 1.0 * (i == 2)) if kind == FIELD else vector
        a, b, c = reference
        misfit = vector[i] if kind == FIELD else table[row, VALUE]
        own = len(unknowns) if channel >= 0 else 0
        for k in range(own):
            slopes, amount = channels[channel + i, k], unknowns[k]
            x, y, z = x + amount * slopes[0], y + amount * slopes[1], z + amount * slopes[2]
            a, b, c = a + amount * slopes[4], b + amount * slopes[5], c + amount * slopes[6]
            misfit -= amount * slopes[3]
        normal, predicted, lit = (x, y, z), rotate_back(attitude, (a, b, c)), 1.0
        if kind == PHOTODIODE and dot(normal, predicted) <= 0:
            predicted, lit = (0.0, 0.0, 0.0), 0.0
        _write(out, i, misfit - dot(normal, predicted), normal, predicted)
        for k in range(own):
            effects = channels[channel + i]
            out[i, BY_SENSOR + k] = (
                dot(vector_at(effects, k, 0), predicted)
                + effects[k, 3]
                + lit * dot(normal, rotate_back(attitude, vector_at(effects, k, 4)))
            )
    return count


@helper
def _write(out: Array, i: int, misfit: float, normal: Vector, predicted: Vector) -> None:
    """Theory equation (22)."""
    slope, length = cross(normal, predicted), math.sqrt(dot(normal, normal)) + 1e-300
    out[i, MISFIT] = misfit
    for k in range(3):
        out[i, AXIS + k], out[i, BY_TURN + k] = normal[k] / length, slope[k]

"""A spinner's precession about the magnetic field: theory equation (24)."""

import math

from .._math.geometry import (
    compose,
    from_rotvec,
    plus,
    quaternion_at,
    rotate_back,
    scaled,
    vector_at,
)
from .._math.jit import kernel
from .._math.matrices import zeros
from .._math.types import Array


@kernel
def undo_precession(
    offsets: Array, reference: Array, field: Array, rates: Array
) -> tuple[Array, Array]:
    """Return the references in the frame that precesses with the body, and each step's axis there.

    The frames coincide at offset 0. Row n of `field` and `rates` holds from sample n to the next.
    """
    turned, axes = zeros(len(offsets), 3), zeros(len(offsets), 3)
    frame, later = (0.0, 0.0, 0.0, 1.0), 0.0
    for n in range(len(offsets) - 1, -1, -1):
        axis = vector_at(field, n, 0)
        frame = compose(from_rotvec(*scaled(rates[n] * (offsets[n] - later), axis)), frame)
        turned[n, 0], turned[n, 1], turned[n, 2] = rotate_back(frame, vector_at(reference, n, 0))
        axes[n, 0], axes[n, 1], axes[n, 2] = rotate_back(frame, axis)
        later = offsets[n]
    return turned, axes


@kernel
def with_precession_errors(
    path: Array, attitude: Array, offsets: Array, axes: Array, cosines: Array, slopes: Array
) -> Array:
    """Return a path with further errors, one for each column of the precession rate's `slopes`.

    `cosines` are those of the angle between the field and the body rate.
    """
    width, terms = path.shape[1], slopes.shape[1]
    result, sums = zeros(len(path), width + 6 * terms), zeros(terms, 4)
    newest, later = (attitude[0], attitude[1], attitude[2], attitude[3]), 0.0
    for n in range(len(path) - 1, -1, -1):
        for i in range(width):
            result[n, i] = path[n, i]
        axis, rate = rotate_back(newest, vector_at(axes, n, 0)), vector_at(path, n, 4)
        speed = math.sqrt(rate[0] ** 2 + rate[1] ** 2 + rate[2] ** 2)
        for k in range(terms):
            angle = slopes[n, k] * (offsets[n] - later)
            sums[k, 0], sums[k, 1], sums[k, 2] = plus(vector_at(sums, k, 0), angle, axis)
            sums[k, 3] += angle * cosines[n]
            turn = rotate_back(quaternion_at(path, n), vector_at(sums, k, 0))
            at = width + 6 * k
            result[n, at], result[n, at + 1], result[n, at + 2] = plus(
                turn, -sums[k, 3] / speed, rate
            )
        later = offsets[n]
    return result

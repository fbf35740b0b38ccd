"""Euler's equations and their derivatives, by Taylor series.

A state is a quaternion and a body rate: 7 numbers. Each of its errors (δθ, δω) is 6 more.
"""

import math

import numpy as np

from .._math.jit import helper
from .._math.matrices import solve_positive, zeros
from .._math.types import Array

_STEP_ANGLE = 0.8  # well inside the series' radius of convergence, about π/2 at worst
_MAX_STEPS = 10**8  # a year at 30 rpm
_MAX_TERMS = 48


@helper
def euler_coefficients(tensor: Array, shapes: Array) -> Array:
    """Return dω/dt as coefficients of xx, yy, zz, yz, zx, xy, then their derivatives by shape.

    The result is (3, 6 + 6m), for m shapes.
    """
    result = zeros(3, 6 + 6 * len(shapes))
    for shape in range(len(shapes) + 1):
        matrix, torque = shapes[shape - 1] if shape else tensor, zeros(3, 6)
        for a in range(3):
            for b in range(3):
                column, j, k = a if a == b else 6 - a - b, (a + 1) % 3, (a + 2) % 3
                torque[j, column] += matrix[k, b]
                torque[k, column] -= matrix[j, b]
                for column in range(6 if shape else 0):
                    torque[a, column] -= matrix[a, b] * result[b, column]
        solved = solve_positive(tensor, torque)
        for a in range(3):
            for column in range(6):
                result[a, 6 * shape + column] = solved[a, column]
    return result


@helper
def integrate(offsets: Array, coefficients: Array, tolerance: float, path: Array) -> None:
    """Fill a row of `path` for each ascending offset, from its last row, which is the start."""
    count, width = len(offsets), path.shape[1]
    terms = np.empty((_MAX_TERMS, width))
    ahead = 0
    while ahead < count and offsets[ahead] < 0:
        ahead += 1
    for sign in range(-1, 2, 2):
        row = ahead if sign > 0 else ahead - 1
        begin, span = 0.0, sign * offsets[count - 1 if sign > 0 else 0]
        for i in range(width):
            terms[0, i] = path[count, i]
        for steps_left in range(_MAX_STEPS, -1, -1):
            if not 0 <= row < count:
                break
            speed = math.sqrt(terms[0, 4] ** 2 + terms[0, 5] ** 2 + terms[0, 6] ** 2)
            if not speed * (span - begin) < _STEP_ANGLE * steps_left:  # it has run away
                for lost in range(row, count if sign > 0 else -1, sign):
                    for i in range(width):
                        path[lost, i] = math.nan
                break
            end = begin + _STEP_ANGLE / speed if speed * (span - begin) > _STEP_ANGLE else span
            last = _series(terms, coefficients, sign * (end - begin), tolerance)
            while 0 <= row < count and sign * offsets[row] <= end:
                fraction = (sign * offsets[row] - begin) / (end - begin) if end > begin else 0.0
                for i in range(width):
                    total = 0.0
                    for k in range(last, -1, -1):
                        total = total * fraction + terms[k, i]
                    path[row, i] = total
                row += sign
            for k in range(1, last + 1):
                for i in range(width):
                    terms[0, i] += terms[k, i]
            begin = end


@helper
def _series(terms: Array, coefficients: Array, step: float, tolerance: float) -> int:
    """Return the index of the Taylor series' last term, after filling in all but the first."""
    before = 1.0
    for k in range(1, _MAX_TERMS):
        a = b = c = d = xx = yy = zz = yz = zx = xy = 0.0
        for j in range(k):
            x, y, z = terms[k - 1 - j, 4], terms[k - 1 - j, 5], terms[k - 1 - j, 6]
            p, q, r, s = terms[j, 0], terms[j, 1], terms[j, 2], terms[j, 3]
            a, b = a + (s * x + q * z - r * y), b + (s * y + r * x - p * z)
            c, d = c + (s * z + p * y - q * x), d - (p * x + q * y + r * z)
            p, q, r = terms[j, 4], terms[j, 5], terms[j, 6]
            xx, yy, zz = xx + p * x, yy + q * y, zz + r * z
            yz, zx, xy = yz + q * z, zx + r * x, xy + p * y
        scale, turning, products = step / k, (a, b, c, d), (xx, yy, zz, yz, zx, xy)
        for i in range(4):
            terms[k, i] = turning[i] * (scale / 2)
        for i in range(3):
            terms[k, 4 + i] = scale * _weighted(coefficients, i, 0, products)
        for at in range(7, terms.shape[1], 6):
            a = b = c = xx = yy = zz = yz = zx = xy = 0.0
            for j in range(k):
                x, y, z = terms[k - 1 - j, 4], terms[k - 1 - j, 5], terms[k - 1 - j, 6]
                p, q, r = terms[j, at], terms[j, at + 1], terms[j, at + 2]
                a, b, c = a + (q * z - r * y), b + (r * x - p * z), c + (p * y - q * x)
                p, q, r = terms[j, at + 3], terms[j, at + 4], terms[j, at + 5]
                xx, yy, zz = xx + p * x, yy + q * y, zz + r * z
                yz, zx, xy = yz + (q * z + r * y), zx + (r * x + p * z), xy + (p * y + q * x)
            carried, mixed = (a, b, c), (2 * xx, 2 * yy, 2 * zz, yz, zx, xy)
            for i in range(3):
                change = _weighted(coefficients, i, 0, mixed)
                if at >= 25:  # the errors after the rate's three are those of the inertia
                    change += _weighted(coefficients, i, at - 19, products)
                terms[k, at + i] = scale * (carried[i] + terms[k - 1, at + 3 + i])
                terms[k, at + 3 + i] = scale * change
        size = abs(terms[k, 0]) + abs(terms[k, 1]) + abs(terms[k, 2]) + abs(terms[k, 3])
        if k > 2 and size + before / 10 < tolerance:
            return k
        before = size
    return _MAX_TERMS - 1


@helper
def _weighted(table: Array, row: int, column: int, products: tuple[float, ...]) -> float:
    total = 0.0
    for i in range(6):
        total += table[row, column + i] * products[i]
    return total

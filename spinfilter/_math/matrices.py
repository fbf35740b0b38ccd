"""Small dense matrices. LAPACK is slower at these sizes, and far slower to compile against."""

import math

import numpy as np

from .jit import helper
from .types import Array


@helper
def zeros(rows: int, columns: int) -> Array:
    return np.zeros((rows, columns))


@helper
def identity(size: int) -> Array:
    matrix = zeros(size, size)
    for i in range(size):
        matrix[i, i] = 1.0
    return matrix


@helper
def assign(target: Array, source: Array) -> None:
    """Copy `source` into the top left corner of `target`."""
    for i in range(source.shape[0]):
        for j in range(source.shape[1]):
            target[i, j] = source[i, j]


@helper
def product(left: Array, right: Array) -> Array:
    """Return `left @ right`, skipping the zeros of `left`: transition matrices are mostly those."""
    result = zeros(left.shape[0], right.shape[1])
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            factor = left[i, k]
            if factor != 0:
                for j in range(right.shape[1]):
                    result[i, j] += factor * right[k, j]
    return result


@helper
def transposed(matrix: Array) -> Array:
    result = zeros(matrix.shape[1], matrix.shape[0])
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@helper
def sandwich(outer: Array, inner: Array, added: Array) -> Array:
    """Return `outer @ inner @ outer.T + added`, exactly symmetric."""
    result = product(outer, transposed(product(outer, inner)))
    for i in range(len(result)):
        for j in range(i + 1):
            result[i, j] = result[j, i] = (result[i, j] + result[j, i]) / 2 + added[i, j]
    return result


@helper
def solve_positive(matrix: Array, right: Array) -> Array:
    """Return the solution by Cholesky's method, less any direction lost in rounding."""
    size, columns = right.shape
    lower, result = zeros(size, size), zeros(size, columns)
    for i in range(size):
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= lower[i, k] * lower[j, k]
            if j < i:
                lower[i, j] = total * lower[j, j]
            elif total > 1e-13 * matrix[i, i] and total > 0:
                lower[i, i] = 1 / math.sqrt(total)  # the diagonal holds reciprocals
    assign(result, right)
    for i in range(size):
        for k in range(i):
            for c in range(columns):
                result[i, c] -= lower[i, k] * result[k, c]
        for c in range(columns):
            result[i, c] *= lower[i, i]
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            for c in range(columns):
                result[i, c] -= lower[k, i] * result[k, c]
        for c in range(columns):
            result[i, c] *= lower[i, i]
    return result


@helper
def diagonalise(matrix: Array) -> tuple[Array, int]:
    """Return the eigenvectors by rows, and the greatest's index: Jacobi's method, in place."""
    size = len(matrix)
    vectors = identity(size)
    for _ in range(30):
        turned = False
        for p in range(size):
            for q in range(p):
                off = matrix[p, q]
                if abs(off) <= 1e-17 * (abs(matrix[p, p]) + abs(matrix[q, q])) + 1e-150:
                    continue
                turned = True
                half = (matrix[q, q] - matrix[p, p]) / 2
                tangent = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                sine = tangent * cosine
                matrix[p, p] -= tangent * off
                matrix[q, q] += tangent * off
                matrix[p, q] = matrix[q, p] = 0.0
                for k in range(size):
                    a, b = vectors[p, k], vectors[q, k]
                    vectors[p, k], vectors[q, k] = cosine * a - sine * b, sine * a + cosine * b
                    if k != p and k != q:
                        a, b = matrix[p, k], matrix[q, k]
                        matrix[p, k] = matrix[k, p] = cosine * a - sine * b
                        matrix[q, k] = matrix[k, q] = sine * a + cosine * b
        if not turned:
            break
    top = 0
    for i in range(size):
        if matrix[i, i] > matrix[top, top]:
            top = i
    return vectors, top

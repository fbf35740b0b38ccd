"""Theorem 3.2 as the paper prints it, built afresh for each window. It shares no code with ours."""

import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from .campaign import Array

_ALONG = np.diag([1.0, 0.0, 0.0])
_ACROSS = np.eye(3) - _ALONG
_QUARTER_TURN = np.array([[0.0, 0.0, 0.0], [0.0, 0.0, -1.0], [0.0, 1.0, 0.0]])


def adjoint(coefficient: Array) -> Array:
    """The 4×4 matrix K with <K, q qᵀ> = <coefficient, Q(q)>: Davenport's."""
    c, trace = coefficient, np.trace(coefficient)
    twist = np.array([[c[1, 2] - c[2, 1]], [c[2, 0] - c[0, 2]], [c[0, 1] - c[1, 0]]])
    return np.block([[c + c.T - trace * np.eye(3), twist], [twist.T, trace]])


def least_cost(body: Array, reference: Array, error_bounds: Array | None = None) -> float:
    """The optimal cost for unit vectors at times 0..N, with weights of 1 and spin about x."""
    last = len(body) - 1
    x = [cp.Variable((4, 4), symmetric=True) for _ in range(last + 1)]
    y = {n: cp.Variable((4, 4), symmetric=True) for n in range(1, last + 1)}
    hankel: dict[int, Any] = {0: np.zeros((4, 4)), **y, **{-n: -y[n] for n in y}}
    blocks = range(last + 1)
    matrix = cp.bmat([[x[abs(i - j)] + hankel[last - i - j] for j in blocks] for i in blocks])
    constraints = [matrix >> 0, cp.trace(x[0]) == 1]

    def along(direction: Array, n: int) -> Any:
        """The component of the predicted vector n along a body direction."""
        outer = np.outer(direction, reference[n])
        terms = [(_ALONG, x[0]), (_ACROSS, x[n])] + ([(_QUARTER_TURN.T, y[n])] if n else [])
        return sum(cp.sum(cp.multiply(adjoint(part @ outer), moment)) for part, moment in terms)

    if error_bounds is not None:
        for n in blocks:
            predicted = cp.hstack([along(axis, n) for axis in np.eye(3)])
            constraints.append(cp.abs(body[n] - predicted) <= error_bounds)
    problem = cp.Problem(cp.Maximize(sum(along(body[n], n) for n in blocks)), constraints)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Solution may be inaccurate")  # about the eighth digit
        return len(body) - float(problem.solve(solver=cp.CLARABEL))

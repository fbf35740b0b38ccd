"""Trigonometric Wahba problems with general coefficients, in the paper's convention."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import _sdp
from .._data import checks
from .._data.errors import InputError, LimitError
from .._math.rotations import davenport, to_matrix
from .._math.types import Array
from .._math.wahba import best_attitude
from .._search.profile import local_maxima


@dataclass(frozen=True, eq=False)
class TrigonometricSolution:
    """An optimal rotation `matrix` and `angle` in [-π, π), their `value`, and a bound on it."""

    matrix: Array
    angle: float
    value: float
    upper_bound: float
    unique: bool  # False where optima tie; this is then one of them


def solve_trigonometric_wahba(A: ArrayLike, B: ArrayLike) -> TrigonometricSolution:
    """Return the rotation Q and angle ω that maximise <A[0] + Σ A[n] cos nω + B[n-1] sin nω, Q>.

    `A` has shape (N+1, 3, 3) and `B` has shape (N, 3, 3). N = 0 is Wahba's problem.
    """
    cosines, sines = checks.finite_array("A", A), checks.finite_array("B", B)
    if cosines.ndim != 3 or cosines.shape[1:] != (3, 3) or not len(cosines):
        raise InputError(f"A must have shape (N+1, 3, 3), not {cosines.shape}")
    degree = len(cosines) - 1
    if sines.shape != (degree, 3, 3) and (degree or sines.size):
        raise InputError(f"B must have shape ({degree}, 3, 3) to match A, not {sines.shape}")
    if degree > _sdp.MAX_DEGREE:
        raise LimitError(f"A has degree {degree}, past the SDP's limit of {_sdp.MAX_DEGREE}")
    coefficients = np.concatenate([cosines, sines.reshape(degree, 3, 3)])
    scale = float(np.abs(coefficients).max(axis=(1, 2)).sum()) or 1.0
    coefficients = coefficients / scale
    solution = _sdp.maximise(_sdp.functional(coefficients))

    series = coefficients[: degree + 1].astype(complex)
    series[1:] -= 1j * coefficients[degree + 1 :]
    starts = [solution.angle]
    if not solution.rank_one:
        # A blend of tied optima is no rotation, and its angle may be none of theirs.
        grid = np.linspace(-math.pi, math.pi, 64 * degree + 1)
        starts += grid[local_maxima(_gains(series, grid))[: 8 * degree + 1]].tolist()
    angles = np.array([_polish(series, start) for start in starts])
    gains = _gains(series, angles)
    angle = float(angles[gains.argmax()])
    return TrigonometricSolution(
        matrix=to_matrix(_attitude(series, angle)),
        angle=(angle + math.pi) % math.tau - math.pi,
        value=float(gains.max()) * scale,
        upper_bound=(solution.upper_bound + 1e-13) * scale,
        unique=solution.rank_one,
    )


def _sum(series: Array, angles: Array, derivative: int = 0) -> Array:
    orders = 1j * np.arange(len(series))
    return np.tensordot(orders**derivative * np.exp(angles[..., None] * orders), series, 1).real


def _gains(series: Array, angles: Array) -> Array:
    return np.linalg.eigvalsh(davenport(_sum(series, angles)))[:, 3]


def _attitude(series: Array, angle: float) -> Array:
    return np.array(best_attitude(_sum(series, np.array(angle)))[0])


def _polish(series: Array, angle: float) -> float:
    """Return the nearby angle at which the best gain stops rising."""
    from scipy.optimize import brentq

    def derivative_at(at: float) -> float:
        quaternion = _attitude(series, at)
        return float(quaternion @ davenport(_sum(series, np.array(at), 1)) @ quaternion)

    for radius in np.array([1e-3, 1e-2, 0.1]) / len(series):
        if derivative_at(angle - radius) > 0 > derivative_at(angle + radius):
            return float(brentq(derivative_at, angle - radius, angle + radius, xtol=1e-14))
    return angle

"""Theorem 3.2 of Saunderson, Parrilo and Willsky (arXiv:1410.2841), as a semidefinite program.

Over rotations Q, with the quaternion q, and angles φ in the paper's sign, the problem is to

    maximise    <A_0, Q> + Σ <A_n, Q> cos nφ + <B_n, Q> sin nφ,    n = 1..N.

That is linear in the 4×4 moments X_n = qqᵀ cos nφ and Y_n = qqᵀ sin nφ, so it has the same maximum
over their convex hull. The theorem says that the hull is

    trace X_0 = 1,    M ⪰ 0,    with the blocks M_ij = X_|i−j| + Y_(N−i−j),    i, j = 0..N,

where Y_0 = 0 and Y_−n = −Y_n. These are theory equations (4) and (5): `functional` is the first,
and `hull_constraints` the second. The moments are one vector, X_0..X_N then Y_1..Y_N, each as its
ten upper entries.
"""

import contextlib
import functools
import math
import threading
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ._data.errors import SolverError
from ._math.rotations import davenport
from ._math.types import Array

MAX_DEGREE = 20  # an 84×84 inequality, which takes several seconds
RANK_TOLERANCE = 1e-4

_UPPER = np.triu_indices(4)
_UNPACK = np.zeros((4, 4, 10))
_UNPACK[*_UPPER, np.arange(10)] = _UNPACK[*_UPPER[::-1], np.arange(10)] = 1
_TRACE = _UNPACK.trace()
# For the program with no inequalities. Refinement takes a third of the time, and equation (7)
# checks the answer anyway. The warm start keeps only the solver's set-up, which with no
# equilibration does not depend on an earlier objective.
_WELL_SCALED = {
    "warm_start": True,
    "iterative_refinement_enable": False,
    "equilibrate_enable": False,
    "presolve_enable": False,
    "chordal_decomposition_enable": False,
}
_SCALE = 16.0  # of an objective: this suits Clarabel's first point, and saves one step in six
_CACHE_LOCK = threading.Lock()  # a cached problem holds the data of the solve in progress


class MomentSolution(NamedTuple):
    quaternion: Array  # the nearest trajectory to the moments
    angle: float
    rank_one: bool  # the moments are that trajectory, and not a blend of several
    upper_bound: float  # on the objective, whatever the solver's own accuracy


def hull_constraints(moments: Any, degree: int) -> list[Any]:
    """Return the theorem's constraints on a cvxpy vector of moments: M ⪰ 0, and trace X_0 = 1."""
    import cvxpy as cp

    side = 4 * (degree + 1)
    matrix = cp.reshape(_moment_matrix_map(degree) @ moments, (side, side), order="C")
    return [matrix >> 0, _TRACE @ moments[:10] == 1]


@functools.cache
def _moment_matrix_map(degree: int) -> Any:
    """Return the sparse map from the moments to the flattened M: block Toeplitz plus Hankel."""
    from scipy import sparse

    pattern = np.zeros((degree + 1, degree + 1, 2 * degree + 1))
    for row, column in np.ndindex(degree + 1, degree + 1):
        pattern[row, column, abs(row - column)] = 1  # X_|i−j|
        if order := degree - row - column:
            pattern[row, column, degree + abs(order)] = math.copysign(1, order)  # Y_(N−i−j)
    dense = np.einsum("rcm,ijk->ricjmk", pattern, _UNPACK)
    return sparse.csr_array(dense.reshape(16 * (degree + 1) ** 2, -1))


def functional(coefficients: Array) -> Array:
    """Return the rows that give Σ <A_n, 𝒜(X_n)> + <B_n, 𝒜(Y_n)>, where 𝒜(qqᵀ) = Q.

    `coefficients` (..., 2N+1, 3, 3) holds the A, then the B.
    """
    matrices = davenport(coefficients.swapaxes(-1, -2))
    rows = matrices.reshape(-1, 16) @ _UNPACK.reshape(16, 10)
    return rows.reshape(*coefficients.shape[:-3], -1)


def cosine_functional(degree: int, angle: float) -> Array:
    """Return the row that gives the cosine of the trajectory's angle less `angle`."""
    row = np.zeros((2 * degree + 1, 10))
    row[1], row[degree + 1] = math.cos(angle) * _TRACE, math.sin(angle) * _TRACE
    return row.ravel()


def maximise(objective: Array) -> MomentSolution:
    """Return the maximum over the hull of a functional of size about 1."""
    with _CACHE_LOCK:
        program = _cached_program(len(objective) // 20)
        found = program.solve(_SCALE * objective, 1e-6)  # Newton steps add the other digits
    return found._replace(upper_bound=found.upper_bound / _SCALE)


def maximise_subject_to(objective: Array, rows: Array, limits: Array) -> MomentSolution | None:
    """Return the maximum under `rows @ moments <= limits`. None proves that nothing meets them."""
    degree = len(objective) // 20
    program = MomentProgram(degree, (rows, limits))
    with contextlib.suppress(SolverError):
        return program.solve(objective, tolerance=1e-8)
    # Clarabel's word for infeasibility is no proof, but a negative bound on zero is.
    elastic = MomentProgram(degree, (rows, limits), elastic=True)
    if elastic.solve(0 * objective, tolerance=1e-7).upper_bound < -1e-12:
        return None
    return program.solve(objective, tolerance=1e-7, damping=1e-6)


class MomentProgram:
    """The program in cvxpy. An `elastic` one may break its inequalities, by as little as it can."""

    def __init__(
        self, degree: int, inequalities: tuple[Array, Array] | None = None, elastic: bool = False
    ) -> None:
        """Build the problem once, with its objective as a parameter."""
        import cvxpy as cp

        self._degree, self._inequalities = degree, inequalities
        self._map = _moment_matrix_map(degree)
        self.moments = cp.Variable(self._map.shape[1])
        self._objective = cp.Parameter(self._map.shape[1])
        self.constraints = hull_constraints(self.moments, degree)
        excess = cp.Variable() if elastic else 0
        if inequalities is not None:
            self.constraints.append(inequalities[0] @ self.moments <= inequalities[1] + excess)
        gain = self._objective @ self.moments - excess
        self._problem = _quiet_problem()(cp.Maximize(gain), self.constraints)

    def solve(self, objective: Array, tolerance: float, damping: float = 1e-7) -> MomentSolution:
        """Return the solution for an objective, or raise `SolverError`."""
        import cvxpy as cp

        self._objective.value = objective
        with solver_errors("Clarabel"):
            self._problem.solve(
                solver=cp.CLARABEL,
                **clarabel_settings(tolerance, damping),
                **_WELL_SCALED if self._inequalities is None else {"warm_start": False},
            )
        if self._problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"Clarabel ended with status {self._problem.status!r}")
        return MomentSolution(*self.rounded(), self.upper_bound(objective))

    def rounded(self) -> tuple[Array, float, bool]:
        """Return the nearest trajectory's quaternion and angle, and whether the moments are it."""
        moments = self.moments.value.reshape(-1, 10)
        values, vectors = np.linalg.eigh(_UNPACK @ moments[0])
        phasor = 1 + 0j
        if self._degree:
            phasor = complex(_TRACE @ moments[1], _TRACE @ moments[self._degree + 1])
        rank_one = min(values[3], abs(phasor)) > 1 - RANK_TOLERANCE
        return vectors[:, 3], math.atan2(phasor.imag, phasor.real), bool(rank_one)

    def upper_bound(self, objective: Array) -> float:
        """Return a bound by weak duality that holds for any multipliers: theory equation (7)."""
        values, vectors = np.linalg.eigh(self.constraints[0].dual_value)
        dual_matrix = (vectors * np.maximum(values, 0)) @ vectors.T
        coefficients = objective + self._map.T @ dual_matrix.ravel()
        bound = 0.0
        if self._inequalities is not None:
            multipliers = np.maximum(self.constraints[2].dual_value, 0)
            coefficients -= multipliers @ self._inequalities[0]
            bound += multipliers @ self._inequalities[1]
        blocks = np.tensordot(coefficients.reshape(-1, 10) / _UNPACK.sum(axis=(0, 1)), _UNPACK.T, 1)
        spectra = np.linalg.eigvalsh(blocks)
        return float(bound + spectra[0, 3] + np.abs(spectra[1:]).max(axis=1).sum())


def clarabel_settings(tolerance: float, damping: float) -> dict[str, Any]:
    """Return Clarabel's options. Its default damping of 1e-8 fails on a few problems in 100."""
    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    return tolerances | {"static_regularization_constant": damping, "max_threads": 1}


@contextlib.contextmanager
def solver_errors(name: str) -> Iterator[None]:
    """Raise whatever a solver raises as a `SolverError`."""
    try:
        yield
    except BaseException as error:
        # A panic inside Clarabel arrives as a BaseException that cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise SolverError(f"{name} failed: {error}") from error


@functools.cache
def _quiet_problem() -> Any:
    """Return cvxpy's `Problem`, less its warning of an inaccurate solve: the bound covers that.

    Filtering the warning would change the filters of every thread.
    """
    import cvxpy as cp

    class QuietProblem(cp.Problem):  # type: ignore[misc]
        def unpack_results(self, solution: Any, chain: Any, inverse_data: Any) -> None:
            self.unpack(chain.invert(solution, inverse_data))

    return QuietProblem


@functools.cache
def _cached_program(degree: int) -> MomentProgram:
    return MomentProgram(degree)

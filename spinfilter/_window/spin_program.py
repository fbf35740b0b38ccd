"""A window on a uniform grid as a semidefinite program, in the halved form."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .. import _sdp
from .._data import checks, clock
from .._data.errors import InputError, LimitError, SolverError
from .._data.sampling import Band, rate_band
from .._data.window import Window, make_window
from .._math.geometry import compose, from_rotvec
from .._math.rotations import IDENTITY, skew
from .._math.types import Array, Quaternion


class SdpSolution(NamedTuple):
    attitude: Quaternion  # at the newest epoch
    rate: float  # the alias nearest the middle of the band
    rank_one: bool
    lower_bound: float  # on the cost


def halved_degree(window: Window, grid_step: float) -> int:
    return max(1, math.ceil(round(window.span / grid_step) / 2))


class WindowProgram:
    """Theory equations (4) to (6): every predicted vector is linear in the moments."""

    def __init__(self, window: Window, axis: Array, band: Band) -> None:
        """Put the samples on the grid, counted from its middle, and build the objective."""
        assert band.grid_step is not None
        self._window, self._axis, self._band, self._step = window, axis, band, band.grid_step
        self.degree = halved_degree(window, self._step)
        self._middle = float(window.offsets[0]) + self.degree * self._step
        cells = (window.offsets - self._middle) / self._step
        index = np.rint(cells).astype(int)
        # Times may be a rounding error off the grid. This much of the bound pays for that.
        fastest = max(abs(band.low), abs(band.high))
        self._off_grid = float(np.abs(cells - index).max()) * self._step * fastest

        self._predicted = self.predictions(index, window.reference)
        weighted = window.body * (window.weights / window.total_weight)[:, None]
        self.objective = np.tensordot(weighted, self._predicted, 2)

    def predictions(self, index: Array, reference: Array) -> Array:
        """Return the rows (n, 3, moments) that give references in the body frame at grid points."""
        axis, along, samples = self._axis, np.outer(self._axis, self._axis), np.arange(len(index))
        factors = np.zeros((len(index), 2 * self.degree + 1, 3, 3))
        factors[:, 0] = along
        factors[samples, abs(index)] += IDENTITY - along
        factors[samples, self.degree + abs(index)] += np.sign(index)[:, None, None] * skew(axis)
        return _sdp.functional(np.einsum("nmci,nj->ncmij", factors, reference))

    def cell(self, offset: float) -> float:
        """Return the grid steps from the middle epoch to a time."""
        return (offset - self._middle) / self._step

    def solve(self) -> SdpSolution:
        """Return the solution of the exact program, over the grid's whole band."""
        return self.convert(_sdp.maximise(self.objective))

    def relax(self, error_bounds: Array) -> SdpSolution | None:
        """Return the relaxation's solution under bounded errors. None proves that there is none."""
        predicted = self._predicted.reshape(-1, len(self.objective))
        body, allowed = self._window.body.ravel(), error_bounds.ravel() + self._off_grid
        rows, limits = [predicted, -predicted], [allowed + body, allowed - body]
        low, high = self._band.low * self._step, self._band.high * self._step
        if high - low < math.tau * (1 - 1e-6):
            rows.append(-_sdp.cosine_functional(self.degree, -(low + high) / 2)[None])
            limits.append(np.array([1e-7 - math.cos((high - low) / 2)]))
        solution = _sdp.maximise_subject_to(
            self.objective, np.concatenate(rows), np.concatenate(limits)
        )
        return None if solution is None else self.convert(solution)

    def convert(self, solution: _sdp.MomentSolution) -> SdpSolution:
        """Return the attitude, rate and bound on the cost that a solution's moments stand for."""
        centre = (self._band.low + self._band.high) / 2
        # The paper's angle turns the other way.
        rate = centre + math.remainder(-solution.angle / self._step - centre, math.tau / self._step)
        to_newest = from_rotvec(*(self._axis * rate * -self._middle))
        return SdpSolution(
            compose(solution.quaternion.tolist(), to_newest),
            rate,
            solution.rank_one,
            self._window.total_weight * (1 - solution.upper_bound - self._off_grid - 1e-13),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class SpinProgramSolution:
    """The trajectory nearest to the solution of a `SpinProgram`, at the newest epoch."""

    attitude: Rotation
    """From body to inertial."""
    spin_rate: float
    """Within ±π over the grid's step."""
    lower_bound: float
    """No trajectory that meets the constraints costs less. With any, to the solver's accuracy."""
    exact: bool
    """The solution is this one trajectory, which is then the optimum, and no blend of several."""


class SpinProgram:
    """The semidefinite program of Saunderson, Parrilo and Willsky, open to further constraints.

    The arguments are those of `solve_spin`. The times must lie on a uniform grid, which may have
    gaps, and the axis is exact.

    Attributes:
        problem: The cvxpy problem. It maximises the weighted mean of body · predicted.
    """

    def __init__(
        self,
        t: ArrayLike,
        body: ArrayLike,
        reference: ArrayLike,
        *,
        sigma: ArrayLike | None = None,
        spin_axis: str | ArrayLike = "x",
    ) -> None:
        """Check the samples, and build `problem`."""
        import cvxpy as cp

        if spin_axis is None or (isinstance(spin_axis, str) and spin_axis.lower() == "auto"):
            raise InputError("the semidefinite program needs a known spin_axis")
        axis = checks.body_axis("spin_axis", spin_axis)
        window = make_window(t, body, reference, sigma)
        step = rate_band(window, None).grid_step
        if (refusal := why_no_program(window, step, _sdp.MAX_DEGREE)) is not None:
            raise type(refusal)(f"the semidefinite program {refusal}")
        assert step is not None
        self._time, self._rounding = window.time, 1e-5 + 4 * math.ulp(window.time) / step
        self._window = WindowProgram(
            window, axis, Band(-math.pi / step, math.pi / step, step, False)
        )
        self._hull = _sdp.MomentProgram(self._window.degree)
        gain = self._window.objective @ self._hull.moments
        self.problem: Any = cp.Problem(cp.Maximize(gain), self._hull.constraints)

    def matrix(self, t: float) -> Any:
        """Return the body-to-inertial matrix at a time of the grid, as a 3×3 cvxpy expression.

        It is linear in the unknowns, so any convex constraint on it keeps the program convex.
        """
        import cvxpy as cp

        cell = self._window.cell(clock.time("t", t) - self._time)
        if abs(cell) > self._window.degree + 0.5 or abs(cell - round(cell)) > self._rounding:
            raise InputError(f"t must be a time of the samples' grid, within their span, not {t!r}")
        rows = self._window.predictions(np.full(3, round(cell)), IDENTITY)
        return cp.reshape(rows.reshape(9, -1) @ self._hull.moments, (3, 3), order="C")

    def solve(
        self, constraints: Iterable[Any] = (), solver: str = "CLARABEL", **options: Any
    ) -> SpinProgramSolution:
        """Return the optimum under further cvxpy constraints, which hold for this call only.

        With any, the program is a relaxation, so check `exact`. `options` go to cvxpy.

        Raises:
            InputError: A constraint is not convex, or no trajectory meets them all.
            SolverError: The solver failed, or is not installed.
        """
        import cvxpy as cp

        added = [constraints] if isinstance(constraints, cp.Constraint) else list(constraints)
        if not all(isinstance(one, cp.Constraint) and one.is_dcp() for one in added):
            raise InputError("constraints must be convex cvxpy constraints")
        problem = cp.Problem(self.problem.objective, self.problem.constraints + added)
        if solver == cp.CLARABEL:  # its own defaults break down on this degenerate program
            options = _sdp.clarabel_settings(1e-7, 1e-7) | options
        with _sdp.solver_errors(solver):
            problem.solve(solver=solver, **options)
        if problem.status in (cp.INFEASIBLE, cp.INFEASIBLE_INACCURATE):
            raise InputError("no trajectory meets the constraints: the program is infeasible")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"{solver} ended with status {problem.status!r}")
        gain = problem.value if added else self._hull.upper_bound(self._window.objective)
        found = self._window.convert(_sdp.MomentSolution(*self._hull.rounded(), gain))
        return SpinProgramSolution(
            attitude=Rotation.from_quat(found.attitude),
            spin_rate=found.rate,
            lower_bound=max(float(found.lower_bound), 0.0),
            exact=found.rank_one,
        )


def why_no_program(window: Window, grid_step: float | None, max_degree: int) -> InputError | None:
    """Return the error, to follow the program's name, if a window's times do not suit it."""
    if grid_step is None:
        return InputError("needs times on a uniform grid, and these are irregular")
    if halved_degree(window, grid_step) > max_degree:
        return LimitError(
            f"takes a window of at most {2 * _sdp.MAX_DEGREE + 1} grid points, and this one is "
            f"too long at {round(window.span / grid_step) + 1}"
        )
    return None

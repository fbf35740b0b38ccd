"""A window on a uniform grid as a semidefinite program, in the halved form."""

import math
from typing import NamedTuple

import numpy as np

from .._base.observations import Window
from .._base.rotations import IDENTITY, skew
from .._base.sampling import Band
from .._base.types import Array, Quaternion
from .._kernels.geometry import compose, from_rotvec
from . import moments


class SdpSolution(NamedTuple):
    attitude: Quaternion  # at the newest epoch
    rate: float  # the alias nearest the middle of the band
    rank_one: bool
    lower_bound: float  # on the cost


def halved_degree(window: Window, grid_step: float) -> int:
    return max(1, math.ceil(round(window.span / grid_step) / 2))


class SpinProgram:
    """Theory equations (4) to (6): every predicted vector is linear in the moments."""

    def __init__(self, window: Window, axis: Array, band: Band) -> None:
        assert band.grid_step is not None
        self._window, self._axis, self._band, self._step = window, axis, band, band.grid_step
        self._degree = halved_degree(window, self._step)
        self._middle = float(window.offsets[0]) + self._degree * self._step
        cells = (window.offsets - self._middle) / self._step
        index = np.rint(cells).astype(int)
        # Times may be a rounding error off the grid. This much of the bound pays for that.
        fastest = max(abs(band.low), abs(band.high))
        self._off_grid = float(np.abs(cells - index).max()) * self._step * fastest

        along, samples = np.outer(axis, axis), np.arange(len(window))
        factors = np.zeros((len(window), 2 * self._degree + 1, 3, 3))
        factors[:, 0] = along
        factors[samples, abs(index)] += IDENTITY - along
        factors[samples, self._degree + abs(index)] += np.sign(index)[:, None, None] * skew(axis)
        self._predicted = moments.functional(np.einsum("nmci,nj->ncmij", factors, window.reference))
        weighted = window.body * (window.weights / window.total_weight)[:, None]
        self._objective = np.tensordot(weighted, self._predicted, 2)

    def solve(self) -> SdpSolution:
        """The exact program, over the grid's whole band."""
        return self._convert(moments.maximise(self._objective))

    def relax(self, error_bounds: Array) -> SdpSolution | None:
        """The relaxation with bounded errors. None proves that no trajectory meets the bounds."""
        predicted = self._predicted.reshape(-1, len(self._objective))
        body, room = self._window.body.ravel(), error_bounds.ravel() + self._off_grid
        rows, limits = [predicted, -predicted], [room + body, room - body]
        low, high = self._band.low * self._step, self._band.high * self._step
        if high - low < math.tau * (1 - 1e-6):
            rows.append(-moments.cosine_functional(self._degree, -(low + high) / 2)[None])
            limits.append(np.array([1e-7 - math.cos((high - low) / 2)]))
        solution = moments.maximise_subject_to(
            self._objective, np.concatenate(rows), np.concatenate(limits)
        )
        return None if solution is None else self._convert(solution)

    def _convert(self, solution: moments.MomentSolution) -> SdpSolution:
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

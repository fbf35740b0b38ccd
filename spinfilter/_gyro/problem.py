"""A window with its gyro, and the global search over the bias: theory equations (28) and (29)."""

import itertools
import math
from typing import NamedTuple, Self

import numpy as np

from .._data.errors import LimitError
from .._data.window import Window
from .._dynamics import gyro_integration as gyro
from .._math.types import Array
from .._search.axis_proof import BUDGET
from .._search.rate_ball import bias_gains, bound_over_shell
from .readings import missed_variances, usual_step

WIDE_BIAS = 1.0  # rad/s: a prior that leaves the bias of any gyro to the data
_MAX_ANGLE = 1e5  # radians in a window: each evaluation of the cost then takes 10 ms
_SEARCHED = 5.0  # sigmas of the bias that seeds come from. The proof covers all the rest.
_COARSEST, _FINEST = 1.6, 0.25  # cells, in radians of turn over the RMS lever in time
_MAX_CELLS, _MAX_KEPT, _MAX_SEEDS = 15, 500, 10  # the first are those along a radius
_CHILDREN = np.array(list(itertools.product((-0.25, 0.25), repeat=3)))


class GyroProblem(NamedTuple):
    window: Window
    owners: Array  # each sample's epoch
    segments: Array
    ends: Array  # how many segments come before each epoch
    weights: Array  # 1/σ², or 0 for a sample that is left out
    bias_sigma: float

    @classmethod
    def of(cls, window: Window, readings: Array, bias_sigma: float) -> Self:
        """Return the problem of a window and a gyro's readings.

        `readings` (m, 4) are in time order, and are timed as the window's offsets.
        """
        times, owners = np.unique(window.offsets, return_inverse=True)
        if (angle := np.abs(readings[:, 1:]).max() * window.span) > _MAX_ANGLE:
            raise LimitError(
                f"the gyro turns by up to {angle:.3g} rad in the window, past the limit of "
                f"{_MAX_ANGLE:g}. Check that it is in rad/s, or use a shorter window."
            )
        segments, ends = gyro.segments_of(readings, times)
        missed = missed_variances(readings, usual_step(readings[:, 0]), times)
        segments[ends[1:] - 1, gyro.VARIANCE] += missed
        return cls(window, owners, segments, ends, window.weights, bias_sigma)

    @property
    def total(self) -> float:
        return float(self.weights.sum())

    def costs(self, biases: Array) -> Array:
        """Return the cost of each bias, with its best attitude."""
        gains = bias_gains(np.ascontiguousarray(biases), *self._samples(), self._turns())
        return np.asarray(self.total * (1 - gains))

    def curvature(self) -> float:
        """No second derivative of the cost by the bias is greater."""
        matrices = self.segments[:, gyro.BY_BIAS : gyro.DURATION].reshape(-1, 3, 3)
        norms = np.sqrt(
            np.abs(matrices @ matrices.mT).sum(axis=2).max(axis=1)
        )  # Gershgorin's bound
        levers = np.append(0, norms.cumsum())[self.ends[self.owners]]
        levers -= self.weights @ levers / self.total
        return float(self.weights @ levers**2 + self.bias_sigma**-2)

    def seeds(self, margin: float) -> list[Array]:
        """Return biases near each optimum that may be within a margin of the best."""
        curvature, radius = self.curvature(), _SEARCHED * self.bias_sigma
        lever = math.sqrt(curvature / self.total)
        count = min(math.ceil(radius * lever / _COARSEST), _MAX_CELLS)
        side, cells = radius / count, np.mgrid[(slice(-count, count + 1),) * 3].reshape(3, -1).T
        biases = cells[np.vecdot(cells, cells) <= (count + 0.9) ** 2] * side
        while True:
            costs = self.costs(biases)
            order = costs.argsort()[:_MAX_KEPT]
            biases = biases[
                order[costs[order] <= costs.min() + margin + 3 * curvature * side**2 / 8]
            ]
            if side * lever <= _FINEST or not len(biases):
                break
            biases, side = (biases[:, None] + side * _CHILDREN).reshape(-1, 3), side / 2
        found: list[Array] = []
        while len(biases) and len(found) < _MAX_SEEDS:
            found.append(biases[0])
            biases = biases[np.linalg.norm(biases - biases[0], axis=1) * lever > 3 * _FINEST]
        return found or [np.zeros(3)]

    def bound(self, target: float) -> tuple[float | None, Array | None]:
        """Return a cost of at least `target` that no bias is below, or one that is, or neither."""
        total, radius = self.total, self.bias_sigma * math.sqrt(2 * max(target, 1.0))
        gain, bias = bound_over_shell(
            self.window.offsets,
            *self._samples(),
            self.curvature() / total,
            (0.0, radius),
            1 - target / total,
            int(BUDGET / (len(self.owners) + len(self.segments))),
            self._turns(),
        )
        if math.isfinite(gain):
            # Beyond the radius, the prior alone costs more.
            return min(total * (1 - gain), max(target, 1.0)), None
        return None, np.array(bias) if gain == math.inf else None

    def _samples(self) -> tuple[Array, Array, Array]:
        return self.window.body, self.window.reference, self.weights / self.total

    def _turns(self) -> tuple[Array, Array, float]:
        return self.segments, self.ends[self.owners], self.bias_sigma**-2 / self.total

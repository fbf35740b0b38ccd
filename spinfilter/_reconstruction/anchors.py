"""Where tracking begins: the longest window of a stretch that one motion fits, solved globally."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError, LimitError, TooFewSamples
from .._base.types import Array
from .._fitting.conclude import Solution, no_solution
from .._fitting.options import Options, SpinOptions
from .._fitting.tilt import solve_allowing_tilt
from .._fitting.verdict import TRY_INERTIA
from .._kernels.measurement import DIRECTION, FIELD, KIND
from .record import Record
from .sensor_fit import fit_every_sensor, sensor_variances

_FIRST, _FIRST_TUMBLE, _LONGEST = 8192, 1024, 140_000  # vectors: windows grow only if undecided
_LEAST_TUMBLE = 30  # vectors: on fewer, 11 unknowns can fit a motion that is not free
_PROBE = 16  # vectors in the windows that show the noise by itself
_SLACK = 3.0  # a window fits if its residuals are within this many times that noise,
_ALWAYS_FITS, _NEVER_FITS = math.radians(2.5), math.radians(12)  # as good sensors' are, and no more
_MOST_TILES = 7


class Anchor(NamedTuple):
    rows: slice  # of the record
    solution: Solution
    variances: Array  # for each sensor, what its rows' variances are multiplied by
    fits: bool
    bad_diodes: tuple[int, ...] = ()  # channels


class AnchorSearch:
    def __init__(self, record: Record, options: Options, least: int, most: int | None) -> None:
        self._record, self._options, self.least = record, options.quick(), least
        self._tumbling = not isinstance(options, SpinOptions)
        self._most = most or _LONGEST

    def find(self, rows: slice) -> tuple[Anchor | None, int]:
        """The best anchor at the start of a stretch, and the row up to which it has looked."""
        vectors = self._record.vector_rows(rows)
        if len(vectors) < 3 or not np.ptp(self._record.times[vectors]):
            return None, rows.stop
        size = min(_FIRST_TUMBLE if self._tumbling else _FIRST, self._most)
        size = len(vectors) if len(vectors) < min(1.5 * size, self._most) else size
        noise = self._noise(vectors[:size])
        anchor = self._solve(vectors[:size], noise)
        while (
            anchor.fits and not anchor.solution.estimate.ok and size < min(len(vectors), self._most)
        ):
            size = min(4 * size, self._most)
            if not (longer := self._solve(vectors[:size], noise)).fits:
                size //= 4
                break
            anchor = longer
        if not anchor.fits and not anchor.solution.contradiction:
            anchor = self._shorter(vectors[:size], noise) or anchor
        return anchor, rows.stop if size >= len(vectors) else int(vectors[size])

    def _shorter(self, vectors: Array, noise: float) -> Anchor | None:
        """The longest tile that fits. Tiles that are shorter still would only hide its doubts."""
        least = max(self.least, _LEAST_TUMBLE if self._tumbling else 3)
        size = len(vectors) * 2 // 3 if self._tumbling else len(vectors) // 2
        while size >= least:
            fitting = None
            for tile in _tiles(vectors, size):
                if not np.ptp(self._record.times[tile]):
                    continue
                anchor = self._solve(tile, noise)
                if anchor.fits and anchor.solution.estimate.ok:
                    return anchor
                fitting = fitting or (anchor if anchor.fits else None)
            if fitting is not None:
                return fitting
            size //= 2
        return None

    def _noise(self, vectors: Array) -> float:
        """The scatter of a direction that no motion could explain."""
        record, found = self._record, []
        if record.sigma_stated:
            return math.inf
        if record.calibration is not None:
            found.append(record.calibration.misfit / record.field_unit)
            if (record.table[vectors, KIND] == FIELD).all():
                return found[0]
        sigmas = []
        for tile in _tiles(vectors, min(_PROBE, len(vectors))):
            try:
                sigmas.append(
                    self._options.steady().solve(record.window(tile)).estimate.residual_sigma
                )
            except InputError:
                continue
        return max([*found, float(np.median(sigmas or [math.inf]))])

    def _solve(self, vectors: Array, noise: float) -> Anchor:
        record = self._record
        rows, variances = record.spanning(vectors[0], vectors[-1]), np.ones(len(record.stated))
        window = record.window(vectors)
        try:
            solution = solve_allowing_tilt(self._options, window)
        except (LimitError, TooFewSamples) as error:
            return Anchor(
                rows, no_solution(window, f"The pass cannot be solved: {error}"), variances, False
            )
        estimate = solution.estimate
        if solution.search is None or estimate.status == "poor_fit":
            return Anchor(rows, solution, variances, False)
        limit = min(max(_SLACK * noise, _ALWAYS_FITS), _NEVER_FITS)
        if not record.sigma_stated and estimate.residual_sigma > limit:
            reason = (
                "No one motion fits: the residuals are "
                f"{math.degrees(estimate.residual_sigma):.2g}°, "
                f"and the noise explains {math.degrees(limit):.2g}° at most. Look for torques, or "
                f"give sigma.{TRY_INERTIA * (estimate.inertia is None and not self._tumbling)}"
            )
            misfit = replace(estimate, status="poor_fit", reason=reason)
            return Anchor(rows, solution._replace(estimate=misfit), variances, False)
        rows = record.spanning(*np.delete(vectors, estimate.outliers)[[0, -1]])
        variances = sensor_variances(record, rows, vectors, estimate)
        if (record.table[rows, KIND] == DIRECTION).all():
            return Anchor(rows, solution, variances, True)
        policy = self._options.policy
        solution, bad = fit_every_sensor(record, rows, variances, window, solution, policy)
        return Anchor(rows, solution, variances, solution.estimate.status != "poor_fit", bad)


def _tiles(vectors: Array, size: int) -> Iterator[Array]:
    """Windows that overlap by half, or as many as are allowed, spread evenly."""
    count = min(math.ceil(2 * len(vectors) / size) - 1, _MOST_TILES)
    for start in np.linspace(0, len(vectors) - size, count).astype(int):
        yield vectors[start : start + size]

"""Where tracking begins: the longest window of a stretch that one motion fits, solved globally."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.errors import InputError, LimitError, TooFewSamples
from .._base.observations import Window
from .._base.types import Array
from .._fitting.conclude import Solution, no_solution
from .._fitting.options import Options, SpinOptions
from .._fitting.pipeline import solve_jointly
from .._fitting.tilt import solve_allowing_tilt
from .._fitting.verdict import TRY_INERTIA
from .._kernels.measurement import (
    CHANNEL,
    DIRECTION,
    FIELD,
    KIND,
    PHOTODIODE,
    PROJECTION,
    REFERENCE,
    TIME,
    VALUE,
    VARIANCE,
    VECTOR,
)
from .._sensors.calibration import thinned
from .._sensors.sphere import MAD
from .photodiodes import BRIGHT, BRIGHT_SIGMA, MOST_EARTHSHINE
from .record import Record, with_drifting_bias

_FIRST, _FIRST_TUMBLE, _LONGEST = 8192, 1024, 140_000  # vectors: windows grow only if undecided
_LEAST_TUMBLE = 30  # vectors: on fewer, 11 unknowns can fit a motion that is not free
_PROBE = 16  # vectors in the windows that show the noise by itself
_SLACK = 3.0  # a window fits if its residuals are within this many times that noise,
_ALWAYS_FITS, _NEVER_FITS = math.radians(2.5), math.radians(12)  # as good sensors' are, and no more
_MOST_TILES = 7
_JOINT_EPOCHS = 600
_LEAST_GAIN = 0.25  # of the brightest diode's
_MISPLACED = 0.2  # of full Sun, RMS: a normal that is wrong by some 15° or more
_SUN_ASTRAY = (
    "The photodiodes see the Sun far from where the best attitude puts it, further than earthshine "
    "could move it. Check their normals, and the magnetometer's calibration."
)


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
        squares = np.delete(estimate.residuals, estimate.outliers) ** 2 / 2
        groups = np.delete(record.groups[vectors], estimate.outliers)
        for group in np.flatnonzero(~record.stated):
            own = squares[groups == group]
            variances[group] = max(own.mean() if len(own) > 5 else squares.mean(), 1e-12)
        part = record.table[rows]
        kinds = part[:, KIND]
        if not record.sigma_stated and len(
            fields := np.flatnonzero((kinds == FIELD) & (part[:, VARIANCE] > 0))
        ):
            measured, model = np.linalg.norm(part[fields, VECTOR:].reshape(-1, 2, 3), axis=2).T
            group, along = record.groups[rows][fields[0]], MAD * np.median(np.abs(measured - model))
            variances[group] = max(variances[group] * np.mean(model**2), along**2)
        bright = np.unique(record.groups[rows][kinds == PHOTODIODE])
        variances[bright[~record.stated[bright]]] = BRIGHT_SIGMA**2
        if (kinds == DIRECTION).all():
            return Anchor(rows, solution, variances, True)
        return self._jointly(Anchor(rows, solution, variances, True), window)

    def _jointly(self, anchor: Anchor, window: Window) -> Anchor:
        """Refine with every kind of sample, leaving out one misplaced diode after another."""
        record, vectors = self._record, anchor.solution
        assert vectors.search is not None
        table = record.table[anchor.rows].copy()
        table[:, VARIANCE] *= anchor.variances[record.groups[anchor.rows]]
        epochs = thinned(np.unique(table[:, TIME]), _JOINT_EPOCHS)
        table = table[np.isin(table[:, TIME], epochs) & (table[:, VARIANCE] > 0)]
        middle = float(np.median(epochs))
        table = record.with_bias_of(middle, table)
        unknowns = with_drifting_bias(table, record.unknowns_at(middle, searching=True))
        table[:, TIME] -= window.time
        bad: tuple[int, ...] = ()
        while True:
            kept = table[~np.isin(table[:, CHANNEL], bad)]
            solution = solve_jointly(window, vectors.search, self._options.policy, kept, unknowns)
            if (worst := _misplaced(kept, solution, record)) is None:
                break
            bad += (worst,)
        if (
            record.diodes
            and np.linalg.norm(_diode_unknowns(solution, record)[:3]) > MOST_EARTHSHINE
        ):
            refuted = replace(solution.estimate, status="poor_fit", reason=_SUN_ASTRAY)
            solution = vectors._replace(estimate=refuted, contradiction=_SUN_ASTRAY)
            return anchor._replace(solution=solution, fits=False, bad_diodes=bad)
        decided = bool((kept[:, KIND] >= PROJECTION).any()) and not vectors.estimate.ok
        if decided and solution.estimate.ok:
            kind = "photodiodes" if record.diodes else "projections"
            reason = f"{solution.estimate.reason} The {kind} decide it."
            solution = solution._replace(estimate=replace(solution.estimate, reason=reason))
        solution = vectors._replace(
            estimate=solution.estimate, noise=solution.noise, fits=solution.fits
        )
        return anchor._replace(
            solution=solution, fits=solution.estimate.status != "poor_fit", bad_diodes=bad
        )


def _diode_unknowns(solution: Solution, record: Record) -> Array:
    """As fitted: the Sun's shift, then each diode's gain and offset."""
    joint, first = solution.fits[0].joint, 9 * (record.calibration is not None)
    assert joint is not None
    return joint.sensor_unknowns[first : first + len(record.diode_unknowns.prior)]


def _misplaced(table: Array, solution: Solution, record: Record) -> int | None:
    """The channel of the diode that fits worst where it is bright, or should be, if it fits ill."""
    joint, diodes = solution.fits[0].joint, record.diodes
    assert joint is not None
    misses = np.vecdot(joint.misfits, table[:, VECTOR:REFERENCE]) * np.sqrt(table[:, VARIANCE])
    lit = np.maximum(table[:, VALUE], table[:, VALUE] - misses) > BRIGHT
    sizes = {
        channel: float(np.quantile(np.abs(own), 0.68))
        for channel in diodes
        if len(own := misses[lit & (table[:, CHANNEL] == channel)]) >= 10
    }
    # A face that is dark when it should be lit fits only with no gain at all.
    gains = 1 + _diode_unknowns(solution, record)[3::2]
    sizes |= {
        c: 1.0
        for c, gain in zip(diodes, gains, strict=True)
        if gain < _LEAST_GAIN and c in table[:, CHANNEL]
    }
    worst = max(sizes, key=sizes.__getitem__, default=None)
    return worst if worst is not None and sizes[worst] > _MISPLACED else None


def _tiles(vectors: Array, size: int) -> Iterator[Array]:
    """Windows that overlap by half, or as many as are allowed, spread evenly."""
    count = min(math.ceil(2 * len(vectors) / size) - 1, _MOST_TILES)
    for start in np.linspace(0, len(vectors) - size, count).astype(int):
        yield vectors[start : start + size]

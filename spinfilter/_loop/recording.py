"""Recorded samples, checked, as the loop and the smoother read them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks, clock
from .._data.checks import Sample
from .._data.epochs import MAX_EPOCH_SAMPLES, Epoch, gyro_row
from .._data.errors import InputError, LimitError
from .._data.measurement import DIRECTION, KIND, REFERENCE, TIME, VARIANCE, VECTOR
from .._data.screening import screen_record
from .._data.tables import AnyProjections, make_table, projection_table
from .._math.types import Array

_BATCH = 500  # epochs: few enough that their objects stay in the processor's cache


def checked_vectors(
    t: Array, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike | None
) -> tuple[Array, Array, Array | None, Array]:
    """Return copies of the vectors and sigmas, and a mask of the rows present.

    The other rows hold ones.
    """
    vectors = [
        checks.vector_rows(*named, len(t)) for named in (("body", body), ("reference", reference))
    ]
    present = np.asarray(np.isfinite(vectors[0]).all(axis=1) & np.isfinite(vectors[1]).all(axis=1))
    bodies, references = (np.where(present[:, None], each, 1.0) for each in vectors)
    for name, each in (("body", bodies), ("reference", references)):
        checks.unit_vectors(name, each, len(t))
    if sigma is None:
        return bodies, references, None, present
    noise = checks.real_array("sigma", sigma)
    noise = np.where(present, noise, 1.0) if noise.shape == t.shape else noise
    return bodies, references, checks.sigmas(noise, len(t)), present


class Recording:
    """A table of every sample in time order. Rows with NaN or infinity have no variance."""

    def __init__(
        self,
        t: ArrayLike,
        body: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike | None,
        projections: AnyProjections,
        gyro: ArrayLike | None,
    ) -> None:
        times = clock.times(t)
        if (backwards := np.flatnonzero(times[1:] < times[:-1])).size:
            raise InputError(f"t runs backwards at index {backwards[0] + 1}; sort the rows first")
        bodies, references, sigmas, present = checked_vectors(times, body, reference, sigma)
        self.sigma_stated = sigmas is not None
        self._gyro: dict[float, bytes] = {}  # packed rows, by time
        if gyro is not None:
            rates = checks.vector_rows("gyro", gyro, len(times)).tolist()
            for time, rate in zip(times.tolist(), rates, strict=True):
                self._gyro[time] = self._gyro.get(time) or gyro_row(time, rate)
        sigmas = np.where(present, 1.0 if sigmas is None else sigmas, 0.0)
        self.table = make_table(times, DIRECTION, sigmas**2, bodies, references)
        self._sigmas: Array = sigmas
        if len(scalars := projection_table(projections)):
            order = np.append(times, scalars[:, TIME]).argsort(kind="stable")
            self.table = np.concatenate([self.table, scalars])[order]
            self._sigmas = np.append(sigmas, np.ones(len(scalars)))[order]
        self.starts = np.flatnonzero(np.diff(self.table[:, TIME], prepend=-np.inf, append=np.inf))
        self.time = self.table[self.starts[:-1], TIME]
        if np.diff(self.starts).max(initial=0) > MAX_EPOCH_SAMPLES:
            raise LimitError(f"one value of t has more than {MAX_EPOCH_SAMPLES} vectors")

    def epochs(self, start: int = 0, count: int = _BATCH) -> Iterator[tuple[Epoch, int]]:
        """Yield each epoch from `start` on, and how many of its rows hold nothing."""
        for first in range(start, len(self.time), count):
            starts = self.starts[first : first + count + 1]
            rows = slice(starts[0], starts[-1])
            table, edges = self.table[rows], starts - starts[0]
            present = table[:, VARIANCE] > 0
            vectors, scalars = present & (table[:, KIND] == DIRECTION), table[:, KIND] != DIRECTION
            samples = _by_epoch(
                self._samples(table[vectors], self._sigmas[rows][vectors]), vectors, edges
            )
            projections = _by_epoch(_tuples(table[scalars]), scalars, edges)
            times = self.time[first : first + count].tolist()
            skipped = np.add.reduceat(~present, edges[:-1], dtype=int).tolist()
            raw = [self._gyro.get(each, b"") for each in times]
            yield from zip(map(Epoch, times, samples, projections, raw), skipped, strict=True)

    def _samples(self, table: Array, sigmas: Array) -> list[Sample]:
        readings = table[:, VECTOR:REFERENCE]
        bodies = checks.unit_vectors("body", readings, len(table))
        references = checks.unit_vectors("reference", table[:, REFERENCE:], len(table))
        noises = sigmas.tolist() if self.sigma_stated else [None] * len(table)
        return list(map(Sample, _tuples(bodies), _tuples(references), noises, _tuples(readings)))

    def for_smoothing(self, variances: Sequence[float]) -> Array:
        """Return the table with unit vectors, and the variances that a filter gave its rows."""
        table, present = self.table.copy(), self.table[:, VARIANCE] > 0
        rows = np.flatnonzero((table[:, KIND] == DIRECTION) & present)
        readings = np.ascontiguousarray(table[rows, VECTOR:REFERENCE])
        references = checks.unit_vectors("reference", table[rows, REFERENCE:], len(rows))
        self._verdicts = np.full(len(table), -1)  # with hindsight
        self._verdicts[rows] = screen_record(table[rows, TIME], readings, references)[0]
        table[rows, VECTOR:REFERENCE] = checks.unit_vectors("body", readings, len(rows))
        table[rows, REFERENCE:], table[present, VARIANCE] = references, variances
        return table

    def rows_of(self, epoch: int) -> Array:
        """Return the rows of an epoch's samples and projections, in the order of its `Epoch`."""
        rows = np.arange(self.starts[epoch], self.starts[epoch + 1])
        return np.asarray(rows[self.table[rows, VARIANCE] > 0])

    def reversed_epoch(self, epoch: int) -> tuple[Epoch, list[int]]:
        """Return an epoch with its time negated, and the screening of its samples."""
        found, verdicts = next(self.epochs(epoch, 1))[0], self._verdicts[self.rows_of(epoch)]
        return found._replace(time=-found.time), verdicts[verdicts >= 0].tolist()


def _tuples(table: Array) -> list[Any]:
    return list(zip(*table.T.tolist(), strict=True))


def _by_epoch(items: list[Any], rows: Array, edges: Array) -> list[list[Any]]:
    """Split the items of a mask of rows at the rows where epochs begin."""
    bounds = np.append(0, rows.cumsum())[edges].tolist()
    return [items[start:stop] for start, stop in itertools.pairwise(bounds)]

"""Recorded samples going into a filter, and the track that comes out."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Sample
from .._base.errors import InputError, LimitError
from .._base.types import Array
from .epochs import MAX_EPOCH_SAMPLES
from .records import Snapshot, Track

_WITHDRAWN = "Withdrawn in hindsight: the misfit that ended this lock had begun."


class Recording:
    """Checked arrays, read an epoch at a time. Rows with NaN or infinity hold no sample."""

    def __init__(
        self, t: ArrayLike, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike | None
    ) -> None:
        times = checks.times(t)
        if (backwards := np.flatnonzero(times[1:] < times[:-1])).size:
            raise InputError(f"t runs backwards at index {backwards[0] + 1}; sort the rows first")
        self._vectors = np.hstack(
            [
                checks.vector_rows(name, value, len(times))
                for name, value in (("body", body), ("reference", reference))
            ]
        )
        self._present = np.isfinite(self._vectors).all(axis=1)
        self._vectors[~self._present] = 1.0
        for name, part in (("body", self._vectors[:, :3]), ("reference", self._vectors[:, 3:])):
            checks.unit_vectors(name, part, len(times))
        self._sigma = None
        if sigma is not None:
            noise = checks.real_array("sigma", sigma)
            if noise.shape == times.shape:
                noise = np.where(self._present, noise, 1.0)
            self._sigma = checks.sigmas(noise, len(times))
        self._starts = np.flatnonzero(np.diff(times, prepend=-np.inf, append=np.inf))
        self.time = times[self._starts[:-1]]
        if np.diff(self._starts).max(initial=0) > MAX_EPOCH_SAMPLES:
            raise LimitError(f"one value of t has more than {MAX_EPOCH_SAMPLES} vectors")
        self.variances = np.full(len(times), np.nan)  # as the filter weighted each sample it used
        self.widening = np.ones(len(self.time))  # kept apart from the covariance until smoothed

    def epoch(self, row: int) -> tuple[list[int], list[Sample], int]:
        """The indices and samples of an epoch, and the number of its rows that hold none."""
        start, stop = self._starts[row : row + 2].tolist()
        indices = [i for i in range(start, stop) if self._present[i]]
        samples = []
        for i in indices:
            values = self._vectors[i].tolist()
            sigma = None if self._sigma is None else self._sigma.item(i)
            samples.append(
                Sample(checks.unit("body", values[:3]), checks.unit("reference", values[3:]), sigma)
            )
        return indices, samples, stop - start - len(indices)


def empty_track(time: Array, inertia: Array | None) -> Track:
    rows = len(time)
    return Track(
        time=time,
        segment=np.full(rows, -1),
        quaternion_xyzw=np.full((rows, 4), math.nan),
        angular_velocity=np.full((rows, 3), math.nan),
        covariance=np.full((rows, 6, 6), math.nan),
        residual=np.full(rows, math.nan),
        residual_sigma=np.full(rows, math.nan),
        events=(),
        inertia=None if inertia is None else inertia.copy(),
        _reasons=[""] * rows,
    )


def write_row(track: Track, row: int, segment: int, snapshot: Snapshot) -> None:
    track.segment[row] = segment
    (
        track.quaternion_xyzw[row],
        track.angular_velocity[row],
        track.covariance[row],
        track.residual[row],
        track.residual_sigma[row],
    ) = snapshot[:5]


def withdraw_doubted_rows(track: Track) -> None:
    """Take back what was reported between the onset of each misfit and the loss that it led to."""
    for event in track.events:
        start, stop = track.time.searchsorted([event.onset, event.time])
        track.segment[start:stop] = -1
        track._reasons[start:stop] = [_WITHDRAWN] * (stop - start)
        for values in (track.quaternion_xyzw, track.angular_velocity, track.covariance):
            values[start:stop] = math.nan

"""From an anchor to smoothed rows: filter both ways as far as the samples agree, then smooth."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from .._base.rotations import IDENTITY, to_matrix
from .._base.types import Array
from .._fitting.estimate import SpinEstimate
from .._fitting.noise import correlation_time
from .._fitting.systematic import floor_of, systematic_share
from .._fitting.uncertainty import curvature_of_the_sphere
from .._kernels.geometry import difference
from .._kernels.measurement import (
    CHANNEL,
    DIRECTION,
    FIELD,
    KIND,
    PROJECTION,
    REFERENCE,
    TIME,
    VARIANCE,
)
from .._kernels.stepping import transition
from .._kernels.sweeps import misfits_along
from .._tracking.lock import MOST_SIGMA
from .._tracking.navigation import Belief, belief_of
from .._tracking.page_test import make_grading
from .._tracking.records import TRACKING, TRACKING_WIDENED
from .anchors import Anchor
from .record import Record
from .smoother import Reach, Smoother, forgetful, gates_of
from .track import Track, add_floor
from .tuning import MOST_ROWS, Tuner, Tuning

_GRADING = make_grading()
_MOST_TUNINGS = 3
_EXAMINED = 60_000  # rows whose residuals are tested for correlation


class Segment(NamedTuple):
    rows: slice  # of the record
    epochs: slice  # of the track
    start: SpinEstimate
    rate_noise: float
    lost: bool


def track_from(
    record: Record, anchor: Anchor, choice: int, free: slice, rate_noise: float | None, track: Track
) -> Segment | None:
    """Fill the track from one of an anchor's solutions, within the `free` rows of the record."""
    middle, start, smoother = _start(record, anchor, choice, rate_noise or 0.0)
    sides = [np.arange(middle - 1, free.start - 1, -1), np.arange(middle, free.stop)]
    wanted = ~np.isin(record.table[free, CHANNEL], anchor.bad_diodes)

    def table_of(rows: Array, variances: Array | None = None) -> Array:
        table = record.with_bias_of(start.time, record.table[rows])
        table[:, VARIANCE] *= wanted[rows - free.start]
        if variances is not None:
            table[:, VARIANCE] *= variances[record.groups[rows]]
        return table

    tuning = Tuning(smoother, anchor.variances)
    lengths = [middle - anchor.rows.start, anchor.rows.stop - middle]
    correlation = anchor.solution.noise.inflation or 1.0

    def reach(variances: Array) -> list[Reach]:
        tables = (table_of(rows, variances) for rows in sides)
        return [tuning.smoother.reach(table, start, _GRADING, correlation) for table in tables]

    for _ in range(_MOST_TUNINGS):
        known = [
            rows[: min(length, _EXAMINED)] for rows, length in zip(sides, lengths, strict=True)
        ]
        tuner = Tuner(
            [(table_of(rows), record.groups[rows]) for rows in known],
            start,
            gates_of(_GRADING),
            correlation,
        )
        tuning = tuner.tune(tuning, record.stated, rate_noise is not None)
        reaches = reach(tuning.variances)
        before, lengths = sum(lengths), [len(each.used) for each in reaches]
        # A drift that the anchor was too short to show may be what ended the reach.
        if sum(lengths) < 1.3 * before or (before > MOST_ROWS and not any(r.lost for r in reaches)):
            break
    # Real errors come in bursts. A loss is no manoeuvre if it falls among the anchor's samples, or
    # if errors as large as the anchor's explain it.
    for wider in (4 * tuning.variances, 16 * tuning.variances):
        ends = middle - lengths[0] - anchor.rows.start, anchor.rows.stop - middle - lengths[1]
        early = any(each.lost and short > 5 for each, short in zip(reaches, ends, strict=True))
        explained = correlation > 1 and (wider <= 4 * anchor.variances)[~record.stated].any()
        if early or (explained and any(each.lost for each in reaches)):
            again = reach(wider)
            if sum(len(each.used) for each in again) > 1.02 * sum(lengths) + 10 * (not early):
                reaches, lengths = again, [len(each.used) for each in again]
                tuning = tuning._replace(variances=wider)
    rows = slice(middle - lengths[0], middle + lengths[1])
    if (
        rows.stop - rows.start < (anchor.rows.stop - anchor.rows.start) / 2
        or rows.stop - rows.start < 3
    ):
        return None
    table = table_of(np.arange(rows.start, rows.stop), tuning.variances)
    table[:, VARIANCE] *= np.append(reaches[0].used[::-1], reaches[1].used)
    first = _restarted(reaches[0].belief, tuning.smoother, record.calibration is not None)
    epochs = slice(*(track.time.searchsorted(table[[0, -1], TIME]) + np.array([0, 1])).tolist())
    _note_residuals(track, table, reaches)
    _smooth(record, anchor, table, first, tuning.smoother, track, epochs)
    best = anchor.solution.estimate
    estimate = (best, *best.rivals)[choice]
    if len(tuning.smoother.sensors.prior) or len(start.dynamics.shapes):
        _no_surer_than(estimate, track, epochs)
    doubt = np.einsum("nii->n", track.covariance[epochs, :3, :3])
    track.segment[epochs] = np.where(doubt <= 1.5 * MOST_SIGMA**2, 0, -1)
    return Segment(rows, epochs, estimate, tuning.smoother.rate_noise, reaches[1].lost)


def _start(
    record: Record, anchor: Anchor, choice: int, rate_noise: float
) -> tuple[int, Belief, Smoother]:
    """The row amid the samples that the anchor kept, and its solution there."""
    best = anchor.solution.estimate
    estimate, fit = (best, *best.rivals)[choice], anchor.solution.fits[choice]
    assert anchor.solution.search is not None
    offsets = anchor.solution.search.used.offsets
    time = estimate.time + float(offsets[len(offsets) // 2])
    middle = anchor.rows.start + int(record.times[anchor.rows].searchsorted(time - 1e-6))
    time, end = float(record.times[middle]), belief_of(estimate)
    # This part of the rate's error leaves the speed alone, and so moves no phase.
    sag = np.zeros_like(end.covariance)
    sag[3:6, 3:6] = curvature_of_the_sphere(
        fit.rate, end.covariance[3:6, 3:6], float(np.ptp(offsets))
    )
    state, matrix, _ = transition(end.state, *end.dynamics, end.covariance, time - end.time, 0.0)
    smoother = Smoother(rate_noise, record.unknowns_at(time))
    own = len(smoother.sensors.prior)
    unknowns = np.zeros(own) if fit.joint is None else fit.joint.sensor_unknowns[:own]
    start = Belief(
        time,
        np.append(state, unknowns),
        end.dynamics,
        matrix @ (end.covariance - sag) @ matrix.T + sag,
    )
    return middle, _restarted(start, smoother, record.calibration is not None), smoother


def _restarted(belief: Belief, smoother: Smoother, calibrated: bool) -> Belief:
    """A start from which the same samples may be filtered again."""
    size = 6 + len(belief.dynamics.shapes)
    motion = forgetful(belief._replace(covariance=belief.covariance[:size, :size])).covariance
    # Unknowns go back to their prior, or it would be forgotten. The magnetometer's stay.
    state = belief.state.copy()
    state[7 + 9 * calibrated :] = 0
    covariance = np.ascontiguousarray(block_diag(motion, smoother.sensors.prior))
    return belief._replace(state=state, covariance=covariance)


def _note_residuals(track: Track, table: Array, reaches: list[Reach]) -> None:
    vectors = np.flatnonzero(table[:, KIND] < PROJECTION)
    epochs = track.time.searchsorted(table[vectors, TIME])
    lengths = np.linalg.norm(table[vectors, REFERENCE:], axis=1)
    for i, column in enumerate((track.residual, track.residual_sigma)):
        column[epochs] = (
            np.append(reaches[0].residuals[i][::-1], reaches[1].residuals[i])[vectors] / lengths
        )


def _smooth(
    record: Record,
    anchor: Anchor,
    table: Array,
    start: Belief,
    smoother: Smoother,
    track: Track,
    epochs: slice,
) -> None:
    """Write the smoothed rows, widened for what their residuals show."""
    examined = min(len(table), _EXAMINED)
    misfits, turns = np.zeros((examined, 3)), np.zeros((examined, 4))
    for block in smoother.smooth(table, start):
        block.write(track, *block.epochs(track.time))
        if block.rows.start < examined:
            misfits[block.rows] = misfits_along(
                block.table, block.states, smoother.sensors.channels
            )
            turns[block.rows] = block.states[:, :4]

    rows = np.flatnonzero(table[:examined, VARIANCE])
    used, misfits = table[rows], misfits[rows] / np.sqrt(table[rows, VARIANCE, None])
    in_space = np.einsum("nij,nj->ni", to_matrix(turns[rows]), misfits)
    vectors = used[:, KIND] < PROJECTION
    freedom = max(int(2 * vectors.sum() + (used[:, KIND] == FIELD).sum()), 1)
    level = float((misfits[vectors] ** 2).sum()) / freedom
    lengths = np.linalg.norm(used[vectors, REFERENCE:], axis=1)
    weights = lengths**2 / used[vectors, VARIANCE]
    noiseless = level < 1e-12 * weights.mean()
    correlation = 1.0 if noiseless else correlation_time(used[:, TIME], misfits, in_space) or 1.0
    count = len(np.unique(used[vectors, TIME]))
    # A raw magnetometer's systematic errors are among the filter's own unknowns.
    unseen = record.sigma_stated and bool((used[:, KIND] == DIRECTION).any())
    share = systematic_share(level, freedom, (correlation - 1) / count, unseen)
    if anchor.solution.repeating and not noiseless:
        share = max(share, level, 1.0)
    widening = max(level * correlation, 1.0) if correlation > 1 else 1.0
    track.covariance[epochs] *= widening
    floor = floor_of(used[vectors, REFERENCE:] / lengths[:, None], weights, count, share)
    floor += IDENTITY * anchor.solution.reference_lag**2
    if floor.any():
        add_floor(track, epochs, floor)
    reason = TRACKING_WIDENED if floor.any() or widening > 1 else TRACKING
    track.reasons[epochs] = [reason] * (epochs.stop - epochs.start)


def _no_surer_than(estimate: SpinEstimate, track: Track, epochs: slice) -> None:
    """Keep the doubt that its other unknowns left in the anchor, along its axis and across it.

    A filter linearises about each passing estimate, and so seems to see what is in fact hidden.
    """
    along = np.outer(estimate.spin_axis, estimate.spin_axis)
    row = epochs.start + np.abs(track.time[epochs] - estimate.time).argmin()
    anchored = estimate.attitude_at(track.time[row]).as_quat()
    gap = difference(anchored.tolist(), track.quaternion_xyzw[row].tolist())
    wanted = estimate.covariance[:3, :3] + np.outer(gap, gap)
    found = track.covariance[epochs, :3, :3]
    for part, size in ((along, 1), (IDENTITY - along, 2)):
        lacking = (
            np.linalg.eigvalsh(part @ wanted @ part)[-1]
            - np.einsum("nij,ij->n", found, part) / size
        )
        found += np.maximum(lacking, 0)[:, None, None] * part

"""The loop run through a record, and then smoothed a lock at a time."""

import itertools
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base.rotations import align_signs
from .._base.types import Array
from .._fitting.noise import Noise
from .._kernels.measurement import KIND, PROJECTION, VARIANCE
from .._tracking.lock import Lock
from .._tracking.loop import Loop
from .._tracking.navigation import Belief
from .._tracking.records import TRACKING, FilterEvent
from .recording import Recording
from .smoother import Smoother, forgetful
from .track import Track, add_floor, empty_track, spells, suspect_rows, withdraw

_FORWARD_SHARE = 0.85  # of the work, when smoothing follows


class _Opening(NamedTuple):
    """The first row of a lock in this run."""

    row: int
    belief: Belief
    noise: Noise | None  # None for a lock that goes on from an earlier run


def run_loop(
    loop: Loop,
    recording: Recording,
    smooth: bool,
    hindsight: bool,
    progress: Callable[[float], object] | None,
) -> Track:
    track = empty_track(recording.time, loop.window.options.dynamics.inertia)
    tell = progress or (lambda _: None)
    widening, weighted = np.ones(len(track)), np.zeros(len(recording.table))
    events: list[FilterEvent] = []
    openings: list[_Opening] = []
    floors: list[tuple[int, Array | None]] = [(0, None)]  # each with the row that it holds from
    lock: Lock | None = None
    tally, checked, last_tracked = loop.tally, False, -1
    share = (_FORWARD_SHARE if smooth else 1.0) / max(len(track), 1)
    for row, (epoch, held, skipped) in enumerate(recording.epochs()):
        if not checked:
            loop.check(epoch)
            checked = bool(epoch.samples)
        solution, event_count = loop.solution, tally.event_count
        track.reasons[row], snapshot = loop.take(epoch, skipped)
        if tally.event_count > event_count:
            events += [tally.events[i] for i in range(event_count - tally.event_count, 0)]
        for index, variance in zip(held, loop.variances, strict=True):
            weighted[index] = variance
        if snapshot is not None:
            if loop.lock is not None and loop.lock is not lock:
                lock = loop.lock
                noise = None if loop.solution is solution else lock.noise
                openings.append(_Opening(row, lock.belief(), noise))
                if smooth:  # the rows that are filled in share the floor of the lock's start
                    floors.append((last_tracked + 1, snapshot.floor))
            state, covariance, track.residual[row], track.residual_sigma[row] = snapshot[:4]
            track.segment[row], widening[row] = len(openings) - 1, snapshot.widening
            track.quaternion_xyzw[row], track.angular_velocity[row] = state[:4], state[4:]
            track.covariance[row] = covariance if len(covariance) == 6 else covariance[:6, :6]
            if snapshot.floor is not floors[-1][1]:
                floors.append((row, snapshot.floor))
            last_tracked = row
            if snapshot.doubted:
                track.doubted[row] = True
        tell((row + 1) * share)
    inertia = track.inertia if lock is None else lock.belief().dynamics.inertia
    track = replace(track, events=tuple(events), inertia=inertia)
    if hindsight:
        withdraw(track, suspect_rows(track))
    if smooth:
        recording.prepare_for_smoothing()
        smoother, earliest = Smoother(loop.settings.rate_noise), 0
        stops = {int(track.segment[rows.start]): rows.stop for rows in spells(track.segment)}
        for segment, stop in stops.items():
            _smooth_lock(
                loop, smoother, recording, weighted, track, openings[segment], earliest, stop
            )
            earliest = stop
            tell(_FORWARD_SHARE + (1 - _FORWARD_SHARE) * stop / len(track))
    track.covariance[:] *= widening[:, None, None]
    for (start, floor), (stop, _) in itertools.pairwise([*floors, (len(track), None)]):
        if floor is not None:
            add_floor(track, slice(start, stop), floor)
    align_signs(track.quaternion_xyzw)
    return track


def _smooth_lock(
    loop: Loop,
    smoother: Smoother,
    recording: Recording,
    weighted: Array,
    track: Track,
    opening: _Opening,
    earliest: int,
    stop: int,
) -> None:
    """Smooth a lock's rows, and reach back from its start for as long as the samples agree."""
    table, starts, (first, start, noise) = recording.table, recording.starts, opening
    measured = recording.measured
    if noise is None:
        weighted[starts[first] : starts[first + 1]] = 0  # they are in the belief already
    else:
        before = slice(starts[earliest], starts[first + 1])
        rows = table[before].copy()
        vectors = rows[:, KIND] < PROJECTION
        rows[vectors, VARIANCE] *= noise.scatter
        rows[~measured[before], VARIANCE] = 0
        reach = smoother.reach(rows[::-1], start, loop.settings.grading, noise.inflation or 1.0)
        agreed = slice(before.stop - len(reach.used), before.stop)
        weighted[agreed] = (rows[::-1, VARIANCE][: len(reach.used)] * reach.used)[::-1]
        weighted[agreed] *= noise.scale / noise.scatter
        first = min(int(starts.searchsorted(agreed.start)), first)
        start = forgetful(reach.belief)
        filled = slice(first, opening.row)
        track.segment[filled] = track.segment[stop - 1]
        track.reasons[filled] = [TRACKING] * (opening.row - first)
        lasts = before.stop - starts[first + 1 : opening.row + 2]
        known = lasts < len(reach.used)
        for column, values in zip(
            (track.residual, track.residual_sigma), reach.residuals, strict=True
        ):
            column[first : opening.row + 1][known] = values[lasts[known]]
    rows = table[starts[first] : starts[stop]]
    rows[:, VARIANCE] = weighted[starts[first] : starts[stop]]
    for block in smoother.smooth(rows, start):
        epochs, lasts = block.epochs(track.time)
        shown = track.segment[epochs] >= 0
        block.write(track, epochs[shown], lasts[shown])

"""The loop run through a record, and then smoothed a lock at a time."""

import itertools
from collections.abc import Callable

from .._data.cusum import Grading
from .._data.measurement import KIND, PROJECTION, VARIANCE
from .._data.records import TRACKING
from .._data.track import Track, add_floor, spells, suspect_rows, withdraw
from .._math.rotations import align_signs
from .._math.types import Array
from .recording import Recording
from .run_log import Opening, RunLog
from .smoother import Smoother, forgetful
from .supervisor import Loop
from .vector_backend import VectorMethod

_FORWARD_SHARE = 0.85  # of the work, when smoothing follows


def run_loop(
    loop: Loop,
    recording: Recording,
    smooth: bool,
    hindsight: bool,
    progress: Callable[[float], object] | None,
) -> Track:
    tell, method = progress or (lambda _: None), loop.method
    inertia = method.options.dynamics.inertia if isinstance(method, VectorMethod) else None
    log = RunLog(recording, loop, inertia, fills=smooth)
    share, checked = (_FORWARD_SHARE if smooth else 1.0) / max(len(recording.time), 1), False
    for row, (epoch, skipped) in enumerate(recording.epochs()):
        if not checked:
            loop.check(epoch)
            checked = bool(epoch.samples)
        log.note(row, loop.take(epoch, skipped))
        tell((row + 1) * share)
    track = log.finished_track()
    if hindsight:
        withdraw(track, suspect_rows(track))
    if smooth:
        assert isinstance(method, VectorMethod)
        recording.prepare_for_smoothing()
        (rate_noise, grading, *_), earliest = method.tuning, 0
        stops = {int(track.segment[rows.start]): rows.stop for rows in spells(track.segment)}
        for segment, stop in stops.items():
            _smooth_lock(
                grading,
                Smoother(rate_noise, log.torque_sigmas[segment]),
                recording,
                log.weighted,
                track,
                log.openings[segment],
                earliest,
                stop,
            )
            earliest = stop
            tell(_FORWARD_SHARE + (1 - _FORWARD_SHARE) * stop / len(track))
    track.covariance[:] *= log.widening[:, None, None]
    for (start, floor), (stop, _) in itertools.pairwise([*log.floors, (len(track), None)]):
        if floor is not None:
            add_floor(track, slice(start, stop), floor)
    align_signs(track.quaternion_xyzw)
    return track


def _smooth_lock(
    grading: Grading,
    smoother: Smoother,
    recording: Recording,
    weighted: Array,
    track: Track,
    opening: Opening,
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
        reach = smoother.reach(rows[::-1], start, grading, noise.inflation or 1.0)
        agreed = slice(before.stop - len(reach.used), before.stop)
        weighted[agreed] = (rows[::-1, VARIANCE][: len(reach.used)] * reach.used)[::-1]
        weighted[agreed] *= noise.scale / noise.scatter
        first = min(int(starts.searchsorted(agreed.start)), first)
        start = forgetful(reach.belief, smoother.torque_sigma)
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

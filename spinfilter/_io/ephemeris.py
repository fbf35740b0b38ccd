"""A track as segments of rows between which a reader may interpolate."""

import datetime
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.errors import InputError, LimitError
from .._data.track import MAX_ROWS, MAX_TURN, Track, dense_rows, spells, suspect_rows
from .._dynamics.dynamics import Dynamics, known_inertia
from .._math.rotations import align_signs
from .._math.types import Array
from .instants import origin_of
from .spool import Spool

_SINGLE_ROW_SPAN = 1e-3  # seconds
_BATCH = 10_000


def dated_segments(
    track: Track, time_origin: str | datetime.datetime | None, time_scale: str
) -> list[tuple[Array, Array]]:
    """Return every segment's distinct labels of TAI in microseconds, and the states at them."""
    origin, sizes, room = origin_of(track.time, time_origin, time_scale), [], MAX_ROWS
    labels, rows, last = Spool(np.dtype(np.int64)), Spool(np.dtype((float, 7))), np.zeros(4)
    for times, quaternions, rates, inertia in _segments(track):
        for part in overlapping(len(times), _BATCH):
            states, room = np.hstack([quaternions[part], rates[part]]), room + len(times[part])
            t, states = _filled(times[part], states, known_inertia(inertia), room - len(rows))
            states[:, :4] *= -1 if states[0, :4] @ last < 0 else 1
            epochs, last = origin.microseconds(t), states[-1, :4]
            distinct = np.append(epochs[1:] > epochs[:-1], part.stop >= len(times))
            labels.append(epochs[distinct])
            rows.append(states[distinct])
        sizes.append(len(labels))
    return list(zip(*(np.split(own.array(), sizes[:-1]) for own in (labels, rows)), strict=True))


def overlapping(count: int, size: int) -> Iterator[slice]:
    """Yield batches of rows that each begin with the last row of the one before."""
    return (slice(start, start + size + 1) for start in range(0, max(count - 1, 1), size))


def _segments(track: Track) -> Iterator[tuple[Array, Array, Array, Array | None]]:
    """Yield every segment's times, quaternions, body rates and inertia."""
    if (track.time[1:] < track.time[:-1]).any():
        raise InputError("an ephemeris needs rows in time order: give `at` ascending times")
    segment = np.where(suspect_rows(track), -1, track.segment)
    if not (segment >= 0).any():
        raise InputError("track has no attitude to write: the filter never locked")
    if (dense := dense_rows(track)) is not None:
        times, states = dense
        for rows in spells(np.where(np.isnan(states[:, 0]), -1, 0)):
            yield times[rows], states[rows, :4], states[rows, 4:], None
    for rows in spells(segment) if dense is None else ():
        inertia = track.inertias[segment[rows.start]] if track.inertias else track.inertia
        yield track.time[rows], track.quaternion_xyzw[rows], track.angular_velocity[rows], inertia


def _filled(times: Array, states: Array, dynamics: Dynamics, room: int) -> tuple[Array, Array]:
    """Return times and states, with propagated rows wherever the body turns too far in a step."""
    quaternions, rates = states[:, :4], states[:, 4:]
    if len(times) == 1:  # readers need two rows to interpolate between
        moves, later = dynamics.trajectory(rates[0], np.array([_SINGLE_ROW_SPAN]))
        turned = (Rotation.from_quat(quaternions) * Rotation.from_quat(moves)).as_quat()
        times = np.append(times, times + _SINGLE_ROW_SPAN)
        quaternions, rates = np.vstack([quaternions, turned]), np.vstack([rates, later])
    speeds = np.linalg.norm(rates, axis=1)
    turns = np.diff(times) * np.maximum(speeds[1:], speeds[:-1])
    pieces = np.append(np.maximum(np.ceil(turns / MAX_TURN), 1), 1)
    if pieces.sum() > room:
        raise LimitError(f"the file would need more than {MAX_ROWS} rows to bridge its gaps")
    counts = pieces.astype(int)
    all_times = times.repeat(counts)
    states = np.hstack([quaternions, rates]).repeat(counts, axis=0)
    starts = counts.cumsum() - counts
    for row in np.flatnonzero(counts > 1):
        added = slice(starts[row] + 1, starts[row + 1])
        # Whole microseconds, so that each row is true at the epoch that is printed.
        offsets = ((times[row + 1] - times[row]) * np.arange(1, counts[row]) / counts[row]).round(6)
        states[added] = _between(
            states[starts[row : row + 2]], times[row + 1] - times[row], offsets, dynamics
        )
        all_times[added] += offsets
    align_signs(states[:, :4])
    return all_times, states


def _between(ends: Array, step: float, offsets: Array, dynamics: Dynamics) -> Array:
    """Return the states at offsets within a step, by free motion from its first state.

    What torques add by the end of the step is spread evenly.
    """
    moves, rates = dynamics.trajectory(ends[0, 4:], np.append(offsets, step))
    free, shares = (
        Rotation.from_quat(ends[0, :4]) * Rotation.from_quat(moves),
        offsets[:, None] / step,
    )
    error = (Rotation.from_quat(ends[1, :4]) * free[-1].inv()).as_rotvec()
    attitudes = Rotation.from_rotvec(shares * error) * free[:-1]
    return np.hstack([attitudes.as_quat(), rates[:-1] + shares * (ends[1, 4:] - rates[-1])])

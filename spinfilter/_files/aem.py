"""A track as a CCSDS Attitude Ephemeris Message, version 2.0 (CCSDS 504.0-B-2), in KVN."""

import datetime
import math
import re
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.dynamics import Dynamics, known_inertia
from .._base.errors import InputError, LimitError
from .._base.rotations import align_signs
from .._base.types import Array
from .._reconstruction.track import Track, spells
from .atomic import Target, writing
from .dates import parse_date

MAX_ROWS = 20_000_000
_MOST_TURN = math.radians(60)  # between rows: well short of the half turn that readers misread
_UNIX_TIMES = (1e9, 4.1e9)  # 2001 to 2099
_YEARS_1_TO_9999 = (-62135596800, 253402300799)
_BODY_FRAME = "SC_BODY_1"
_ROW = "%s" + " %.12f" * 4 + " %.10e" * 3 + "\n"
_BATCH = 10_000


def write_aem(
    target: Target,
    track: Track,
    *,
    frame: str,
    time_origin: str | datetime.datetime | None = None,
    object_name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    originator: str = "SPINFILTER",
) -> None:
    """Write the tracked rows to a path or an open text file, a segment for each lock.

    Args:
        frame: The inertial frame of the references, such as "EME2000" or "TEME".
        time_origin: The UTC date and time of t = 0. Without it, t must be Unix time.
    """
    names = header_values(
        frame=frame, object_name=object_name, object_id=object_id, originator=originator
    )
    origin = origin_of(track.time, time_origin)
    if not track.tracking.any():
        raise InputError("track has no attitude to write: the filter never locked")
    dynamics = known_inertia(track.inertia)
    segments = [_filled(track, rows, dynamics) for rows in spells(track.segment)]
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    with writing(target) as stream:
        stream.write(
            f"CCSDS_AEM_VERS = 2.0\nCREATION_DATE = {now}\nORIGINATOR = {names['originator']}\n"
        )
        last = np.zeros(4)
        for times, states in segments:
            if states[0, :4] @ last < 0:
                states[:, :4] *= -1
            last = states[-1, :4]
            epochs = (np.rint(times * 1e6).astype(np.int64) + round(origin * 1e6)).astype("M8[us]")
            distinct = np.append(epochs[1:] > epochs[:-1], True)
            stream.writelines(_segment(names, epochs[distinct], states[distinct]))


def header_values(**values: str) -> dict[str, str]:
    """Refuse text that would not stay one value on one line."""
    for name, value in values.items():
        if not isinstance(value, str) or not re.fullmatch(r"[!-~][ -~]{0,199}", value.strip(" ")):
            raise InputError(f"{name} must be one short line of printable ASCII, not {value!r:.60}")
    return {name: value.strip() for name, value in values.items()}


def origin_of(times: Array, time_origin: str | datetime.datetime | None) -> float:
    """The Unix time of t = 0."""
    if time_origin is None:
        if len(times) and not _UNIX_TIMES[0] <= times[0] <= _UNIX_TIMES[1]:
            raise InputError(
                "an AEM needs dates, and the times are plain seconds: give time_origin "
                "(--time-origin), the date of t = 0"
            )
        return 0.0
    origin = parse_date("time_origin", time_origin)
    if len(times) and not all(
        _YEARS_1_TO_9999[0] <= origin + t <= _YEARS_1_TO_9999[1] for t in (times[0], times[-1])
    ):
        raise InputError("time_origin puts the times outside the years 1 to 9999")
    return origin


def _filled(track: Track, rows: slice, dynamics: Dynamics) -> tuple[Array, Array]:
    """Times and states, with propagated rows wherever the body turns too far between two."""
    times, rates = track.time[rows], track.angular_velocity[rows]
    speeds = np.linalg.norm(rates, axis=1)
    turns = np.diff(times) * np.maximum(speeds[1:], speeds[:-1])
    pieces = np.append(np.maximum(np.ceil(turns / _MOST_TURN), 1), 1)
    if pieces.sum() > MAX_ROWS:
        raise LimitError(f"the AEM would need more than {MAX_ROWS} rows to bridge its gaps")
    counts = pieces.astype(int)
    all_times = times.repeat(counts)
    states = np.hstack([track.quaternion_xyzw[rows], rates]).repeat(counts, axis=0)
    starts = counts.cumsum() - counts
    for row in np.flatnonzero(counts > 1):
        added = slice(starts[row] + 1, starts[row + 1])
        # Whole microseconds, so that each row is true at the epoch that is printed.
        offsets = ((times[row + 1] - times[row]) * np.arange(1, counts[row]) / counts[row]).round(6)
        moves, states[added, 4:] = dynamics.trajectory(rates[row], offsets)
        start = Rotation.from_quat(states[starts[row], :4])
        states[added, :4] = (start * Rotation.from_quat(moves)).as_quat()
        all_times[added] += offsets
    align_signs(states[:, :4])
    states[:, 4:] = np.degrees(states[:, 4:])
    return all_times, states


def _segment(names: dict[str, str], epochs: Array, states: Array) -> Iterator[str]:
    metadata = {
        "OBJECT_NAME": names["object_name"],
        "OBJECT_ID": names["object_id"],
        "REF_FRAME_A": names["frame"],
        "REF_FRAME_B": _BODY_FRAME,
        "TIME_SYSTEM": "UTC",
        "START_TIME": epochs[0],
        "STOP_TIME": epochs[-1],
        "ATTITUDE_TYPE": "QUATERNION/ANGVEL",
        "ANGVEL_FRAME": _BODY_FRAME,
    }
    if len(epochs) > 1:
        metadata |= {"INTERPOLATION_METHOD": "LINEAR", "INTERPOLATION_DEGREE": 1}
    yield "\nMETA_START\n"
    yield from (f"{keyword} = {value}\n" for keyword, value in metadata.items())
    yield "META_STOP\n\nDATA_START\n"
    for start in range(0, len(epochs), _BATCH):
        rows = slice(start, start + _BATCH)
        for epoch, state in zip(epochs[rows].astype(str), states[rows].tolist(), strict=True):
            yield _ROW % (epoch, *state)
    yield "DATA_STOP\n"

"""A track as an attitude file of STK."""

import datetime
import itertools
import os
import warnings
from typing import IO

import numpy as np

from .._data.atomic import Target, check_replaceable, is_ours, is_pipe_or_device, writing_together
from .._data.errors import InputError, SpinfilterWarning
from .._data.track import Track
from .._math.types import Array
from .ephemeris import dated_segments
from .instants import utc_texts

_AXES = {"EME2000": "J2000", "J2000": "J2000", "ICRF": "ICRF", "GCRF": "ICRF", "TEME": "TEMEOfDate"}
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"  # whatever the locale
_BATCH = 10_000
_START = "stk.v.11.0\n# WrittenBy spinfilter\n"
_HEADER = (
    _START + "\nBEGIN Attitude\n\nNumberOfAttitudePoints {count}\nScenarioEpoch {date}\n"
    "InterpolationMethod Lagrange\nInterpolationOrder 1\nCentralBody Earth\n"
    "CoordinateAxes {axes}\n\nAttitudeTimeQuatAngVels\n\n"
)


def write_stk(
    target: Target,
    track: Track,
    *,
    frame: str,
    time_origin: str | datetime.datetime | None = None,
    time_scale: str = "utc",
) -> None:
    """Write the tracked rows as `write_aem` does. The frame is EME2000, ICRF or TEME.

    STK interpolates across any gap, so each lock has a file: NAME.a, then NAME_lock2.a and so on.
    Those beside the target are replaced or removed only if spinfilter wrote them.
    """
    axes, segments = stk_axes(frame), dated_segments(track, time_origin, time_scale)
    is_file = isinstance(target, str | os.PathLike) and not is_pipe_or_device(target)
    if len(segments) > 1 and not is_file:
        raise InputError(f"STK needs a file for each of the {len(segments)} locks: give a path")
    stem, ending = os.path.splitext(target) if isinstance(target, str | os.PathLike) else ("", "")
    names = (f"{stem}_lock{number}{ending}" for number in itertools.count(2))
    further = list(itertools.islice(names, len(segments) - 1))
    with writing_together() as create:
        for path in further:
            check_replaceable(path, _START)
        for destination, (epochs, states) in zip([target, *further], segments, strict=True):
            with create(destination) as stream:
                _write_lock(stream, epochs, states, axes)
    while is_file and is_ours(stale := next(names), _START):  # from a run with more locks
        os.remove(stale)
    if further:
        message = f"STK knows no gaps, so the later locks are in {', '.join(further)}"
        warnings.warn(message, SpinfilterWarning, stacklevel=2)


def _write_lock(stream: IO[str], epochs: Array, states: Array, axes: str) -> None:
    """Write one whole file, from TAI's labels in microseconds and the states at them."""
    year, month, day, time = utc_texts(epochs[:1])[0].replace("T", "-").split("-")
    date = f"{int(day)} {_MONTHS[3 * int(month) - 3 :][:3]} {year} {time}"
    stream.write(_HEADER.format(count=len(epochs), date=date, axes=axes))
    for part in (slice(start, start + _BATCH) for start in range(0, len(epochs), _BATCH)):
        rows = (epochs[part] - epochs[0]) / 1e6, states[part, :4], np.degrees(states[part, 4:])
        np.savetxt(stream, np.column_stack(rows), ["%.6f", *["%.12f"] * 4, *["%.10e"] * 3])
    stream.write("\nEND Attitude\n")


def stk_axes(frame: str) -> str:
    if not isinstance(frame, str) or frame.upper() not in _AXES:
        raise InputError(f"for STK, frame must be EME2000, ICRF or TEME, not {frame!r:.60}")
    return _AXES[frame.upper()]

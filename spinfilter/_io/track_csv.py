"""A track as CSV."""

import csv
import functools
import os
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._data.atomic import Target, same_file, writing
from .._data.errors import InputError
from .._data.track import Track
from .._math.types import Array
from .reader import Measurements

_BATCH = 10_000
_NUMBERS = [
    *("qx", "qy", "qz", "qw"),
    *(f"w{axis}_rad_s" for axis in "xyz"),
    *(f"inertial_axis_{axis}" for axis in "xyz"),
    *(f"sigma_attitude_{axis}_deg" for axis in "xyz"),
    *(f"sigma_w{axis}_rad_s" for axis in "xyz"),
    "residual_deg",
]
_FORMAT = ",".join(["%.12g"] * 10 + ["%.5g"] * 7)


def write_csv(target: Target, track: Track, measurements: Measurements | None = None) -> None:
    """Write a row an epoch to a path or an open text file.

    Give the `measurements` that were tracked, to have their sensor names and times as written.
    """
    source = None if measurements is None else measurements.source
    if source and isinstance(target, str | os.PathLike) and same_file(target, source):
        raise InputError(f"{target} is the input, which is never overwritten")
    if measurements is not None and not np.isin(track.time, measurements.t).all():
        raise InputError("measurements must be those that the track was made from")
    _write(target, track, _labels(track.time, measurements), False, {})


def write_rows(
    target: Target,
    track: Track,
    labels: Measurements | Sequence[str],
    more: Mapping[str, Array],
    with_header: bool = True,
) -> None:
    """Write the CSV with `more` columns. Labels that are times as text add the `reason`."""
    if isinstance(labels, Measurements):
        _write(target, track, _labels(track.time, labels), False, more, with_header)
    else:
        _write(target, track, ((text, "") for text in labels), True, more)


def _write(
    target: Target,
    track: Track,
    labels: Iterator[tuple[str, str]],
    with_reasons: bool,
    more: Mapping[str, Array],
    with_header: bool = True,
) -> None:
    """Write the rows, in batches. A label is a row's time and its sensors, as text."""
    axes = track.inertial_spin_axis
    with writing(target) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        if with_header:
            further = [*(["reason"] if with_reasons else []), *map(as_text, more)]
            writer.writerow(["t", "sensor", "tracking", "segment", *_NUMBERS, *further])
        for start in range(0, len(track), _BATCH):
            rows = slice(start, start + _BATCH)
            sigmas = np.sqrt(np.maximum(track.covariance[rows].diagonal(axis1=1, axis2=2), 0))
            sigmas[:, :3] = np.degrees(sigmas[:, :3])
            parts = track.quaternion_xyzw, track.angular_velocity, axes
            table = np.column_stack(
                [*(part[rows] for part in parts), sigmas, np.degrees(track.residual[rows])]
            )
            added = np.column_stack(
                [table[:, :0], *(column[rows] for column in more.values())]
            ).tolist()
            segments = track.segment[rows].tolist()
            for row, (segment, values) in enumerate(zip(segments, table.tolist(), strict=True)):
                cells = (_FORMAT % tuple(values)).replace("nan", "").split(",")
                cells += [as_text(track.reasons[start + row])] if with_reasons else []
                cells += [f"{value:.9g}".replace("nan", "") for value in added[row]]
                state = (1, segment) if segment >= 0 else (0, "")
                writer.writerow([*next(labels), *state, *cells])


@functools.lru_cache(maxsize=256)
def as_text(cell: str) -> str:
    """Return a cell that no spreadsheet runs as a formula, even one that splits at semicolons."""
    cell = "".join(character if character.isprintable() else " " for character in cell)
    return re.sub(r'(^|;)(?=[ "]*[-=+@＝＋－＠])', r"\1'", cell)


def _labels(times: np.ndarray, measurements: Measurements | None) -> Iterator[tuple[str, str]]:
    """Yield every row's time as the input wrote it, and its sensors' names."""
    if measurements is None:
        yield from ((repr(t), "") for t in times.tolist())
        return
    starts = measurements.t.searchsorted(times, "left").tolist()
    stops = measurements.t.searchsorted(times, "right").tolist()
    for start, stop in zip(starts, stops, strict=True):
        names = "+".join(dict.fromkeys(measurements.sensor[start:stop]))
        yield measurements.time_text[start], as_text(names)

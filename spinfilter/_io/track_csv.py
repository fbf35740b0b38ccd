"""A track as CSV."""

import csv
import functools
import os
import re
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from .._data.atomic import Target, same_file, writing
from .._data.errors import InputError
from .._data.track import STATE_COLUMNS, Track, state_table
from .._math.types import Array
from .reader import Measurements

_BATCH = 10_000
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
    write_rows(target, track, measurements, {}, {})


def write_rows(
    target: Target,
    track: Track,
    labels: Measurements | Sequence[str] | None,
    more: Mapping[str, Array],
    last: Mapping[str, Array],
    with_header: bool = True,
) -> None:
    """Write the CSV with `more` columns, and with `last` ones after `doubted` and `reason`.

    `labels` are the rows' samples, or their times as text.
    """
    texts, reasons = _labels(track.time, labels), track.reasons or [""] * len(track)
    doubted = track.doubted if len(track.doubted) else np.zeros(len(track))
    # Columns keep their places, and at chosen times the reason has one before the orbit's.
    place = len(STATE_COLUMNS) + (0 if isinstance(labels, Sequence) else len(more) + 1)
    more = {**more, "doubted": doubted, **last}
    with writing(target) as stream:
        writer = csv.writer(stream, lineterminator="\n")
        if with_header:
            (names := [*STATE_COLUMNS, *map(as_text, more)]).insert(place, "reason")
            writer.writerow(["t", "sensor", "tracking", "segment", *names])
        for start in range(0, len(track), _BATCH):
            rows = slice(start, start + _BATCH)
            added = (column[rows] for column in more.values())
            table = np.column_stack([state_table(track[rows]), *added]).tolist()
            form, segments = _FORMAT + ",%.9g" * len(more), track.segment[rows].tolist()
            for segment, values, reason in zip(segments, table, reasons[rows], strict=True):
                cells = (form % tuple(values)).replace("nan", "").split(",")
                # NumPy's readers and awk split at a comma even between quotation marks.
                cells.insert(place, as_text(reason.replace(",", "")))
                state = (1, segment) if segment >= 0 else (0, "")
                writer.writerow([*next(texts), *state, *cells])


@functools.lru_cache(maxsize=256)
def as_text(cell: str) -> str:
    """Return a cell that no spreadsheet runs as a formula, even one that splits at semicolons."""
    cell = "".join(character if character.isprintable() else " " for character in cell)
    return re.sub(r'(^|;)(?=[ "]*[-=+@＝＋－＠])', r"\1'", cell)


def _labels(times: Array, given: Measurements | Sequence[str] | None) -> Iterator[tuple[str, str]]:
    """Yield every row's time as the input wrote it, and its sensors' names."""
    if not isinstance(given, Measurements):
        yield from ((text, "") for text in given or map(repr, times.tolist()))
        return
    starts, stops = (given.t.searchsorted(times, side).tolist() for side in ("left", "right"))
    for start, stop in zip(starts, stops, strict=True):
        yield given.time_text[start], as_text("+".join(dict.fromkeys(given.sensor[start:stop])))

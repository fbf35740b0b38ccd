"""The times that --at, --every and --split-at give to `reconstruct`."""

import io
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._data import checks
from .._data.errors import InputError, LimitError
from .._io.instants import origin_of, utc_texts
from .._io.sources import Source, name_of
from .._math.types import Array
from .inputs import ReadingOptions
from .telemetry import Input

_MAX_ROWS = 2_000_000  # under a gigabyte of states and covariances
_UNIX = "1970-01-01"


class Times(NamedTuple):
    t: Array  # ascending, on the clock of the reconstruction
    text: Sequence[str]  # on the file's own clock


def listed(path: Source, reading: ReadingOptions, given: Input, offset: float) -> Times:
    """Return the times of a file: dates, or numbers that count as those of the telemetry do."""
    table = reading.times(path, given.data.t[[0, -1]] if given.origin else None)
    dated, origin, scale = not table.times.unit, table.times.origin, table.times.scale.name
    if given.data.dated and (dated or origin or given.dated):
        own = origin_of(table.t, _UNIX, "utc") if dated else origin_of(table.t, origin, scale)
        t = table.t + own.leaps(table.t) + (own.tai - _tai_of_zero(given, offset))
    elif dated:
        raise InputError(f"{name_of(path)} has dates, and the telemetry has plain seconds")
    else:
        t = table.t if given.origin is None else given.origin.unix(table.t)
    order = t.argsort(kind="stable")
    return Times(t[order] + offset, table.time_text[order].tolist())


def events(texts: Sequence[str], reading: ReadingOptions, given: Input, offset: float) -> Array:
    """Return the times of --split-at, each read as a line of --at is."""
    found = []
    for text in texts:
        line = io.StringIO(f'"{text.strip()}"\n')
        line.name = "--split-at"
        found.append(listed(line, reading, given, offset).t[0])
    return np.array(found)


def regular(step: float, span: tuple[float, float], given: Input, offset: float) -> Times:
    """Return the multiples of the step on the file's clock, from the first pass to the last."""
    step = checks.number("--every", step, at_least=1e-6)
    shift = offset
    if given.origin is not None and not given.dated:
        first = np.array([given.origin.first])
        shift += float((given.origin.unix(first) - first)[0])
    start, stop = math.ceil((span[0] - shift) / step), math.floor((span[1] - shift) / step)
    if stop - start >= _MAX_ROWS:
        raise LimitError(f"--every {step:g} would give over {_MAX_ROWS} rows; take a longer step")
    own = (np.arange(start, stop + 1) * step).round(6)
    if not given.dated:
        return Times(own + shift, [repr(time) for time in own.tolist()])
    labels = np.rint(own * 1e6).astype(np.int64) + round(_tai_of_zero(given, offset) * 1e6)
    return Times(own + shift, [f"{text}Z" for text in utc_texts(labels)])


def _tai_of_zero(given: Input, offset: float) -> float:
    """Return TAI's label of t = 0 on the reconstruction's clock, which counts every second."""
    return origin_of(given.data.t - offset, _UNIX).tai

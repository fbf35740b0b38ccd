"""Files and their sheets, merged into one set of rows in time order."""

import contextlib
import io
import os
import warnings
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.dtypes import StringDType

from .._base.errors import InputError, SpinfilterWarning
from .._base.types import Array
from .._environment.time_scales import ahead_of, behind_tai
from . import workbook
from .clocks import unwrapped
from .layout import Layout, NoHeader, Wanted, find_header, folded
from .table import NoRows, Reading, Table
from .text import Fault, Lines, check_line_count

Source: TypeAlias = str | os.PathLike[str] | IO[Any]
_DAY_COUNTS = (
    "the times were read as seconds, but look like a spreadsheet's dates. If so, give "
    "--time-unit d, and --time-origin 1899-12-30 where dates are needed"
)
_STRAY_GAP = 30 * 86400.0


class Rows(NamedTuple):
    t: Array
    sensor: Array
    vectors: Array  # six columns; a narrower sensor's are filled out with ones
    time_text: Array
    dated: bool
    time_scale: str
    skipped: int
    repeated: int
    paths: tuple[str, ...]


def read_rows(
    sources: Source | Sequence[Source], wanted: Wanted, reading: Reading, strays_allowed: bool
) -> Rows:
    parts: list[tuple[str, Table]] = []
    notes: list[str] = []
    paths, names = [], []
    for source in sources if isinstance(sources, list | tuple) else [sources]:
        path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if path is None and not hasattr(source, "read"):
            raise InputError(f"source must be a path or an open file, not {source!r:.60}")
        names.append(path or str(getattr(source, "name", "the input")))
        paths += [os.path.abspath(path)] if path else []
        with _naming(names[-1]), contextlib.ExitStack() as stack:
            stream: Any = source if path is None else stack.enter_context(open(path, "rb"))
            parts += _tables(names[-1], stream, wanted, reading, notes)
    if not parts:
        raise InputError("no file was given")
    name, tables = ", ".join(names), [table for _, table in parts]
    if len({(table.dated, "utc" if table.dated else table.scale) for table in tables}) > 1:
        raise InputError(
            f"{name}: some times are dates and some are numbers, or their scales differ"
        )
    sensor, ranks = _unify(np.concatenate([table.sensor for table in tables]))
    times = _on_one_clock(tables)
    for index, ((part, table), own) in enumerate(
        zip(parts, np.split(ranks, np.cumsum([len(t) for t in times])[:-1]), strict=True)
    ):
        with _naming(part):
            unit = 0.0 if table.dated else table.seconds_a_unit
            times[index], found = unwrapped(
                times[index], unit, own, table.vectors, table.lines, table.time_column
            )
        notes += [f"{part}: {note}" for note in found + [_DAY_COUNTS] * table.like_day_counts]
    t, vectors, texts = (
        np.concatenate(each)
        for each in (times, *zip(*((x.vectors, x.time_text) for x in tables), strict=True))
    )
    order, repeated = _ordered(t, vectors, ranks)
    if not strays_allowed:
        _refuse_stray(t, order, parts)
    if skipped := sum(table.skipped for table in tables):
        part, table = next(each for each in parts if each[1].skipped)
        place = f"line {table.first_skipped}" + f" of {part}" * (part != name)
        notes.append(
            f"{name}: skipped {skipped} rows with an empty or non-finite time or vector, "
            f"the first at {place}"
        )
    if repeated:
        notes.append(f"{name}: left out {repeated} repeated rows")
    for note in notes:
        warnings.warn(note, SpinfilterWarning, stacklevel=3)
    dated = tables[0].dated
    scale = "utc" if dated else tables[0].scale
    return Rows(
        t[order],
        sensor[order],
        vectors[order],
        texts[order].astype(StringDType()),
        dated,
        scale,
        skipped,
        repeated,
        tuple(paths),
    )


def _tables(
    name: str, stream: IO[Any], wanted: Wanted, reading: Reading, notes: list[str]
) -> list[tuple[str, Table]]:
    check_line_count(stream)
    lines = Lines(stream, reading.encoding)
    if lines.start[:4] in workbook.SIGNATURES:
        whole = io.BytesIO(lines.start + stream.read(workbook.MAX_UNPACKED))
        return _sheet_tables(name, whole, wanted, reading, notes)
    table = Table(*find_header(iter(lines), wanted), reading)
    if lines.guessed_code_page and not "".join(set(table.sensor)).isascii():
        notes.append(
            f"{name}: read sensor names as {lines.guessed_code_page}; if wrong, give the encoding"
        )
    return [(name, table)]


def _sheet_tables(
    name: str, stream: IO[bytes], wanted: Wanted, reading: Reading, notes: list[str]
) -> list[tuple[str, Table]]:
    """A sheet with no header has the columns of the nearest one before it that has, or after."""
    tables, refusals = [], []
    waiting: list[tuple[str, list[tuple[int, str]], InputError]] = []
    layout: Layout | None = None

    def read(title: str, lines: Iterator[tuple[int, str]]) -> None:
        nonlocal layout
        with _naming(f"sheet {title!r}"):
            layout, rest = find_header(lines, wanted, "\t", layout)
            tables.append((f"{name}, sheet {title!r}", Table(layout, rest, reading)))

    for title, text in workbook.sheets(stream):
        try:
            read(title, iter(Lines(text, "utf-8")))
        except (NoHeader, NoRows) as error:
            text.seek(0)
            if lines := [each for each in Lines(text, "utf-8") if each[1].strip()]:
                waiting.append((title, lines, error))
    for title, lines, refusal in waiting:
        try:
            read(title, iter(lines))
        except (NoHeader, NoRows):
            refusals.append((title, refusal))
    if not tables:
        raise refusals[0][1] if refusals else InputError("it is empty")
    if refusals:
        titles = ", ".join(repr(title) for title, _ in refusals)
        notes.append(f"{name}: left out the sheets with no rows in these columns: {titles}")
    return tables


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        kind = InputError if isinstance(error, Fault) else type(error)
        raise kind(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read: {error.strerror or error}") from error


def _on_one_clock(tables: list[Table]) -> list[Array]:
    """Dates become Unix time at the first of them, and count every second from there."""
    if not tables[0].dated:
        return [table.t for table in tables]
    aheads = [ahead_of(table.t - table.leap, table.scale) for table in tables]
    behind = behind_tai(
        min((table.t + ahead).min() for table, ahead in zip(tables, aheads, strict=True))
    )[0]
    return [table.t + (ahead - behind) for table, ahead in zip(tables, aheads, strict=True)]


def _unify(sensor: Array) -> tuple[Array, Array]:
    """One spelling for each sensor, and its place in the alphabet."""
    keys = {name: folded(name) for name in dict.fromkeys(sensor)}
    spelling: dict[str, str] = {}
    for name, key in keys.items():
        spelling.setdefault(key, name)
    places = {key: place for place, key in enumerate(sorted(spelling))}
    ranks = np.array([places[keys[name]] for name in sensor], int)
    return np.array([spelling[key] for key in places], object)[ranks], ranks


def _ordered(t: Array, vectors: Array, ranks: Array) -> tuple[Array, int]:
    """The rows by time, without repeats. Ties are ordered by content, not by the file's order."""
    order = np.lexsort((ranks, t))
    tied = (np.diff(t[order]) == 0) & (np.diff(ranks[order]) == 0)
    if not tied.any():
        return order, 0
    order = np.lexsort((*vectors.T, ranks, t))
    tied &= (vectors[order[1:]] == vectors[order[:-1]]).all(axis=1)
    return order[np.append(True, ~tied)], int(tied.sum())


def _refuse_stray(times: Array, order: Array, parts: list[tuple[str, Table]]) -> None:
    t = times[order]
    few = max(1, len(t) // 100)
    if len(t) < 4:
        return
    reach = max(_STRAY_GAP, 100 * (t[-1 - few] - t[few]))
    distances = np.maximum(t[few] - t, t - t[-1 - few])
    if distances.max() <= reach:
        return
    row, days = order[distances.argmax()], distances.max() / 86400
    far = f"{days / 365.25:.3g} years" if days > 730 else f"{days:.0f} days"
    for name, table in parts:
        if row < len(table.t):
            cause = f"{table.time_text[row]!r} is a stray timestamp, {far} away from the rest"
            raise InputError(f"{name}: {Fault(table.lines[row], cause, table.time_column)}")
        row -= len(table.t)

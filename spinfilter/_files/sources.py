"""Files and their sheets, merged into one set of rows in time order."""

import contextlib
import io
import itertools
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import IO, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.dtypes import StringDType

from .._base.errors import InputError, SpinfilterWarning
from .._base.types import Array
from .._environment.time_scales import ahead_of, behind_tai
from . import workbook
from .clocks import unwrapped
from .dates import parse_date
from .layout import DELIMITERS, Layout, NoHeader, Wanted, find_header, folded, head_of
from .merging import Merged, join_axes, late_copies, sign_counts, undated_stretches
from .narrow import widened
from .records import JSON_START, table_lines
from .rows import batches
from .table import NoRows, Reading, Table
from .text import Fault, Lines, check_line_count

Source: TypeAlias = str | os.PathLike[str] | IO[Any]
Parts: TypeAlias = list[tuple[str, Table]]  # each with its name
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
    time_origin: str | None


def read_rows(
    sources: Source | Sequence[Source], wanted: Wanted, reading: Reading, strays_allowed: bool
) -> Rows:
    parts: list[tuple[str, Table]] = []
    notes: list[str] = []
    paths, names = [], []
    listed: list[Any] = list(sources) if isinstance(sources, list | tuple) else [sources]
    for source in listed:
        path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        if path is None and not hasattr(source, "read"):
            raise InputError(f"source must be a path or an open file, not {source!r:.60}")
        names.append(path or str(getattr(source, "name", "the input")))
        paths += [os.path.abspath(path)] if path else []
        with _naming(names[-1]), contextlib.ExitStack() as stack:
            stream: Any = source if path is None else stack.enter_context(open(path, "rb"))
            parts += _tables(names[-1], stream, wanted, reading, notes, len(listed) == 1)
    if not parts:
        raise InputError("no file was given")
    name, tables = ", ".join(names), [table for _, table in parts]
    if (
        len(
            {(table.dated, table.origin, "utc" if table.dated else table.scale) for table in tables}
        )
        > 1
    ):
        raise InputError(
            f"{name}: some times are dates and some are numbers, or their scales differ"
        )
    spellings, ranks = _unify(np.concatenate([table.sensor for table in tables]))
    rows = Merged(
        np.concatenate(_on_one_clock(tables)),
        ranks,
        np.concatenate([table.vectors for table in tables]),
        np.concatenate([table.time_text for table in tables]),
        np.repeat(np.arange(len(tables)), [len(table.t) for table in tables]),
        np.concatenate([table.lines for table in tables]),
    )
    rows = _complete(rows, tables, name)
    if reading.covered is not None:
        rows = _covered(rows, parts, reading.covered, notes)
    if all(wanted.width(each) < 6 for each in spellings):
        signed = [wanted.width(each) == 3 or each in reading.signed for each in spellings]
        if not reading.is_piece:
            rows = _mended_raw(rows, spellings, np.array(signed), name, notes)
        for sensor, signs in wanted.signs(tables[0].header).items():
            if min(signs) < 0:
                rows.vectors[spellings[rows.sensor] == sensor, :3] *= signs
    if not reading.is_piece:
        rows = _on_running_clocks(rows, parts, strays_allowed, notes)
    order, repeats = _ordered(rows.t, rows.vectors, rows.sensor)
    # A line of a wide table holds several sensors, and counts once.
    repeated = len(np.unique(np.c_[rows.table[repeats], rows.line[repeats]], axis=0))
    rows = rows.take(order)
    if not strays_allowed:
        _refuse_stray(rows, parts)
    if skipped := sum(table.skipped for table in tables):
        part, table = next(each for each in parts if each[1].skipped)
        place = f"line {table.first_skipped}" + f" of {part}" * (part != name)
        notes.append(
            f"{name}: skipped {skipped} rows with an empty or non-finite time or vector, "
            f"the first at {place}"
        )
    if repeated:
        notes.append(f"{name}: left out {repeated} repeated rows")
    for note in () if reading.is_piece else notes:
        warnings.warn(note, SpinfilterWarning, stacklevel=3)
    dated = tables[0].dated
    return Rows(
        rows.t,
        spellings[rows.sensor],
        rows.vectors,
        rows.time_text.astype(StringDType()),
        dated,
        "utc" if dated else tables[0].scale,
        skipped,
        repeated,
        tuple(paths),
        tables[0].origin,
    )


def read_times(path: str, columns: Mapping[str, str], reading: Reading) -> Table:
    """A text file of times alone, with or without a header. Dates come as in `Rows`."""
    with _naming(path), open(path, "rb") as stream:
        check_line_count(stream)
        lines = list(Lines(stream, reading.encoding))
        layout = None
        for names, header in ((columns, []), ({}, []), ({}, [(0, "t")])):
            with contextlib.suppress(NoHeader):
                layout, below = find_header(
                    iter(header + lines), Wanted(names, {"": []}), DELIMITERS, letters=False
                )
                break
        if layout is None or not (rows := list(batches(below, layout))):
            raise InputError("it holds no times")
        table = Table(layout, iter(rows), reading)
    (table.t,) = _on_one_clock([table])
    return table


def _complete(rows: Merged, tables: list[Table], name: str) -> Merged:
    """With the axes joined. A row that stays incomplete is counted among its table's skipped."""
    if not np.isnan(rows.vectors).any():
        return rows
    used = join_axes(rows)
    nonzero = np.asarray(rows.vectors.reshape(-1, 2, 3).any(axis=2)).all(axis=1)
    kept = np.asarray(~np.isnan(rows.vectors).any(axis=1) & nonzero)
    for index, table in enumerate(tables):
        if len(lines := rows.line[~kept & ~used & (rows.table == index)]):
            table.skipped += len(lines)
            table.first_skipped = min(table.first_skipped, int(lines.min()))
    if not kept.any():
        raise NoRows(
            f"{name}: it has no usable rows: no time has every axis of a vector. Check the names "
            "of the columns or parameters."
        )
    return rows.take(kept)


def _covered(rows: Merged, parts: Parts, covered: tuple[float, float], notes: list[str]) -> Merged:
    origin = parse_date("", parts[0][1].origin or "1970-01-01")
    kept = np.ones(len(rows.t), bool)
    for stretch in undated_stretches(rows, (covered[0] - origin, covered[1] - origin)):
        kept[stretch], first = False, stretch[0]
        notes.append(
            f"{parts[rows.table[first]][0]}: lines {rows.line[first]} to {rows.line[stretch[-1]]} "
            f"are left out: their times, from {rows.time_text[first]}, are over a year from the "
            "TLE, as after a reset of the clock"
        )
    return rows if kept.all() else rows.take(kept)


def _mended_raw(rows: Merged, sensors: Array, signed: Array, name: str, notes: list[str]) -> Merged:
    for sensor, bits in sign_counts(rows, signed):
        notes.append(
            f"{name}: the counts of {sensors[sensor]!r} are signed numbers of {bits} bits that "
            "were logged as unsigned; they were unwrapped"
        )
    copies, delay = late_copies(rows)
    if not len(copies):
        return rows
    notes.append(
        f"{name}: left out {len(copies)} readings that repeat others {delay:g} s later, as from a "
        "second ground station"
    )
    return rows.take(np.delete(np.arange(len(rows.t)), copies))


def _on_running_clocks(rows: Merged, parts: Parts, lenient: bool, notes: list[str]) -> Merged:
    edges = rows.table.searchsorted(np.arange(len(parts) + 1))
    for (part, table), start, stop in zip(parts, edges, edges[1:], strict=False):
        own, unit = slice(start, stop), 0.0 if table.dated else table.seconds_a_unit
        with _naming(part):
            rows.t[own], found = unwrapped(
                rows.t[own],
                unit,
                rows.sensor[own],
                rows.vectors[own],
                rows.line[own],
                table.time_column,
                lenient,
            )
        found += [_DAY_COUNTS] * table.like_day_counts
        if table.guessed_unit:
            found.append(
                f"the times were read as Unix time in {table.guessed_unit}, which suits the TLE"
            )
        notes += [f"{part}: {note}" for note in found]
    return rows.take(~np.isnan(rows.t)) if np.isnan(rows.t).any() else rows


def _tables(
    name: str, stream: IO[Any], wanted: Wanted, reading: Reading, notes: list[str], alone: bool
) -> list[tuple[str, Table]]:
    check_line_count(stream)
    lines = Lines(stream, reading.encoding)
    if lines.start[:4] in workbook.SIGNATURES:
        whole = io.BytesIO(lines.start + stream.read(workbook.MAX_UNPACKED))
        return _sheet_tables(name, whole, wanted, reading, notes)
    if JSON_START.match(lines.first_text()):
        reading = reading._replace(decimal=reading.decimal or ".")
        return [
            (name, _table(table_lines(lines.whole_text()), wanted, reading, ",", None, alone)[0])
        ]
    table = _table(iter(lines), wanted, reading, DELIMITERS, None, alone)[0]
    if lines.guessed_code_page and not "".join(set(table.sensor)).isascii():
        notes.append(
            f"{name}: read sensor names as {lines.guessed_code_page}; if wrong, give the encoding"
        )
    return [(name, table)]


def _table(
    lines: Iterator[tuple[int, str]],
    wanted: Wanted,
    reading: Reading,
    delimiters: str,
    inherited: Layout | None,
    alone: bool,
) -> tuple[Table, Layout | None]:
    """Also the layout that a sheet with no header would inherit."""
    head = head_of(lines)
    try:
        layout, below = find_header(iter(head), wanted, delimiters, inherited)
    except NoHeader:
        if (narrow := widened(head, lines, wanted, delimiters, alone)) is None:
            raise
        return Table(*narrow, reading, sparse=True), inherited
    return Table(layout, batches(itertools.chain(below, lines), layout), reading), layout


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
            table, layout = _table(lines, wanted, reading, "\t", layout, alone=False)
            tables.append((f"{name}, sheet {title!r}", table))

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
    """One spelling for each sensor, in the alphabet's order, and each row's place in that."""
    keys = {name: folded(name) for name in dict.fromkeys(sensor)}
    spelling: dict[str, str] = {}
    for name, key in keys.items():
        spelling.setdefault(key, name)
    places = {key: place for place, key in enumerate(sorted(spelling))}
    ranks = np.array([places[keys[name]] for name in sensor], int)
    return np.array([spelling[key] for key in places], object), ranks


def _ordered(t: Array, vectors: Array, ranks: Array) -> tuple[Array, Array]:
    """The rows by time, and then the repeats. Ties are ordered by their content."""
    order = np.lexsort((ranks, t))
    tied = (np.diff(t[order]) == 0) & (np.diff(ranks[order]) == 0)
    if not tied.any():
        return order, order[:0]
    order = np.lexsort((*vectors.T, ranks, t))
    tied &= (vectors[order[1:]] == vectors[order[:-1]]).all(axis=1)
    return order[np.append(True, ~tied)], order[1:][tied]


def _refuse_stray(rows: Merged, parts: Parts) -> None:
    t = rows.t
    few = max(1, len(t) // 100)
    if len(t) < 4:
        return
    reach = max(_STRAY_GAP, 100 * (t[-1 - few] - t[few]))
    distances = np.maximum(t[few] - t, t - t[-1 - few])
    if distances.max() <= reach:
        return
    row, days = distances.argmax(), distances.max() / 86400
    far = f"{days / 365.25:.3g} years" if days > 730 else f"{days:.0f} days"
    name, table = parts[rows.table[row]]
    cause = f"{rows.time_text[row]!r} is a stray timestamp, {far} away from the rest"
    raise InputError(f"{name}: {Fault(rows.line[row], cause, table.time_column)}")

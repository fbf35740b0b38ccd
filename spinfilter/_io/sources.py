"""From files, in any format, to tables that share their units and their clock."""

import contextlib
import itertools
import os
from collections.abc import Iterator, Mapping
from functools import partial
from typing import IO, Any, TypeAlias

import numpy as np

from .._data.errors import InputError
from .._data.text import decode
from .._environment.time_scales import ahead_of, behind_tai
from .cells import Fault, Grid, check_size, read_all, text_grid
from .dates import parse_date
from .layout import Layout, NoHeader, Wanted, find_by_letters, find_header
from .records import JSON_START, json_grid
from .rows import batches, with_units
from .series import long_table
from .table import NoRows, Table
from .time_column import ReadOptions
from .workbook import SIGNATURES, sheet_grids

Source: TypeAlias = str | os.PathLike[str] | IO[Any]
_MAX_RATIO = 5.0  # the field in a low orbit varies by 3, and two of its units differ by 10 or more


def name_of(source: Source) -> str:
    if isinstance(source, str | os.PathLike):
        return os.fspath(source)
    if not hasattr(source, "read"):
        raise InputError(f"source must be a path or an open file, not {source!r:.60}")
    return str(getattr(source, "name", "the input"))


@contextlib.contextmanager
def naming(name: str) -> Iterator[None]:
    """Put the name of the file before the message of any fault."""
    try:
        yield
    except InputError as error:
        kind = InputError if isinstance(error, Fault) else type(error)
        raise kind(f"{name}: {error}") from None
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{name}: it cannot be read: {cause}") from error


def read_tables(
    source: Source, wanted: Wanted, options: ReadOptions, notes: list[str], alone: bool
) -> list[Table]:
    """Return a source's tables. A sheet with no header takes that of one before it, or after."""
    name, tables = name_of(source), list[Table]()
    grids, code_page = _grids(source, options.encoding)
    alone, refusals = alone and len(grids) == 1, dict[str, InputError]()
    titles = list(grids)
    for title in titles:
        try:
            with naming(name + title):
                inherited = next((t.layout for t in tables[::-1] if not t.layout.is_sparse), None)
                tables.append(_table(grids[title], wanted, options, inherited, alone))
            tables[-1].name = name + title
            refusals.pop(title, None)
        except (NoHeader, NoRows) as error:
            if len(grids) > 1 and title not in refusals:
                titles.append(title)
            refusals.setdefault(title, error)
    if not tables:
        raise next(iter(refusals.values()), InputError(f"{name}: it is empty"))
    if refusals:
        left_out = ", ".join(title.removeprefix(", sheet ") for title in refusals)
        notes.append(f"{name}: left out the sheets with no rows in these columns: {left_out}")
    if code_page and not wanted.is_wide and not "".join(set(tables[0].sensor)).isascii():
        notes.append(f"{name}: read sensor names as {code_page}; if wrong, give the encoding")
    return tables


def read_times(path: Source, columns: Mapping[str, str], options: ReadOptions) -> Table:
    """Return a file of times alone, with or without a header."""
    grid = next(iter(_grids(path, options.encoding)[0].values()), text_grid(""))
    with naming(name_of(path)):
        wanted = Wanted({}, {"": []})
        layout = wanted.match(["t"])[0]._replace(delimiter=next(iter(grid)))
        for choice in (wanted, Wanted(columns, {"": []})):
            with contextlib.suppress(NoHeader):
                layout, wanted = with_units(grid, find_header(grid, choice.match)), choice
        table = Table(layout, batches(grid, layout), wanted, options)
    share_clock([table])
    return table


def _grids(source: Source, encoding: str | None) -> tuple[dict[str, Grid], str | None]:
    """Return each table's cells, by what it adds to the file's name, and any guessed code page."""
    with naming(name_of(source)), contextlib.ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            check_size(os.path.getsize(source))
            source = stack.enter_context(open(source, "rb"))
        data = read_all(source)
        if isinstance(data, bytes) and data.startswith(SIGNATURES):
            return dict(sheet_grids(data)), None
        if isinstance(data, bytes) and data.startswith(b"\x1f\x8b"):
            raise InputError("it is compressed with gzip, not a text table; unpack it first")
        text, used = decode(data, encoding)
        del data
        title, grid = json_grid(text) if JSON_START.match(text, 0, 4096) else ("", text_grid(text))
        return {title: grid}, None if encoding or used.startswith("utf") else used


def _table(
    grid: Grid, wanted: Wanted, options: ReadOptions, inherited: Layout | None, alone: bool
) -> Table:
    """Return the table that is found by names, by letters, as a long one, or as a part of one."""
    if options.piece and options.piece.is_long:
        return Table(*long_table(grid, wanted), wanted, options)
    try:
        layout = find_header(grid, wanted.match)
    except NoHeader:
        found = find_by_letters(grid, wanted, inherited)
        if found is None:
            with contextlib.suppress(NoHeader):
                return Table(*long_table(grid, wanted), wanted, options)
            if alone:
                raise
        layout = found or find_header(grid, partial(wanted.match, part=True))
    layout = with_units(grid, layout._replace(is_sparse=len(layout.columns) < len(wanted.names)))
    return Table(layout, batches(grid, layout), wanted, options)


def share_units(tables: list[Table], wanted: Wanted) -> None:
    """Bring a vector that is in several units to their base, or refuse it if one is not known."""
    for (sensor, names), first in itertools.product(wanted.sensors.items(), (0, 3)):
        axes = range(first, first + 3)
        parts = [(t, {a: u for a, u in t.units[sensor].items() if a in axes}) for t in tables]
        own = [(table, units) for table, units in parts if units]
        stated = {unit for _, units in own for unit in units.values()}
        known = {unit for unit in stated if unit.size}
        bases = sorted({unit.base for unit in known})
        for table, units in own if len(known) > 1 and len(bases) == 1 else ():
            usual = next((unit.size for unit in units.values() if unit.size), 1.0)
            for axis, unit in units.items():
                table.vectors[table.rows_of(sensor), axis] *= unit.size or usual
        if len(names) == 6 or len(stated) < 2:
            continue  # a table with references may hold any sensors, whose directions alone count
        files = ", ".join(table.name for table, _ in own)
        if len(bases) > 1:
            raise InputError(f"{files}: {sensor!r} is both in {bases[0]} and in {bases[1]}")
        values = (np.abs(table.vectors[table.rows_of(sensor), : len(names)]) for table, _ in own)
        sizes = [np.quantile(part[part > 0], 0.9) for part in values if (part > 0).any()]
        if stated != known and sizes and max(sizes) > _MAX_RATIO * min(sizes):
            raise InputError(
                f"{files}: the readings of {sensor!r} differ {max(sizes) / min(sizes):.0f} times "
                "between these, and not all have a known unit. Give it in each header, as in (nT)."
            )


def share_clock(tables: list[Table]) -> None:
    """Turn dates into Unix time at the first of them, which counts every second from there."""
    clocks = [table.times for table in tables]
    if len({(c.day or c.origin, c.scale.name) if c.unit else None for c in clocks}) > 1:
        if any(clock.unit and not clock.origin for clock in clocks):
            cause = "some times are dates and some are numbers, or their days or scales differ"
            hint = ". If 0 is midnight, name the date with --columns date=NAME"
            files = ", ".join(table.name for table in tables)
            raise InputError(f"{files}: {cause}{hint if any(c.day for c in clocks) else ''}")
        for table in (table for table in tables if table.times.unit):
            table.t += parse_date("", str(table.times.origin))
            table.times.unit, table.times.origin = 0.0, None
    if not clocks[0].unit:
        aheads = [ahead_of(table.t - table.leap, table.times.scale.name) for table in tables]
        first = min((table.t + ahead).min() for table, ahead in zip(tables, aheads, strict=True))
        for table, ahead in zip(tables, aheads, strict=True):
            table.t += ahead - behind_tai(first)[0]

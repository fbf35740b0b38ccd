"""The rows below a header: those of units, and then the data, as columns of cells."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import Any

from .cells import Comment, Fault, Grid, Row, Unclosed
from .dates import looks_like_date
from .layout import NUMERIC, Layout, header_names
from .names import folded
from .units import is_unit

_BATCH = 2000  # rows: few enough to stay in the processor's cache
_CHUNK = 100  # rows held as lists at once: too few to wake the garbage collector
_MAX_UNIT_ROWS = 3  # an archive's listing may have a row of remarks beside that of units
_NO_TIME = re.compile(r"\n(?! *[-+.]?\d)")
_RULE = re.compile(r"[-=+|:_`\s]*")
# Cells that a delimiter has cut, with NUL for it: an array, and among spaces a date and time.
_ARRAY = re.compile(r"[(\[]\0?[-+.\d][^()\[\]]*[)\]]")
_INSIDE_TIME = re.compile(r"\0(?=(?<=[-/.\d]\d\d\0)\d\d?:\d\d|(UTC|[AP]M)\b|(?<=[dyDY]\0)(hh|HH))")

Batch = tuple[Sequence[int], Sequence[Sequence[str]]]


def with_units(grid: Grid, layout: Layout) -> Layout:
    """Return the layout with any rows of units added to its labels, and left out of its data."""
    rows = (row for row in _below(grid, layout) if not _is_blank(row[1]))
    for line, cells in itertools.islice(rows, _MAX_UNIT_ROWS):
        units = [cell.strip("()[] ") for cell in _rejoined(cells, layout)]
        is_aligned = layout.delimiter != " " or len(units) == len(layout.names)
        own = layout.columns.values() if is_aligned else range(len(units))
        has_number = any(re.match(r"[-+.,]*\d", units[i]) for i in own if i < len(units))
        time = "".join(units[layout.time : layout.time + 1])
        if has_number or re.search(r"\d", time) or layout.names[layout.time] in units:
            break
        if not is_aligned and any(map(is_unit, units)):
            raise Fault(line, "this row of units needs one word for each column of the header")
        stated = dict(enumerate(units if is_aligned else ()))
        labels = [f"{n} ({stated[i]})" if stated.get(i) else n for i, n in enumerate(layout.labels)]
        layout = layout._replace(line=line, labels=labels)
    return layout


def batches(grid: Grid, layout: Layout) -> Iterator[Batch]:
    """Yield line numbers and columns of cells, less comments, blanks and repeated headers."""
    header = list(layout.names)  # of the table that the rows are in: a file may hold several
    rows, parts = _below(grid, layout), list[list[Any]]()
    while chunk := list(itertools.islice(rows, _CHUNK)):
        lines, cells = zip(*chunk, strict=True)
        # Most chunks hold nothing but full rows, which need no look one by one.
        kinds = header, set(map(type, cells)), set(map(len, cells))
        is_full = kinds == (layout.names, {list}, {len(header)})
        if not is_full or _NO_TIME.search("\n" + "\n".join([row[layout.time] for row in cells])):
            chunk = list(_data_rows(chunk, layout, header))
            lines, cells = zip(*chunk, strict=True) if chunk else ((), ())
        parts = parts or [[] for _ in range(1 + len(layout.names))]
        for part, more in zip(parts, (lines, *zip(*cells, strict=True)), strict=False):
            part += more
        if len(parts[0]) >= _BATCH:
            yield parts[0], parts[1:]
            parts = []
    if parts and parts[0]:
        yield parts[0], parts[1:]


def _below(grid: Grid, layout: Layout) -> Iterator[Row]:
    return itertools.dropwhile(lambda row: row[0] <= layout.line, grid[layout.delimiter]())


def _is_blank(cells: list[str]) -> bool:
    return isinstance(cells, Comment) or bool(_RULE.fullmatch("".join(cells)))


def _data_rows(rows: list[Row], layout: Layout, header: list[str]) -> Iterator[Row]:
    """Yield the rows of data, in the layout's columns. A further header replaces `header`."""
    for line, cells in rows:
        if isinstance(cells, Unclosed):
            raise Fault(line, "a quotation mark opens here and is not closed")
        if _is_blank(cells):
            continue
        if _is_header(cells, layout):
            header[:] = header_names(cells, layout.delimiter)
        elif header == layout.names:
            yield line, _fitted(_rejoined(cells, layout), layout, line)
        elif "".join(cells[len(header) :]).strip():
            raise Fault(line, f"it has {len(cells)} fields where its header has {len(header)}")
        else:
            named = dict(zip(header, cells, strict=False))
            yield line, [named.get(name, "") for name in layout.names]


def _is_header(cells: list[str], layout: Layout) -> bool:
    """Return whether a row names the time's column, and not only a parameter of that name."""
    if layout.time < len(cells) and cells[layout.time][:1].isdigit():
        return False
    names = header_names(cells, layout.delimiter)
    return names == layout.names or (
        layout.names[layout.time] in names
        and not any(NUMERIC.fullmatch(name) or looks_like_date(name) for name in names)
    )


def _rejoined(cells: list[str], layout: Layout) -> list[str]:
    """Return a row that has too many cells with those that the delimiter cut made whole."""
    if len(cells) <= len(layout.names) or not layout.delimiter:
        return cells
    text = "\0".join(cells)
    if "[" in text or "(" in text:
        text = _ARRAY.sub(lambda match: match[0].replace("\0", " "), text)
    return (_INSIDE_TIME.sub(" ", text) if layout.delimiter == " " else text).split("\0")


def _fitted(cells: list[str], layout: Layout, line: int) -> list[str]:
    """Return a row at the header's width. Writers add and drop empty cells at the end freely."""
    count, width = len(cells), len(layout.names)
    if count == width:
        return cells
    cause = f"it has {count} fields where the header has {width}"
    if "".join(cells[width:]).strip():
        hint = " With decimal commas, separate the fields by semicolons."
        raise Fault(line, f"{cause}.{hint if layout.delimiter == ',' else ''}")
    # In a table of several packets, a row ends after its own packet's columns.
    allowed = [{True}, {False}] if "packet" in map(folded, layout.names) else [{True}]
    held = [
        {layout.columns[name] < count for name in own if name in layout.columns} or {True}
        for own in layout.vectors
    ]
    is_whole = layout.delimiter != " " and all(sensor in allowed for sensor in held)
    if count < width and (count <= max(layout.time, layout.sensor or 0) or not is_whole):
        raise Fault(line, f"the row is cut short: {cause}", layout.names[count])
    return (cells + [""] * width)[:width]

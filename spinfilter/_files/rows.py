"""Splitting the lines below a header into cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from .layout import COMMENT, Layout
from .text import Fault

_BATCH = 1000  # lines: few enough to stay in the processor's cache
_NO_TIME = re.compile(r"\n(?! *[-+.]?\d)")
# In a table aligned with spaces, these spaces lie inside a date and time.
_INSIDE_TIME = re.compile(r"(?<=[-/.]\d\d|\d{3}) (?=\d\d?:\d\d)| (?=(?:UTC|[AP]M)\b)")
_RULE = re.compile(r"[-=+|:_`\s]*")

Batch = tuple[Sequence[int], Sequence[Sequence[str]]]


def batches(lines: Iterator[tuple[int, str]], layout: Layout) -> Iterator[Batch]:
    """Line numbers and columns of cells, less comments, blanks and repeated headers."""
    while chunk := list(itertools.islice(lines, _BATCH)):
        batch = _plain(chunk, layout)
        if batch is None:
            # A quoted cell may run on past the chunk.
            rows = list(_rows(itertools.chain(chunk, lines), chunk[-1][0], layout))
            columns = list(zip(*(cells for _, cells in rows), strict=True))
            batch = [number for number, _ in rows], columns
        if batch[0]:
            yield batch


def _plain(chunk: list[tuple[int, str]], layout: Layout) -> Batch | None:
    """Split lines that hold nothing but full rows, at several times the speed of `_rows`."""
    numbers, texts = zip(*chunk, strict=True)
    delimiter, width = layout.delimiter, len(layout.names)
    text = delimiter.join(texts)
    if any(mark in text for mark in ('"', "#", "%", "//")):
        return None
    if delimiter == " ":
        rows = [_spaced(line, width).split(" ") for line in texts]
        counts, cells = set(map(len, rows)), list(itertools.chain.from_iterable(rows))
    else:
        counts, cells = {line.count(delimiter) + 1 for line in texts}, text.split(delimiter)
    if counts != {width} or _NO_TIME.search("\n" + "\n".join(cells[layout.time :: width])):
        return None
    return numbers, [cells[column::width] for column in range(width)]


def _rows(
    lines: Iterator[tuple[int, str]], last: int, layout: Layout
) -> Iterator[tuple[int, list[str]]]:
    """The rows that begin at or before line `last`."""
    width, header_time = len(layout.names), layout.names[layout.time]
    needed = 1 + max(layout.time, layout.sensor or 0, *map(max, layout.vectors.values()))
    pending: list[int] = []  # the lines of the row being read

    def texts() -> Iterator[str]:
        for number, line in lines:
            if pending and line.count(layout.delimiter) >= width - 1 and layout.delimiter != " ":
                raise Fault(pending[0], "a quotation mark opens here and is not closed")
            if pending or not COMMENT.match(line):
                pending.append(number)
                yield (_spaced(line, width) if layout.delimiter == " " else line) + "\n"
            if number >= last and not pending:
                return

    try:
        for cells in csv.reader(texts(), delimiter=layout.delimiter, skipinitialspace=True):
            number = pending[0]
            pending.clear()
            if _RULE.fullmatch("".join(cells)):
                continue
            if len(cells) != width:
                cells = _fitted(cells, layout, needed, number)
            if cells[layout.time].strip() != header_time:
                yield number, cells
            elif [cell.strip() for cell in cells] != layout.names:
                raise Fault(number, "a second header differs from the first; split the file")
    except csv.Error as error:
        raise Fault(pending[0], f"{error}; is a quotation mark left open?") from None


def _spaced(line: str, width: int) -> str:
    words = line.split()
    text = " ".join(words)
    return _INSIDE_TIME.sub("\xa0", text) if len(words) > width else text


def _fitted(cells: list[str], layout: Layout, needed: int, number: int) -> list[str]:
    """Allow for empty cells at the end, which writers add and drop freely."""
    width = len(layout.names)
    count = f"it has {len(cells)} fields where the header has {width}"
    if any(cell.strip() for cell in cells[width:]):
        hint = " With decimal commas, separate the fields by semicolons." * (
            layout.delimiter == ","
        )
        raise Fault(number, f"{count}.{hint}")
    if len(cells) < (width if layout.delimiter == " " else needed):
        raise Fault(number, f"the row is cut short: {count}", layout.names[len(cells)])
    return (cells + [""] * width)[:width]

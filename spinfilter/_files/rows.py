"""Splitting the lines below a header into cells."""

import csv
import itertools
import re
from collections.abc import Iterator, Sequence

from .layout import COMMENT, Layout, folded
from .text import Fault

_BATCH = 1000  # lines: few enough to stay in the processor's cache
_NO_TIME = re.compile(r"\n(?! *[-+.]?\d)")
# In a table aligned with spaces, these spaces lie inside a date and time.
_INSIDE_TIME = re.compile(r"(?<=[-/.]\d\d|\d{3}) (?=\d\d?:\d\d)| (?=(?:UTC|[AP]M)\b)")
_RULE = re.compile(r"[-=+|:_`\s]*")

Batch = tuple[Sequence[int], Sequence[Sequence[str]]]


def batches(lines: Iterator[tuple[int, str]], layout: Layout) -> Iterator[Batch]:
    """Line numbers and columns of cells, less comments, blanks and repeated headers."""
    header = list(layout.names)  # of the table that the lines are in: a file may hold several
    while chunk := list(itertools.islice(lines, _BATCH)):
        batch = _plain(chunk, layout) if header == layout.names else None
        if batch is None:
            # A quoted cell may run on past the chunk.
            rows = list(_rows(itertools.chain(chunk, lines), chunk[-1][0], layout, header))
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
    lines: Iterator[tuple[int, str]], last: int, layout: Layout, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    """The rows that begin at or before line `last`. A further header replaces `header`."""
    width, header_time = len(layout.names), layout.names[layout.time]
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
            if header_time in (stripped := [cell.strip() for cell in cells]):
                header[:] = stripped
            elif header == layout.names:
                yield number, cells if len(cells) == width else _fitted(cells, layout, number)
            elif len(cells) > len(header) and any(stripped[len(header) :]):
                raise Fault(
                    number, f"it has {len(cells)} fields where its header has {len(header)}"
                )
            else:
                named = dict(zip(header, cells, strict=False))
                yield number, [named.get(name, "") for name in layout.names]
    except csv.Error as error:
        raise Fault(pending[0], f"{error}; is a quotation mark left open?") from None


def _spaced(line: str, width: int) -> str:
    words = line.split()
    text = " ".join(words)
    return _INSIDE_TIME.sub("\xa0", text) if len(words) > width else text


def _fitted(cells: list[str], layout: Layout, number: int) -> list[str]:
    """Allow for empty cells at the end, which writers add and drop freely."""
    width = len(layout.names)
    count = f"it has {len(cells)} fields where the header has {width}"
    if any(cell.strip() for cell in cells[width:]):
        hint = " With decimal commas, separate the fields by semicolons." * (
            layout.delimiter == ","
        )
        raise Fault(number, f"{count}.{hint}")
    if len(cells) <= max(layout.time, layout.sensor or 0) or not _ends_well(len(cells), layout):
        raise Fault(number, f"the row is cut short: {count}", layout.names[len(cells)])
    return (cells + [""] * width)[:width]


def _ends_well(count: int, layout: Layout) -> bool:
    """In a table of several packets, a row ends after its own packet's columns."""
    if layout.delimiter == " ":
        return False
    held = [{index < count for index in own} for own in layout.vectors.values()]
    has_packets = any(folded(name) == "packet" for name in layout.names)
    return all(each == {True} or (has_packets and each == {False}) for each in held)

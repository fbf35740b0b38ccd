"""Splitting the lines below a header into cells."""

import csv
import re
from collections.abc import Iterator

from .layout import COMMENT, Layout
from .text import Fault

_BATCH = 20_000
# In a table aligned with spaces, these spaces lie inside a date and time.
_INSIDE_TIME = re.compile(r"(?<=[-/.]\d\d|\d{3}) (?=\d\d?:\d\d)| (?=(?:UTC|[AP]M)\b)")
_RULE = re.compile(r"[-=+|:_`\s]*")


def batches(
    lines: Iterator[tuple[int, str]], layout: Layout
) -> Iterator[tuple[list[int], list[list[str]]]]:
    """Line numbers and rows of the header's width, less comments, blanks and repeated headers."""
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

    numbers: list[int] = []
    rows: list[list[str]] = []
    try:
        for cells in csv.reader(texts(), delimiter=layout.delimiter, skipinitialspace=True):
            number = pending[0]
            pending.clear()
            if len(cells) != width or len(cells[layout.time]) < 2 or cells[layout.time][1] in "-=":
                if _RULE.fullmatch("".join(cells)):
                    continue
                cells = _fitted(cells, layout, needed, number)
            if cells[layout.time].strip() == header_time:
                if [cell.strip() for cell in cells] != layout.names:
                    raise Fault(number, "a second header differs from the first; split the file")
                continue
            numbers.append(number)
            rows.append(cells)
            if len(rows) == _BATCH:
                yield numbers, rows
                numbers, rows = [], []
    except csv.Error as error:
        raise Fault(pending[0], f"{error}; is a quotation mark left open?") from None
    if rows:
        yield numbers, rows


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

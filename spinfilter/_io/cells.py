"""Rows of cells, which every format is read into, and the splitting of text into them."""

import csv
import functools
import itertools
import re
from collections.abc import Callable, Iterator
from typing import IO, Any, TypeAlias

from .._data.errors import InputError, LimitError

MAX_BYTES = 2_000_000_000  # a file is held whole, to be decoded at once
MAX_LINES = 10_000_000
MAX_LINE_LENGTH = 100_000
# A row that begins with a spreadsheet's error value is no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A\b|[A-Z/0]+[!?])|%|//)[#%/]* *")
_INVISIBLE = "\ufeff\u200b\u200e\u200f\x1a"

Row: TypeAlias = tuple[int, list[str]]  # with the number of its line
# For each delimiter that a table may have, its rows. That of JSON or of a sheet is "".
Grid: TypeAlias = dict[str, Callable[[], Iterator[Row]]]


class Fault(InputError):
    """A fault at a known place. The reader adds the name of the file."""

    def __init__(self, line: int, cause: str, column: str | None = None) -> None:
        super().__init__(f"line {line}" + (f", column {column!r}" if column else "") + f": {cause}")


class Number(str):
    """A cell that its format stores as a number, so that its point is a decimal point."""

    __slots__ = ()


class Comment(list[str]):
    """The cells after a comment's mark. They may be the header."""


class Unclosed(list[str]):
    """A row with a quotation mark that is not closed, which only a title may have."""


def read_all(stream: IO[Any]) -> Any:
    """Return the bytes or the text of a stream, or refuse it on passing the limit."""
    blocks, size = [], 0
    while block := stream.read(1 << 20):
        blocks.append(block)
        check_size(size := size + len(block))
    return blocks[0][:0].join(blocks) if blocks else ""


def check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise LimitError(f"it is past the limit of {MAX_BYTES} bytes; split it")


def text_grid(text: str) -> Grid:
    """Return the rows of a text table, under each delimiter that it may have."""
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    for character in _INVISIBLE:
        text = text.replace(character, "")
    if (place := text.find("\0")) >= 0:
        line = text.count("\n", 0, place) + 1
        raise Fault(line, "it holds NUL bytes, so it is damaged, or is not a text table")
    if text.count("\n") > MAX_LINES:
        raise LimitError(f"it is past the limit of {MAX_LINES} lines; split it")
    lines = text.split("\n")
    if len(longest := max(lines, key=len)) > MAX_LINE_LENGTH:
        line = lines.index(longest) + 1
        raise LimitError(f"line {line} is past the limit of {MAX_LINE_LENGTH} characters")
    return {delimiter: functools.partial(_rows, lines, delimiter) for delimiter in ",;\t| "}


def _rows(lines: list[str], delimiter: str) -> Iterator[Row]:
    """Yield each row's cells. A quoted cell may hold line breaks."""
    split = functools.partial(csv.reader, delimiter=delimiter, skipinitialspace=True)
    numbered = enumerate(lines, 1)
    for number, line in numbered:
        if delimiter == " ":
            line = " ".join(line.split())
        if not line[:1].isdigit() and (mark := COMMENT.match(line)):
            yield number, Comment(next(split([line[mark.end() :]])))
        elif '"' not in line:
            yield number, line.split(delimiter)
        elif not (cells := next(split([line + "\n"])))[-1].endswith("\n"):
            yield number, cells
        else:
            reader = split((lines[i] + "\n" for i in range(number - 1, len(lines))), strict=True)
            try:
                whole = next(reader)
            except csv.Error:
                whole = []
            # Two stray marks would enclose a row.
            enclosed = max((cell.count(delimiter) for cell in whole if "\n" in cell), default=0)
            if not whole or (0 < len(whole) - 1 <= enclosed and delimiter != " "):
                yield number, Unclosed(cells)
            else:
                yield number, whole
                list(itertools.islice(numbered, reader.line_num - 1))

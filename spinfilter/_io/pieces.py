"""A table that is still being written, read as its lines arrive.

Each piece is read as a file of its own: the table's first lines, which settle its header and its
forms, then a few lines that were read before, and then the new ones.
"""

import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np

from .._data.errors import InputError, LimitError, SpinfilterWarning
from .._data.text import decode
from .cells import MAX_LINE_LENGTH, read_all
from .reader import Measurements
from .workbook import SIGNATURES

_BLOCK = 1 << 14  # bytes: a few hundred rows, which are tracked in a tenth of a second
_OVERLAP = 32  # lines, over which a long table may spread the axes of one reading
_WARN_AFTER, _MAX_HEAD = 32, 4096  # lines with no row, before a warning and an error
_JSON_WHOLE = re.compile(r"\s*(\[\s*(\{|$)|\{[^}]*\n)")


class Piece(NamedTuple):
    data: bytes
    is_whole: bool


def pieces(stream: IO[bytes], read: Callable[[Piece], Measurements]) -> Iterator[Measurements]:
    """Yield the new rows of each piece. A stream that is not made of lines is read whole."""
    start = stream.readline(MAX_LINE_LENGTH)
    is_binary = start[:4] in SIGNATURES or b"\0" in start
    if is_binary or b"\r" in start.rstrip() or _JSON_WHOLE.match(decode(start).text):
        yield read(Piece(start + (read_all(stream) or b""), True))
        return
    reader = _Reader(read)
    for lines in _arrivals(stream, start):
        yield from reader.rows_of(lines)
    if reader.refusal is not None:
        raise reader.refusal


def _arrivals(stream: Any, start: bytes) -> Iterator[list[bytes]]:
    """Yield the whole lines that have arrived, as soon as they have."""
    yield [start]
    unfinished = b""
    while block := stream.read1(_BLOCK):
        *lines, unfinished = (unfinished + block).split(b"\n")
        if len(unfinished) > MAX_LINE_LENGTH:
            raise LimitError(f"a line is past the limit of {MAX_LINE_LENGTH} characters")
        yield [line + b"\n" for line in lines]
    yield [unfinished] if unfinished else []


class _Reader:
    def __init__(self, read: Callable[[Piece], Measurements]) -> None:
        self._read, self._count = read, 0
        self._head: list[bytes] = []
        self._recent: list[bytes] = []
        self._seen: set[tuple[float, str]] = set()
        self.refusal: InputError | None = None  # why no row has been read yet

    def rows_of(self, lines: list[bytes]) -> Iterator[Measurements]:
        while lines and not self._seen:
            count = max(len(self._head) - _WARN_AFTER, 1)
            yield from self._first_rows(lines[:count])
            lines = lines[count:]
        if lines:
            yield from self._later_rows(lines)

    def _first_rows(self, lines: list[bytes]) -> Iterator[Measurements]:
        """Yield the first rows, once the lines so far give any. Until then, keep the refusal."""
        before = len(self._head)
        self._head += lines
        self._count = len(self._head)
        try:
            found, self.refusal = self._new_rows([]), None
        except InputError as error:
            self.refusal = error
            if self._count > _MAX_HEAD:
                raise
            if before < _WARN_AFTER <= self._count:
                warnings.warn(f"no row has been read so far: {error}", SpinfilterWarning, 1)
        else:
            yield found

    def _later_rows(self, lines: list[bytes]) -> Iterator[Measurements]:
        """Yield the new rows. A damaged line is found by bisection, and left out."""
        try:
            found = self._new_rows(self._recent + lines)
        except InputError as error:
            if half := len(lines) // 2:
                yield from self._later_rows(lines[:half])
                yield from self._later_rows(lines[half:])
                return
            self._count += 1
            cause = re.sub(r"line \d+", f"line {self._count}", str(error), count=1)
            warnings.warn(f"a line is left out: {cause}", SpinfilterWarning, 1)
            return
        self._recent, self._count = (self._recent + lines)[-_OVERLAP:], self._count + len(lines)
        if len(found):
            yield found

    def _new_rows(self, lines: list[bytes]) -> Measurements:
        data = self._read(Piece(b"".join(self._head + lines), False))
        keys = list(zip(data.t.tolist(), data.sensor.tolist(), strict=True))
        new, self._seen = np.array([key not in self._seen for key in keys], bool), set(keys)
        parts = "t", "sensor", "body", "reference", "time_text"
        return replace(data, **{name: getattr(data, name)[new] for name in parts})

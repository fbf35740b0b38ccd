"""A table that is still being written, read as its lines arrive.

Each piece is read as a file: the table's first lines, which settle its header and its forms, then
those of the latest epochs, which show a wrap or a repeat, and then the new ones.
"""

import contextlib
import re
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..._data.errors import InputError, SpinfilterWarning
from ..._data.text import decode
from ..._io.cells import MAX_LINE_LENGTH
from ..._io.layout import NoHeader
from ..._io.reader import Measurements, rows_of
from ..._io.table import NoRows
from ..._io.time_column import Piece
from ..._io.workbook import SIGNATURES
from ..._math.types import Array
from .arrival import MAX_LAG, settled_time

_MAX_LINES = 4096  # kept to be read again: enough for a filter to lock on
_WARN_AFTER = 32  # lines with no row
_MAX_DAMAGED = 4  # of the first lines: more are likelier a wrong option than damage
_OVERLAP = "Times that were passed already go only into the CSV; to sort a file, give its name."
_JSON_WHOLE = re.compile(r"\s*(\[\s*(\{|$)|\{[^}]*\n)")
_LINE = re.compile(r"(lines? |(?<=\d) to )(\d+)")


def is_made_of_lines(first: bytes) -> bool:
    """Return whether a stream that begins with this line can be read before it ends."""
    is_text = first[:4] not in SIGNATURES and b"\0" not in first and b"\r" not in first.rstrip()
    return is_text and first.endswith(b"\n") and not _JSON_WHOLE.match(decode(first).text)


def _lines(blocks: Iterable[bytes]) -> Iterator[list[bytes]]:
    """Yield the whole lines of each block. An empty block ends the last line."""
    rest = b""
    for block in blocks:
        *lines, rest = (rest[: MAX_LINE_LENGTH + 1] + (block or b"\n")).split(b"\n")
        yield [line.rstrip(b"\r").replace(b"\r", b" ") + b"\n" for line in lines]


class Arrival(NamedTuple):
    data: Measurements
    reread: Measurements | None = None  # the latest rows before these, if they were misread
    is_reset: bool = False  # whether the clock was set back


class Pipe:
    """Gives each row once, in time order, as soon as no earlier one is to be expected."""

    def __init__(self, read: Callable[[Piece], Measurements]) -> None:
        self._read, self._known, self.skipped = read, Piece(b""), 0
        self._head: list[bytes] = []
        self._lines: list[tuple[bytes, bytes]] = []  # each after the latest header above it
        # Counts of lines: forgotten, above the next piece, given, and due for a full reading.
        self._dropped = self._start = self._passed = self._review = 0
        self._anchor, self._time, self._offset = 0, -np.inf, 0.0  # the latest row that was given
        self._said: set[str] = set()

    def follow(self, blocks: Iterable[bytes]) -> Iterator[Arrival]:
        """Yield the rows as the blocks come. A damaged line is named and left out."""
        first, refusal = list[bytes](), InputError("<stdin>: it is empty")
        for lines in _lines(blocks):
            while lines and not self._head:
                count = max(len(first) - _WARN_AFTER, 1)
                first, lines = first + lines[:count], lines[count:]
                refusal = self._begin(first) or refusal
                if self._head:
                    yield from self._due(self._added([]))
                elif len(first) > _MAX_LINES:
                    raise refusal
                elif len(first) == _WARN_AFTER:
                    _warn(f"no row has been read so far: {refusal}")
            if lines:
                yield from self._due(self._added(lines))
                self._forget(self._dropped + max(len(self._lines) - _MAX_LINES, 0))
        if not self._head:
            raise refusal
        yield from self._due(self._added([]), is_last=True)

    def _begin(self, lines: list[bytes]) -> InputError | None:
        """Take these as the head if they give a row, less a few damaged ones. Or return why not."""
        lines, errors = lines.copy(), list[InputError]()
        while len(errors) <= _MAX_DAMAGED:
            try:
                self._read(piece := Piece(b"".join(lines)))
            except InputError as error:
                errors.append(error)
                named = not isinstance(error, NoHeader) and _LINE.search(str(error))
                if not named or int(named[2]) > len(lines):
                    break
                lines[int(named[2]) - 1] = b"\n"
            else:
                self._head, self._known, self._lines = lines, piece, [(b"\n", b"\n")] * len(lines)
                for cause in errors:
                    _warn(f"a line is left out: {cause}")
                return None
        return errors[0]

    def _added(self, lines: list[bytes]) -> tuple[Measurements, Piece] | None:
        """Return the piece that ends in these lines, if it has rows. Bisection finds damage."""
        count, name = len(self._lines), rb"\b%s(?!\w)" % re.escape(self._known.time_name.encode())
        for line in lines:
            above = self._lines[-1]
            self._lines.append((above[re.search(name, above[1]) is not None], line))
        try:
            return self._view(self._start)
        except InputError as error:
            if not lines or isinstance(error, NoRows):
                return None
            if half := len(lines) // 2:
                del self._lines[count:]
                self._added(lines[:half])
                return self._added(lines[half:])
            self._lines[-1] = self._lines[-1][0], b"\n"
            _warn(f"a line is left out: {error}")
            return self._added([])

    def _view(self, start: int) -> tuple[Measurements, Piece]:
        """Return the rows below a count of lines, with the lines numbered as in the pipe."""
        size = len(self._head)
        own, shift = self._lines[max(start, size) - self._dropped :], max(start - size, 0) - 1
        text = b"".join([*self._head, own[0][0] if own else b"\n", *(line for _, line in own)])
        first = start + 1 if start < size else size + 2
        known = self._known
        piece = Piece(text, first, known.encodings.copy(), known.wrap, known.is_long)

        def renumbered(words: object) -> str:
            return _LINE.sub(lambda m: f"{m[1]}{(n := int(m[2])) + shift * (n > size)}", str(words))

        try:
            data = self._read(piece)
        except InputError as error:
            raise type(error)(renumbered(error)) from None
        for lines in (piece.lines, piece.skipped):
            lines += shift * (lines > size + 1)
        piece.notes = list(map(renumbered, piece.notes))
        return data, piece

    def _due(
        self, view: tuple[Measurements, Piece] | None, is_last: bool = False
    ) -> Iterator[Arrival]:
        """Yield the rows of a piece that can now be given, and warn of those that never can."""
        if view is None:
            return
        (data, piece), known = view, self._known.encodings
        is_new, count = piece.encodings != known, self._dropped + len(self._lines)
        self._known.wrap, shown = piece.wrap, piece.notes if piece.wrap != self._known.wrap else []
        unseen = self._times(*view)[piece.lines > self._passed] if not is_new else np.zeros(0)
        # A few lines can show an encoding by chance, or fail to show it, and can hide a repeat.
        if is_new or self._review <= min(count, _MAX_LINES) or (unseen < self._time).any():
            self._review = 2 * count
            with contextlib.suppress(InputError):
                data, piece = self._view(self._dropped)
        is_new, self._known.encodings = piece.encodings != known, piece.encodings
        for note in shown + piece.notes:
            self._say_once(note)
        data = replace(data, t=self._times(data, piece, is_new))
        t, lines, given = data.t, piece.lines, data.t <= self._time
        is_unseen, is_recent = lines > self._passed, lines > self._start
        numbers, firsts = np.unique(lines[is_recent], return_index=True)
        settled = settled_time(t[is_recent][firsts], numbers > self._passed, piece.is_full)
        is_due = (~given | (t == self._time) & is_unseen) & is_recent & (is_last | (t <= settled))
        if is_due.any():
            reread = rows_of(data, old) if is_new and (old := given & ~is_unseen).any() else None
            yield Arrival(rows_of(data, is_due), reread, self._time == -np.inf and self._passed > 0)
        elif len(np.unique(t[is_unseen & given])) >= MAX_LAG:
            line = lines[is_unseen & given].min()
            _warn(f"line {line}: the clock goes back, so the filter starts again. {_OVERLAP}")
            self._forget(self._passed)
            self._anchor, self._time, self._offset = 0, -np.inf, 0.0
            yield from self._due(self._added([]), is_last)
            return
        self._move_on(data, piece, is_due, count if is_last else lines[is_due].max(initial=0))

    def _times(self, data: Measurements, piece: Piece, is_reread: bool = False) -> Array:
        """Return the times with the wraps and leap seconds from before the piece counted."""
        for own in data.t[piece.lines == self._anchor][:1]:
            if self._offset or not is_reread:
                self._offset = round(self._time - own, 6)
            self._time = own + self._offset
        return np.asarray(data.t + self._offset)

    def _move_on(self, data: Measurements, piece: Piece, is_due: Array, passed: int) -> None:
        """Note the rows that were given, and begin the next piece at the latest epochs."""
        t, lines, start = data.t, piece.lines, self._start
        is_lost = (t < self._time) & (lines > self._passed) & (lines <= passed)
        if len(empty := piece.skipped[(piece.skipped > self._passed) & (piece.skipped <= passed)]):
            self.skipped += len(empty)
            cause = "an empty or non-finite time or vector"
            self._say_once(f"rows with {cause} are skipped, the first at line {empty.min()}")
        self._passed = max(self._passed, passed)
        if is_due.any():
            self._anchor, self._time = lines[is_due][-1], t[is_due][-1]
        for oldest in np.unique(t[t <= self._time])[-MAX_LAG - 1 : -MAX_LAG]:
            self._start = max(start, lines[(t >= oldest) & (t <= self._time)].min() - 1)
            is_lost |= (t > self._time) & (lines > start) & (lines <= self._start)
        for line, text in dict(zip(lines[is_lost], data.time_text[is_lost], strict=True)).items():
            _warn(f"a line is left out: line {line}: its time, {text!r:.60}, is out of order")

    def _forget(self, count: int) -> None:
        del self._lines[: count - self._dropped]
        self._dropped, self._start = count, max(self._start, count)

    def _say_once(self, note: str) -> None:
        if (kind := re.sub(r"[\d.]+", "", note)) not in self._said:
            self._said.add(kind)
            _warn(note)


def _warn(message: str) -> None:
    """Warn with no registry, in which every message of an endless feed would stay."""
    warnings.warn_explicit(message, SpinfilterWarning, __file__, 0)

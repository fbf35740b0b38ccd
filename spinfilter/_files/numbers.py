"""Numbers as people write them: with either decimal mark, and perhaps grouped in thousands."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .text import Fault
from .units import ColumnUnits, without_unit

_MISSING = {
    "",
    "-",
    "--",
    "na",
    "<na>",
    "n/a",
    "#n/a",
    "null",
    "none",
    "#num!",
    "#div/0!",
    "#value!",
}
_NOT_FINITE = {"nan", "-nan", "nat", "inf", "-inf", "+inf", "infinity", "-infinity"}
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_POWERS = {"K": "e3", "k": "e3", "Mil": "e6", "Bil": "e9"}
_SHORT = re.compile(rf"(?<=\d)[ \xa0]?({'|'.join(_POWERS)}) *$", re.MULTILINE)
_BARE = re.compile(r"[1-9][\d.,]* *$", re.MULTILINE)
_SPACED_GROUP = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")


class NumberReader:
    """Reads 1,234 and 1.234 by what the file's other numbers show the decimal mark to be."""

    def __init__(self, decimal: str | None, delimiter: str) -> None:
        if decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {decimal!r:.60}")
        self._mark = decimal
        self._usual = None if delimiter == ";" else "."
        self.units = ColumnUnits()

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        if self._mark is not None:
            return
        marked = [cells for cells in columns if re.search("[.,]", "".join(cells))]
        for row in zip(*marked, strict=True):
            for cell in row:
                if (mark := _evident_mark(without_unit(_tidy(cell))[0])) is not None:
                    self._mark = mark
                    return

    def in_thousands(self, cells: Sequence[str], column: str, is_axis: bool) -> Sequence[str]:
        """Grafana writes 5910 as 5.91 K. Only a scalar with no bare number can be in kelvins."""
        if not _SHORT.search(text := "\n".join(cells)):
            return cells
        has_bare = self.units.kinds.get(column) == "" or _BARE.search(text)
        if not (is_axis or has_bare or "il" in text):
            return cells
        return [_SHORT.sub(lambda match: _POWERS[match[1]], cell) for cell in cells]

    def read(
        self, cells: Sequence[str], lines: Sequence[int], column: str, units: bool = True
    ) -> Array:
        """The values, with NaN for an empty cell."""
        text = "\n".join(cells)
        mark = self._mark or self._usual
        plain = ("." not in text or mark == ".") and ("," not in text or self._mark == ",")
        if plain and "_" not in text:
            try:
                parts = text.replace(",", ".").split("\n") if mark == "," else cells
                values = [part or "nan" for part in parts] if "" in parts else parts
                numbers = np.fromiter(map(float, values), float).reshape(len(cells))
            except ValueError:
                pass
            else:
                if (sized := np.isfinite(numbers) & (numbers != 0)).any():
                    self.units.check("", lines[sized.argmax()], column)
                return numbers
        return np.array(
            [self._one(*pair, column, units) for pair in zip(cells, lines, strict=True)]
        )

    def _one(self, cell: str, line: int, column: str, units: bool) -> float:
        if not cell or (text := _tidy(cell)).lower() in _MISSING:
            return math.nan
        text, unit, factor = without_unit(text) if units else (text, "", 1.0)
        if math.isfinite(number := self._number(text, cell, line, column)) and number:
            self.units.check(unit, line, column)
        return number * factor

    def _number(self, text: str, cell: str, line: int, column: str) -> float:
        mark = _evident_mark(text) or self._mark
        if mark is None and _TWO_WAYS.fullmatch(text) and ("," in text or not self._usual):
            raise Fault(
                line, f"{cell!r} can be read two ways; give the decimal mark with --decimal", column
            )
        mark = mark or "."
        if _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        try:
            if "_" not in text:
                return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.replace(mark, ".")))
        except ValueError:
            pass
        raise Fault(line, f"{cell!r:.60} is not a number", column)


def is_missing(cell: str) -> bool:
    return (text := _tidy(cell).lower()) in _MISSING or text in _NOT_FINITE


def _tidy(cell: str) -> str:
    return _SPACED_GROUP.sub("", unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-"))


def _evident_mark(text: str) -> str | None:
    """The decimal mark, if this number can be read one way only."""
    if _TWO_WAYS.fullmatch(text) or not re.fullmatch(r"[-+]?[\d.,]+([eEdD][-+]?\d+)?", text):
        return None
    for mark, other in (".,", ",."):
        if other in text and _GROUPED[mark].fullmatch(text):
            return mark
    return next((mark for mark in ".," if mark in text), None)

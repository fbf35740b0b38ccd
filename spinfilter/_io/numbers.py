"""Numbers as people write them: with either decimal mark, and perhaps grouped in thousands."""

import contextlib
import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from .._data.errors import InputError
from .._math.types import Array
from .cells import Fault, Number
from .units import without_unit

_MISSING = {"", "-", "--", "na", "<na>", "n/a", "null", "none"}
_MISSING |= {"#n/a", "#num!", "#div/0!", "#value!"}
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
        self.mark = decimal
        self._usual = None if delimiter == ";" else "."
        self.units: dict[str, str] = {}  # that each column's cells were read in, or ""

    def learn(self, columns: Sequence[Sequence[str]]) -> None:
        """Take the decimal mark from the first cell that can be read one way only."""
        if self.mark is None:
            marked = [c for c in columns if ("." in (s := "".join(c)) or "," in s) and ":" not in s]
            texts = (c for row in zip(*marked, strict=True) for c in row if type(c) is not Number)
            marks = (_evident_mark(without_unit(_tidy(text))[0]) for text in texts)
            self.mark = next(filter(None, marks), None)

    def read(
        self, cells: Sequence[str], lines: Sequence[int], column: str, is_axis: bool | None = None
    ) -> Array:
        """Return the values, with NaN for an empty cell. A time has `is_axis` None, and no unit."""
        text, mark = "\n".join(cells), self.mark or self._usual
        is_plain = ("." not in text or mark == ".") and ("," not in text or mark == ",")
        if is_plain and "_" not in text:
            parts = text.replace(",", ".").split("\n") if mark == "," else cells
            values = [part or "nan" for part in parts] if "" in parts else parts
            numbers = None
            with contextlib.suppress(ValueError):
                numbers = np.fromiter(map(float, values), float).reshape(len(cells))
            if numbers is not None:
                if (sized := np.isfinite(numbers) & (numbers != 0)).any():
                    self._check_unit("", lines[sized.argmax()], column)
                return numbers
        # Grafana writes 5910 as 5.91 K. Only a scalar with no bare number can be in kelvins.
        if is_axis is not None and _SHORT.search(text):
            has_bare = self.units.get(column) == "" or _BARE.search(text)
            if is_axis or has_bare or "il" in text:
                cells = [_SHORT.sub(lambda match: _POWERS[match[1]], cell) for cell in cells]
        pairs = zip(cells, lines, strict=True)
        return np.array([self._one(*pair, column, is_axis is not None) for pair in pairs])

    def _one(self, cell: str, line: int, column: str, has_units: bool) -> float:
        if not cell or (text := _tidy(cell)).lower() in _MISSING:
            return math.nan
        text, unit, factor = without_unit(text) if has_units else (text, "", 1.0)
        number = float(cell) if type(cell) is Number else self._number(text, cell, line, column)
        if math.isfinite(number) and number:
            self._check_unit(unit, line, column)
        return number * factor

    def _number(self, text: str, cell: str, line: int, column: str) -> float:
        """Return the value of a cell's tidied text."""
        mark = _evident_mark(text) or self.mark
        if mark is None and _TWO_WAYS.fullmatch(text) and ("," in text or not self._usual):
            cause = f"{cell!r} can be read two ways; give the decimal mark with --decimal"
            raise Fault(line, cause, column)
        mark = mark or "."
        if _GROUPED[mark].fullmatch(text):
            text = text.replace("," if mark == "." else ".", "")
        with contextlib.suppress(ValueError):
            if "_" not in text:
                return float(re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "e", text.replace(mark, ".")))
        hint = f"; for an array in one cell, name its items, as {column}[0]"
        raise Fault(line, f"{cell!r:.60} is not a number{hint if _items(cell)[2:] else ''}", column)

    def _check_unit(self, unit: str, line: int, column: str) -> None:
        """Refuse a second quantity in a column, and a bare number, which could have any prefix."""
        if (usual := self.units.setdefault(column, unit)) != unit:
            ours, theirs = (f"is in {name}" if name else "has no unit" for name in (unit, usual))
            raise Fault(line, f"this cell {ours}, and one above it {theirs}", column)


def array_item(cell: str, index: int, line: int, column: str) -> str:
    """Return one number of a cell such as `[1, 2, 3]`."""
    if is_missing(cell.strip("()[]{} ")):
        return ""
    # Two numbers could be one, with a decimal comma.
    if len(items := _items(cell)) <= max(index, 2):
        raise Fault(line, f"{cell!r:.60} is not an array of {max(index + 1, 3)} numbers", column)
    return items[index]


def _items(cell: str) -> list[str]:
    text = cell.strip("()[]{} ")
    return re.split(";" if ";" in text else r"\s*,\s+|\s+" if " " in text else ",", text)


def is_missing(cell: str) -> bool:
    return (text := _tidy(cell).lower()) in _MISSING or text in _NOT_FINITE


def _tidy(cell: str) -> str:
    return _SPACED_GROUP.sub("", unicodedata.normalize("NFKC", cell).strip().replace("\u2212", "-"))


def _evident_mark(text: str) -> str | None:
    """Return the decimal mark, if this number can be read one way only."""
    if _TWO_WAYS.fullmatch(text) or not re.fullmatch(r"[-+]?[\d.,]+([eEdD][-+]?\d+)?", text):
        return None
    for mark, other in (".,", ",."):
        if other in text and _GROUPED[mark].fullmatch(text):
            return mark
    return next((mark for mark in ".," if mark in text), None)

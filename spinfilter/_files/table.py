"""From the cells of a table to arrays, in the file's order."""

import re
import sys
from collections.abc import Iterator, Sequence

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .dates import looks_like_date, parse_dates
from .layout import Layout, unit_of
from .numbers import NumberReader
from .rows import batches
from .text import Fault

# Seconds in a unit, as a numerator and a denominator: dividing by 1000 is exact where 1e-3 is not.
TIME_UNITS = {
    name: ratio
    for names, ratio in {
        "s sec secs second seconds": (1, 1),
        "ms msec millis milliseconds": (1, 1e3),
        "us μs usec micros microseconds": (1, 1e6),
        "ns nanoseconds": (1, 1e9),
        "min minutes": (60, 1),
        "h hr hours": (3600, 1),
        "d day days jd mjd": (86400, 1),
    }.items()
    for name in names.split()
}
_LATEST = 1e11  # seconds: Unix time passes this in the year 5138, and in milliseconds did in 1973


class Table:
    t: Array
    time_text: Array
    sensor: Array
    vectors: Array
    lines: Array
    dated: bool

    def __init__(
        self, layout: Layout, decimal: str | None, time_unit: str | None, skip_zero: bool
    ) -> None:
        self._layout, self._skip_zero = layout, skip_zero
        self._numbers = NumberReader(decimal, layout.delimiter)
        self._stated_unit = time_unit
        self._unit = unit_of(layout.names[layout.time])
        self.skipped, self.first_skipped = 0, sys.maxsize

    def read(self, lines: Iterator[tuple[int, str]], day_first: bool | None) -> None:
        parts: list[tuple[Array, ...]] = []
        for numbers, columns in batches(lines, self._layout):
            if not parts and self._take_units([column[0] for column in columns]):
                numbers, columns = numbers[1:], [column[1:] for column in columns]
            if numbers:
                parts += self._convert(numbers, columns)
        if not any(len(part[0]) for part in parts):
            skipped = f": all {self.skipped} have an empty or non-finite vector" * bool(
                self.skipped
            )
            raise InputError(f"it has no usable rows{skipped}")
        self.lines, self.time_text, self.sensor, self.vectors = map(
            np.concatenate, zip(*parts, strict=True)
        )
        self._read_times(day_first)

    def _take_units(self, row: list[str]) -> bool:
        """Whether the first row holds units, and not data."""
        layout = self._layout
        cells = [row[i].strip() for six in layout.vectors.values() for i in six]
        if re.search(r"\d", row[layout.time]) or any(re.match(r"[-+.,]*\d", c) for c in cells):
            return False
        if (unit := unit_of("_" + row[layout.time].strip("()[] "))) in TIME_UNITS:
            self._unit = unit
        return True

    def _convert(
        self, lines: Sequence[int], cells: Sequence[Sequence[str]]
    ) -> Iterator[tuple[Array, ...]]:
        layout, numbers = self._layout, np.array(lines)
        times = [cell.strip().replace("\xa0", " ") for cell in cells[layout.time]]
        if layout.date is not None:
            times = [
                f"{day.strip()} {time}" if re.match(r"\d\d?:", time) else time
                for day, time in zip(cells[layout.date], times, strict=True)
            ]
        self._numbers.learn([times, *(cells[i] for six in layout.vectors.values() for i in six)])
        for name, six in layout.vectors.items():
            vectors = np.column_stack(
                [self._numbers.read(cells[i], lines, layout.names[i]) for i in six]
            )
            kept = np.isfinite(vectors).all(axis=1)
            zero = ~vectors.reshape(-1, 2, 3).any(axis=2) & kept[:, None]
            if zero.any() and not self._skip_zero:
                row, part = np.argwhere(zero)[0]
                cause = "a zero vector has no direction; if it marks no reading, give --skip-zero"
                raise Fault(lines[row], cause, layout.names[six[3 * part]])
            kept &= ~zero.any(axis=1)
            if not kept.all():
                self.skipped += int((~kept).sum())
                self.first_skipped = min(self.first_skipped, lines[kept.argmin()])
            sensors = [name or ""] * len(lines)
            if layout.sensor is not None:
                sensors = [sys.intern(cell.strip()) for cell in cells[layout.sensor]]
            texts = np.array(times, object), np.array(sensors, object)
            yield numbers[kept], texts[0][kept], texts[1][kept], vectors[kept]

    def _read_times(self, day_first: bool | None) -> None:
        texts, lines = self.time_text.tolist(), self.lines.tolist()
        column = self._layout.names[self._layout.time]
        if "" in texts:
            raise Fault(lines[texts.index("")], "the time is empty", column)
        self.dated = 2 * sum(map(looks_like_date, texts[:99])) > len(texts[:99])
        if self.dated:
            self.t = parse_dates(texts, lines, column, day_first)
            return
        values = self._numbers.read(texts, lines, column)
        if not np.isfinite(values).all() or np.abs(values).max() > 1e100:
            row = int((np.abs(values) <= 1e100).argmin())
            raise Fault(lines[row], f"the time {texts[row]!r:.60} is not a usable number", column)
        numerator, denominator = TIME_UNITS.get(self._stated_unit or self._unit, (1, 1))
        self.t = values * numerator / denominator
        if numerator == denominator and not self._stated_unit and np.median(self.t) > _LATEST:
            cause = f"{texts[0]!r} is too large for seconds; give --time-unit ms, us or ns"
            raise Fault(lines[0], cause, column)

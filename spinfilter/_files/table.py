"""From the cells of a table to arrays, in the file's order."""

import re
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._base.clock import LATEST
from .._base.errors import InputError
from .._base.types import Array
from .._environment.time_scales import check_scale
from .dates import looks_like_date, parse_dates
from .layout import Layout, scale_of, unit_of
from .numbers import NumberReader, is_missing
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
_SHEET_DAYS = (21000, 73000)  # a spreadsheet's dates, from 1957 to 2099
_TOO_FAST = 1e-3  # as seconds, over 1 kHz; as days, a sample every 86 s or less


class Reading(NamedTuple):
    """The user's say on what a file leaves open."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    time_unit: str | None = None
    time_scale: str | None = None
    skip_zero: bool = False


class NoRows(InputError):
    """A table has a header, and nothing usable below it."""


class Table:
    t: Array  # seconds, or a date's label on its own scale
    leap: Array  # whether each is written as a leap second
    time_text: Array
    sensor: Array
    vectors: Array
    lines: Array
    dated: bool
    seconds_a_unit = 1.0
    like_day_counts = False  # read as seconds, but more like a spreadsheet's dates

    def __init__(self, layout: Layout, lines: Iterator[tuple[int, str]], reading: Reading) -> None:
        if reading.time_unit is not None and reading.time_unit not in TIME_UNITS:
            raise InputError(
                f"time_unit must be s, ms, us, ns, min, h or d, not {reading.time_unit!r:.60}"
            )
        self._layout, self._reading = layout, reading
        self._numbers = NumberReader(reading.decimal, layout.delimiter)
        self.time_column = layout.names[layout.time]
        self._unit, self.scale = unit_of(self.time_column), scale_of(self.time_column)
        self.skipped, self.first_skipped = 0, sys.maxsize
        self._read(lines)
        self.scale = check_scale(reading.time_scale or self.scale)
        self._read_times()

    def _read(self, lines: Iterator[tuple[int, str]]) -> None:
        parts: list[tuple[Array, ...]] = []
        for numbers, columns in batches(lines, self._layout):
            if not parts and self._take_units([column[0] for column in columns]):
                numbers, columns = numbers[1:], [column[1:] for column in columns]
            if numbers:
                parts += self._convert(numbers, columns)
        if not any(len(part[0]) for part in parts):
            skipped = f": all {self.skipped} have an empty or non-finite time or vector" * bool(
                self.skipped
            )
            raise NoRows(f"it has no usable rows{skipped}")
        self.lines, self.time_text, self.sensor, self.vectors = map(
            np.concatenate, zip(*parts, strict=True)
        )

    def _take_units(self, row: list[str]) -> bool:
        """Whether the first row holds units, and not data."""
        layout = self._layout
        cells = [row[i].strip() for six in layout.vectors.values() for i in six]
        if re.search(r"\d", row[layout.time]) or any(re.match(r"[-+.,]*\d", c) for c in cells):
            return False
        if (unit := unit_of("_" + row[layout.time].strip("()[] "))) in TIME_UNITS:
            self._unit = unit
        if self.scale == "utc":
            self.scale = scale_of(row[layout.time])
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
        timed = np.array([time[:1].isdigit() or not is_missing(time) for time in times])
        for name, six in layout.vectors.items():
            vectors = np.ones((len(lines), 6))
            for place, i in enumerate(six):
                vectors[:, place] = self._numbers.read(cells[i], lines, layout.names[i])
            kept = np.isfinite(vectors).all(axis=1) & timed
            zero = ~vectors.reshape(-1, 2, 3).any(axis=2) & kept[:, None]
            if zero.any() and not self._reading.skip_zero:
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

    def _read_times(self) -> None:
        texts, lines, column = self.time_text.tolist(), self.lines.tolist(), self.time_column
        stated_unit = self._reading.time_unit
        self.dated = 2 * sum(map(looks_like_date, texts[:99])) > len(texts[:99])
        if self.dated:
            self.t, self.leap = parse_dates(texts, lines, column, self._reading.day_first)
            return
        values = self._numbers.read(texts, lines, column)
        if not np.isfinite(values).all() or np.abs(values).max() > 1e100:
            row = int((np.abs(values) <= 1e100).argmin())
            raise Fault(lines[row], f"the time {texts[row]!r:.60} is not a usable number", column)
        numerator, denominator = TIME_UNITS.get(stated_unit or self._unit, (1, 1))
        self.t, self.seconds_a_unit = values * numerator / denominator, numerator / denominator
        if numerator == denominator and not stated_unit and np.median(self.t) > LATEST:
            cause = f"{texts[0]!r} is too large for seconds; give --time-unit ms, us or ns"
            raise Fault(lines[0], cause, column)
        steps = np.abs(np.diff(self.t))
        if not stated_unit and self._unit not in TIME_UNITS and steps.any():
            self.like_day_counts = bool(
                _SHEET_DAYS[0] < self.t.min() <= self.t.max() < _SHEET_DAYS[1]
                and np.median(steps[steps > 0]) < _TOO_FAST
            )

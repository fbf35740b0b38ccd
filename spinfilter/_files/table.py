"""From the cells of a table to arrays, in the file's order."""

import re
import sys
from collections.abc import Iterator, Sequence
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from .._base.clock import LATEST
from .._base.errors import InputError
from .._base.types import Array
from .._environment.time_scales import check_scale
from .dates import MJD_ORIGIN, UNREAD_SCALE, looks_like_date, parse_dates
from .header_scales import TimeScale, scale_of
from .layout import Layout, folded, unit_of
from .numbers import NumberReader, is_missing
from .rows import Batch
from .text import Fault
from .units import rate_unit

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
_JULIAN = re.compile(r"(?<![a-z])m?jd(?![a-z])|julian")
_MJD_ZERO, _JULIAN_DATES = 2400000.5, (2436000, 2488000)  # from 1957 to 2099
_TOO_FAST = 1e-3  # as seconds, over 1 kHz; as days, a sample every 86 s or less


class Reading(NamedTuple):
    """The user's say on what a file leaves open."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    time_unit: str | None = None
    time_scale: str | None = None
    skip_zero: bool = False
    covered: tuple[float, float] | None = None  # the times that the orbit's elements are good for
    gyro: str | None = None  # a sensor whose readings are wanted in rad/s
    signed: tuple[str, ...] = ()  # the scalars that can be negative, as a temperature can
    is_piece: bool = False  # of a stream, whose mending must not depend on where it was cut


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
    origin: str | None = None  # of numbers, if their column's name gives it
    guessed_unit: str | None = None
    like_day_counts = False  # read as seconds, but more like a spreadsheet's dates

    def __init__(
        self, layout: Layout, rows: Iterator[Batch], reading: Reading, sparse: bool = False
    ) -> None:
        """In a `sparse` table, a row need not hold every sensor."""
        if reading.time_unit is not None and reading.time_unit not in TIME_UNITS:
            raise InputError(
                f"time_unit must be s, ms, us, ns, min, h or d, not {reading.time_unit!r:.60}"
            )
        self._layout, self._reading, self._sparse = layout, reading, sparse
        self._numbers = NumberReader(reading.decimal, layout.delimiter)
        self.time_column = layout.names[layout.time]
        self.header = None if sparse else layout
        self._unit, self._scale = unit_of(self.time_column), scale_of(self.time_column)
        self.skipped, self.first_skipped = 0, sys.maxsize
        self._labels = list(layout.names)
        self._read(rows)
        if reading.gyro is not None:
            self.vectors[self.sensor == reading.gyro, :3] *= rate_unit(self._label(reading.gyro))
        if reading.time_scale:
            self._scale = TimeScale(check_scale(reading.time_scale))
        self.scale = self._scale.name
        self._read_times()

    def _label(self, sensor: str) -> str:
        """Whatever tells a sensor's unit: that in its cells, a row of units, or its header."""
        column = self._layout.vectors[sensor][0]
        return self._numbers.units.kinds.get(self._layout.names[column]) or self._labels[column]

    def _read(self, rows: Iterator[Batch]) -> None:
        parts: list[tuple[Array, ...]] = []
        for numbers, columns in rows:
            if (
                not parts
                and not self._sparse
                and self._take_units([column[0] for column in columns])
            ):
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
        if self._scale == TimeScale():
            self._scale = scale_of(row[layout.time])
        self._labels = [f"{name} {unit}" for name, unit in zip_longest(self._labels, row)]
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
                own = self._numbers.in_thousands(cells[i], layout.names[i], len(six) > 1)
                vectors[:, place] = self._numbers.read(own, lines, layout.names[i])
            kept = np.isfinite(vectors).all(axis=1) & timed
            zero = ~vectors.reshape(-1, 2, 3).any(axis=2) & kept[:, None]
            if zero.any() and not self._reading.skip_zero:
                row, part = np.argwhere(zero)[0]
                cause = "a zero vector has no direction; if it marks no reading, give --skip-zero"
                raise Fault(lines[row], cause, layout.names[six[3 * part]])
            held = len(six) - np.isnan(vectors).sum(axis=1)
            # One axis alone may be completed by other rows.
            kept = kept & ~zero.any(axis=1) | (held == 1) & timed & ~np.isinf(vectors).any(
                axis=1
            ) & (len(six) > 1)
            if (skipped := ~kept & ((held > 0) | (not self._sparse))).any():
                self.skipped += int(skipped.sum())
                self.first_skipped = min(self.first_skipped, lines[skipped.argmax()])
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
            self.t, self.leap = parse_dates(
                texts, lines, column, self._reading.day_first, self._scale
            )
            return
        if self._scale.unread or self._scale.zone:
            raise Fault(
                lines[0],
                f"its header names {self._scale.unread or 'a zone'}. {UNREAD_SCALE}",
                column,
            )
        values = self._numbers.read(texts, lines, column, units=False)
        if not np.isfinite(values).all() or np.abs(values).max() > 1e100:
            row = int((np.abs(values) <= 1e100).argmin())
            raise Fault(lines[row], f"the time {texts[row]!r:.60} is not a usable number", column)
        middle, unit = float(np.median(values)), stated_unit or self._unit
        if _JULIAN.search(folded(column)) and TIME_UNITS.get(stated_unit or "d") == TIME_UNITS["d"]:
            unit, self.origin = "d", MJD_ORIGIN
        if TIME_UNITS.get(unit) == TIME_UNITS["d"] and _JULIAN_DATES[0] < middle < _JULIAN_DATES[1]:
            values, self.origin = values - _MJD_ZERO, MJD_ORIGIN
        elif self.origin and not _JULIAN_DATES[0] < middle + _MJD_ZERO < _JULIAN_DATES[1]:
            self.origin = None  # a mission's own count of days, which needs its origin
        if TIME_UNITS.get(unit, (1, 1)) == (1, 1) and not stated_unit and middle > LATEST:
            low, high = self._reading.covered or (0, 0)
            fitting = [
                each for each in ("ms", "us", "ns") if low < middle / TIME_UNITS[each][1] < high
            ]
            if len(fitting) != 1:
                cause = f"{texts[0]!r} is too large for seconds; give --time-unit ms, us or ns"
                raise Fault(lines[0], cause, column)
            unit = self.guessed_unit = fitting[0]
        numerator, denominator = TIME_UNITS.get(unit, (1, 1))
        self.t, self.seconds_a_unit = values * numerator / denominator, numerator / denominator
        steps = np.abs(np.diff(self.t))
        if unit not in TIME_UNITS and steps.any():
            self.like_day_counts = bool(
                _SHEET_DAYS[0] < self.t.min() <= self.t.max() < _SHEET_DAYS[1]
                and np.median(steps[steps > 0]) < _TOO_FAST
            )

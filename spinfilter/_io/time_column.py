"""From the cells of a time column to seconds."""

import itertools
import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._data.clock import LATEST
from .._data.errors import InputError
from .._environment.time_scales import check_scale
from .._math.types import Array
from .cells import Fault
from .dates import MJD_ORIGIN, TimeScale, looks_like_date, parse_dates, scale_of
from .layout import Layout, has_other_time
from .names import folded, units_in
from .numbers import NumberReader
from .units import TIME_UNITS

_DAY = 86400.0
_SHEET_DAYS = (21000, 73000)  # a spreadsheet's dates, from 1957 to 2099
_JULIAN = re.compile(r"(?<![a-z])m?jd(?![a-z])|julian")
_MJD_ZERO, _JULIAN_DATES = 2400000.5, (2436000, 2488000)  # from 1957 to 2099
_TOO_FAST = 9e-4  # as seconds, over 1 kHz; as days, a sample every 78 s or less
_MIN_EVIDENCE = 10  # rows: fewer can show any pattern by chance


@dataclass
class Piece:
    """Some lines of a pipe, what earlier lines have shown, and what reading these found."""

    text: bytes
    first: int = 0  # the rows above this line only show the forms of the cells
    encodings: dict[str, int] = field(default_factory=dict)  # such as the bits of a count
    wrap: tuple[float, float] | None = None  # the clock's period, and the longest step across it
    is_long: bool = False  # which takes much longer to find out than to read
    time_name: str = ""
    is_full: bool = False  # whether every sensor that can be there is
    notes: list[str] = field(default_factory=list)
    lines: Array = field(init=False)  # of the rows
    skipped: Array = field(init=False)  # the lines of those that had no reading


class ReadOptions(NamedTuple):
    """The user's say on what a file leaves open."""

    encoding: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    time_unit: str | None = None
    time_scale: str | None = None
    skip_zero: bool = False
    keep_strays: bool = False  # times far from the rest; and leave out a stretch after a reset
    covered: tuple[float, float] | None = None  # the times that the orbit's elements are good for
    gyro: str | None = None  # a sensor whose readings are wanted in rad/s
    angles: tuple[str, ...] = ()  # sensors wanted in radians, with any third column a height in km
    signed: tuple[str, ...] = ()  # the scalars that can be negative, as a temperature can
    piece: Piece | None = None


class TimeColumn:
    """The times of a table, one for each of its lines."""

    t: Array  # seconds, or a date's label on its own scale
    leap: Array | float = 0.0  # 1 where a date is written as a leap second
    unit = 0.0  # the seconds in one of the numbers, or 0 for dates
    origin: str | None = None  # the date of t = 0, if the table gives it
    day: str | None = None  # the one date that stands beside every number

    def __init__(self, layout: Layout, options: ReadOptions, numbers: NumberReader) -> None:
        """Take the unit, the scale and the order of dates from the options, or else the header."""
        self.label, self._options, self._numbers = layout.labels[layout.time], options, numbers
        self.notes: list[str] = []
        self._known = options.piece.encodings if options.piece else {}
        if options.time_unit is not None and options.time_unit not in TIME_UNITS:
            cause = f"not {options.time_unit!r:.60}"
            raise InputError(f"time_unit must be s, ms, us, ns, min, h or d, {cause}")
        # As in `t (ms)`, `t (Unix ms)` or `time_ms`.
        words = [re.sub("^[a-z ]+ ", "", unit) for unit in units_in(folded(self.label))]
        words += re.split("[_ /]", folded(layout.names[layout.time]))[1:][-1:]
        self._unit = options.time_unit or next((w for w in words if w in TIME_UNITS), None)
        both = self.label if layout.date is None else f"{self.label} {layout.labels[layout.date]}"
        stated = options.time_scale
        self.scale = TimeScale(check_scale(stated)) if stated else scale_of(both)
        self._day_first = options.day_first
        if self._day_first is None and (form := re.search(r"\b(dd|mm)\W(dd|mm)\Wyy", both.lower())):
            self._day_first = form[1] == "dd"
        # With a third column of times, the date may well belong to that one.
        self._takes_date = not has_other_time(layout)

    def read(self, lines: list[int], texts: list[str], days: list[str], is_named: bool) -> None:
        """Set the times. `days` are the cells of any date column, which the user may have named."""
        self._lines, self.texts = lines, texts
        if days:
            pairs = zip(days, self.texts, strict=True)
            self.texts = [f"{d} {t}" if re.match(r"\d\d?:", t) else t for d, t in pairs]
        if 2 * sum(map(looks_like_date, self.texts[:99])) > len(self.texts[:99]):
            self._pad_fractions(r":\d\d?[.,]")
            return self._read_dates()
        if self.scale.unread or self.scale.zone:
            raise self._unconverted(0)
        if TIME_UNITS[self._unit or "s"] == (1, 1):
            self._pad_fractions(re.escape(self._numbers.mark or "."))
        self._read_numbers()
        has_date = any(looks_like_date(day) or re.fullmatch(r"\d{8}", day) for day in days[:1])
        has_date = has_date and (is_named or self._takes_date)
        is_of_day = self._unit is None and self._read_digits_of_day(has_date)
        if has_date and self.t.min() <= _DAY:
            self._add_days(days, is_named or is_of_day)

    def _fault(self, cause: str, row: int = 0) -> Fault:
        return Fault(self._lines[row], cause, self.label)

    def _unconverted(self, row: int) -> Fault:
        fix = "give --time-scale to say how to read them, and --time-offset for the rest"
        name = self.scale.unread or "a zone"
        return self._fault(f"its header names {name}. Such times cannot be converted: {fix}.", row)

    def _read_dates(self) -> None:
        """Read dates. One that ends in Z or an offset is in UTC, whichever receiver gave it."""
        parsed = parse_dates(self.texts, self._lines, self.label, self._day_first, self.scale.zone)
        self.t, self.leap, zoned = parsed
        if self.scale.unread and not zoned.all():
            raise self._unconverted(int(zoned.argmin()))
        if self.scale.name != "utc" and zoned.any() and not self._options.time_scale:
            if self.scale.name != "gps" or not zoned.all():
                row, name = int(zoned.argmax()), self.scale.name.upper()
                cause = f"{self.texts[row]!r} is in UTC, and its header says {name}"
                raise self._fault(f"{cause}; give --time-scale", row)
            self.scale = TimeScale()

    def _read_numbers(self) -> None:
        """Read counts of the unit that is stated, or that suits the orbit's elements."""
        values = self._numbers.read(self.texts, self._lines, self.label)
        if not (usable := np.abs(values) <= 1e100).all():
            row = int(usable.argmin())
            raise self._fault(f"the time {self.texts[row]!r:.60} is not a usable number", row)
        middle, stated, days = float(np.median(values)), self._options.time_unit, TIME_UNITS["d"]
        if _JULIAN.search(folded(self.label)) and TIME_UNITS[stated or "d"] == days:
            self._unit, self.origin = "d", MJD_ORIGIN
        ratio = TIME_UNITS[self._unit or "s"]
        if ratio == days and _JULIAN_DATES[0] < middle < _JULIAN_DATES[1]:
            values, self.origin = values - _MJD_ZERO, MJD_ORIGIN
        elif not _JULIAN_DATES[0] < middle + _MJD_ZERO < _JULIAN_DATES[1]:
            self.origin = None  # a mission's own count of days, which needs its origin
        if ratio == (1, 1) and not stated and middle > LATEST:
            low, high = self._options.covered or (0, 0)
            fitting = [u for u in ("ms", "us", "ns") if low < middle / TIME_UNITS[u][1] < high]
            if len(fitting) != 1:
                cause = "is too large for seconds; give --time-unit ms, us or ns"
                raise self._fault(f"{self.texts[0]!r} {cause}")
            ratio = TIME_UNITS[fitting[0]]
            self.notes.append(f"the times were read as Unix time in {fitting[0]}, to suit the TLE")
        self.t, self.unit = values * ratio[0] / ratio[1], ratio[0] / ratio[1]
        in_range = _SHEET_DAYS[0] < values.min() < values.max() < _SHEET_DAYS[1]
        if in_range and self._unit is None and np.median(np.diff(np.unique(values))) < _TOO_FAST:
            raise self._fault(
                "the times may be seconds or a spreadsheet's dates; give --time-unit s or "
                "--time-unit d. Such dates have the --time-origin 1899-12-30, or 1904-01-01 in a "
                "workbook with the 1904 date system."
            )

    def _pad_fractions(self, point: str) -> None:
        """Restore the zeros of a logger that writes 7 ms as .7 and 700 ms as .700."""
        pattern = re.compile(rf"({point})(\d+)(?![\d.,eE])")
        if width := self._known.get("digits") or self._unpadded_width(point, pattern):
            self._known["digits"] = width
            self.texts = [pattern.sub(lambda m: m[1] + m[2].zfill(width), t) for t in self.texts]

    def _unpadded_width(self, point: str, pattern: re.Pattern[str]) -> int:
        """Return the digits of a fraction, if they vary in number and never begin with a zero.

        Unlike fractions that are only trimmed, some end in a zero, or are in order only as counts.
        """
        text = "\n".join(self.texts)
        if re.search(rf"{point}0\d", text):
            return 0
        found = set(re.findall(rf"{point}(\d+)(?![\d.,eE])", text)) - {"0"}
        if len(widths := set(map(len, found))) < 2:
            return 0
        is_untrimmed = any(digits.endswith("0") for digits in found)
        parts = [pattern.split(cell, 1) for cell in self.texts[:1000]]
        steps = [(a[2], b[2]) for a, b in itertools.pairwise(parts) if a[2:] and a[:2] == b[:2]]
        is_disordered = any(a > b for a, b in steps) and all(int(a) <= int(b) for a, b in steps)
        if not (is_untrimmed or is_disordered):
            return 0
        width = max(widths)
        short = re.compile(rf"{point}[1-9]\d{{0,{width - 2}}}(?![\d.,eE])")
        rows = [row for row, cell in enumerate(self.texts) if short.search(cell)]
        cause = f"the fraction of a second in {self.texts[rows[0]]!r}"
        if is_untrimmed and width % 3 == 0 and len(found) >= _MIN_EVIDENCE:
            self.notes.append(f"{cause} and others lack their leading zeros, which were restored")
            return width
        if len(rows) >= _MIN_EVIDENCE:
            cause += " may lack its leading zeros; write every fraction with as many digits"
            raise self._fault(cause, rows[0])
        return 0

    def _read_digits_of_day(self, has_date: bool) -> bool:
        """Return whether the header, a date or the steps make 174811 mean 17:48:11. Read it so."""
        hours, minutes, seconds = self.t // 10000, self.t // 100 % 100, self.t % 100
        valid = (hours >= 0) & (hours < 24) & (minutes < 60) & (seconds < 61)
        if valid.mean() < 0.9:  # of a plain count, 0.6 or fewer are; of such times, all but damage
            return False
        t = 3600 * hours + 60 * minutes + seconds
        # As a count, such a time jumps by 40 s at each minute. A small count may do so by chance.
        jumps = _uneven_steps(self.t[valid]) - _uneven_steps(t[valid])
        is_evident = len(t) >= _MIN_EVIDENCE and jumps >= (1 if hours.min() else 3)
        has_six = has_date and all(re.match(r"\d{6}", text) for text in self.texts) and valid.all()
        if has_six or is_evident or "hhmmss" in self.label.lower() or "hhmmss" in self._known:
            if not valid[row := int(valid.argmin())]:
                raise self._fault(f"{self.texts[row]!r} is no time of day, as the others are", row)
            self.notes.append("the times were read as hhmmss; for seconds, give --time-unit s")
            self.t, self._known["hhmmss"] = t, 1
        elif has_date and hours.max() and valid.all() and jumps >= 0:
            cause = "may be seconds or a time of day as hhmmss; give --time-unit s, or add (hhmmss)"
            raise self._fault(f"{self.texts[0]!r} {cause} to the column's name")
        return self.t is t

    def _add_days(self, days: list[str], is_of_day: bool) -> None:
        """Count seconds from each row's midnight, unless they run on from date to date."""
        unique, firsts, index = np.unique(days, return_index=True, return_inverse=True)
        lines = [self._lines[row] for row in firsts]
        midnights = parse_dates(unique.tolist(), lines, "date", self._day_first)[0][index]
        steps, changes = np.diff(self.t), np.diff(midnights) != 0
        if (midnights % _DAY).any():
            return  # they are full times, and the numbers are another clock's
        # A count from zero is likelier an elapsed time than one from midnight.
        is_elapsed = not is_of_day and self.t.min() == 0
        if not changes.any():
            self.day = str(np.datetime64(int(midnights[0]), "s"))
            self.origin = None if is_elapsed else self.day
            return
        runs_on = steps[changes].min() <= 2 * np.median(steps) or self.t.max() > _DAY + 1
        if (steps[changes] <= 0).any() or not (is_elapsed or runs_on):
            self.t, self.leap, self.unit = midnights + self.t, self.t >= _DAY, 0.0


def _uneven_steps(t: Array) -> int:
    steps = np.diff(np.unique(t))
    return int((np.abs(steps / np.median(steps) - 1) > 0.25).sum()) if len(steps) else 0

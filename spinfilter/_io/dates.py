"""Dates and times of day, to Unix time. A day is parsed once, however many rows share it."""

import datetime
import functools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from dateutil import parser

from .._data.errors import InputError
from .._environment.time_scales import ahead_of
from .._math.types import Array
from .cells import Fault

MJD_ORIGIN = "1858-11-17"
_STAMP = re.compile(
    r"""(?P<day>.+?)
        (?:(?:,?\s+|[T_:/-])(\d\d?)[:h](\d\d)(?:[:m](\d\d(?:[.,]\d+)?)s?|m|min)?
          |(?:T|,?\s+(?=\d{6}))(\d\d)(\d\d)?(\d\d(?:[.,]\d+)?)?)
        \s*([AP]M)?\s*(Z|UTC?|GMT)?\s*(?:([-+])(\d\d?)(?::?(\d\d))?)?""",
    re.IGNORECASE | re.VERBOSE,
)
_SECONDS = re.compile(r"([^:]*[T ]\d\d?:\d\d:)([0-5]\d(?:[.,]\d+)?)((?![\d.,]).*)")
_NUMERIC_DAY = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d\d|\d{4})")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
# A month's name, and two numbers: anything more would be read as a time, and lost.
_NAMED_DAY = re.compile(r"(?=.*[a-z]{3})\D*\d{1,4}\D+\d{1,4}\D*", re.IGNORECASE)
_ISO_DAY = re.compile(r"\d{4}-?(\d{3}|W\d\d-?\d|\d{4})")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ](\d\d?)[-/. ](\d\d?)")
_LEAP = re.compile(r"\d[:h]\d\d[:m]60|[T ]\d{4}60(?!\d)")
_UNIX_DAY = datetime.date(1970, 1, 1)
# TDB stays within 2 ms of TT. STK ends its names in G, and GMAT in Gregorian or ModJulian.
_SCALES = {"gps": "gps", "gpst": "gps", "tai": "tai"} | dict.fromkeys(("tt", "tdt", "tdb"), "tt")
_UNREAD = re.compile(
    r"ut1|a1|tc[bg]|lcl|local|glonass|bdt|gst|[ecmp][sd]t|et|[cew]es?t|[bijk]st|msk|ae[sd]t|nz[sd]t"
)
_OFFSET = re.compile(r"(?:utc|gmt|\()\s*([-+−])\s*(\d\d?)(?::?([0-5]\d))?(?![\d.])")


class TimeScale(NamedTuple):
    name: str = "utc"
    zone: float = 0.0  # seconds ahead of UTC
    unread: str = ""  # a scale or zone that is named, and cannot be converted


def scale_of(header: str) -> TimeScale:
    """Return the scale or zone that a column's name gives, as in `time (GPS)` or `time (UTC+2)`."""
    text = re.sub("time|date|epoch|gregorian|modjulian", " ", header.lower())
    if match := _OFFSET.search(text):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return TimeScale(zone=seconds if match[1] == "+" else -seconds)
    words = re.findall(r"ut1|a1|[a-z]+", text)
    says_utc = bool(re.search("utc|gmt", text))
    for word in (*words, *(word.removesuffix("g") for word in words)):
        if word in _SCALES and not (says_utc and word == "gps"):  # which then names the receiver
            return TimeScale(_SCALES[word])
        if _UNREAD.fullmatch(word) and not says_utc:
            return TimeScale(unread=word.upper())
    return TimeScale()


def looks_like_date(text: str) -> bool:
    forms = r"\d[:h]\d|\dT\d|\d\.\d+\.\d{4}|\d\s\w+,?\s\d|\d[-/]\w+[-/]\d|^\s*\d{4}-\d{3}\s*$"
    return bool(re.search(forms, text, re.IGNORECASE))


def parse_date(name: str, value: str | datetime.datetime) -> float:
    """Return the label of one date and time that is given as an argument."""
    text = value.isoformat() if isinstance(value, datetime.date) else str(value)
    try:
        return float(parse_dates([text.strip()], [0], name, None)[0][0])
    except InputError:
        example = "a date and time such as 2024-01-31T12:00:00Z"
        raise InputError(f"{name} must be {example}, not {text!r:.60}") from None


def parse_dates(
    cells: Sequence[str], lines: Sequence[int], column: str, day_first: bool | None, zone: float = 0
) -> tuple[Array, Array, Array]:
    """Return labels in seconds since 1970, which are leap seconds, and which name their zone.

    A leap second reads as the one after it. A time with no zone is `zone` seconds ahead of UTC.
    """
    days: dict[str, int] = {}  # to the first row of each
    firsts, seconds, leap = [0] * len(cells), [0.0] * len(cells), np.zeros(len(cells), bool)
    stated: list[int | None] = [None] * len(cells)
    for row, cell in enumerate(cells):
        try:
            day, seconds[row], stated[row] = _split_quickly(cell)
        except ValueError as error:
            raise Fault(lines[row], f"{cell!r:.60} {error}", column) from None
        if "60" in cell and _LEAP.search(cell):
            leap[row] = True
        firsts[row] = days.setdefault(_WEEKDAY.sub("", day) if day[:1].isalpha() else day, row)
    zoned = ~np.isnan(offsets := np.array(stated, float))
    offsets[~zoned], row = zone, int(zoned.argmin())
    if not zone and offsets.any() and not zoned.all():
        cause = f"has no time zone, while line {lines[(offsets != 0).argmax()]} has an offset"
        raise Fault(lines[row], f"{cells[row]!r} {cause}", column)
    pairs = [(int(match[1]), int(match[2])) for match in map(_NUMERIC_DAY.fullmatch, days) if match]
    evident = next((pair[0] > 12 for pair in pairs if max(pair) > 12), None)
    order = evident if day_first is None else day_first
    midnights = np.empty(len(cells))
    for day, row in days.items():
        try:
            midnights[row] = (_day(day, order, day_first is not None) - _UNIX_DAY).days * 86400.0
        except (ValueError, OverflowError) as error:
            cause = f"the date {cells[row]!r:.60} is unusable: {error}"
            raise Fault(lines[row], cause, column) from None
    labels = midnights[firsts] + (seconds - offsets)
    for row in np.flatnonzero(leap).tolist():
        if ahead_of(labels[row]) == ahead_of(labels[row] - 1):
            raise Fault(lines[row], f"{cells[row]!r:.60} is no leap second that is known", column)
    return labels, leap, zoned


def _split_quickly(text: str) -> tuple[str, float, int | None]:
    """Return what `_split` does, which is called once for all the rows of a minute."""
    if match := _SECONDS.fullmatch(text):
        day, minute, offset = _split(f"{match[1]}00{match[3]}")
        if minute < 86400:
            return day, minute + float(match[2].replace(",", ".")), offset
    return _split(text)


@functools.lru_cache(maxsize=64)
def _split(text: str) -> tuple[str, float, int | None]:
    """Return the day as text, the seconds into it, and the zone's offset if there is one."""
    text = " ".join(text.split())
    if re.match(r"\d\d?:\d\d", text):
        raise ValueError("is a time of day with no date; add the date, or give seconds")
    if (match := _STAMP.fullmatch(text)) is None:
        if ":" in text:
            raise ValueError("is not a date and time; use ISO 8601, and give a zone as an offset")
        return text, 0.0, None
    day, *clock, half, utc, sign, zone_hours, zone_minutes = match.groups()
    hours, minutes, rest = clock[:3] if clock[0] else clock[3:]
    hour, minute, second = int(hours), int(minutes or 0), float((rest or "0").replace(",", "."))
    if half and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (half.upper() == "PM")
    total = hour * 3600 + minute * 60 + second
    if minute > 59 or second >= 61 or (hour > 23 and total > 86400):
        raise ValueError("is not a time of day")
    if not sign:
        return day, total, 0 if utc else None
    if int(zone_hours) > 14 or int(zone_minutes or 0) > 59:
        raise ValueError("has no valid zone offset")
    return day, total, int(sign + "60") * (int(zone_hours) * 60 + int(zone_minutes or 0))


def _day(text: str, day_first: bool | None, stated: bool) -> datetime.date:
    """Return the date. A year of two digits needs the order of day and month to be `stated`."""
    if match := _YEAR_FIRST.fullmatch(text):
        return datetime.date(*map(int, match.groups()))
    if _ISO_DAY.fullmatch(text.upper()):
        return parser.isoparse(text.upper()).date()  # type: ignore[no-any-return]
    if match := _NUMERIC_DAY.fullmatch(text):
        first, second, year = map(int, match.groups())
        if (day_first is None and first != second) or (year < 100 and not stated):
            raise ValueError("it can be read two ways; give --day-first or --month-first")
        year += 0 if year >= 100 else 1900 if year >= 57 else 2000
        return datetime.date(year, *((second, first) if day_first else (first, second)))
    has_hour = re.search(r"\d\s*([hs]|[ap]m)\b", re.sub(r"\d(st|nd|rd|th)", "", text.lower()))
    if has_hour or not _NAMED_DAY.fullmatch(text):
        raise ValueError("its form is not known; use ISO 8601")
    # Whatever the text leaves out would differ between these two.
    one, other = (parser.parse(text, default=datetime.datetime(y, y, y)).date() for y in (1, 3))
    if one != other or not re.search(r"\d{4}", text):
        raise ValueError("it needs a day, a month and a four-digit year")
    return one  # type: ignore[no-any-return]

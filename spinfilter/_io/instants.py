"""The one place that turns a file's times into instants. A label is seconds since 1970."""

import datetime
from typing import NamedTuple

import numpy as np

from .._data.errors import InputError
from .._environment.time_scales import ahead_of, behind_tai, check_scale
from .._math.types import Array
from .dates import MJD_ORIGIN, parse_date

_UNIX_TIMES = (1e9, 4.1e9)  # 2001 to 2099
_YEARS_1_TO_9999 = (-62135596800, 253402300799)
# Counts of days stand for dates, so they leave out every leap second: spreadsheets', and Julian.
_DAY_COUNTS = tuple(parse_date("", day) for day in ("1899-12-30", "1904-01-01", MJD_ORIGIN))
_ERA = 10 * 365 * 86400.0  # a time that is further from the rest is a stray one


class Origin(NamedTuple):
    """What a record's times count from."""

    tai: float  # the label of t = 0, for the record's first row
    first: float
    calendar: float | None = None  # the UTC label of t = 0, if the times are counts of days

    def leaps(self, times: Array) -> Array | float:
        """Return the leap seconds since the first row that the times leave out."""
        if self.calendar is None:
            return 0.0
        return np.asarray(ahead_of(self.calendar + times) - ahead_of(self.calendar + self.first))

    def microseconds(self, times: Array) -> Array:
        """Return TAI's labels in microseconds, with the times' own precision."""
        return np.rint((times + self.leaps(times)) * 1e6).astype(np.int64) + round(self.tai * 1e6)

    def unix(self, times: Array) -> Array:
        """Return Unix time at the first row, with every second after it counted."""
        return times + self.leaps(times) + (self.tai - float(behind_tai(self.tai + self.first)[0]))


def origin_of(
    times: Array, time_origin: str | datetime.datetime | None, time_scale: str = "utc"
) -> Origin:
    """Return what the times count from. With no `time_origin`, they must be Unix time."""
    usual = times[np.abs(times - np.sort(times)[len(times) // 2]) < _ERA] if len(times) else times
    scale, first = check_scale(time_scale), float(usual.min()) if len(times) else 0.0
    if time_origin is None:
        if scale != "utc" or (len(times) and not _UNIX_TIMES[0] <= first <= _UNIX_TIMES[1]):
            fix = "give time_origin (--time-origin), the date of t = 0"
            cause = f"dates are needed, and the times are plain seconds ({scale.upper()})"
            raise InputError(f"{cause}: {fix}")
        return Origin(float(ahead_of(first)), first)
    origin = parse_date("time_origin", time_origin)
    low, high = _YEARS_1_TO_9999
    if len(times) and not low <= origin + first <= origin + usual.max() <= high:
        raise InputError("time_origin puts the times outside the years 1 to 9999")
    counts_days = origin in _DAY_COUNTS and scale == "utc"
    since = origin + first if counts_days or origin == 0 else origin
    return Origin(origin + float(ahead_of(since, scale)), first, origin if counts_days else None)


def utc_texts(tai_microseconds: Array) -> list[str]:
    """Return the times in ISO 8601, with a leap second as 23:59:60."""
    behind, leaping = behind_tai(tai_microseconds // 10**6)
    labels = tai_microseconds - behind.astype(np.int64) * 10**6
    texts = labels.astype("M8[us]").astype(str).tolist()
    for row in np.flatnonzero(leaping):
        texts[row] = texts[row].replace("23:59:59", "23:59:60")
    return list(texts)

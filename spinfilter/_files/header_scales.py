"""The time scale or zone that a column's name mentions, as in `time (GPS)` or `Time (UTC+2)`."""

import re
from typing import NamedTuple

from .layout import folded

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
    text = re.sub("time|date|epoch|gregorian|modjulian", " ", folded(header))
    if match := _OFFSET.search(text):
        seconds = 3600 * int(match[2]) + 60 * int(match[3] or 0)
        return TimeScale(zone=seconds if match[1] == "+" else -seconds)
    words = re.findall(r"ut1|a1|[a-z]+", text)
    for word in (*words, *(each.removesuffix("g") for each in words)):
        if word in _SCALES:
            return TimeScale(_SCALES[word])
        if _UNREAD.fullmatch(word) and not {"utc", "gmt"} & set(words):
            return TimeScale(unread=word.upper())
    return TimeScale()

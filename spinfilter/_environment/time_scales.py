"""Leap seconds, and the scales that have none. A label is seconds since 1970, on one of them."""

import functools

import numpy as np

from .._data.errors import InputError
from .._math.types import Array

_TO_TAI = {"tai": 0.0, "gps": 19.0, "tt": -32.184}
SCALES = ("utc", *_TO_TAI)


def check_scale(scale: object) -> str:
    if not isinstance(scale, str) or scale.lower() not in SCALES:
        raise InputError(f"time_scale must be utc, gps, tai or tt, not {scale!r:.60}")
    return scale.lower()


@functools.cache
def _leaps() -> tuple[Array, Array]:
    """Return the UTC labels from which a whole TAI − UTC holds, and its values.

    The first value is taken to hold before its date too.
    """
    import erfa

    table = erfa.leap_seconds.get()
    table = table[table["year"] >= 1972]
    months = ((table["year"] - 1970) * 12 + table["month"] - 1).astype("M8[M]")
    return months.astype("M8[s]").astype(float), np.array(table["tai_utc"], float)


def ahead_of(labels: Array | float, scale: str = "utc") -> Array:
    """Return the seconds to add to labels on a scale to have TAI's."""
    if scale != "utc":
        return np.full(np.shape(labels), _TO_TAI[scale])
    starts, offsets = _leaps()
    return np.asarray(offsets[np.maximum(starts.searchsorted(labels, side="right") - 1, 0)])


def behind_tai(tai: Array | float) -> tuple[Array, Array]:
    """Return the seconds to take from TAI's labels to have UTC's, and which are in a leap second.

    Those come out as 23:59:59, and are to be written as 23:59:60.
    """
    starts, offsets = _leaps()
    era = np.maximum((starts + offsets - 1).searchsorted(tai, side="right") - 1, 0)
    return offsets[era], (era > 0) & (tai < (starts + offsets)[era])

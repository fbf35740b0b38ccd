"""Times as users give them, to seconds."""

import datetime
from typing import Any

import numpy as np

from .._math.types import Array
from . import checks
from .errors import InputError

LATEST = 1e11  # seconds: Unix time passes this in the year 5138, and in milliseconds did in 1973
PASS_GAP = 300.0  # seconds: longer than a dropout, and shorter than the time between contacts
SPACE_AGE = 1e8  # Unix seconds, in 1973: anything less is a counter
_UNIX_EPOCH = datetime.datetime(1970, 1, 1, tzinfo=datetime.UTC)


def seconds(name: str, value: Any) -> Array:
    """Return numbers as they are, durations in seconds, and dates as Unix time, by default UTC."""
    if type(value) is np.ndarray and value.dtype == float:
        return value
    try:
        zoned = getattr(getattr(value, "dtype", None), "tz", None) is not None
        array = np.asarray(value, "M8[ns]" if zoned else None)
    except (TypeError, ValueError):
        return checks.real_array(name, value)
    if array.dtype.kind in "Mm":
        elapsed = array - np.datetime64(0, "s") if array.dtype.kind == "M" else array
        # Apart, since a count of nanoseconds has more digits than a float.
        whole = elapsed.astype("m8[s]")
        return np.asarray(
            whole / np.timedelta64(1, "s") + (elapsed - whole) / np.timedelta64(1, "s")
        )
    if array.dtype.kind == "O":
        return checks.real_array(name, np.frompyfunc(_object_seconds, 1, 1)(array))
    return checks.real_array(name, value)


def times(value: Any) -> Array:
    array = checks.finite_array("t", seconds("t", value))
    if array.ndim != 1:
        raise InputError(f"t must have shape (n,), not {array.shape}")
    if len(array):
        _check_size("t", array.item(len(array) // 2))
    return array


def time(name: str, value: Any) -> float:
    result = checks.number(name, value if isinstance(value, float) else seconds(name, value))
    _check_size(name, result)
    return result


def _object_seconds(value: object) -> object:
    if isinstance(value, datetime.datetime):
        if value != value:  # pandas' NaT
            return np.nan
        value = value.replace(tzinfo=value.tzinfo or datetime.UTC) - _UNIX_EPOCH
    return value.total_seconds() if isinstance(value, datetime.timedelta) else value


def _check_size(name: str, value: float) -> None:
    if abs(value) > LATEST:
        raise InputError(
            f"{name} = {value:.4g} is too large for seconds. If it counts milliseconds or "
            "nanoseconds, divide it, or give it as datetime64."
        )

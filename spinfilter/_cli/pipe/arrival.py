"""How long a feed's rows must wait for earlier ones, as its latest rows show."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._math.types import Array

MAX_LAG = 32  # rows by which one may be overtaken: a few seconds of a few sensors
_LEAP = 10  # usual steps: a longer one is a gap or a stray time, and the next rows tell which
_MAX_STRAYS = 2  # in a row


def settled_time(times: Array, is_new: Array, is_full: bool) -> float:
    """Return the time up to which no further row is expected, from times in order of arrival.

    Only the rows that are new can settle it. `is_full` says that every sensor has been seen.
    """
    steps = np.abs(np.diff(times))
    if not (steps.any() or is_full) or not is_new.any():
        return -np.inf
    latest = sliding_window_view(np.append(np.full(MAX_LAG, -np.inf), times), MAX_LAG + 1)
    # A row of the same time overtakes too, so an epoch waits until it is as large as the others.
    lags = (latest[:, :-1] >= times[:, None]).sum(axis=1)
    lag = lags[(lags < MAX_LAG) & (times >= times[: _MAX_STRAYS + 1].min())].max()
    if steps.any() and steps[-_MAX_STRAYS:].max() > _LEAP * np.median(steps[steps > 0]):
        lag = max(lag, _MAX_STRAYS)
    return float(latest[is_new, -1 - lag :].min(axis=1).max())

"""What the sample times allow: their grid, and the band of rates free of aliases."""

import math
from typing import NamedTuple

import numpy as np

from .._math.types import Array
from .errors import InputError, LimitError
from .screening import screen_record
from .window import Window

_MAX_TURN = 1e6  # radians: a day at 100 rpm
MAX_SEARCH_SIZE = 2e7  # time span × rate range, in radians; a day at 10 Hz is 5.4e6


class Band(NamedTuple):
    low: float
    high: float
    grid_step: float | None  # of the uniform grid that holds every epoch, if there is one
    narrowed: bool  # the user's bounds cover less than that grid's whole band


def rate_band(window: Window, bounds: tuple[float, float] | None) -> Band:
    """Return the rates to search: the user's bounds, or ±π over the median step between frames."""
    steps = window.offsets[1:] - window.offsets[:-1]
    steps.sort()
    if not steps.item(0):
        steps = steps[steps.searchsorted(0, side="right") :]
    rounding = 2 * math.ulp(abs(window.time) + window.span)
    grid_step = _grid_step(window, steps, rounding)
    narrowed = False
    if bounds is None:
        median = _frame_step(window, steps)
        if grid_step is not None:
            median = round(2 * median / grid_step) / 2 * grid_step  # sheds the times' rounding
        bounds = -math.pi / median, math.pi / median
    elif grid_step is not None:
        fraction = (bounds[1] - bounds[0]) * grid_step / math.tau
        slack = 1e-9 + rounding / grid_step
        if fraction > 1 + slack:
            raise InputError(
                f"rate_bounds span {bounds[1] - bounds[0]:.6g} rad/s, but with samples on a grid "
                f"of {grid_step:.6g} s, aliasing makes rates {math.tau / grid_step:.6g} rad/s "
                "apart look the same. Narrow rate_bounds to that width or less."
            )
        narrowed = fraction < 1 - slack
    slowest = max(bounds[0], -bounds[1], 0.0)
    if (turn := window.span * slowest) > _MAX_TURN:
        raise LimitError(
            f"rate_bounds ask for a turn of {turn:.3g} rad within the window, which is past the "
            f"limit of {_MAX_TURN:g}. They are in rad/s."
        )
    _check_search_size(window, bounds[1] - bounds[0], steps.item(-1))
    return Band(*bounds, grid_step, narrowed)


def _frame_step(window: Window, ascending: Array) -> float:
    """Return the median step, less those between sensors that are read as one frame.

    Sensors that take even turns sample the motion faster than each does. Those stamped within half
    of such a turn add too little to tell an alias.
    """
    if 2 * ascending.item(0) < ascending.item(-1):
        sensors = screen_record(window.offsets, window.readings, window.reference)[1]
        counts = np.bincount(sensors)
        # Directions that are drawn at random make small groups by chance.
        regular = np.flatnonzero(counts >= max(len(window) // 10, 3))
        if len(regular) > 1 and 2 * counts[regular].sum() > len(window):
            own = min(_median(np.diff(window.offsets[sensors == number])) for number in regular)
            ascending = ascending[
                min(ascending.searchsorted(own / len(regular) / 2), len(ascending) - 1) :
            ]
    return _median(ascending)


def _median(values: Array) -> float:
    """Return the median, at a tenth of NumPy's cost for a few values."""
    ordered = np.sort(values)
    return float(ordered.item(len(values) // 2) + ordered.item((len(values) - 1) // 2)) / 2


def _grid_step(window: Window, ascending: Array, rounding: float) -> float | None:
    """Return the step of a uniform grid that holds every epoch, or None if there is none."""
    shortest = ascending.item(0)
    if rounding > 1e-2 * shortest or window.span > 1e9 * shortest:
        return None
    if (ascending.item(-1) - shortest) * len(ascending) <= 1e-6 * shortest:
        return window.span / len(ascending)
    steps = window.offsets[1:] - window.offsets[:-1]
    for divisor in (1, 2, 3, 4):  # gaps can hide the grid's own step: 2, 3, 2, 5
        cells = np.rint(steps * (divisor / shortest)).cumsum()
        step = window.span / float(cells[-1])
        drift = window.offsets[1:] - cells * step - window.offsets[0]
        if np.abs(drift).max() <= 1e-6 * step + rounding:
            return step
    return None


def _check_search_size(window: Window, width: float, longest_step: float) -> None:
    """Raise `LimitError` if the time span × the range of rates is too large to search."""
    size = window.span * width
    if size <= MAX_SEARCH_SIZE:
        return
    advice = "Narrow rate_bounds, or use a shorter window."
    if longest_step > 0.9 * window.span:
        after = int(np.diff(window.offsets).argmax()) + 1
        stray = after - 1 if after <= len(window) / 2 else after
        advice = (
            f"Nearly all of it is one gap: is t = {window.time + window.offsets[stray]:.15g} "
            f"(index {window.positions[stray]}) a stray timestamp?"
        )
    raise LimitError(
        f"the search is too large: a time span of {window.span:.3g} s × a rate range of "
        f"{width:.3g} rad/s is past the limit of {MAX_SEARCH_SIZE:g}. {advice}"
    )

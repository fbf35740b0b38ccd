"""Starting points for a tumbling body: Wahba's problem on a grid over the ball of body rates."""

import math

import numpy as np

from .._data.errors import LimitError
from .._data.window import Window
from .._dynamics.dynamics import Dynamics
from .._math.types import Array
from .rate_ball import tumble_gains

MAX_WORK = 1e8  # grid points × (samples + radians turned): about ten seconds
_SPACING = 1.2  # over the time span


def _radius(window: Window, max_rate: float) -> float:
    """Return the ball's radius, in grid cells."""
    return max(max_rate * window.span / _SPACING, 3.0)


def grid_is_affordable(window: Window, max_rate: float) -> bool:
    radius = _radius(window, max_rate)
    return radius <= 1e3 and 4.2 * radius**3 * (len(window) + max_rate * window.span) <= MAX_WORK


def tumble_seeds(
    window: Window, dynamics: Dynamics, max_rate: float, max_count: int
) -> list[Array]:
    """Return body rates at the newest epoch that fit better than their neighbours, best first."""
    turned, radius = max_rate * window.span, _radius(window, max_rate)
    if not grid_is_affordable(window, max_rate):
        raise LimitError(
            f"the tumble search is too large: max_rate × the time span is {turned:.3g} rad, with "
            f"{len(window)} samples. Reduce max_rate, or use a shorter window; the work grows as "
            "the fourth power of their product."
        )
    half = math.ceil(radius)
    cells = np.mgrid[-half : half + 1, -half : half + 1, -half : half + 1]
    inside = (cells**2).sum(axis=0) <= (radius + 0.5) ** 2
    # Principal axes make the grid, and so the result, turn with the body frame.
    rates = cells[:, inside].T @ np.linalg.eigh(dynamics.tensor)[1].T * (max_rate / radius)

    # Rates are those at mid-window, from where errors have the least time to grow.
    middle = float(window.offsets[0] + window.offsets[-1]) / 2
    samples = window.body, window.reference, window.weights / window.total_weight
    gains = np.full(inside.shape, -np.inf)
    gains[inside] = tumble_gains(rates, window.offsets - middle, *samples, dynamics.tensor)
    # Only face neighbours count, so that a long slanting ridge gives several seeds.
    padded, highest = np.pad(gains, 1, constant_values=-np.inf), inside.copy()
    for axis in range(3):
        for shift in (-1, 1):
            highest &= gains >= np.roll(padded, shift, axis)[1:-1, 1:-1, 1:-1]
    peaks = np.flatnonzero(highest[inside])
    peaks = peaks[(-gains[inside][peaks]).argsort()[:max_count]]
    return [dynamics.rate_after(rate, -middle) for rate in rates[peaks]]

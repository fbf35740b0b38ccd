"""The plot of a Monte Carlo study."""

from typing import TYPE_CHECKING

import numpy as np

from .._data.errors import InputError
from .._math.types import Array
from .._monte_carlo.results import MonteCarlo

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_BINS = 200


def plot_monte_carlo(result: MonteCarlo, ax: "Axes | None" = None) -> "Axes":
    """Draw the percentiles of the tracked rows' error against time, with the stated sigma.

    Grey hangs from the top as far as the share of rows that are not tracked.
    """
    if not isinstance(result, MonteCarlo):
        raise InputError(f"result must be a MonteCarlo, not {result!r:.60}")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    history = result._history  # noqa: SLF001
    # Two rows of a trial in a bin, so that only a true gap leaves one empty.
    rows = len(history) // max(len(result) - len(result.failures), 1)
    t, tracked, low, median, high, greatest, sigma = _binned(history, min(rows // 2, _MAX_BINS))
    ax.fill_between(t, low, high, color="C0", alpha=0.25, linewidth=0, label="error, 5% to 95%")
    ax.plot(t, median, color="C0", label="median error")
    ax.plot(t, greatest, ":", color="C0", linewidth=1, label="greatest error")
    ax.plot(t, sigma, "--", color="C1", label="stated sigma (RMS)")
    shade = ax.fill_between(t, tracked, 1, transform=ax.get_xaxis_transform())
    shade.set(color="0.85", linewidth=0, zorder=0, label="share not tracked")
    if (median > 0).any():
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")
    else:
        ax.text(0.5, 0.5, "never locked", transform=ax.transAxes, ha="center")
    ax.set(xlabel="time since the first sample (s)", ylabel="attitude error (deg)", xmargin=0)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", fontsize="small", ncols=2)
    return ax


def _binned(history: Array, bins: int) -> Array:
    """Return, over time: the time, the share tracked, four percentiles of the error, and sigma."""
    history = history[history[:, 0].argsort()]
    edges = np.linspace(0, history[:, 0].max(initial=0), max(bins, 1) + 1)
    table = np.full((len(edges) - 1, 7), np.nan)
    parts = np.split(history, history[:, 0].searchsorted(edges[1:-1]))
    for row, part in zip(table, parts, strict=True):
        is_tracked = np.isfinite(part[:, 1])
        if len(part):
            row[:2] = part[:, 0].mean(), is_tracked.mean()
        if is_tracked.any():
            errors, sigmas = np.degrees(part[is_tracked, 1:]).T
            row[2:] = *np.percentile(errors, [5, 50, 95, 100]), np.median(sigmas)
    return table.T

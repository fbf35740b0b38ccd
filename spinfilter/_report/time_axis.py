"""The axis of time of a reconstruction's plots, with eclipses and untracked spells shaded."""

from typing import TYPE_CHECKING

import numpy as np

from .._data.track import spells
from .._environment.orbit import has_position
from .._math.types import Array
from .momentum import DAY
from .summary import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_GAPS = 0.7  # of the axis: beyond this the passes would be slivers, so the gaps are cut out
_MAX_LABELS, _SHADOW_SAMPLES = 8, 4000
ECLIPSE, UNTRACKED = "#dfe3ea", "#f9dcd6"


class TimeAxis:
    def __init__(self, summary: Summary) -> None:
        """Lay the passes out along the axis, and find the spans to shade."""
        self._summary, passes = summary, summary.passes or summary.result.passes
        self._starts, self._stops = np.array([(p.start, p.stop) for p in passes] or [(0, 0)]).T
        lengths = self._stops - self._starts
        self._cut = lengths.sum() < (1 - _MAX_GAPS) * (self._stops[-1] - self._starts[0])
        self._places = np.append(0, (lengths + 0.06 * lengths.mean() + 1e-3).cumsum()[:-1])
        track = summary.result.track
        self._shaded = [("no attitude", UNTRACKED, self._spans(track.time, ~track.tracking))]
        if summary.orbit is not None and summary.passes:
            step = max(lengths.sum() / _SHADOW_SAMPLES, 1.0)
            t = np.concatenate([np.arange(p.start, p.stop + step / 2, step) for p in passes])
            t = t[has_position(summary.orbit, t)]  # a slowly sampled pass can span an outage
            self._shaded.append(("eclipse", ECLIPSE, self._spans(t, ~summary.orbit.sunlit(t))))

    def places(self, t: Array) -> Array:
        """Return the places of times on the axis, with NaN outside the passes."""
        indices = self._pass_indices(t)
        places = t - self._starts[indices] + self._places[indices] if self._cut else t
        places = places / DAY if self._summary.dated and not self._cut else places
        return np.where((t >= self._starts[indices]) & (t <= self._stops[indices]), places, np.nan)

    def line(self, t: Array, values: Array) -> tuple[Array, Array]:
        """Return the places and the values of a line, with a break between passes."""
        breaks = np.flatnonzero(np.diff(self._pass_indices(t))) + 1
        return np.insert(self.places(t), breaks, np.nan), np.insert(values, breaks, np.nan, axis=0)

    def decorate(self, ax: "Axes", quantity: str) -> None:
        """Add the shading, the labels, the ticks and the legend to a plot."""
        for label, color, spans in self._shaded:
            if spans:
                where = ax.get_xaxis_transform()
                ax.broken_barh(
                    spans,
                    (0, 1),
                    color=color,
                    transform=where,
                    label=label,
                    zorder=0,
                    alpha=0.7,
                    linewidth=0,
                )
        low, high = self.places(np.array([self._starts[0], self._stops[-1]]))
        ax.set(ylabel=quantity, xlabel="UTC" if self._summary.dated else "time (s)")
        if high > low:
            ax.set_xlim(low, high)
        if self._cut:
            shown = self._labelled(high)
            labels = [self._summary.when(t).replace(" ", "\n") for t in self._starts[shown]]
            ax.set_xticks(self._places[shown], labels, ha="left")
            ax.set_xticks(self._places, minor=True)
            ax.set_xlabel(f"{ax.get_xlabel()} at the start of a pass; the gaps are cut out")
        elif self._summary.dated:
            _label_dates(ax)
        ax.grid(alpha=0.3)
        if ax.get_legend_handles_labels()[0]:
            ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1), frameon=False, markerscale=4)

    def _labelled(self, width: float) -> list[int]:
        """Return the passes whose labels have room."""
        shown = [0]
        for index, place in enumerate(self._places):
            if place - self._places[shown[-1]] >= width / _MAX_LABELS:
                shown.append(index)
        return shown

    def _pass_indices(self, t: Array) -> Array:
        return np.asarray(np.maximum(self._starts.searchsorted(t, "right") - 1, 0))

    def _spans(self, t: Array, chosen: Array) -> list[tuple[float, float]]:
        """Return the start and the width of each run of chosen times, within a pass."""
        places = self.places(t)
        runs = spells(np.where(chosen & np.isfinite(places), self._pass_indices(t), -1))
        return [(places[run.start], places[run.stop - 1] - places[run.start]) for run in runs]


def real_times(ax: "Axes", t: Array, dated: bool) -> Array:
    """Return the places of times on an axis that has no gap cut out."""
    ax.set_xlabel("UTC" if dated else "time (s)")
    ax.grid(alpha=0.3)
    if dated:
        _label_dates(ax)
    return t / DAY if dated else t


def _label_dates(ax: "Axes") -> None:
    """Label the x axis in UTC. Matplotlib's dates are days since 1970."""
    from matplotlib import dates

    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(tz="UTC"))  # type: ignore[no-untyped-call]
    offsets = ["", "%Y", "%Y-%m", *["%Y-%m-%d"] * 3]
    form = dates.ConciseDateFormatter(locator, "UTC", offset_formats=offsets)  # type: ignore[no-untyped-call]
    ax.xaxis.set_major_formatter(form)

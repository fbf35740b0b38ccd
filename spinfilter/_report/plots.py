"""Plots. Each draws on a Matplotlib axis, by default the current one, and returns it."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from .._data import clock
from .._data.errors import InputError
from .._data.sampling import rate_band
from .._data.track import Track
from .._data.window import make_window
from .._math.rotations import skew, to_matrix
from .._math.statistics import subsample
from .._math.types import Array
from .._search.profile import RateProfile, rate_grid
from .._window.estimate import SpinEstimate
from .._window.options import check_rate_bounds

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from .comparison import Comparison

_MAX_POINTS = 4000
_BAND_SIGMAS = 3


def plot_cost(
    estimate: SpinEstimate,
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    *,
    sigma: ArrayLike | None = None,
    rate_bounds: ArrayLike | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the least cost of a pure spin about the estimate's axis, at each rate.

    Give the samples, `sigma` and `rate_bounds` that the estimate was solved from.
    """
    window = make_window(t, body, reference, sigma)
    _check_length(estimate, len(window))
    bounds = None if rate_bounds is None else check_rate_bounds(rate_bounds)
    low, high = rate_band(window, bounds)[:2]
    window = window.subset(~np.isin(window.positions, estimate.outliers))
    profile = RateProfile(window, estimate.spin_axis)
    marked = [mode.spin_rate for mode in (estimate, *estimate.rivals)]
    if low == high:
        low, high = low - 10 * profile.step, high + 10 * profile.step
    rates = rate_grid(low, high, min(profile.step, (high - low) / 1000))
    rates = np.sort(np.append(rates, marked))
    floor = 1e-12 * window.total_weight  # a log scale cannot show zero
    costs = np.maximum(window.total_weight * (1 - profile.gains(rates)), floor)
    shown = _subsample(-costs)

    ax = _axis(ax)
    ax.plot(rates[shown], costs[shown], linewidth=1, label="pure spin about the axis")
    if estimate.rivals:
        heights = [max(rival.cost, floor) for rival in estimate.rivals]
        ax.plot(marked[1:], heights, "x", color="C3", markersize=9, zorder=4, label="rivals")
    ax.plot(marked[0], max(estimate.cost, floor), "o", color="C2", label="estimate")
    ax.set(xlabel="spin rate (rad/s)", ylabel="cost", yscale="log")
    return _with_legend(ax)


def plot_residuals(estimate: SpinEstimate, t: ArrayLike, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the angle by which each sample of a solved window misses."""
    times, degrees = clock.times(t), np.degrees(estimate.residuals)
    _check_length(estimate, len(times))
    times = times - times.min()
    kept = np.delete(np.arange(len(times)), estimate.outliers)
    kept = kept[_subsample(degrees[kept])]
    ax = _axis(ax)
    ax.plot(times[kept], degrees[kept], ".", markersize=_dot(len(kept)), label="residual")
    if len(outliers := estimate.outliers):
        ax.plot(times[outliers], degrees[outliers], "x", color="C3", label="left out")
    ax.axhline(math.degrees(estimate.residual_sigma) * math.sqrt(2), color="C2", label="RMS")
    ax.set(xlabel="time since the first sample (s)", ylabel="residual (deg)", ylim=(0, None))
    return _with_legend(ax)


def plot_rate(track: Track, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the size of the angular velocity, with its 3σ band."""
    rows, times = _rows(track)
    speeds, along = _speeds(track.angular_velocity[rows])
    variances = np.einsum("ni,nij,nj->n", along, track.covariance[rows, 3:, 3:], along)
    ax = _axis(ax)
    _line_with_band(ax, times, speeds, variances, "C0", "estimate, ±3σ")
    ax.ticklabel_format(axis="y", useOffset=False)
    return _with_events(ax, track, "spin rate (rad/s)")


def plot_spin_axis(track: Track, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the inertial unit vector along the angular velocity, with 3σ bands."""
    rows, times = _rows(track)
    speeds, along = _speeds(track.angular_velocity[rows])
    matrices = to_matrix(track.quaternion_xyzw[rows])
    tilt = (np.eye(3) - along[:, :, None] * along[:, None]) / np.maximum(speeds, 1e-30)[
        :, None, None
    ]
    jacobian = matrices @ np.concatenate([-skew(along), tilt], axis=2)
    variances = np.einsum("nij,njk,nik->ni", jacobian, track.covariance[rows], jacobian)
    axes = np.einsum("nij,nj->ni", matrices, along)
    ax = _axis(ax)
    for i, (name, color) in enumerate(zip("xyz", ("C0", "C1", "C4"), strict=True)):
        _line_with_band(ax, times, axes[:, i], variances[:, i], color, f"{name}, ±3σ")
    ax.set_ylim(-1.05, 1.05)
    return _with_events(ax, track, "inertial spin axis")


def plot_track_residuals(track: Track, *, ax: "Axes | None" = None) -> "Axes":
    """Draw the angle by which each sample missed its prediction, and the band for 99% of them."""
    degrees = np.degrees(track.residual)
    worst = _subsample(np.nan_to_num(degrees))
    # Sensors of different noise interleave, so the band follows the noisiest of its neighbours.
    band = np.degrees(track.residual_sigma) * math.sqrt(-2 * math.log(0.01))
    band[1:] = np.where(np.isnan(band[1:]), np.nan, np.fmax(band[1:], band[:-1]))
    rows, times = _rows(track)
    ax = _axis(ax)
    ax.fill_between(times, 0, band[rows], alpha=0.25, linewidth=0, label="99% band")
    when = track.time[worst] - track.time[:1]
    ax.plot(when, degrees[worst], ".", markersize=_dot(len(worst)), label="residual")
    typical = band[np.isfinite(band)]
    if len(typical) and np.nanmax(degrees) > 5 * np.median(typical):
        ax.set_yscale("symlog", linthresh=10 ** math.floor(math.log10(np.median(typical))))
        ax.yaxis.set_major_formatter("{x:g}")
    ax.set_ylim(0, None if not len(typical) else 1.3 * max(np.nanmax(degrees), np.median(typical)))
    return _with_events(ax, track, "residual (deg)")


def plot_comparison(comparison: "Comparison", ax: "Axes | None" = None) -> "Axes":
    """Draw the angle to the other attitude, what a mounting and a delay leave, and our sigma."""
    return draw_comparison(_axis(ax), comparison, comparison.time.min(initial=np.inf))


def draw_comparison(ax: "Axes", comparison: "Comparison", start: float) -> "Axes":
    comparison_marks(ax, comparison, comparison.time - start)
    ax.set(xlabel="time since the first sample (s)", ylabel="angle (deg)")
    return _with_legend(ax)


def comparison_marks(ax: "Axes", comparison: "Comparison", places: Array) -> None:
    """Draw a comparison's angles at these places on the axis of time."""
    rows = subsample(np.flatnonzero(np.isfinite(comparison.angle + places)), _MAX_POINTS)
    series = comparison.angle, comparison.residual, comparison.sigma
    styles = ("C1", "as given"), ("C0", "residual"), ("C2", "our sigma")
    for values, (color, label) in zip(series, styles, strict=True):
        degrees, size = np.degrees(values[rows]), _dot(len(rows))
        ax.plot(places[rows], degrees, ".", color=color, markersize=size, label=label)
    if (comparison.sigma[rows] > 0).any():
        ax.set_yscale("log", nonpositive="mask")
        ax.yaxis.set_major_formatter("{x:g}")


def _axis(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.gca()


def _check_length(estimate: SpinEstimate, samples: int) -> None:
    if samples != len(estimate.residuals):
        raise InputError(f"t has {samples} samples, but the estimate had {len(estimate.residuals)}")


def _dot(points: int) -> float:
    return 6 if points < 100 else 3 if points < 1000 else 1.5


def _subsample(values: Array) -> Array:
    """Return few enough indices to draw, each the highest of its neighbours, to lose no extreme."""
    width = max(1, len(values) // _MAX_POINTS)
    padded = np.append(values, [-np.inf] * (-len(values) % width)).reshape(-1, width)
    return np.asarray(padded.argmax(axis=1) + width * np.arange(len(padded)))


def _rows(track: Track) -> tuple[Array, Array]:
    """Return the rows to draw, with every break in the tracking, and their times."""
    breaks = np.flatnonzero(np.diff(track.segment))
    regular = np.arange(0, len(track), max(1, len(track) // _MAX_POINTS))
    rows = np.unique(np.concatenate([regular, breaks, breaks + 1]))
    return rows, track.time[rows] - track.time[:1]


def _speeds(rates: Array) -> tuple[Array, Array]:
    speeds = np.linalg.norm(rates, axis=1)
    return speeds, rates / np.maximum(speeds, 1e-300)[:, None]


def _line_with_band(
    ax: "Axes", times: Array, values: Array, variances: Array, color: str, label: str
) -> None:
    half = _BAND_SIGMAS * np.sqrt(np.maximum(variances, 0))
    ax.fill_between(times, values - half, values + half, color=color, alpha=0.25, linewidth=0)
    ax.plot(times, values, color=color, linewidth=1, label=label)


def _with_events(ax: "Axes", track: Track, quantity: str) -> "Axes":
    """Return the axis, with a line at each lock and each loss, and with its labels."""
    for kind, color, style in (("lock", "C2", "-"), ("lost", "C3", "--")):
        times = [event.time - track.time[0] for event in track.events if event.kind == kind]
        if times:
            lines = ax.get_xaxis_transform()
            ax.vlines(times, 0, 1, color, style, transform=lines, linewidth=1, label=kind)  # type: ignore[arg-type]
    if len(track) > 1:
        ax.set_xlim(0, track.time[-1] - track.time[0])
    if not track.tracking.any():
        ax.text(0.5, 0.5, "never locked", transform=ax.transAxes, ha="center")
    ax.set(xlabel="time since the first sample (s)", ylabel=quantity)
    return _with_legend(ax)


def _with_legend(ax: "Axes") -> "Axes":
    ax.grid(alpha=0.3)
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return ax

"""The figures that `--plot` writes."""

import os
import textwrap
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._base.errors import InputError
from .._files.atomic import writing
from .._fitting.estimate import SpinEstimate
from .._plots import plot_cost, plot_rate, plot_residuals, plot_spin_axis, plot_track_residuals
from .._reconstruction.results import Reconstruction
from .._simulation.simulate import Simulation
from .._tracking.track import Track

# Files need no screen, and a notebook's backend may not be installed where this command runs.
_backend = os.environ.pop("MPLBACKEND", None)
try:
    from matplotlib.figure import Figure
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend

_FORMATS = ("png", "pdf", "svg", "jpg", "jpeg")


def figure_format(path: str) -> str:
    suffix = Path(path).suffix.lower().lstrip(".")
    if suffix not in _FORMATS:
        raise InputError(f"--plot needs a name that ends in .png, .pdf, .svg or .jpg, not {path!r}")
    return suffix


def save_estimate(path: str, estimate: SpinEstimate, samples: tuple[Any, ...], **how: Any) -> None:
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    above, below = figure.subplots(2)
    plot_cost(estimate, *samples, ax=above, **how)
    plot_residuals(estimate, samples[0], ax=below)
    figure.suptitle(textwrap.fill(f"{estimate.status}: {estimate.reason}", 115), fontsize="medium")
    _save(path, figure)


def save_track(path: str, track: Track, truth: Simulation | None = None) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots(3, sharex=True)
    if truth is not None:
        speeds = np.linalg.norm(truth.angular_velocity, axis=1)
        directions = truth.attitude.apply(truth.angular_velocity) / speeds[:, None]
        for ax, values in zip(axes, (speeds, directions), strict=False):
            ax.plot(truth.t - truth.t[0], values, "k:", linewidth=1, zorder=3)[0].set_label("truth")
    for ax, plot in zip(axes, (plot_rate, plot_spin_axis, plot_track_residuals), strict=True):
        plot(track, ax=ax).label_outer()
    _save(path, figure)


def save_reconstruction(path: str, result: Reconstruction, labels: list[str]) -> None:
    """The passes side by side, with the time between them cut out."""
    track, strengths = result.track, result.strengths
    starts, stops = (
        np.array([getattr(p, end) for p in result.passes]) for end in ("start", "stop")
    )
    lengths = stops - starts + max(0.02 * (stops - starts).mean(), 1e-3)
    places = np.append(0, lengths.cumsum()[:-1])

    def squeezed(t: Any) -> Any:
        index = np.maximum(starts.searchsorted(t, side="right") - 1, 0)
        return t - starts[index] + places[index]

    rates = track.angular_velocity.copy()
    rates[track.time.searchsorted(stops[:-1])] = np.nan  # no line joins two passes
    events = tuple(replace(event, time=squeezed(event.time)) for event in track.events)
    track = replace(track, time=squeezed(track.time), angular_velocity=rates, events=events)
    figure = Figure(figsize=(11, 7 if strengths is None else 9), layout="constrained")
    axes = figure.subplots(3 if strengths is None else 4, sharex=True)
    if strengths is not None:
        shown = slice(None, None, 1 + len(strengths.t) // 6000)
        when = squeezed(strengths.t[shown])
        axes[0].plot(
            when, strengths.raw[shown], ".", color="C7", markersize=1.5, label="raw, scaled"
        )
        axes[0].plot(when, strengths.calibrated[shown], ".", markersize=1.5, label="calibrated")
        axes[0].plot(when, strengths.model[shown], "k.", markersize=0.5, label="model")
        top = 1.1 * max(np.quantile(strengths.raw, 0.98), strengths.model.max())
        axes[0].set(ylabel="field strength (nT)", ylim=(0, top))
        axes[0].legend(
            loc="upper left",
            bbox_to_anchor=(1.01, 1),
            frameon=False,
            fontsize="small",
            markerscale=5,
        )
    undecided = [p for p in result.passes if p.spin_rate is not None and not p.tracked]
    if undecided:
        middles = squeezed(np.array([(p.start + p.stop) / 2 for p in undecided]))
        speeds, sigmas = np.array([(p.spin_rate, p.spin_rate_sigma) for p in undecided], float).T
        axes[-3].errorbar(middles, speeds, 3 * sigmas, fmt="o", color="C1", label="rate alone, ±3σ")
    for ax, plot in zip(axes[-3:], (plot_rate, plot_spin_axis, plot_track_residuals), strict=True):
        plot(track, ax=ax).label_outer()
    if len(places) > 1:
        step = 1 + len(places) // 30
        axes[-1].set_xticks(
            places[::step], labels[::step], rotation=60, ha="right", fontsize="x-small"
        )
        axes[-1].set_xlabel("the start of each pass; the gaps between passes are cut out")
    _save(path, figure)


def _save(path: str, figure: Figure) -> None:
    with writing(path, binary=True) as stream:
        figure.savefig(stream, format=figure_format(path), dpi=110)

"""The figures that `--plot` writes."""

import textwrap
from pathlib import Path
from typing import Any

import numpy as np

from .._data.atomic import writing
from .._data.errors import InputError
from .._data.track import Track
from .._monte_carlo.results import MonteCarlo
from .._report.canvas import Figure
from .._report.comparison import Comparison
from .._report.figures import overview
from .._report.monte_carlo_plot import plot_monte_carlo
from .._report.plots import (
    draw_comparison,
    plot_cost,
    plot_rate,
    plot_residuals,
    plot_spin_axis,
    plot_track_residuals,
)
from .._report.summary import Summary
from .._simulation.simulate import Simulation
from .._window.estimate import SpinEstimate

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


def save_track(
    path: str, track: Track, truth: Simulation | None = None, comparison: Comparison | None = None
) -> None:
    """Write a figure of the rate, the axis and the residuals, with the truth if it is given."""
    figure = Figure(figsize=(9, 7), layout="constrained")
    axes = figure.subplots(3 if comparison is None else 4, sharex=True)
    if truth is not None:
        speeds = np.linalg.norm(truth.angular_velocity, axis=1)
        directions = truth.attitude.apply(truth.angular_velocity) / speeds[:, None]
        for ax, values in zip(axes, (speeds, directions), strict=False):
            ax.plot(truth.t - truth.t[0], values, "k:", linewidth=1, zorder=3)[0].set_label("truth")
    for ax, plot in zip(axes, (plot_rate, plot_spin_axis, plot_track_residuals), strict=False):
        plot(track, ax=ax).label_outer()
    if comparison is not None:
        draw_comparison(axes[3], comparison, track.time[0])
    _save(path, figure)


def save_reconstruction(path: str, summary: Summary, title: str) -> None:
    _save(path, overview(summary, title))


def save_studies(path: str, studies: dict[str, MonteCarlo]) -> None:
    figure = Figure(figsize=(9, 1 + 3 * len(studies)), layout="constrained")
    axes = figure.subplots(len(studies), sharex=True, sharey=True, squeeze=False)[:, 0]
    for ax, (title, study) in zip(axes, studies.items(), strict=True):
        plot_monte_carlo(study, ax).set_title(title)
        ax.label_outer()
    _save(path, figure)


def _save(path: str, figure: Figure) -> None:
    with writing(path, binary=True) as stream:
        figure.savefig(stream, format=figure_format(path), dpi=110)

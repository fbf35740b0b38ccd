"""The plots of a reconstruction. The report gives each its own figure, and --plot stacks them."""

import functools
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._math.statistics import subsample
from .._math.types import Array
from .._products.pointing import pointing
from .._products.spin_state import SpinState, spin_state
from .canvas import Figure
from .momentum import Trend, momentum, on_the_sky
from .plots import comparison_marks
from .summary import Summary, shown_unit
from .time_axis import TimeAxis, real_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_POINTS = 6000
_WIDTH, _HEIGHT = 10.0, 2.4  # inches
_MAX_CONING = np.radians(30)  # in the median: a body that cones more is no spinner
_BARS: dict[str, Any] = {"markersize": 4, "capsize": 2, "linewidth": 1}
_COLORS = "#0072b2", "#d55e00", "#009e73"  # told apart with any colour vision


class Panel(NamedTuple):
    title: str
    caption: str
    draw: Callable[["Axes"], None]
    against_time: bool = True


def figure_of(panel: Panel) -> Figure:
    """Return a figure of one panel, for the report."""
    figure = Figure(
        figsize=(_WIDTH, _HEIGHT * (1.1 if panel.against_time else 1.5)), layout="constrained"
    )
    panel.draw(figure.subplots())
    # The same margins in all, so that their times line up.
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    if panel.against_time:
        box = figure.axes[0].get_position()
        figure.axes[0].set_position((0.09, box.y0, 0.76, box.height))
    return figure


def overview(summary: Summary, title: str) -> Figure:
    """Return one figure of all the panels, under the title and the verdict."""
    found = panels(summary)
    figure = Figure(figsize=(_WIDTH, 1 + _HEIGHT * max(len(found), 1)), layout="constrained")
    for row, panel in enumerate(found, 1):
        panel.draw(ax := figure.add_subplot(len(found), 1, row))
        ax.set_title(panel.title, loc="left", fontsize="medium", parse_math=False)
    heading = f"{title}\n{textwrap.fill(summary.verdict, 110)}"
    figure.suptitle(heading, fontsize="medium", parse_math=False)
    return figure


def panels(summary: Summary) -> list[Panel]:
    """Return the panels for which there is something to draw."""
    plots, result, found = _Plots(summary), summary.result, []
    tracked = bool(result.track.tracking.any())
    if tracked:
        found += [
            Panel("Body rates", "The angular velocity in the body frame.", plots.rates),
            Panel(
                "Magnitude of the rate",
                "The size of that angular velocity.",
                plots.speed,
            ),
            Panel(
                "Uncertainty of the attitude",
                "The 1-sigma angle over all three axes, from the fit's covariance.",
                plots.uncertainty,
            ),
        ]
    if summary.comparison is not None and summary.comparison.mounting is not None:
        caption = "The angle to the other attitude, and what the mounting and the delay leave."
        found.append(Panel("Comparison", caption, plots.comparison))
    if plots.spin is not None:
        caption = "The angle from the angular momentum to the principal axis that circles it."
        found += [
            Panel("Spin period", "The time of one turn.", plots.period),
            Panel("Coning angle", caption, plots.coning),
        ]
    found += [
        Panel(
            f"Residuals of {name}",
            "Each reading less the fit's prediction. Outliers may lie beyond the axis.",
            functools.partial(plots.residuals, name),
        )
        for name in summary.details.sensors
    ]
    if result.strengths is not None and tracked:
        found.append(
            Panel("Magnetometer bias", "Its change about its mean, steps included.", plots.bias)
        )
    if result.strengths is not None and not result.track.tracking.all():
        caption = "The calibrated magnitude less the model's. This check needs no attitude."
        found.append(Panel("Field magnitude", caption, plots.magnitude))
    if summary.has_momentum and summary.orbit is not None:
        caption = "The angles from the angular momentum to the Sun and to the Earth's centre."
        found.append(Panel("Sun and nadir angles", caption, plots.aspects))
    if tracked and summary.orbit is not None:
        caption = "The angles from it to the Sun, to the Earth's centre and to the velocity."
        found += [
            Panel(f"Pointing of {name}", caption, functools.partial(plots.boresight, name))
            for name in summary.boresights
        ]
    if (trend := summary.trend) is not None:
        caption = f"The bars are 1 sigma. {trend.of_the_rate}"
        found.append(
            Panel("Trend of the rate", caption, functools.partial(plots.rate_trend, trend))
        )
    if trend is not None and trend.of_the_axis:
        draw = functools.partial(plots.axis_trend, trend)
        caption = f"The bars are 1 sigma. {trend.of_the_axis}"
        found.append(Panel("Trend of the angular momentum", caption, draw))
    if summary.has_momentum:
        caption = "The direction of the angular momentum, which only a torque can move."
        found.append(Panel("Angular momentum on the sky", caption, plots.sky, against_time=False))
    return found


class _Plots:
    def __init__(self, summary: Summary) -> None:
        """Choose the rows to draw: all of them, those tracked, and those that nothing steers."""
        self._summary, self._axis, self._track = summary, TimeAxis(summary), summary.result.track
        rows = subsample(np.arange(len(self._track)), _MAX_POINTS)
        self._rows: Array = np.union1d(
            rows, np.flatnonzero(np.diff(self._track.segment))[:, None] + [0, 1]
        )
        self._known = self._rows[self._track.tracking[self._rows]]
        self._free, t = self._known, self._track.time  # of a controller
        for pass_ in (pass_ for pass_ in summary.passes if pass_.controlled):
            self._free = self._free[(t[self._free] < pass_.start) | (t[self._free] > pass_.stop)]

    @functools.cached_property
    def spin(self) -> SpinState | None:
        """The spin at the rows that nothing steers, if the body is a spinner."""
        if self._summary.orbit is None:
            return None
        spin = spin_state(self._track[self._free], self._summary.orbit)
        return spin if 2 * (spin.coning < _MAX_CONING).sum() > len(self._free) else None

    def period(self, ax: "Axes") -> None:
        assert self.spin is not None
        self._lines(ax, self._spread(self.spin.period[:, None], self._free), [None], "s")
        ax.ticklabel_format(axis="y", useOffset=False)

    def coning(self, ax: "Axes") -> None:
        assert self.spin is not None
        degrees = np.degrees(self.spin.coning)[:, None]
        self._lines(ax, self._spread(degrees, self._free), [None], "deg")
        top = max(1.1 * np.nanmax(degrees), 1)
        ax.set_ylim(-0.02 * top, top)

    def comparison(self, ax: "Axes") -> None:
        comparison = self._summary.comparison
        assert comparison is not None
        comparison_marks(ax, comparison, self._axis.places(comparison.time))
        self._axis.decorate(ax, "deg")

    def rates(self, ax: "Axes") -> None:
        self._lines(ax, np.degrees(self._track.angular_velocity[self._rows]), "xyz", "deg/s")

    def speed(self, ax: "Axes") -> None:
        speeds = np.linalg.norm(self._track.angular_velocity[self._rows], axis=1, keepdims=True)
        self._lines(ax, np.degrees(speeds), [None], "deg/s")
        ax.ticklabel_format(axis="y", useOffset=False)

    def uncertainty(self, ax: "Axes") -> None:
        variances = np.einsum("nii->n", self._track.covariance[self._rows, :3, :3])
        self._lines(ax, np.degrees(np.sqrt(variances))[:, None], [None], "deg")
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])

    def residuals(self, name: str, ax: "Axes") -> None:
        t, values, unit = self._summary.details.sensors[name][:3]
        factor, unit = shown_unit(unit)
        self._dots(ax, t, values * factor, unit)

    def magnitude(self, ax: "Axes") -> None:
        strengths = self._summary.result.strengths
        assert strengths is not None
        rows = subsample(np.arange(len(strengths.t)), _MAX_POINTS)
        residual = strengths.calibrated[rows] - strengths.model[rows]
        self._dots(ax, strengths.t[rows], residual[:, None], "nT")

    def bias(self, ax: "Axes") -> None:
        calibration = self._summary.result.calibration
        assert calibration is not None
        biases = calibration.bias_at(self._track.time[self._known]) @ calibration.matrix.T
        self._lines(ax, self._spread(biases - biases.mean(axis=0), self._known), "xyz", "nT")

    def aspects(self, ax: "Axes") -> None:
        """Draw the angles from the angular momentum to the Sun and to the nadir."""
        orbit = self._summary.orbit
        assert orbit is not None
        t, along = self._track.time[self._free], momentum(self._summary.result, self._free)
        position = orbit.position(t)
        targets = np.stack([orbit.sun(t), -position / np.linalg.norm(position, axis=1)[:, None]], 1)
        angles = np.degrees(np.arccos(np.vecdot(targets, along[:, None]).clip(-1, 1)))
        self._lines(ax, self._spread(angles, self._free), ["Sun", "nadir"], "deg")
        ax.set(ylim=(0, 180), yticks=range(0, 181, 45))

    def boresight(self, name: str, ax: "Axes") -> None:
        summary = self._summary
        assert summary.orbit is not None
        few = summary.result.at(self._track.time[self._rows])
        found = pointing(few, summary.orbit, summary.boresights[name])
        angles = np.degrees([found.sun_angle, found.nadir_angle, found.ram_angle]).T
        self._lines(ax, angles, ["Sun", "nadir", "velocity"], "deg")
        ax.set(ylim=(0, 180), yticks=range(0, 181, 45))

    def rate_trend(self, trend: Trend, ax: "Axes") -> None:
        places = real_times(ax, trend.times, self._summary.dated)
        ax.errorbar(places, trend.rates, trend.rate_sigmas, fmt="o", color=_COLORS[0], **_BARS)
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set_ylabel("deg/s")

    def axis_trend(self, trend: Trend, ax: "Axes") -> None:
        """Draw each pass's right ascension and declination of the angular momentum."""
        places = real_times(ax, trend.axis_times, self._summary.dated)
        ascension, declination = on_the_sky(trend.axes).T
        wide = np.minimum(trend.axis_sigmas / np.cos(np.radians(declination)), 180)
        series = (np.unwrap(ascension, period=360), wide), (declination, trend.axis_sigmas)
        for values, label, color in zip(series, ("RA", "Dec"), _COLORS, strict=False):
            ax.errorbar(places, *values, fmt="o", color=color, label=label, **_BARS)
        ax.set_ylabel("deg")
        ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1), frameon=False)

    def sky(self, ax: "Axes") -> None:
        """Draw the path of the angular momentum on the sky, coloured by time."""
        directions, t = momentum(self._summary.result, self._free), self._track.time[self._free]
        (ascension, declination), middle = (
            on_the_sky(directions).T,
            on_the_sky(directions.mean(0)[None]),
        )
        ascension = (ascension - middle[0, 0] + 180) % 360 + middle[0, 0] - 180
        unit, name = (86400, "days") if np.ptp(t) > 2 * 86400 else (60, "minutes")
        dots = ax.scatter(
            ascension, declination, 6, (t - t[0]) / unit, linewidths=0, rasterized=True
        )
        ax.figure.colorbar(dots, ax=ax, label=f"{name} since\n{self._summary.when(t[0])}")
        ax.xaxis.set_major_formatter(lambda angle, _: f"{angle % 360:.7g}")
        ax.ticklabel_format(axis="y", useOffset=False)
        ax.set(xlabel="right ascension (deg)", ylabel="declination (deg)")
        ax.grid(alpha=0.3)

    def _spread(self, known: Array, rows: Array) -> Array:
        """Return values for all the rows that are drawn, with NaN but at these."""
        values = np.full((len(self._rows), known.shape[1]), np.nan)
        values[self._rows.searchsorted(rows)] = known
        return values

    def _lines(
        self, ax: "Axes", values: Array, labels: "str | list[str] | list[None]", unit: str
    ) -> None:
        places, values = self._axis.line(self._track.time[self._rows], values)
        for column, label, color in zip(values.T, labels, _COLORS, strict=False):
            ax.plot(places, column, color=color, linewidth=0.8, label=label)
        self._axis.decorate(ax, unit)

    def _dots(self, ax: "Axes", t: Array, values: Array, unit: str) -> None:
        """Draw each column as dots, on a scale that outliers do not stretch."""
        labels = "xyz" if values.shape[1] == 3 else [None] * values.shape[1]
        size = 1.5 if len(t) > 1000 else 3
        for column, label, color in zip(values.T, labels, _COLORS, strict=False):
            ax.plot(
                self._axis.places(t),
                column,
                ".",
                color=color,
                markersize=size,
                markeredgewidth=0,
                label=label,
                rasterized=True,
            )
        if reach := min(3 * float(np.quantile(np.abs(values), 0.9)), 1.1 * np.abs(values).max()):
            ax.set_ylim(-reach, reach)
        self._axis.decorate(ax, unit)

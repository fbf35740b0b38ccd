"""The two filters of `spinfilter track`, behind one interface, and what a run writes at its end."""

import abc
from typing import Any

import click
import numpy as np

from .._data.track import Track
from .._io.reader import Measurements
from .._report.comparison import Comparison, compare
from . import report
from .compile_ahead import compiling_ahead
from .inputs import ModelOptions, ReadingOptions, given
from .model_files import ModelFiles
from .outputs import OutputOptions
from .telemetry import Input, RawOptions, with_references
from .terminal import ExitCode, progress


class Tracker(abc.ABC):
    outputs: OutputOptions
    loop: Any
    orbit: Any = None  # known once rows have been read
    _input: Input

    @abc.abstractmethod
    def read(self, reading: ReadingOptions) -> Measurements:
        """Return the rows, on the filter's clock."""

    @abc.abstractmethod
    def start(self) -> None:
        """Make a new filter, for the rows that were read."""

    @abc.abstractmethod
    def run(self, data: Measurements, **how: Any) -> Track:
        """Return the states for these rows, going on from any before them."""

    @abc.abstractmethod
    def conclude(self) -> None:
        """Save what the filter has learnt, or raise its refusal of the options."""

    def track_files(self, reading: ReadingOptions) -> ExitCode:
        """Return the exit code, after tracking a whole record and writing every output."""
        data = self.read(reading)
        ephemeris = self.outputs.ephemeris_arguments(data, self.orbit)
        self.start()
        with progress("Tracking", measured=True) as done:
            track = self.run(data, progress=done)
        self.conclude()
        self.outputs.write_tables(track, data, self.orbit)
        self.outputs.write_ephemerides(track, ephemeris)
        counts = len(track), int(track.tracking.sum()), data.skipped
        comparison = self._input.compared and compare(track, *self._input.compared)
        return self.present(track, track, counts, time_texts(track, data), comparison)

    def present(
        self,
        latest: Track,
        plotted: Track,
        rows: tuple[int, int, int],
        texts: dict[float, str],
        comparison: Comparison | None = None,
    ) -> ExitCode:
        """Return the exit code, after the plot and summary. `rows`: all, tracked and skipped."""
        counts: dict[str, Any] = dict(zip(("epochs", "tracked", "skipped"), rows, strict=True))
        counts |= {"rejected": self.loop.rejected, "left_out": self.loop.left_out}
        if self.outputs.plot:
            from .figures import save_track

            save_track(self.outputs.plot, plotted, comparison=comparison)
        if self.outputs.as_json:
            click.echo(
                report.to_json(
                    report.track_fields(latest, counts) | report.comparison_fields(comparison)
                )
            )
        else:
            click.echo(
                report.track_text(latest, counts, texts, comparison), err="-" in self.outputs.output
            )
        return ExitCode.OK if counts["tracked"] else ExitCode.UNDECIDED


def time_texts(track: Track, data: Measurements) -> dict[float, str]:
    """Return the times of the events and of the last row, as the input wrote them."""
    times = [*(event.time for event in track.events), track.time[-1]]
    return {t: data.time_text[min(data.t.searchsorted(t), len(data) - 1)] for t in times}


class VectorTracker(Tracker):
    """`SpinFilter`, on a table with references."""

    def __init__(
        self,
        model: ModelOptions,
        outputs: OutputOptions,
        time_offset: float | None,
        window: int | None,
        smooth: bool,
        **tuning: Any,
    ) -> None:
        from .._initializer import SpinInitializer, TumbleInitializer

        kind = TumbleInitializer if model.tumbling else SpinInitializer
        self._initializer = kind(**model.arguments(), **given(window=window))
        self.outputs, self._model, self._tuning = outputs, model, given(**tuning)
        self._offset, self._smooth = time_offset or 0.0, smooth
        self.start()  # a bad option is refused before the reading

    def read(self, reading: ReadingOptions) -> Measurements:
        self._input = with_references(reading, self.outputs, self._offset)
        self._model.sigma_of(self._input.data)  # a pipe skips a damaged name
        return self._input.data

    def start(self) -> None:
        from .._spin_filter import SpinFilter

        self.loop = SpinFilter(self._initializer, **self._tuning)

    def run(self, data: Measurements, **how: Any) -> Track:
        samples = data.t, data.body, data.reference, self._model.sigma_of(data)
        return self.loop.run(*samples, smooth=self._smooth, **how)  # type: ignore[no-any-return]

    def conclude(self) -> None:
        if self.loop.refusal is not None:
            raise self.loop.refusal


class RawTracker(Tracker):
    """`TelemetryFilter`, on raw telemetry."""

    def __init__(
        self, model: ModelOptions, outputs: OutputOptions, raw: RawOptions, kept: ModelFiles
    ) -> None:
        self.outputs, self._typed, self._raw, self._kept = raw.framed(outputs), outputs, raw, kept
        known = {"inertia": model.inertia, "inertia_sigma": model.inertia_sigma}
        self._known = given(**known, model=kept.load())

    def read(self, reading: ReadingOptions) -> Measurements:
        self._input = self._raw.read(reading, self._typed)
        self.orbit = self._input.orbit
        return self._input.data

    def start(self) -> None:
        from .._reconstruct.live.telemetry_filter import TelemetryFilter

        found = self._input.arguments
        self._names: dict[str, Any] = {
            "photodiodes": {diode.name: diode.normal for diode in found["photodiodes"]},
            **{kind: {e.name: e.axis for e in found[kind]} for kind in ("wheels", "torquers")},
            **{kind: [e.name for e in found[kind]] for kind in ("covariates", "magnetometers")},
        }
        if trackers := found["star_trackers"]:
            self._names["star_trackers"] = [tracker.name for tracker in trackers]
        self.loop = TelemetryFilter(self.orbit, **self._names, **self._known)

    def run(self, data: Measurements, **how: Any) -> Track:
        times, rows = np.unique(data.t, return_inverse=True)

        def readings(name: str, kind: str = "magnetometers") -> Any:
            table: Any = data.quaternion_xyzw if kind == "star_trackers" else data.body
            values, own = np.full((len(times), table.shape[1]), np.nan), data.sensor == name
            values[rows[own]] = table[own]
            return values if kind in ("magnetometers", "star_trackers") else values[:, 0]

        how |= {kind: {n: readings(n, kind) for n in names} for kind, names in self._names.items()}
        mag, sun, gyro = (readings(n) if n in data.sensor else None for n in ("mag", "sun", "gyro"))
        with compiling_ahead():
            return self.loop.run(times, mag, sun=sun, gyro=gyro, **how)  # type: ignore[no-any-return]

    def conclude(self) -> None:
        self._kept.save(self.loop.model)

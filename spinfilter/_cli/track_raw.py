"""spinfilter track, on raw telemetry: from files, or from a pipe as its rows arrive."""

import contextlib
import sys
from collections.abc import Callable
from dataclasses import replace
from typing import IO, Any

import numpy as np

from .._data.errors import InputError
from .._data.track import Track, empty_track
from .._io.pieces import Piece, pieces
from .._io.pointing import orbit_columns
from .._io.reader import Measurements
from .._io.track_csv import write_rows
from .._reconstruct.live.telemetry_filter import TelemetryFilter
from .inputs import ReadingOptions
from .options import axes
from .outputs import OutputOptions, is_ephemeris
from .telemetry import Input, RawOptions

_OF_A_TRACK = (
    *("time", "segment", "quaternion_xyzw", "angular_velocity", "covariance"),
    *("residual", "residual_sigma", "doubted"),
)
_OF_THE_DATA = "t", "sensor", "body", "reference", "time_text"


class RawTracker:
    """Each row uses only the readings up to its own time."""

    def __init__(self, given: Input, options: dict[str, Any]) -> None:
        """Make a filter for the sensors and actuators that the input has."""
        others, self.given = given.arguments, given
        self._scalars: dict[str, Any] = {
            "photodiodes": {diode.name: diode.normal for diode in others["photodiodes"]},
            "wheels": {wheel.name: wheel.axis for wheel in others["wheels"]},
            "torquers": {torquer.name: torquer.axis for torquer in others["torquers"]},
            "covariates": [covariate.name for covariate in others["covariates"]],
        }
        self._further = [sensor.name for sensor in others["magnetometers"]]
        options = options | self._scalars | {"magnetometers": self._further}
        self.loop = TelemetryFilter(others["reference"], **options)
        self._locks = 0

    def track(self, data: Measurements, progress: Callable[[float], object]) -> Track:
        """Return the states after feeding the filter these readings, a row an epoch."""
        times, starts = np.unique(data.t, return_index=True)
        track, loop = empty_track(times, None), self.loop
        for row, own in enumerate(np.split(np.arange(len(data.t)), starts[1:])):
            read, was = dict(zip(data.sensor[own], data.body[own], strict=True)), loop.events[-1:]
            logs = {
                kind: {name: read[name][0] for name in names if name in read}
                for kind, names in self._scalars.items()
            }
            logs["magnetometers"] = {name: read[name] for name in self._further if name in read}
            state = loop.step(
                times[row], read.get("mag"), sun=read.get("sun"), gyro=read.get("gyro"), **logs
            )
            self._locks += loop.tracking and loop.events[-1:] != was
            track.reasons[row] = state.reason
            if state.attitude is not None and state.time == times[row]:
                track.segment[row] = self._locks - 1
                track.quaternion_xyzw[row] = state.attitude.as_quat()
                track.angular_velocity[row] = state.angular_velocity
                track.covariance[row] = state.covariance
                track.residual[row], track.doubted[row] = state.residual, state.doubted
            progress(row / len(times))
        return replace(track, events=tuple(loop.events))


def follow_pipe(
    raw: RawOptions, reading: ReadingOptions, outputs: OutputOptions, options: dict[str, Any]
) -> tuple[RawTracker, Measurements, Track]:
    """Return the tracker and all the rows, after writing every table as the rows came."""
    latest: list[Input] = []

    def read(piece: Piece) -> Measurements:
        latest[:] = [raw.read(replace(reading, piece=piece), outputs)]
        return latest[0].data

    tracker, tables = None, []
    parts: list[tuple[Measurements, Track]] = []
    boresights = axes("--boresight", outputs.boresight)
    with contextlib.ExitStack() as stack:
        for data in pieces(sys.stdin.buffer, read):
            if tracker is None:
                tracker = RawTracker(latest[0], options)
                raw.framed(outputs).ephemeris_arguments(data, tracker.given.orbit)
                paths = [path for path in outputs.output if not is_ephemeris(path)]
                tables = [stack.enter_context(_opened(path)) for path in paths]
            track = tracker.track(data, lambda _: None)
            more = orbit_columns(track, tracker.given.arguments["reference"], boresights)
            for table in tables:
                write_rows(table, track, data, more, with_header=not parts)
                table.flush()
            parts.append((data, track))
    assert tracker is not None
    return tracker, *_joined(parts)


def _opened(path: str) -> contextlib.AbstractContextManager[IO[str]]:
    try:
        if path == "-":
            return contextlib.nullcontext(sys.stdout)
        return open(path, "w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None


def _joined(parts: list[tuple[Measurements, Track]]) -> tuple[Measurements, Track]:
    """Return the pieces as one record and one track, in time order, with one row a time."""
    sets, tracks = zip(*parts, strict=True)
    data = {name: np.concatenate([getattr(e, name) for e in sets]) for name in _OF_THE_DATA}
    rows = {name: np.concatenate([getattr(e, name) for e in tracks]) for name in _OF_A_TRACK}
    order, reasons = data["t"].argsort(kind="stable"), [r for e in tracks for r in e.reasons]
    kept = np.lexsort((rows["segment"] >= 0, rows["time"]))
    kept = kept[np.diff(rows["time"][kept], append=np.inf) > 0]
    return (
        replace(sets[-1], **{name: values[order] for name, values in data.items()}),
        replace(
            tracks[-1],
            reasons=[reasons[row] for row in kept],
            **{name: values[kept] for name, values in rows.items()},
        ),
    )

"""spinfilter track"""

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from . import inputs
from .command import Command, pass_over, pass_over_axis_sigma, under
from .model_files import ModelFiles, model_file_options
from .options import (
    axis_sigma_option,
    fit_options,
    flag,
    inertia_options,
    json_option,
    motion_options,
    option,
    output_options,
    plot_option,
    rate_noise_option,
    reading_options,
    solver_options,
)
from .outputs import OutputOptions
from .telemetry import RawOptions, raw_options
from .terminal import ExitCode, progress

if TYPE_CHECKING:
    from .._data.track import Track
    from .._io.reader import Measurements

_EPILOG = """\b
Examples:
  spinfilter track run.csv --sigma-deg 1 --output track.csv --plot track.png
  spinfilter track orbit.csv --spin-axis auto --rate-noise 1e-4 --smooth
  spinfilter track run.csv --spin-axis z --inertia 10,11,15 --frame EME2000 \\
      --time-origin 2024-01-01T00:00:00Z --output run.aem
  decoder | spinfilter track - --tle sat.tle --magnetometer mx,my,mz --model sat.json

The exit code is 0 if any of the file was tracked, 3 if none was, and 2 for bad input.
"""
_VECTORS, _RAW = "For a table with references only", "Raw telemetry"


@click.command(cls=Command, epilog=_EPILOG, short_help="Follow the attitude through a file.")
@under(_RAW, raw_options, model_file_options)
@under(
    _VECTORS,
    motion_options("x, unless the data refute it"),
    axis_sigma_option(2),
    fit_options("reject"),
    solver_options,
    option(
        "--window",
        click.IntRange(min=2),
        "EPOCHS",
        "The fewest that a start is solved from.  [default: 10; for a tumble 12]",
    ),
    option("--max-window", int, "EPOCHS", "The most that it may grow to.  [default: 5000]"),
    rate_noise_option("1e-5"),
    flag("--smooth", "Use later samples too, as reconstruct always does."),
)
@under("Spacecraft", inertia_options)
@under("Output", output_options, plot_option, json_option)
@under("Input files", reading_options)
def track(config: str | None, **options: Any) -> ExitCode:
    """Run the filter through FILE (- for standard input), starting and restarting it as needed.

    FILE is a table as for `spinfilter solve`, or raw telemetry as for `spinfilter reconstruct`.
    Raw telemetry from standard input is written row by row, as soon as each has been read.
    """
    from . import report

    if is_raw := any(options[name] for name in ("tle", "position", "magnetometer", "sun_sensor")):
        because = (
            "is for a table with references. Only --inertia constrains the raw sensors' filter."
        )
        pass_over(options, _VECTORS, "sensor_columns", because=because)
    else:
        pass_over(options, "model", "save_model", because="is for raw sensors, with their orbit.")
        pass_over_axis_sigma(options)
    model = inputs.take(inputs.ModelOptions, options)
    reading, kept = inputs.take(inputs.ReadingOptions, options), inputs.take(ModelFiles, options)
    outputs, raw = inputs.take(OutputOptions, options), inputs.take(RawOptions, options)
    kept.check([*reading.files, raw.tle, config], [*outputs.files], outputs.plot)
    if is_raw:
        if reading.files == ("-",) and not (outputs.output or outputs.as_json):
            outputs = replace(outputs, output=("-",))
        result, data, ephemeris, counts = _raw(model, reading, outputs, raw, kept)
    else:
        result, data, ephemeris, counts = _calibrated(
            model, reading, outputs, raw.time_offset, **options
        )
    outputs.write_ephemerides(result, ephemeris)
    if outputs.plot:
        from .figures import save_track

        save_track(outputs.plot, result)
    if outputs.as_json:
        click.echo(report.to_json(report.track_fields(result, data.skipped, *counts)))
    else:
        click.echo(
            report.track_text(result, *counts, data.t, data.time_text), err="-" in outputs.output
        )
    return ExitCode.OK if result.tracking.any() else ExitCode.UNDECIDED


class _Run(NamedTuple):
    """Its tables are written."""

    track: "Track"
    data: "Measurements"
    ephemeris: dict[str, Any]
    counts: tuple[int, dict[str, int]]  # of the samples rejected, and left out


def _raw(
    model: inputs.ModelOptions,
    reading: inputs.ReadingOptions,
    outputs: OutputOptions,
    raw: RawOptions,
    kept: ModelFiles,
) -> _Run:
    """Return the run of `TelemetryFilter` on raw telemetry, with its tables and model written."""
    from .compile_ahead import compiling_ahead
    from .track_raw import RawTracker, follow_pipe

    options = inputs.given(
        inertia=model.inertia, inertia_sigma=model.inertia_sigma, model=kept.load()
    )
    framed = raw.framed(outputs)
    if reading.files == ("-",) and raw.tle:
        tracker, data, result = follow_pipe(raw, reading, outputs, options)
        ephemeris = framed.ephemeris_arguments(data, tracker.given.orbit)
    else:
        given = raw.read(reading, outputs)
        data, ephemeris = given.data, framed.ephemeris_arguments(given.data, given.orbit)
        tracker = RawTracker(given, options)
        with progress("Tracking", measured=True) as done, compiling_ahead():
            result = tracker.track(data, done)
        outputs.write_tables(result, data, given.orbit)
    kept.save(tracker.loop.model)
    return _Run(result, data, ephemeris, (tracker.loop.rejected, {}))


def _calibrated(
    model: inputs.ModelOptions,
    reading: inputs.ReadingOptions,
    outputs: OutputOptions,
    time_offset: float | None,
    window: int | None,
    smooth: bool,
    **tuning: Any,
) -> _Run:
    """Return the run of `SpinFilter` on a table with references, with its tables written."""
    from .._initializer import SpinInitializer, TumbleInitializer
    from .._spin_filter import SpinFilter

    kind = TumbleInitializer if model.tumbling else SpinInitializer
    loop = SpinFilter(
        kind(**model.arguments(), **inputs.given(window=window)), **inputs.given(**tuning)
    )
    data = reading.measurements()
    if time_offset:
        data = replace(data, t=data.t + time_offset)
    samples = data.t, data.body, data.reference, model.sigma_of(data)
    ephemeris = outputs.ephemeris_arguments(data, None)
    with progress("Tracking", measured=True) as done:
        result = loop.run(*samples, smooth=smooth, hindsight=True, progress=done)
    if loop.refusal is not None:
        raise loop.refusal
    outputs.write_tables(result, data, None)
    return _Run(result, data, ephemeris, (loop.rejected, loop.left_out))

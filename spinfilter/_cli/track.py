"""spinfilter track"""

import contextlib
import os
import sys
from dataclasses import replace
from typing import Any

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
from .terminal import ExitCode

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
    Standard input is tracked and written row by row, until it ends or a signal comes.
    """
    from .pipe.follow import track_pipe
    from .trackers import RawTracker, Tracker, VectorTracker

    if is_raw := any(
        options[name] for name in ("tle", "position", "magnetometer", "sun_sensor", "star_tracker")
    ):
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
    # A table with references that is redirected from a file is whole, and may be in any order.
    is_pipe = reading.files == ("-",) and (is_raw or not _is_redirected())
    if is_pipe and not (outputs.output or outputs.as_json):
        outputs = replace(outputs, output=("-",))
    tracker: Tracker = (
        RawTracker(model, outputs, raw, kept)
        if is_raw
        else VectorTracker(model, outputs, raw.time_offset, **options)
    )
    # Smoothing, an orbit through the positions and a comparison need the later rows.
    if is_pipe and not (options["smooth"] or raw.position or outputs.compare):
        return track_pipe(tracker, reading)
    return tracker.track_files(reading)


def _is_redirected() -> bool:
    with contextlib.suppress(OSError):
        return os.path.isfile(sys.stdin.buffer.fileno())
    return False

"""spinfilter track"""

from dataclasses import replace
from typing import Any

import click

from . import inputs
from .options import (
    json_option,
    model_options,
    output_options,
    plot_option,
    reading_options,
    tracking_options,
)
from .outputs import OutputOptions
from .telemetry import RawOptions, raw_options
from .terminal import ExitCode, progress

_EPILOG = """\b
Examples:
  spinfilter track run.csv --sigma-deg 1 --output track.csv --plot track.png
  spinfilter track orbit.csv --spin-axis auto --rate-noise 1e-4 --smooth
  spinfilter track run.csv --spin-axis z --inertia 10,11,15 --frame EME2000 \\
      --time-origin 2024-01-01T00:00:00Z --output run.aem

The exit code is 0 if any of the file was tracked, 3 if none was, and 2 for bad input.
"""


@click.command(epilog=_EPILOG, short_help="Follow the attitude through a file.")
@raw_options
@model_options
@tracking_options
@output_options
@plot_option
@json_option
@reading_options
def track(
    window: int | None,
    max_window: int | None,
    rate_noise: float | None,
    smooth: bool,
    config: str | None,
    **options: Any,
) -> ExitCode:
    """Run the filter through FILE (- for standard input), starting and restarting it as needed.

    FILE is a table as for `spinfilter solve`, or raw telemetry as for `spinfilter reconstruct`.
    """
    from .._filter import SpinFilter
    from .._tracking.initializer import SpinInitializer, TumbleInitializer
    from . import report

    model, reading = (
        inputs.take(inputs.ModelOptions, options),
        inputs.take(inputs.ReadingOptions, options),
    )
    outputs, raw = inputs.take(OutputOptions, options), inputs.take(RawOptions, options)
    inputs.check_outputs([*reading.files, raw.tle, config], *outputs.files, plot=outputs.plot)
    counts: tuple[int, dict[str, int]] = 0, {}
    if raw.has_orbit or raw.magnetometer or raw.sun_sensor:
        from .track_raw import tracked

        if smooth or inputs.given(
            **vars(model) | {"inertia": None}, window=window, noise=rate_noise
        ):
            raise click.UsageError("With raw sensors, only --inertia constrains the filter.")
        given, outputs = raw.read(reading, outputs), raw.framed(outputs)
        data, orbit = given.data, given.orbit
        ephemeris = outputs.ephemeris_arguments(data, orbit)
        with progress("Tracking", measured=True) as done:
            result = tracked(given, model.inertia, done)
    else:
        kind = TumbleInitializer if model.tumbling else SpinInitializer
        initializer = kind(**model.arguments(), **inputs.given(window=window))
        loop = SpinFilter(initializer, **inputs.given(rate_noise=rate_noise, max_window=max_window))
        data, orbit = reading.measurements(), None
        if raw.time_offset:
            data = replace(data, t=data.t + raw.time_offset)
        sigma, ephemeris = model.sigma_of(data), outputs.ephemeris_arguments(data, orbit)
        with progress("Tracking", measured=True) as done:
            result = loop.run(
                data.t,
                data.body,
                data.reference,
                sigma,
                smooth=smooth,
                hindsight=True,
                progress=done,
            )
        if loop.refusal is not None:
            raise loop.refusal
        counts = loop.rejected, loop.left_out
    outputs.write_tables(result, data, orbit)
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

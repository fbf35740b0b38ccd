"""spinfilter reconstruct"""

import os
import shlex
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from .._data.errors import InputError
from . import inputs
from .command import Command, pass_over, under
from .crossings import CrossingOptions, crossing_options
from .model_files import ModelFiles, model_file_options
from .options import (
    axes,
    fit_options,
    inertia_options,
    json_option,
    motion_options,
    option,
    output_options,
    plot_option,
    rate_noise_option,
    reading_options,
)
from .outputs import OutputOptions, is_ephemeris
from .telemetry import Input, RawOptions, despun_field, raw_options
from .terminal import ExitCode, progress

if TYPE_CHECKING:
    from .._reconstruct.results import Reconstruction

_OFFSET = (
    "The CSV keeps the input's own times. The summary, the report, the JSON and every ephemeris "
    "have {:+g} s added to them."
)
_EPILOG = """\b
Examples:
  spinfilter reconstruct raw.xlsx --tle sat.tle --columns t=timestamp \\
      --magnetometer mag_x,mag_y,mag_z --output attitude.csv --report report.html
  spinfilter reconstruct day1.xlsx day2.xlsx --config mission.toml --output attitude.aem
  spinfilter reconstruct raw.csv --config mission.toml --at photographs.txt --output -
  spinfilter reconstruct prepared.csv --json

The exit code is 0 if any of the record was tracked, 3 if none was, and 2 for bad input.
"""


@click.command(cls=Command, epilog=_EPILOG, short_help="From raw telemetry to an attitude history.")
@under(
    "Raw telemetry",
    raw_options,
    crossing_options,
    option("--wheel-inertia", float, "KGM2", "Of each rotor. The speeds are then in rad/s."),
)
@under("Spacecraft", model_file_options, inertia_options)
@under(
    "Output",
    output_options,
    option("--at", str, "FILE", "Write the attitude at these times, one a line."),
    option("--every", float, "SECONDS", "Write it at this step, through the gaps too."),
    option(
        "--despin",
        click.Choice(["EME2000", "ITRF", "ENU", "orbit"], case_sensitive=False),
        None,
        "Add to the CSV the calibrated field in this frame. ENU is east, north and up.",
    ),
    option("--report", str, "FILE.html", "Write a report with plots, as one file."),
    plot_option,
    json_option,
)
@under(
    "Search and fit",
    motion_options("auto"),
    fit_options("reject"),
    rate_noise_option("estimated"),
    option("--split-at", str, "TIME", "A known event, such as a despin.", multiple=True),
    option("--jobs", click.IntRange(min=1), "N", "Processes that search passes.  [default: 1]"),
)
@under("Input files", reading_options)
def reconstruct(
    at: str | None,
    every: float | None,
    report: str | None,
    jobs: int | None,
    rate_noise: float | None,
    config: str | None,
    split_at: tuple[str, ...],
    **options: Any,
) -> ExitCode:
    """Find the attitude through every pass of the files, choosing the settings from the data.

    With no sensor option, each FILE is a table as for `spinfilter track`, references included.
    """
    import numpy as np

    from .._reconstruct.reconstruct import reconstruct
    from . import times
    from .compile_ahead import compiling_ahead
    from .workers import workers

    if options["tle"] or options["position"]:
        pass_over(
            options, "sensor_columns", because="is for a table with references, and no orbit."
        )
    if at is not None or every is not None:
        pass_over(options, "despin", because="needs the samples' own times, not --at or --every.")
    elif not options["magnetometer"] or all(map(is_ephemeris, options["output"])):
        pass_over(options, "despin", because="needs --magnetometer, and a CSV as --output.")
    model = inputs.take(inputs.ModelOptions, options)
    options["axis"] = "z" if model.spin_axis in (None, "auto") else model.spin_axis
    options["crossings"] = inputs.take(CrossingOptions, options)
    reading = inputs.take(inputs.ReadingOptions, options)
    outputs, raw = inputs.take(OutputOptions, options), inputs.take(RawOptions, options)
    _check(outputs, raw, at, every, report)
    sources = [*reading.files, raw.tle, config, at]
    kept = inputs.take(ModelFiles, options)
    kept.check(sources, [*outputs.files, report], outputs.plot)
    earlier = kept.load()

    given, offset = raw.read(reading, outputs), raw.time_offset or 0.0
    data, vectors = given.data, given.vectors
    wanted = None if at is None else times.listed(at, reading, given, offset)
    if every is not None:
        times.regular(every, (data.t[-1], data.t[-1]), given, offset)  # a bad step is refused now
    outputs = raw.framed(outputs)
    ephemeris = outputs.ephemeris_arguments(data, given.orbit)
    events = times.events(split_at, reading, given, offset)
    is_outside = (events < data.t[0]) | (events > data.t[-1])
    if is_outside.any():
        span_text = f"from {data.time_text[0]} to {data.time_text[-1]}"
        because = f"{split_at[is_outside.argmax()]} is outside the record, which is {span_text}."
        pass_over({}, "split_at", because=because)
    arguments = inputs.given(**vars(model), rate_noise=rate_noise, split_at=events[~is_outside])
    arguments |= given.arguments | _sigmas(model, given)
    with (
        workers(jobs or 1) as executor,
        progress("Reconstructing", measured=True) as done,
        compiling_ahead(),
    ):
        arguments |= {"progress": done, "executor": executor, "model": earlier}
        if raw.magnetometer or raw.sun_sensor or not raw.has_orbit:
            result = reconstruct(vectors.t, vectors.body, sensor=vectors.sensor, **arguments)
        else:
            result = reconstruct(None, None, **arguments)
    if kept.save_model:
        kept.save(result.model)

    if every is not None:
        tracked = [p for p in result.passes if p.tracked] or result.passes
        span = tracked[0].start, tracked[-1].stop
        wanted = times.regular(every, span, given, offset)
        if not len(wanted.t) and not all(map(is_ephemeris, outputs.output)):
            raise InputError(f"no multiple of --every {every:g} is within the record")
    track = result.track if wanted is None else result.at(wanted.t)
    despun = options["despin"] and despun_field(result, given, options["despin"])
    outputs.write_tables(track, data if wanted is None else wanted.text, given.orbit, despun=despun)
    if ephemeris and wanted is not None:
        # At a regular step, it still reaches both ends of the record.
        track = track if every is None else result.at(np.union1d(wanted.t, span))
        ephemeris = _from_first_row(ephemeris, data)
    outputs.write_ephemerides(track, ephemeris)
    _present(
        result, given, outputs, report, [path for path in (*sources, kept.model) if path], offset
    )
    return ExitCode.OK if result.track.tracking.any() else ExitCode.UNDECIDED


def _check(
    outputs: OutputOptions, raw: RawOptions, at: str | None, every: float | None, report: str | None
) -> None:
    """Refuse options that contradict each other."""
    raw.framed(outputs)
    if at is not None and every is not None:
        raise click.UsageError("Give --at or --every, and not both.")
    if (at is not None or every is not None) and not outputs.output:
        raise click.UsageError("--at and --every need --output, which may be - for the screen.")
    if report == "-":
        raise click.UsageError("--report needs the name of a file.")


def _sigmas(model: inputs.ModelOptions, given: Input) -> dict[str, Any]:
    """Return the arguments that --sigma-deg sets. One number is for the vectors, if any."""
    from .._io.names import folded

    further = {kind: given.arguments.get(kind, []) for kind in ("crossings", "star_trackers")}
    names = [folded(sensor.name) for sensors in further.values() for sensor in sensors]
    sigma = model.sigma
    if isinstance(sigma, dict):
        own = {folded(name): value for name, value in sigma.items()}
        sigma = {name: value for name, value in sigma.items() if folded(name) not in names} or None
    else:
        own = {} if len(given.vectors) or sigma is None else dict.fromkeys(names, sigma)
    return {
        kind: [replace(sensor, sigma=own.get(folded(sensor.name))) for sensor in sensors]
        for kind, sensors in further.items()
    } | {
        "sigma": replace(model, sigma=sigma).sigma_of(given.vectors) if len(given.vectors) else None
    }


def _from_first_row(aem: dict[str, Any], data: Any) -> dict[str, Any]:
    """Return the arguments of an ephemeris, with its time origin fixed in TAI.

    Dates count every second from the record's first row, which the output may not have.
    """
    import datetime

    from .._io.instants import origin_of

    if not data.dated:
        return aem
    zero = datetime.datetime(1970, 1, 1) + datetime.timedelta(
        0, origin_of(data.t, "1970-01-01").tai
    )
    return aem | {"time_origin": zero, "time_scale": "tai"}


def _present(
    result: "Reconstruction",
    given: Input,
    outputs: OutputOptions,
    report: str | None,
    sources: list[str],
    offset: float,
) -> None:
    """Write the plot and the report, and print the summary or the JSON."""
    from .._report.comparison import compare
    from .._report.summary import Summary
    from .report import comparison_fields, reconstruction_fields, table_text, to_json
    from .summary import summary_text

    dated, title = given.data.dated, outputs.object_name or os.path.basename(sources[0])
    boresights, options = axes("--boresight", outputs.boresight), _options_given()
    comparison = given.compared and compare(result, *given.compared)
    summary = Summary(result, dated, boresights, comparison)
    if offset:
        options["times"] = _OFFSET.format(offset)
    if outputs.plot:
        from .figures import save_reconstruction

        save_reconstruction(outputs.plot, summary, title)
    if report:
        from .._report.html import write_report

        with progress("Writing the report"):
            write_report(
                report,
                result,
                title=title,
                inputs=sources,
                options=options,
                dated=dated,
                boresights=boresights,
                comparison=comparison,
            )
    if outputs.as_json:
        click.echo(
            to_json(
                reconstruction_fields(result, given.data.skipped) | comparison_fields(comparison)
            )
        )
    else:
        saved = bool(outputs.output or report)
        click.echo(summary_text(summary, saved), err="-" in outputs.output)
        if offset:
            click.echo(table_text([("times", _OFFSET.format(offset))]), err="-" in outputs.output)


def _options_given() -> dict[str, object]:
    """Return the command as it was typed, and the options that a config added."""
    context = click.get_current_context()
    found: dict[str, object] = {"command": shlex.join(["spinfilter", *context.find_root().obj])}
    for name, value in (context.default_map or {}).items():
        if context.get_parameter_source(name) == ParameterSource.DEFAULT_MAP:
            flag = next(p.opts[0] for p in context.command.params if p.name == name)
            found[flag] = " ".join(value) if isinstance(value, list) else value
    return found

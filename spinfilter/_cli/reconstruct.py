"""spinfilter reconstruct"""

import os
import shlex
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from .._data.errors import InputError
from . import inputs
from .command import Command, pass_over, under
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
from .telemetry import Input, RawOptions, raw_options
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
    option("--wheel-inertia", float, "KGM2", "Of each rotor. The speeds are then in rad/s."),
)
@under("Spacecraft", model_file_options, inertia_options)
@under(
    "Output",
    output_options,
    option("--at", str, "FILE", "Write the attitude at these times, one a line."),
    option("--every", float, "SECONDS", "Write it at this step, through the gaps too."),
    option("--report", str, "FILE.html", "Write a report with plots, as one file."),
    plot_option,
    json_option,
)
@under(
    "Search and fit",
    motion_options("auto"),
    fit_options("reject"),
    rate_noise_option("estimated"),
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
    model = inputs.take(inputs.ModelOptions, options)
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
    arguments = given.arguments | inputs.given(
        **vars(model) | {"sigma": model.sigma_of(vectors)}, rate_noise=rate_noise
    )
    with (
        workers(jobs or 1) as executor,
        progress("Reconstructing", measured=True) as done,
        compiling_ahead(),
    ):
        arguments |= {"sensor": vectors.sensor, "progress": done, "executor": executor}
        result = reconstruct(vectors.t, vectors.body, model=earlier, **arguments)
    if kept.save_model:
        kept.save(result.model)

    if every is not None:
        tracked = [p for p in result.passes if p.tracked] or result.passes
        span = tracked[0].start, tracked[-1].stop
        wanted = times.regular(every, span, given, offset)
        if not len(wanted.t) and not all(map(is_ephemeris, outputs.output)):
            raise InputError(f"no multiple of --every {every:g} is within the record")
    track = result.track if wanted is None else result.at(wanted.t)
    outputs.write_tables(track, data if wanted is None else wanted.text, given.orbit)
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
    from .._report.summary import Summary
    from .report import reconstruction_fields, table_text, to_json
    from .summary import summary_text

    dated, title = given.data.dated, outputs.object_name or os.path.basename(sources[0])
    boresights, options = axes("--boresight", outputs.boresight), _options_given()
    if offset:
        options["times"] = _OFFSET.format(offset)
    if outputs.plot:
        from .figures import save_reconstruction

        save_reconstruction(outputs.plot, Summary(result, dated, boresights), title)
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
            )
    if outputs.as_json:
        click.echo(to_json(reconstruction_fields(result, given.data.skipped)))
    else:
        saved = bool(outputs.output or report)
        click.echo(summary_text(Summary(result, dated), saved), err="-" in outputs.output)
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

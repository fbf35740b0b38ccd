"""spinfilter track"""

import sys
import warnings
from typing import TYPE_CHECKING, Any

import click

from .._base.errors import SpinfilterWarning
from . import inputs
from .options import Options, flag, json_option, model_options, option, plot_option, reading_options
from .terminal import ExitCode, progress

if TYPE_CHECKING:
    from .._files.reader import Measurements
    from .._filter import SpinFilter

_AEM_NAMES = ("frame", "object_name", "object_id", "originator")
_EPILOG = """\b
Examples:
  spinfilter track run.csv --sigma-deg 1 --output track.csv --plot track.png
  spinfilter track orbit.csv --spin-axis auto --rate-noise 1e-4 --smooth
  spinfilter track run.csv --spin-axis z --inertia 10,11,15 --frame EME2000 \\
      --time-origin 2024-01-01T00:00:00Z --output run.aem

The exit code is 0 if any of the file was tracked, 3 if none was, and 2 for bad input.
"""


@click.command(epilog=_EPILOG, short_help="Follow the attitude through a file.")
@model_options
@option(
    "--window",
    click.IntRange(min=2),
    "EPOCHS",
    "The least that a start is solved from.  [default: 10; for a tumble 12]",
)
@option("--max-window", int, "EPOCHS", "The most that it may grow to.  [default: 5000]")
@option("--rate-noise", float, "Q", "Random walk of the rate, rad/s/sqrt(s).  [default: 1e-5]")
@flag("--smooth", "Use later samples too, and fill in the rows before each lock.")
@option("--output -o", str, "FILE", "CSV, or a CCSDS AEM if it ends in .aem; - prints the CSV.")
@option("--frame", str, "NAME", "For an AEM: the inertial frame, such as EME2000 or TEME.")
@option("--time-origin", str, "DATE", "For an AEM: the UTC date and time of t = 0.")
@option("--object-name", str, "TEXT", "For an AEM.  [default: UNKNOWN]")
@option("--object-id", str, "TEXT", "For an AEM.  [default: UNKNOWN]")
@option("--originator", str, "TEXT", "For an AEM.  [default: SPINFILTER]")
@plot_option
@json_option
@reading_options
def track(**options: Any) -> ExitCode:
    """Run the filter through FILE (- for standard input), starting and restarting it as needed.

    FILE is a table as for `spinfilter solve`.
    """
    from .._files.aem import write_aem
    from .._files.track_csv import write_csv
    from . import report

    output = options["output"]
    if output == "-" and options["as_json"]:
        raise click.UsageError("--json and --output - both need standard output.")
    inputs.check_outputs(options["file"], output, plot=options["plot"])
    spin_filter = _filter(options)
    data, sigma = inputs.read(options)
    aem = _aem_arguments(options, data) if output and output.lower().endswith(".aem") else None
    with progress("Tracking", measured=True) as done:
        result = spin_filter.run(
            data.t,
            data.body,
            data.reference,
            sigma,
            smooth=options["smooth"],
            hindsight=True,
            progress=done,
        )
    if spin_filter.refusal is not None:
        raise spin_filter.refusal
    tracked = result.tracking.any()
    if output == "-":
        write_csv(sys.stdout, result, data)
    with progress("Writing"):
        if aem is not None and tracked:
            write_aem(output, result, **aem)
        elif aem is not None:
            warnings.warn(f"{output} is not written: nothing was tracked", SpinfilterWarning, 1)
        elif output not in (None, "-"):
            write_csv(output, result, data)
        if options["plot"]:
            from .figures import save_track

            save_track(options["plot"], result)
    if options["as_json"]:
        click.echo(report.to_json(report.track_fields(result, data.skipped, spin_filter.rejected)))
    else:
        text = report.track_text(result, spin_filter.rejected, data.t, data.time_text)
        click.echo(text, err=output == "-")
    return ExitCode.OK if tracked else ExitCode.UNDECIDED


def _filter(options: Options) -> "SpinFilter":
    from .._filter import SpinFilter
    from .._tracking.initializer import SpinInitializer, TumbleInitializer

    arguments = inputs.solver_arguments(options) | _given(options, "window")
    kind = TumbleInitializer if "max_rate" in arguments else SpinInitializer
    return SpinFilter(kind(**arguments), **_given(options, "rate_noise", "max_window"))


def _aem_arguments(options: Options, data: "Measurements") -> dict[str, Any]:
    from .._files.aem import header_values, origin_of

    if options["frame"] is None:
        raise click.UsageError("An AEM needs --frame, the inertial frame of the references.")
    origin = options["time_origin"]
    if data.dated and origin is not None:
        raise click.UsageError("The file has dates of its own; leave out --time-origin.")
    if data.dated:
        origin = "1970-01-01"
    origin_of(data.t, origin)
    if origin is None:
        message = "the times are taken as Unix time; for another epoch give --time-origin"
        warnings.warn(message, SpinfilterWarning, 1)
    return header_values(**_given(options, *_AEM_NAMES)) | {"time_origin": origin}


def _given(options: Options, *names: str) -> dict[str, Any]:
    return {name: options[name] for name in names if options[name] is not None}

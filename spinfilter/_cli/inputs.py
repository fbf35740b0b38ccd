"""From the options of `solve` and `track` to measurements and the arguments of a solver."""

import os
import sys
from typing import TYPE_CHECKING, Any

import click

from .._base.errors import InputError
from .options import Options
from .terminal import progress

if TYPE_CHECKING:
    from .._files.reader import Measurements

_SPIN_ONLY = ("spin_axis", "rate_bounds", "solver", "error_bounds")
_SHARED = ("axis_hint", "inertia", "max_rate", "odds", "reject_outliers")
_READING = ("columns", "encoding", "decimal", "day_first", "time_unit", "skip_zero")


def solver_arguments(options: Options) -> dict[str, Any]:
    """Only what the user gave, so that the library's defaults hold."""
    given = {name: options[name] for name in _SPIN_ONLY + _SHARED if options[name] is not None}
    if "max_rate" in given:
        if "inertia" not in given:
            raise click.UsageError("--max-rate solves a tumble, which needs --inertia.")
        for name in _SPIN_ONLY:
            if name in given:
                raise click.UsageError(f"--{name.replace('_', '-')} does not go with --max-rate.")
    return given


def read(options: Options) -> tuple["Measurements", Any]:
    """The measurements, and their sigma as the solvers take it."""
    from .._files.reader import read_measurements

    wide = {}
    for text in options["sensor_columns"]:
        sensor, _, names = text.partition("=")
        if sensor.strip() in wide:
            raise click.UsageError(f"--sensor-columns names {sensor!r} twice.")
        wide[sensor.strip()] = names.split(",")
    source = sys.stdin.buffer if options["file"] == "-" else options["file"]
    with progress("Reading"):
        data = read_measurements(
            source, sensor_columns=wide, **{name: options[name] for name in _READING}
        )
    sigma = options["sigma"]
    return data, data.sigma(sigma) if isinstance(sigma, dict) else sigma


def check_outputs(source: str | None, *outputs: str | None, plot: str | None = None) -> None:
    """Refuse now what would fail, or do harm, once the work is done."""
    from .._files.atomic import check_writable, is_pipe_or_device, same_file

    if plot is not None:
        from .figures import figure_format

        figure_format(plot)
    paths = [path for path in (*outputs, plot) if path is not None and path != "-"]
    for path in paths:
        if source is not None and same_file(path, 0 if source == "-" else source):
            raise InputError(f"{path} is the input, which is never overwritten")
        if not is_pipe_or_device(path):
            check_writable(path)
    if len(set(map(os.path.realpath, paths))) < len(paths) or outputs.count("-") > 1:
        raise InputError("two outputs have the same name")

"""spinfilter solve"""

from typing import Any

import click

from . import inputs
from .command import Command, pass_over_axis_sigma, under
from .options import (
    axis_sigma_option,
    fit_options,
    inertia_options,
    json_option,
    motion_options,
    option,
    plot_option,
    reading_options,
    solver_options,
)
from .terminal import ExitCode, progress

_EPILOG = """\b
Examples:
  spinfilter solve run.csv --spin-axis z --sigma-deg mag=0.5,sun=0.1
  spinfilter solve pass.csv --spin-axis auto --axis-hint -1,1,0.5 --plot fit.png
  spinfilter solve tumble.csv --inertia 10,11,15 --max-rate 1.5 --window 12

The exit code is 0 for the status ok, 3 for any other status, and 2 for bad input.
"""


@click.command(cls=Command, epilog=_EPILOG, short_help="Find one estimate from a file.")
@under("Motion", motion_options("x"), axis_sigma_option(0), inertia_options)
@under(
    "Fit",
    option("--window", click.IntRange(min=2), "EPOCHS", "Use only the newest.  [default: all]"),
    fit_options("keep"),
    solver_options,
)
@under("Output", plot_option, json_option)
@under("Input files", reading_options)
def solve(
    window: int | None, plot: str | None, as_json: bool, config: str | None, **options: Any
) -> ExitCode:
    """Find the attitude and spin rate that best fit FILE (- for standard input).

    FILE has the columns t, bx, by, bz, rx, ry, rz and perhaps sensor: the time, a vector measured
    in the body frame, and the same vector in the inertial frame.
    """
    import numpy as np

    from .._window.solve import solve_spin, solve_tumble
    from . import report

    pass_over_axis_sigma(options)
    model, reading = (
        inputs.take(inputs.ModelOptions, options),
        inputs.take(inputs.ReadingOptions, options),
    )
    arguments = model.arguments()
    inputs.check_outputs([*reading.files, config], plot=plot)
    data = reading.measurements()
    sigma, rows = model.sigma_of(data), data.t >= np.unique(data.t)[-(window or 0) :][0]
    samples = data.t[rows], data.body[rows], data.reference[rows]
    sigma = sigma[rows] if isinstance(sigma, np.ndarray) else sigma
    with progress("Solving"):
        solver: Any = solve_tumble if model.tumbling else solve_spin
        estimate = solver(*samples, sigma=sigma, **arguments)
    if plot:
        from .figures import save_estimate

        save_estimate(plot, estimate, samples, sigma=sigma, rate_bounds=model.rate_bounds)
    if as_json:
        click.echo(report.to_json(report.estimate_fields(estimate)))
    else:
        click.echo(report.estimate_text(estimate, data.time_text[-1]))
    return ExitCode.OK if estimate.ok else ExitCode.UNDECIDED

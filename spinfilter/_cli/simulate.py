"""spinfilter simulate"""

import math
import sys
from pathlib import Path
from typing import Any

import click

from . import inputs
from .options import INERTIA, Numbers, SigmaDegrees, option, seed_option
from .terminal import progress

_EPILOG = """\b
Examples:
  spinfilter simulate --output run.csv          (also writes run_truth.csv)
  spinfilter simulate --nutation-deg 3 --wild 0.05 --jump-at 60 -o hard.csv
  spinfilter simulate | spinfilter solve -
"""


@click.command(
    epilog=_EPILOG, short_help="Write simulated data.", context_settings={"show_default": True}
)
@option("--output -o", str, "FILE", "The measurements; - prints them.", default="-")
@option("--truth", str, "FILE", "The truth.  [default: beside --output, as NAME_truth.csv]")
@option("--duration", float, "SECONDS", "The time simulated.", default=120.0)
@option("--period", float, "SECONDS", "Between the samples of each sensor.", default=1.0)
@option("--spin-rate", float, "RAD_S", "About the major axis of inertia.", default=0.5)
@option("--inertia", Numbers(3, 9), "A,B,C", INERTIA, default="15,11,10")
@option("--nutation-deg", float, "DEG", "From that axis to the angular momentum.", default=0.0)
@option(
    "--sigma-deg sigma", SigmaDegrees(True), "DEG|mag=DEG,sun=DEG", "Noise per axis.", default="1"
)
@option("--jitter", float, "SECONDS", "The most that a sample is late.", default=0.0)
@option("--wild", float, "SHARE", "Of the samples, pointing anywhere.", default=0.0)
@option("--eclipse", Numbers(2), "START,END", "No sun between these times.", multiple=True)
@option("--jump-at", float, "SECONDS", "Knock the attitude and the rate.", multiple=True)
@seed_option
def simulate(**options: Any) -> None:
    """Simulate a torque-free spinner with a magnetometer (mag) and a sun sensor (sun)."""
    from .. import _simulation
    from .._files.atomic import is_pipe_or_device
    from .._files.simulation_csv import write_measurements, write_truth
    from . import scenario

    output, truth = options["output"], options["truth"]
    inputs.check_outputs(None, output, truth)
    if truth is None and output != "-" and not is_pipe_or_device(output):
        truth = str(Path(output).with_name(f"{Path(output).stem}_truth.csv"))
    with progress("Simulating"):
        simulation = _simulation.simulate(
            options["duration"],
            scenario.sensors(
                *map(options.__getitem__, ("sigma", "period", "jitter", "wild", "eclipse"))
            ),
            spin_rate=options["spin_rate"],
            inertia=options["inertia"],
            nutation=math.radians(options["nutation_deg"]),
            disturbances=[scenario.knock(time) for time in options["jump_at"]],
            seed=options["seed"],
        )
    for path, write in ((output, write_measurements), (truth, write_truth)):
        if path is not None:
            write(sys.stdout if path == "-" else path, simulation)
            if path != "-":
                click.echo(f"Wrote {len(simulation.t)} rows to {path}", err=True)

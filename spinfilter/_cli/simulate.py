"""spinfilter simulate"""

import sys
from pathlib import Path
from typing import Any

import click

from . import inputs
from .command import Command, under
from .options import flag, option, seed_option
from .scene import Scene, scene_options
from .terminal import progress

_EPILOG = """\b
Examples:
  spinfilter simulate --output run.csv          (also writes run_truth.csv)
  spinfilter simulate --nutation-deg 3 --wild 0.05 --jump-at 60 -o hard.csv
  spinfilter simulate --fault hold=5 --fault bias=0.05,0,0 -o faulty.csv
  spinfilter simulate --raw --duration 1200 -o raw.csv   (also writes raw.tle)
  spinfilter simulate --altitude 550 --inclination-deg 97.6 --duration 5700 -o orbit.csv
  spinfilter simulate | spinfilter solve -
"""


@click.command(
    cls=Command,
    epilog=_EPILOG,
    short_help="Write simulated data.",
    context_settings={"show_default": True},
)
@under(
    "Output",
    option("--output -o", str, "FILE", "The measurements; - prints them.", default="-"),
    option("--truth", str, "FILE", "The truth.  [default: beside --output, as NAME_truth.csv]"),
    option("--duration", float, "SECONDS", "The time simulated.", default=120.0),
    flag("--raw", "Raw telemetry. With no orbit given, a TLE goes beside it, as NAME.tle."),
)
@scene_options
@under(
    "Actuators, with --raw",
    flag("--wheels", "Three wheels of 2e-5 kg m² point z at the Earth, and slew in yaw."),
    flag("--torquers", "Torquers spin the body up about z, and later precess it."),
)
@seed_option
def simulate(
    output: str, truth: str | None, wheels: bool, torquers: bool, seed: int, **options: Any
) -> None:
    """Simulate a spacecraft with a magnetometer (mag) and a sun sensor (sun)."""
    from .._data.atomic import check_replaceable, is_ours, is_pipe_or_device, writing_together
    from .._io import simulation_csv
    from .._simulation.telemetry import TLE
    from .scenario import raw_flight

    scene = inputs.take(Scene, options)
    inputs.check_outputs([scene.tle], output, truth)
    beside = None if output == "-" or is_pipe_or_device(output) else Path(output)
    if scene.raw and (beside is None or scene.fault or scene.eclipse or scene.sun_boresight):
        raise click.UsageError(
            "--raw needs a file as --output, and takes no --fault, --eclipse or --sun-boresight."
        )
    if (wheels or torquers) and (
        not scene.raw or scene.jump_at or scene.period % 1 or scene.jitter
    ):
        raise click.UsageError(
            "--wheels and --torquers need --raw and a whole --period, and take no --jump-at or "
            "--jitter."
        )
    if truth is None and beside:
        truth = str(beside.with_name(f"{beside.stem}_truth.csv"))
        check_replaceable(truth, simulation_csv.TRUTH_HEADER)
    has_own_tle = scene.raw and scene.tle is None and scene.altitude is None
    tle = str(beside.with_suffix(".tle")) if has_own_tle and beside else None
    inputs.check_outputs([scene.tle], output, truth, tle)
    if tle is not None:
        check_replaceable(tle, TLE)
    with progress("Simulating"):
        raw = raw_flight(scene, seed, wheels, torquers) if scene.raw else None
        simulation = raw[0] if raw else scene.simulate(seed)
    with writing_together() as create:
        with create(sys.stdout if output == "-" else output) as stream:
            if raw:
                simulation_csv.write_telemetry(stream, simulation.t, *raw[1:])
            else:
                simulation_csv.write_measurements(stream, simulation)
        if tle is not None and not is_ours(tle, TLE):  # a user may have added sets
            with create(tle) as stream:
                stream.write(TLE)
        if truth is not None:
            with create(sys.stdout if truth == "-" else truth) as stream:
                simulation_csv.write_truth(stream, simulation)
    for path in (output, truth):
        if path not in (None, "-"):
            click.echo(f"Wrote {len(simulation.t)} rows to {path}", err=True)

"""spinfilter simulate"""

import math
import sys
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from . import inputs
from .command import Command, under
from .options import INERTIA, Numbers, SigmaDegrees, flag, option, seed_option
from .terminal import progress

if TYPE_CHECKING:
    from .._simulation.faults import Faults
    from .._simulation.simulate import Simulation
    from .._simulation.torques import Torques

_EPILOG = """\b
Examples:
  spinfilter simulate --output run.csv          (also writes run_truth.csv)
  spinfilter simulate --nutation-deg 3 --wild 0.05 --jump-at 60 -o hard.csv
  spinfilter simulate --fault hold=5 --fault bias=0.05,0,0 -o faulty.csv
  spinfilter simulate --raw --duration 1200 -o raw.csv   (also writes raw.tle)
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
    flag("--raw", "Raw telemetry along an orbit. Its TLE goes beside it, as NAME.tle."),
)
@under(
    "Motion",
    option("--spin-rate", float, "RAD_S", "About the major axis of inertia.", default=0.5),
    option("--inertia", Numbers(3, 9), "A,B,C", INERTIA, default="15,11,10"),
    option("--nutation-deg", float, "DEG", "From that axis to the momentum.", default=0.0),
    option("--angular-velocity", Numbers(3), "X,Y,Z", "In rad/s, in place of those two: a tumble."),
    option("--jump-at", float, "SECONDS", "Knock the attitude and the rate.", multiple=True),
)
@under(
    "Torques",
    flag("--gravity-gradient", "Let it act."),
    option("--dipole", Numbers(3), "X,Y,Z", "A magnetic dipole in A m², with --inertia in kg m²."),
    option("--damping", float, "K", "Eddy currents, in N m s / T².", default=0.0),
    flag(
        "--wheels", "With --raw: three wheels of 2e-5 kg m² point z at the Earth, and slew in yaw."
    ),
    flag("--torquers", "With --raw: torquers spin the body up about z, and later precess it."),
)
@under(
    "Sensors",
    option("--period", float, "SECONDS", "Between the samples of each sensor.", default=1.0),
    option(
        "--sigma-deg sigma",
        SigmaDegrees(True),
        "DEG|mag=DEG,sun=DEG",
        "Noise per axis.",
        default="1",
    ),
    option("--jitter", float, "SECONDS", "The most that a sample is late.", default=0.0),
    option("--wild", float, "SHARE", "Of the samples, pointing anywhere.", default=0.0),
    option("--eclipse", Numbers(2), "START,END", "No sun between these times.", multiple=True),
    option(
        "--fault", str, "NAME=VALUE", "The magnetometer's: see spinfilter.Faults.", multiple=True
    ),
)
@seed_option
def simulate(output: str, truth: str | None, raw: bool, **options: Any) -> None:
    """Simulate a spacecraft with a magnetometer (mag) and a sun sensor (sun)."""
    import numpy as np

    from .._data.atomic import check_replaceable, is_ours, is_pipe_or_device, writing_together
    from .._io import simulation_csv
    from .._simulation import telemetry

    scene = inputs.take(_Scene, options)
    inputs.check_outputs((), output, truth)
    beside = None if output == "-" or is_pipe_or_device(output) else Path(output)
    if raw and (beside is None or scene.fault or scene.eclipse):
        raise click.UsageError("--raw needs a file as --output, and takes no --fault or --eclipse.")
    if (scene.wheels or scene.torquers) and (
        not raw or scene.jump_at or scene.period % 1 or scene.jitter
    ):
        raise click.UsageError(
            "--wheels and --torquers need --raw and a whole --period, and take no --jump-at or "
            "--jitter."
        )
    if truth is None and beside:
        truth = str(beside.with_name(f"{beside.stem}_truth.csv"))
        check_replaceable(truth, simulation_csv.TRUTH_HEADER)
    tle = str(beside.with_suffix(".tle")) if raw and beside else None
    inputs.check_outputs((), output, truth, tle)
    if tle is not None:
        check_replaceable(tle, telemetry.TLE)
    with progress("Simulating"):
        simulation, logs = scene.steered(scene.simulate(raw=raw))
    with writing_together() as create:
        with create(sys.stdout if output == "-" else output) as stream:
            if tle is None:
                simulation_csv.write_measurements(stream, simulation)
            else:
                simulation = replace(simulation, t=telemetry.START + simulation.t)
                random, sigma = np.random.default_rng([scene.seed, 1]), float(simulation.sigma[0])
                t, attitude = simulation.t, simulation.attitude
                found = telemetry.raw_telemetry(t, attitude, sigma, scene.wild, random)
                simulation_csv.write_telemetry(stream, t, found.magnetometer, found.diodes, logs)
        if tle is not None and not is_ours(tle, telemetry.TLE):  # a user may have added sets
            with create(tle) as stream:
                stream.write(telemetry.TLE)
        if truth is not None:
            with create(sys.stdout if truth == "-" else truth) as stream:
                simulation_csv.write_truth(stream, simulation)
    for path in (output, truth):
        if path not in (None, "-"):
            click.echo(f"Wrote {len(simulation.t)} rows to {path}", err=True)


@dataclass(frozen=True)
class _Scene:
    duration: float
    period: float
    spin_rate: float
    inertia: list[float] | list[list[float]]
    nutation_deg: float
    angular_velocity: list[float] | None
    gravity_gradient: bool
    dipole: list[float] | None
    damping: float
    sigma: float | dict[str, float]
    jitter: float
    wild: float
    eclipse: tuple[tuple[float, float], ...]
    jump_at: tuple[float, ...]
    fault: tuple[str, ...]
    wheels: bool
    torquers: bool
    seed: int

    def simulate(self, raw: bool) -> "Simulation":
        """Return the flight with no actuators. Raw telemetry has only the magnetometer."""
        from .._simulation.simulate import simulate
        from . import scenario

        sensors = scenario.sensors(
            self.sigma, self.period, self.jitter, self.wild, self.eclipse, self._faults()
        )
        return simulate(
            self.duration,
            sensors[:1] if raw else sensors,
            spin_rate=self.spin_rate,
            inertia=self.inertia,
            nutation=math.radians(self.nutation_deg),
            angular_velocity=self.angular_velocity,
            torques=self._torques(raw),
            disturbances=[scenario.knock(time) for time in self.jump_at],
            seed=self.seed,
        )

    def steered(self, free: "Simulation") -> tuple["Simulation", dict[str, Any]]:
        """Return the same flight with any actuators at work, and their logs."""
        if not (self.wheels or self.torquers):
            return free, {}
        from .scenario import steered

        return steered(free, self.inertia, self._torques(raw=True), self.wheels, self.torquers)

    def _torques(self, raw: bool) -> "Torques | None":
        """Return the torques that were asked for, or None."""
        from .._simulation.torques import Torques
        from .scenario import surroundings

        if not (self.gravity_gradient or self.dipole or self.damping):
            return None
        position, field = surroundings(raw)
        return Torques(
            position=position if self.gravity_gradient else None,
            field=field,
            dipole=self.dipole or (0, 0, 0),
            damping=self.damping,
        )

    def _faults(self) -> "Faults | None":
        """Return the magnetometer's faults from the --fault options, or None."""
        from .._simulation.faults import Faults

        values, known = {}, [field.name for field in fields(Faults)]
        for text in self.fault:
            name, _, value = text.replace("-", "_", text.partition("=")[0].count("-")).partition(
                "="
            )
            if name not in known:
                raise click.UsageError(f"--fault takes {', '.join(known)}, and not {name!r}.")
            numbers = Numbers(1, 3, 9).convert(value, None, None)
            whole = len(numbers) == 1 and numbers[0].is_integer()
            values[name] = (
                int(numbers[0]) if whole else numbers[0] if len(numbers) == 1 else numbers
            )
        return Faults(**values) if values else None

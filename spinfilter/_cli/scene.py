"""The options that describe a simulated flight, for `simulate` and `monte-carlo`."""

import functools
import math
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING

import click

from .command import under
from .options import INERTIA, Numbers, SigmaDegrees, flag, group, option

if TYPE_CHECKING:
    from .._environment.orbit import Orbit
    from .._simulation.faults import Faults
    from .._simulation.sensors import Sensor
    from .._simulation.simulate import Simulation
    from .._simulation.torques import Torques

_EQUINOX = 1742461200.0  # of March 2025, when a node of 0 gives the longest eclipse

scene_options = group(
    under(
        "Orbit, by default a plain model of one",
        option(
            "--tle", str, "FILE", "Take the field, the Sun and the eclipses from these elements."
        ),
        option("--altitude", float, "KM", "Or from a circular orbit."),
        option("--inclination-deg", click.FloatRange(0, 180), "DEG", "Of that orbit."),
        option("--node-deg", float, "DEG", "The right ascension of its node.  [default: 0]"),
        option(
            "--start", str, "DATE", "In UTC.  [default: the elements' epoch, or 2025-03-20T09:00]"
        ),
    ),
    under(
        "Motion",
        option("--spin-rate", float, "RAD_S", "About the major axis of inertia.", default=0.5),
        option("--inertia", Numbers(3, 9), "A,B,C", INERTIA, default="15,11,10"),
        option("--nutation-deg", float, "DEG", "From that axis to the momentum.", default=0.0),
        option(
            "--angular-velocity", Numbers(3), "X,Y,Z", "In rad/s, in place of those two: a tumble."
        ),
        option("--jump-at", float, "SECONDS", "Knock the attitude and the rate.", multiple=True),
    ),
    under(
        "Torques",
        flag("--gravity-gradient", "Let it act."),
        option(
            "--dipole", Numbers(3), "X,Y,Z", "A magnetic dipole in A m², with --inertia in kg m²."
        ),
        option("--damping", float, "K", "Eddy currents, in N m s / T².", default=0.0),
    ),
    under(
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
        option("--sun-boresight", Numbers(3), "X,Y,Z", "Where the Sun sensor looks, in the body."),
        option("--sun-half-angle-deg", click.FloatRange(0, 180), "DEG", "Its field of view."),
        option(
            "--fault",
            str,
            "NAME=VALUE",
            "The magnetometer's: see spinfilter.Faults.",
            multiple=True,
        ),
    ),
)


@dataclass(frozen=True)
class Scene:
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
    sun_boresight: list[float] | None
    sun_half_angle_deg: float | None
    tle: str | None
    altitude: float | None
    inclination_deg: float | None
    node_deg: float | None
    start: str | None
    raw: bool

    def __post_init__(self) -> None:
        is_circular = self.altitude is not None
        problems = {
            "Give --tle or --altitude, and not both.": self.tle and is_circular,
            "--altitude and --inclination-deg go together.": is_circular
            != (self.inclination_deg is not None),
            "--node-deg needs --altitude.": self.node_deg is not None and not is_circular,
            "--start needs --tle or --altitude.": self.start and not (self.tle or is_circular),
            "--sun-boresight and --sun-half-angle-deg go together.": (self.sun_boresight is None)
            != (self.sun_half_angle_deg is None),
        }
        for message in filter(problems.get, problems):
            raise click.UsageError(message)

    @functools.cached_property
    def orbit(self) -> "Orbit | None":
        """The one that was given, or for raw telemetry that of the demo's elements."""
        if not (self.tle or self.raw) and self.altitude is None:
            return None
        from .._environment.orbit import Orbit
        from .._simulation.telemetry import TLE

        if self.altitude is None:
            return Orbit.from_tle(self.tle or TLE)
        inclination, node = (math.radians(a or 0) for a in (self.inclination_deg, self.node_deg))
        return Orbit.circular(self.altitude, inclination, node=node, epoch=self._date or _EQUINOX)

    @property
    def first_time(self) -> float:
        from .._environment.orbit import epoch_of_orbit

        return 0.0 if self.orbit is None else self._date or epoch_of_orbit(self.orbit)

    @property
    def _date(self) -> float | None:
        from .._io.dates import parse_date

        return None if self.start is None else parse_date("--start", self.start)

    def sensors(self) -> "list[Sensor]":
        """Return the magnetometer and the Sun sensor."""
        from . import scenario

        field, sun = scenario.sensors(
            self.sigma, self.period, self.jitter, self.wild, self.eclipse, self._faults()
        )
        if self.sun_half_angle_deg is not None:
            half_angle = math.radians(self.sun_half_angle_deg)
            sun = replace(sun, boresight=self.sun_boresight, half_angle=half_angle)
        if self.orbit is None:
            return [field, sun]
        return [replace(field, reference="field", raw=self.raw), replace(sun, reference="sun")]

    def simulate(self, seed: int, sensors: "list[Sensor] | None" = None) -> "Simulation":
        """Return the flight, by default with both sensors."""
        from .._simulation.simulate import simulate
        from . import scenario

        return simulate(
            self.duration,
            sensors or self.sensors(),
            spin_rate=self.spin_rate,
            inertia=self.inertia,
            nutation=math.radians(self.nutation_deg),
            angular_velocity=self.angular_velocity,
            torques=self.torques(),
            disturbances=[scenario.knock(time) for time in self.jump_at],
            orbit=self.orbit,
            start=self.first_time,
            seed=seed,
        )

    def torques(self) -> "Torques | None":
        """Return the torques that were asked for, or None."""
        from .._simulation.torques import Torques
        from .scenario import surroundings

        if not (self.gravity_gradient or self.dipole or self.damping):
            return None
        position, field = surroundings(self.orbit, self.first_time)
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

"""The options that describe raw telemetry, and the reading of it."""

import functools
import math
import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from .._data.errors import InputError, SpinfilterWarning
from .crossings import CrossingOptions
from .inputs import ReadingOptions
from .options import axes, group, listed_columns, option
from .outputs import COMPARED, OutputOptions

if TYPE_CHECKING:
    from .._environment.orbit import Orbit
    from .._io.instants import Origin
    from .._io.reader import Measurements
    from .._math.types import Array
    from .._reconstruct.results import Reconstruction

_YEAR = 365 * 86400.0  # from the nearest element set: a date further off is a clock's reset
_MAGNETOMETER, _SUN, _GYRO, _POSITION, _STAR = "mag", "sun", "gyro", "position", "star"
_ANY_ORBIT = 1e8, 2e9  # Unix time, from 1973 until the field model ends

raw_options = group(
    option("--tle", str, "FILE", "The satellite's element sets: TLE, or OMM in any form."),
    option("--position", str, "X,Y,Z", "Three columns of positions in km or m, in place of a TLE."),
    option(
        "--position-frame",
        click.Choice(["EME2000", "TEME", "ITRF", "geodetic"], case_sensitive=False),
        None,
        "That of --position. A GPS receiver's is ITRF. geodetic is latitude and longitude in "
        "degrees, and height over WGS 84.",
    ),
    option(
        "--magnetometer",
        str,
        "X,Y,Z",
        "Its three columns, raw and in any unit. Repeat it for more; the first sets the frame. "
        "A minus before a column inverts it.",
        multiple=True,
    ),
    option("--sun-sensor", str, "X,Y,Z", "The three columns of the Sun's direction."),
    option(
        "--star-tracker",
        str,
        "X,Y,Z,W",
        "Its quaternion's four columns, from body to EME2000. Repeat it for more; the first sets "
        "the frame.",
        multiple=True,
    ),
    option(
        "--photodiode", str, "COLUMN=NX,NY,NZ", "Its raw counts, and its normal.", multiple=True
    ),
    option("--gyro", str, "X,Y,Z", "Its three columns."),
    option(
        "--gyro-unit", click.Choice(["deg/s", "rad/s"]), None, "[default: the header's, or deg/s]"
    ),
    option(
        "--covariate",
        str,
        "COLUMN",
        "A temperature or a current that the magnetometers' bias and gain may follow.",
        multiple=True,
    ),
    option("--wheel", str, "COLUMN=X,Y,Z", "Its speed in any unit, and its axis.", multiple=True),
    option("--torquer", str, "COLUMN=X,Y,Z", "Its command, and its axis.", multiple=True),
    option("--time-offset", float, "SECONDS", "Added to every time, for a clock that is off."),
)


class Input(NamedTuple):
    data: "Measurements"  # every row
    vectors: "Measurements"
    arguments: dict[str, Any]  # for `reconstruct`: the reference, and the further sensors
    origin: "Origin | None"  # of the file's times, if they were turned into Unix time
    dated: bool  # whether the file wrote dates
    compared: "tuple[Array, Array] | None" = None  # the times and quaternions of --compare

    @property
    def orbit(self) -> "Orbit | None":
        return None if self.origin is None else self.arguments["reference"]


@dataclass(frozen=True, kw_only=True)
class RawOptions:
    tle: str | None
    position: str | None
    position_frame: str | None
    magnetometer: tuple[str, ...]
    sun_sensor: str | None
    star_tracker: tuple[str, ...]
    photodiode: tuple[str, ...]
    gyro: str | None
    gyro_unit: str | None
    covariate: tuple[str, ...]
    wheel: tuple[str, ...]
    wheel_inertia: float | None = None
    torquer: tuple[str, ...]
    time_offset: float | None
    crossings: CrossingOptions = field(default_factory=CrossingOptions)

    def __post_init__(self) -> None:
        """Refuse options that lack another, or that contradict one."""
        has_vector = (
            self.magnetometer or self.sun_sensor or self.star_tracker or self.crossings.columns
        )
        if (
            self.has_orbit or self.photodiode or self.gyro or self.wheel or self.torquer
        ) and not has_vector:
            raise click.UsageError(
                "An orbit, and any further sensor or actuator, need --magnetometer, --sun-sensor, "
                "--star-tracker or, in reconstruct, --sun-pulses or --horizon."
            )
        if self.position and self.tle:
            raise click.UsageError("Give --tle or --position, and not both.")
        if bool(self.position) != bool(self.position_frame):
            raise click.UsageError("--position and --position-frame need each other.")
        if self.covariate and not self.magnetometer:
            raise click.UsageError("--covariate needs --magnetometer, on which it acts.")
        if self.wheel_inertia is not None and not self.wheel:
            raise click.UsageError("--wheel-inertia needs --wheel.")
        if self.gyro_unit and not self.gyro:
            raise click.UsageError("--gyro-unit needs --gyro.")

    @property
    def has_orbit(self) -> bool:
        return bool(self.tle or self.position)

    def framed(self, outputs: OutputOptions) -> OutputOptions:
        """Return the output options for an orbit, which sets the frame and gives Unix time."""
        if not self.has_orbit:
            return outputs
        if (outputs.frame or "EME2000").upper() != "EME2000":
            raise click.UsageError("With an orbit the frame is EME2000; leave out --frame.")
        return replace(outputs, frame="EME2000", time_origin=None)

    def read(self, reading: ReadingOptions, outputs: OutputOptions) -> Input:
        """Return the files' rows, and the arguments that they give to `reconstruct`."""
        from .._environment.orbit import element_epochs
        from .._io.dates import parse_date
        from .._io.instants import origin_of
        from .._io.reader import rows_of

        columns, normals, offset = (
            self._vector_columns(),
            axes("--photodiode", self.photodiode),
            self.time_offset or 0.0,
        )
        if not self.has_orbit:
            if columns or self.crossings.columns:
                raise click.UsageError(
                    "Raw sensors need --tle or --position, for their references."
                )
            return with_references(reading, outputs, offset, keep_strays=True)
        orbit = self._elements
        logs = [*axes("--wheel", self.wheel), *axes("--torquer", self.torquer)]
        # A column may itself be called mag or sun.
        kinds = {
            "diode": normals,
            "covariate": self.covariate,
            "log": logs,
            "pulse": self.crossings.columns,
        }
        scalars = {
            column: f"{column} {kind}" if column.lower() in columns else column
            for kind, given in kinds.items()
            for column in given
        }
        zero = offset + parse_date("time_origin", outputs.time_origin or "1970-01-01")
        first, last = _ANY_ORBIT if orbit is None else element_epochs(orbit)[[0, -1]]
        angles = [scalars[self.crossings.columns[-1]]] if self.crossings.sun_aspect else []
        data = reading.telemetry(
            columns
            | {name: [column] for column, name in scalars.items()}
            | outputs.compared_columns(),
            covered=(first - zero - _YEAR, last - zero + _YEAR),
            gyro=_GYRO if self.gyro and not self.gyro_unit else None,
            angles=(*angles, _POSITION) if self.position_frame == "geodetic" else tuple(angles),
            signed=tuple(scalars[c] for c in (*self.covariate, *logs) if c not in normals),
        )
        if self.gyro_unit == "deg/s":
            data.body[data.sensor == _GYRO] *= math.pi / 180
        origin, dated = origin_of(data.t, outputs.origin_for(data), data.time_scale), data.dated
        t = origin.unix(data.t) + offset
        data = replace(data, t=t, dated=True, time_scale="utc", time_origin=None)
        compared = _fixes(data, COMPARED) if outputs.compare else None
        if not len(data := rows_of(data, data.sensor != COMPARED)):
            raise InputError("no row has a reading of any sensor")
        arguments = {"reference": orbit or self._orbit(data)} | self._further_sensors(data, scalars)
        vectors = rows_of(data, (data.sensor == _MAGNETOMETER) | (data.sensor == _SUN))
        return Input(data, vectors, arguments, origin, dated, compared)

    @functools.cached_property
    def _elements(self) -> "Orbit | None":
        from .._environment.orbit import Orbit

        return None if self.tle is None else Orbit.from_tle(self.tle)

    def _orbit(self, data: "Measurements") -> "Orbit":
        from .._io.positions import orbit_through

        return orbit_through(data, _POSITION, self.position_frame or "")

    def _further_sensors(self, data: "Measurements", scalars: dict[str, str]) -> dict[str, Any]:
        """Return the arguments for all but the first magnetometer and the Sun sensor."""
        from .._telemetry.inputs import (
            Covariate,
            Gyro,
            Magnetometer,
            Photodiode,
            StarTracker,
            Torquer,
            Wheel,
        )

        def vector(name: str) -> tuple[Any, Any]:
            return data.t[own := data.sensor == name], data.body[own]

        def scalar(column: str) -> tuple[str, Any, Any]:
            t, values = vector(scalars[column])
            return scalars[column], t, values[:, 0]

        return {
            "photodiodes": [
                Photodiode(*scalar(c), normal)
                for c, normal in axes("--photodiode", self.photodiode).items()
            ],
            "covariates": [Covariate(*scalar(column)) for column in self.covariate],
            "magnetometers": [
                Magnetometer(n, *vector(n))
                for n in list(_numbered(_MAGNETOMETER, self.magnetometer))[1:]
            ],
            "star_trackers": [
                StarTracker(n, *_fixes(data, n)) for n in _numbered(_STAR, self.star_tracker)
            ],
            "crossings": self.crossings.sensors(scalar),
            "gyro": Gyro(*vector(_GYRO)) if self.gyro else None,
            "wheels": [
                Wheel(*scalar(c), axis, self.wheel_inertia)
                for c, axis in axes("--wheel", self.wheel).items()
            ],
            "torquers": [
                Torquer(*scalar(c), axis) for c, axis in axes("--torquer", self.torquer).items()
            ],
        }

    def _vector_columns(self) -> dict[str, list[str]]:
        """Return the columns of each vector and quaternion, by its sensor's name."""
        given = [
            (name, "--magnetometer", text)
            for name, text in _numbered(_MAGNETOMETER, self.magnetometer).items()
        ]
        given += [(_SUN, "--sun-sensor", self.sun_sensor)] if self.sun_sensor is not None else []
        given += [(_GYRO, "--gyro", self.gyro)] if self.gyro is not None else []
        given += [(_POSITION, "--position", self.position)] if self.position is not None else []
        return {name: listed_columns(flag, text) for name, flag, text in given} | {
            name: listed_columns("--star-tracker", text, 4)
            for name, text in _numbered(_STAR, self.star_tracker).items()
        }


def with_references(
    reading: ReadingOptions, outputs: OutputOptions, offset: float, keep_strays: bool = False
) -> Input:
    """Return the rows of tables that have references, and need no orbit."""
    reading, compared = reading.held() if outputs.compare else reading, None
    data = reading.measurements(keep_strays)
    if outputs.compare:
        with warnings.catch_warnings(action="ignore", category=SpinfilterWarning):  # said once
            t, quaternions = _fixes(reading.telemetry(outputs.compared_columns()), COMPARED)
        compared = t + offset, quaternions
    data = replace(data, t=data.t + offset)
    return Input(data, data, {"reference": data.reference}, None, data.dated, compared)


def despun_field(result: "Reconstruction", given: Input, frame: str) -> dict[str, "Array"]:
    """Return the columns of --despin: the first magnetometer's calibrated field, where it read."""
    import numpy as np

    from .._products.pointing import DESPUN_AXES, despin

    track, data = result.track, given.vectors
    own = (data.sensor == _MAGNETOMETER) & np.isin(data.t, track.time)
    field = np.full((len(track), 3), np.nan)
    if result.calibration is not None:
        rows = track.time.searchsorted(data.t[own])
        field[rows] = result.calibration.apply(data.t[own], data.body[own])
    names = [f"mag_{axis}_nt" for axis in DESPUN_AXES[frame]]
    return dict(zip(names, despin(track, field, given.orbit, frame).T, strict=True))


def _fixes(data: "Measurements", sensor: str) -> tuple["Array", "Array"]:
    assert data.quaternion_xyzw is not None
    return data.t[own := data.sensor == sensor], data.quaternion_xyzw[own]


def _numbered(name: str, given: tuple[str, ...]) -> dict[str, str]:
    """Return the texts of a repeated option, as mag, mag2 and so on. A repeat counts once."""
    return {
        name + (str(n) if n > 1 else ""): text for n, text in enumerate(dict.fromkeys(given), 1)
    }

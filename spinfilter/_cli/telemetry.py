"""The options that describe raw telemetry, and the reading of it."""

import functools
import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from .inputs import ReadingOptions
from .options import axes, group, option
from .outputs import OutputOptions

if TYPE_CHECKING:
    from .._environment.orbit import Orbit
    from .._io.instants import Origin
    from .._io.reader import Measurements

_YEAR = 365 * 86400.0  # from the nearest element set: a date further off is a clock's reset
_MAGNETOMETER, _SUN, _GYRO, _POSITION = "mag", "sun", "gyro", "position"
_ANY_ORBIT = 1e8, 2e9  # Unix time, from 1973 until the field model ends
_METRES = 2e6  # from the Earth's centre: beyond any orbit in km, and below any in m

raw_options = group(
    option("--tle", str, "FILE", "The satellite's element sets: TLE, or OMM in any form."),
    option("--position", str, "X,Y,Z", "Three columns of positions in km or m, in place of a TLE."),
    option(
        "--position-frame",
        click.Choice(["EME2000", "TEME", "ITRF"], case_sensitive=False),
        None,
        "That of --position. A GPS receiver's is ITRF.",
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
    photodiode: tuple[str, ...]
    gyro: str | None
    gyro_unit: str | None
    covariate: tuple[str, ...]
    wheel: tuple[str, ...]
    wheel_inertia: float | None = None
    torquer: tuple[str, ...]
    time_offset: float | None

    def __post_init__(self) -> None:
        """Refuse options that lack another, or that contradict one."""
        has_vector = self.magnetometer or self.sun_sensor
        if (
            self.has_orbit or self.photodiode or self.gyro or self.wheel or self.torquer
        ) and not has_vector:
            raise click.UsageError(
                "An orbit, and any further sensor or actuator, need --magnetometer or --sun-sensor."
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

        columns, normals, offset = (
            self._vector_columns(),
            axes("--photodiode", self.photodiode),
            self.time_offset or 0.0,
        )
        if not self.has_orbit:
            if columns:
                raise click.UsageError(
                    "Raw sensors need --tle or --position, for their references."
                )
            data = reading.measurements(keep_strays=True)
            data = replace(data, t=data.t + offset)
            return Input(data, data, {"reference": data.reference}, None, data.dated)
        orbit = self._elements
        logs = [*axes("--wheel", self.wheel), *axes("--torquer", self.torquer)]
        # A column may itself be called mag or sun.
        scalars = {
            column: f"{column} {kind}" if column.lower() in columns else column
            for kind, given in (("diode", normals), ("covariate", self.covariate), ("log", logs))
            for column in given
        }
        zero = offset + parse_date("time_origin", outputs.time_origin or "1970-01-01")
        first, last = _ANY_ORBIT if orbit is None else element_epochs(orbit)[[0, -1]]
        data = reading.telemetry(
            columns | {name: [column] for column, name in scalars.items()},
            (first - zero - _YEAR, last - zero + _YEAR),
            _GYRO if self.gyro and not self.gyro_unit else None,
            tuple(scalars[column] for column in (*self.covariate, *logs) if column not in normals),
        )
        if self.gyro_unit == "deg/s":
            data.body[data.sensor == _GYRO] *= math.pi / 180
        origin, dated = origin_of(data.t, outputs.origin_for(data), data.time_scale), data.dated
        t = origin.unix(data.t) + offset
        data = replace(data, t=t, dated=True, time_scale="utc", time_origin=None)
        arguments = {"reference": orbit or self._orbit(data)} | self._further_sensors(data, scalars)
        rows = (data.sensor == _MAGNETOMETER) | (data.sensor == _SUN)
        rows = slice(None) if rows.all() else rows
        vectors = replace(data, t=t[rows], sensor=data.sensor[rows], body=data.body[rows])
        return Input(data, vectors, arguments, origin, dated)

    @functools.cached_property
    def _elements(self) -> "Orbit | None":
        from .._environment.orbit import Orbit

        return None if self.tle is None else Orbit.from_tle(self.tle)

    def _orbit(self, data: "Measurements") -> "Orbit":
        """Return the orbit through the files' positions, which may be in km or m."""
        import numpy as np

        from .._environment.orbit import Orbit

        t, position = data.t[own := data.sensor == _POSITION], data.body[own]
        if len(t) and np.median(np.abs(position).max(axis=1)) > _METRES:
            position = position / 1000
        return Orbit.from_positions(t, position, self.position_frame or "")

    def _further_sensors(self, data: "Measurements", scalars: dict[str, str]) -> dict[str, Any]:
        """Return the arguments for all but the first magnetometer and the Sun sensor."""
        from .._telemetry.inputs import Covariate, Gyro, Magnetometer, Photodiode, Torquer, Wheel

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
            "magnetometers": [Magnetometer(n, *vector(n)) for n in list(self._magnetometers())[1:]],
            "gyro": Gyro(*vector(_GYRO)) if self.gyro else None,
            "wheels": [
                Wheel(*scalar(c), axis, self.wheel_inertia)
                for c, axis in axes("--wheel", self.wheel).items()
            ],
            "torquers": [
                Torquer(*scalar(c), axis) for c, axis in axes("--torquer", self.torquer).items()
            ],
        }

    def _magnetometers(self) -> dict[str, str]:
        numbered = enumerate(dict.fromkeys(self.magnetometer), 1)  # one given twice counts once
        return {_MAGNETOMETER + (str(n) if n > 1 else ""): text for n, text in numbered}

    def _vector_columns(self) -> dict[str, list[str]]:
        """Return the three columns of each vector, by its sensor's name."""
        given = [(name, "--magnetometer", text) for name, text in self._magnetometers().items()]
        given += [(_SUN, "--sun-sensor", self.sun_sensor)] if self.sun_sensor is not None else []
        given += [(_GYRO, "--gyro", self.gyro)] if self.gyro is not None else []
        given += [(_POSITION, "--position", self.position)] if self.position is not None else []
        sensors: dict[str, list[str]] = {}
        for name, flag, text in given:
            columns = [column.strip() for column in text.split(",")]
            if len(columns) != 3 or not all(columns):
                hint = "For an array in one column, give M[0],M[1],M[2]."
                raise click.UsageError(f"{flag} needs three columns, as X,Y,Z. {hint}")
            sensors[name] = columns
        return sensors

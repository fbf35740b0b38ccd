"""spinfilter reconstruct"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import click

from . import inputs
from .options import (
    Numbers,
    json_option,
    model_options,
    option,
    output_options,
    plot_option,
    reading_options,
    tracking_options,
)
from .outputs import OutputOptions
from .terminal import ExitCode, printable, progress

if TYPE_CHECKING:
    from .._files.reader import Measurements

_EPILOG = """\b
Examples:
  spinfilter reconstruct raw.xlsx --tle sat.tle --columns t=timestamp \\
      --magnetometer mag_x,mag_y,mag_z --output attitude.csv --plot attitude.png
  spinfilter reconstruct day1.xlsx day2.xlsx --config mission.toml --output attitude.aem
  spinfilter reconstruct prepared.csv --inertia auto --json

The exit code is 0 if any of the record was tracked, 3 if none was, and 2 for bad input.
"""


@dataclass(frozen=True)
class _RawOptions:
    tle: str | None
    magnetometer: str | None
    sun_sensor: str | None
    photodiode: tuple[str, ...]
    time_offset: float | None

    def vector_columns(self) -> dict[str, list[str]]:
        sensors = {}
        for name, flag, text in (
            ("mag", "--magnetometer", self.magnetometer),
            ("sun", "--sun-sensor", self.sun_sensor),
        ):
            if text is not None:
                sensors[name] = [column.strip() for column in text.split(",")]
                if len(sensors[name]) != 3 or not all(sensors[name]):
                    raise click.UsageError(f"{flag} needs three columns, as X,Y,Z.")
        if (self.tle or self.photodiode) and not sensors:
            raise click.UsageError("--tle and --photodiode need --magnetometer or --sun-sensor.")
        if sensors and not self.tle:
            raise click.UsageError("Raw sensors need --tle, from which their references come.")
        return sensors

    def normals(self) -> dict[str, list[float]]:
        normals = {}
        for text in self.photodiode:
            column, _, normal = (part.strip() for part in text.rpartition("="))
            if not column or column in normals:
                raise click.UsageError(
                    f"--photodiode needs COLUMN=NX,NY,NZ, once a column, not {text!r}."
                )
            normals[column] = Numbers(3).convert(normal, None, None)
            if not any(normals[column]):
                raise click.UsageError(
                    f"--photodiode {column} has a zero normal, which faces nowhere."
                )
        return normals


@click.command(epilog=_EPILOG, short_help="From raw telemetry to an attitude history.")
@option("--tle", str, "FILE", "The satellite's element sets: TLE, or OMM as JSON or CSV.")
@option("--magnetometer", str, "X,Y,Z", "Its three columns, raw and in any unit.")
@option("--sun-sensor", str, "X,Y,Z", "The three columns of the Sun's direction.")
@option("--photodiode", str, "COLUMN=NX,NY,NZ", "Its raw counts, and its normal.", multiple=True)
@option("--time-offset", float, "SECONDS", "Added to every time, for a clock that is off.")
@output_options
@plot_option
@json_option
@model_options
@tracking_options
@reading_options
def reconstruct(
    window: int | None,
    max_window: int | None,
    rate_noise: float | None,
    config: str | None,
    **options: Any,
) -> ExitCode:
    """Find the attitude through every pass of the files, choosing the settings from the data.

    With no sensor option, each FILE is a table as for `spinfilter track`, references included.
    """
    from .._reconstruction.reconstruct import reconstruct
    from . import report

    model, reading = (
        inputs.take(inputs.ModelOptions, options),
        inputs.take(inputs.ReadingOptions, options),
    )
    outputs, raw = inputs.take(OutputOptions, options), inputs.take(_RawOptions, options)
    if model.error_bounds is not None:
        raise click.UsageError(
            "--error-bounds is for solve and track: whole passes are too long for it."
        )
    inputs.check_outputs([*reading.files, raw.tle, config], outputs.output, plot=outputs.plot)
    if raw.tle and (outputs.frame or "EME2000").upper() != "EME2000":
        raise click.UsageError("With --tle the frame is EME2000; leave out --frame.")
    data, vectors, arguments = _read(reading, raw, outputs)
    if raw.tle:
        outputs = replace(outputs, frame="EME2000", time_origin=None)
    aem = outputs.aem_arguments(data)
    arguments |= inputs.given(**vars(model) | {"solver": None, "sigma": model.sigma_of(vectors)})
    arguments |= inputs.given(window=window, max_window=max_window, rate_noise=rate_noise)
    with progress("Reconstructing", measured=True) as done:
        result = reconstruct(
            vectors.t, vectors.body, sensor=vectors.sensor, progress=done, **arguments
        )
    outputs.write(result.track, data, aem)
    labels = [_label(data, each.start) for each in result.passes]
    if outputs.plot:
        from .figures import save_reconstruction

        save_reconstruction(outputs.plot, result, labels)
    if outputs.as_json:
        click.echo(report.to_json(report.reconstruction_fields(result, data.skipped)))
    else:
        click.echo(report.reconstruction_text(result, labels), err=outputs.output == "-")
    return ExitCode.OK if result.track.tracking.any() else ExitCode.UNDECIDED


def _read(
    reading: inputs.ReadingOptions, raw: _RawOptions, outputs: OutputOptions
) -> tuple["Measurements", "Measurements", dict[str, Any]]:
    """Every row, the rows of vectors, and the arguments that say what they are measured against."""
    import numpy as np

    from .._environment.orbit import Orbit
    from .._files.aem import unix_times
    from .._sensors.telemetry import Photodiode

    sensors, normals = raw.vector_columns(), raw.normals()
    if raw.tle is None:
        data = reading.measurements(keep_strays=True)
        data = replace(data, t=data.t + (raw.time_offset or 0))
        return data, data, {"reference": data.reference}
    orbit = Orbit.from_tle(raw.tle)
    # A column may itself be called mag or sun.
    names = {
        column: f"{column} diode" if column.lower() in ("mag", "sun") else column
        for column in normals
    }
    data = reading.telemetry(sensors | {names[column]: [column] for column in normals})
    t = unix_times(data.t, outputs.origin_for(data), data.time_scale)
    data = replace(data, t=t + (raw.time_offset or 0), dated=True, time_scale="utc")
    diodes = []
    for column, normal in normals.items():
        own = data.sensor == names[column]
        diodes.append(Photodiode(column, data.t[own], data.body[own, 0], normal))
    rows = np.isin(data.sensor, list(sensors)) if diodes else slice(None)
    vectors = replace(data, t=data.t[rows], sensor=data.sensor[rows], body=data.body[rows])
    return data, vectors, {"reference": orbit, "photodiodes": diodes}


def _label(data: "Measurements", t: float) -> str:
    from .._environment.earth import date_text

    return date_text(t) if data.dated else printable(str(data.time_text[data.t.searchsorted(t)]))

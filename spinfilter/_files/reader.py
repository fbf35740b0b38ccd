"""Reading a table of measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .._base import checks
from .._base.errors import InputError
from .._base.types import Array
from .layout import Wanted, folded
from .sources import Rows, Source, read_rows
from .table import Reading


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurements:
    """The usable rows of a file, in time order."""

    t: Array
    """Seconds; for dates, Unix time at the first, with any leap second after it counted."""
    sensor: Array
    body: Array
    reference: Array
    time_text: Array
    """The times as the file wrote them."""
    dated: bool
    skipped: int
    """How many rows had a time or a vector that was empty or not finite."""
    repeated: int
    source: str | None
    """The path that was read; of several, the first."""
    time_scale: str = "utc"
    """Of numeric times. Dates are converted to UTC."""
    time_origin: str | None = None
    """The date of t = 0, if the file gives it: Julian Dates are read as modified ones."""

    def __len__(self) -> int:
        return len(self.t)

    def sigma(self, by_sensor: Mapping[str, float]) -> Array:
        """One sigma a row, from one a sensor. Letter case does not matter."""
        given = {folded(name): checks.sigma_value(value) for name, value in by_sensor.items()}
        names, rows = np.unique(self.sensor, return_inverse=True)
        if lacking := [name for name in names if folded(name) not in given]:
            cause = f"the sensor {lacking[0]!r}" if lacking[0] else "rows that name no sensor"
            raise InputError(f"sigma has no value for {cause}; it names {', '.join(by_sensor)}")
        return np.asarray(np.array([given[folded(name)] for name in names])[rows])


def read_measurements(
    source: Source | Sequence[Source],
    *,
    columns: Mapping[str, str] | None = None,
    sensor_columns: Mapping[str, Sequence[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    time_scale: str | None = None,
    skip_zero: bool = False,
    keep_strays: bool = False,
) -> Measurements:
    """Read a table with the columns t, bx, by, bz, rx, ry, rz and, if it likes, sensor.

    The encoding, delimiter, decimal mark and form of the times are detected. What can be read two
    ways is refused, unless an argument settles it.

    Args:
        source: A path or an open file, as text or a workbook; or a list of them, to be merged.
        columns: The file's own names or spreadsheet letters, such as `{"t": "UTC", "bx": "MagX"}`.
        sensor_columns: For a wide table, each sensor's six columns: body, then reference.
        decimal: "." or ",".
        day_first: Whether 01/02/2024 is in February.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "d". By default the header's, or seconds.
        time_scale: "utc", "gps", "tai" or "tt". By default the header's, or UTC.
        keep_strays: Keep a time that is years from the rest, and leave out a stretch after which
            the clock jumps back. Otherwise each is an error.
        skip_zero: Skip zero vectors, as empty ones are skipped. Otherwise they are an error.

    Raises:
        InputError: Names the file, line, column and cause.
    """
    for sensor, names in (sensor_columns or {}).items():
        if isinstance(names, str) or len(names) != 6:
            raise InputError(
                f"sensor_columns needs six names for {sensor!r}: three body components, "
                "then three reference components"
            )
    reading = Reading(encoding, decimal, day_first, time_unit, time_scale, skip_zero)
    rows = read_rows(source, Wanted(columns or {}, sensor_columns or {}), reading, keep_strays)
    return _measurements(rows, rows.vectors[:, 3:].copy())


def read_telemetry(
    source: Source | Sequence[Source],
    sensors: Mapping[str, str | Sequence[str]],
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    time_scale: str | None = None,
) -> Measurements:
    """Read raw readings that have no references, as `read_measurements` reads its table.

    `sensors` maps each name to three columns, or to one for a scalar, which is then `body[:, 0]`.
    `reference` is NaN. A vector of zeros marks no reading, and stray times are kept.
    """
    reading = Reading(encoding, decimal, day_first, time_unit, time_scale, skip_zero=True)
    return telemetry_of(source, sensors, columns, reading)


def telemetry_of(
    source: Source | Sequence[Source],
    sensors: Mapping[str, str | Sequence[str]],
    columns: Mapping[str, str] | None,
    reading: Reading,
) -> Measurements:
    wide = {name: [each] if isinstance(each, str) else list(each) for name, each in sensors.items()}
    if not wide or {len(each) for each in wide.values()} - {1, 3}:
        raise InputError("sensors must map each name to three columns, or to one")
    rows = read_rows(source, Wanted(columns or {}, wide), reading, strays_allowed=True)
    return _measurements(rows, np.full((len(rows.t), 3), np.nan))


def _measurements(rows: Rows, reference: Array) -> Measurements:
    return Measurements(
        t=rows.t,
        sensor=rows.sensor,
        body=rows.vectors[:, :3].copy(),
        reference=reference,
        time_text=rows.time_text,
        dated=rows.dated,
        skipped=rows.skipped,
        repeated=rows.repeated,
        source=next(iter(rows.paths), None),
        time_scale=rows.time_scale,
        time_origin=rows.time_origin,
    )

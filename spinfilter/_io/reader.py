"""Reading a table of measurements."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.dtypes import StringDType

from .._data import checks
from .._data.errors import InputError, SpinfilterWarning
from .._math.types import Array
from .layout import Wanted
from .merging import merge
from .names import folded
from .sources import Source, name_of, read_tables, share_clock, share_units
from .time_column import ReadOptions

Sources = Source | Sequence[Source]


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
    """The date of t = 0, if the file gives it. Julian Dates are read as modified ones."""
    quaternion_xyzw: Array | None = None
    """If a sensor has four columns: its readings, with NaN in the rows of the others."""
    _unitless: frozenset[str] = frozenset()  # the sensors whose heights had no unit

    def __len__(self) -> int:
        return len(self.t)

    def sigma(self, by_sensor: Mapping[str, float]) -> Array:
        """Return one sigma a row, from one a sensor. Letter case does not matter."""
        given = {folded(name): checks.sigma_value(value) for name, value in by_sensor.items()}
        names, rows = np.unique(self.sensor, return_inverse=True)
        if lacking := [name for name in names if folded(name) not in given]:
            cause = f"the sensor {lacking[0]!r}" if lacking[0] else "rows that name no sensor"
            raise InputError(f"sigma has no value for {cause}; it names {', '.join(by_sensor)}")
        return np.asarray(np.array([given[folded(name)] for name in names])[rows])


def rows_of(data: Measurements, mask: Array) -> Measurements:
    names = "t", "sensor", "body", "reference", "time_text", "quaternion_xyzw"
    arrays = {} if mask.all() else {name: getattr(data, name) for name in names}
    return replace(data, **{name: v[mask] for name, v in arrays.items() if v is not None})


def has_unit(data: Measurements, sensor: str) -> bool:
    """Return whether every table gave the unit of a geodetic position's height."""
    return sensor not in data._unitless  # noqa: SLF001


def read_measurements(
    source: Sources,
    *,
    columns: Mapping[str, str] | None = None,
    sensor_columns: Mapping[str, Sequence[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    time_scale: str | None = None,
    skip_zero: bool = False,
) -> Measurements:
    """Return the rows of a table with the columns t, bx, by, bz, rx, ry, rz and perhaps sensor.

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
        skip_zero: Skip zero vectors, as empty ones are skipped. Otherwise they are an error.

    Raises:
        InputError: Names the file, line, column and cause.
    """
    options = ReadOptions(encoding, decimal, day_first, time_unit, time_scale, skip_zero)
    return read_columns(source, Wanted(columns or {}, sensor_columns or {}), options)


def read_telemetry(
    source: Sources,
    sensors: Mapping[str, str | Sequence[str]],
    *,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    time_scale: str | None = None,
) -> Measurements:
    """Return raw readings that have no references, read as by `read_measurements`.

    `sensors` maps each name to three columns, or to one for a scalar, which is then `body[:, 0]`.
    Four columns are a quaternion, in `quaternion_xyzw`. `reference` is NaN. A vector of zeros marks
    no reading, and stray times are kept.
    """
    options = ReadOptions(encoding, decimal, day_first, time_unit, time_scale)
    return read_columns(source, Wanted(columns or {}, sensors, is_raw=True), options)


def read_columns(source: Sources, wanted: Wanted, options: ReadOptions) -> Measurements:
    """Return the rows of all sources, and warn of whatever was mended or left out."""
    sources: list[Any] = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("no file was given")
    if wanted.is_raw:
        options = options._replace(skip_zero=True, keep_strays=True)
    notes: list[str] = []
    tables = [t for s in sources for t in read_tables(s, wanted, options, notes, len(sources) == 1)]
    share_units(tables, wanted)
    share_clock(tables)
    name = ", ".join(map(name_of, sources))
    rows, sensors, repeated = merge(tables, wanted, options, name, notes)
    if piece := options.piece:
        piece.lines, piece.skipped, piece.notes = rows.line, np.array(tables[0].skipped), notes
        layout = tables[0].layout
        piece.time_name, piece.is_long = layout.names[layout.time], layout.is_sparse
        piece.is_full = wanted.is_wide and len(np.unique(rows.sensor)) == len(wanted.sensors)
    for note in () if piece else notes:
        warnings.warn(note, SpinfilterWarning, stacklevel=3)
    times, paths = tables[0].times, [s for s in sources if isinstance(s, str | os.PathLike)]
    fours = [name for name, columns in wanted.sensors.items() if len(columns) == 4]
    is_quaternion = np.isin(sensors, fours)[rows.sensor, None]
    return Measurements(
        t=rows.t,
        sensor=sensors[rows.sensor],
        body=rows.vectors[:, :3].copy(),
        reference=rows.vectors[:, 3:] * (np.nan if wanted.is_raw else 1.0),
        time_text=rows.time_text.astype(StringDType()),
        dated=not times.unit,
        skipped=sum(len(table.skipped) for table in tables),
        repeated=repeated,
        source=os.path.abspath(paths[0]) if paths else None,
        time_scale=times.scale.name if times.unit else "utc",
        time_origin=times.origin,
        quaternion_xyzw=np.where(is_quaternion, rows.vectors[:, :4], np.nan) if fours else None,
        _unitless=frozenset().union(*(table.unitless for table in tables)),
    )

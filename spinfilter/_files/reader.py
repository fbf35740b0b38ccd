"""Reading a table of measurements."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import IO, Any

import numpy as np
from numpy.dtypes import StringDType

from .._base import checks
from .._base.errors import InputError, LimitError, SpinfilterWarning
from .._base.types import Array
from .layout import Wanted, find_header, folded
from .table import TIME_UNITS, Table
from .text import Fault, Lines

_STRAY_GAP = 30 * 86400.0


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Measurements:
    """The usable rows of a file, in time order."""

    t: Array
    """Seconds; Unix time if the file has dates."""
    sensor: Array
    body: Array
    reference: Array
    time_text: Array
    """The times as the file wrote them."""
    dated: bool
    skipped: int
    """How many vectors were empty or not finite."""
    repeated: int
    source: str | None
    """The path that was read."""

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
    source: str | os.PathLike[str] | IO[Any],
    *,
    columns: Mapping[str, str] | None = None,
    sensor_columns: Mapping[str, Sequence[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    time_unit: str | None = None,
    skip_zero: bool = False,
) -> Measurements:
    """Read a table with the columns t, bx, by, bz, rx, ry, rz and, if it likes, sensor.

    The encoding, delimiter, decimal mark and form of the times are detected. What can be read two
    ways is refused, unless an argument settles it.

    Args:
        source: A path, or an open file.
        columns: The file's own names, such as `{"t": "UTC", "bx": "MagX"}`.
        sensor_columns: For a wide table, each sensor's six columns: body, then reference.
        decimal: "." or ",".
        day_first: Whether 01/02/2024 is in February.
        time_unit: "s", "ms", "us", "ns", "min", "h" or "d". By default the header's, or seconds.
        skip_zero: Skip zero vectors, as empty ones are skipped. Otherwise they are an error.

    Raises:
        InputError: Names the file, line, column and cause.
    """
    wanted = Wanted(columns or {}, sensor_columns or {})
    if time_unit is not None and time_unit not in TIME_UNITS:
        raise InputError(f"time_unit must be s, ms, us, ns, min, h or d, not {time_unit!r:.60}")
    path = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    if path is None and not hasattr(source, "read"):
        raise InputError(f"source must be a path or an open file, not {source!r:.60}")
    name = path or str(getattr(source, "name", "the input"))
    with _naming(name), contextlib.ExitStack() as stack:
        lines = Lines(source if path is None else stack.enter_context(open(path, "rb")), encoding)  # type: ignore[arg-type]
        layout, rest = find_header(iter(lines), wanted)
        table = Table(layout, decimal, time_unit, skip_zero)
        table.read(rest, day_first)
        sensor, ranks = _unify(table.sensor)
        order, repeated = _ordered(table, ranks)
        _refuse_stray(table, order, layout.names[layout.time])
    notes = []
    if table.skipped:
        notes.append(
            f"skipped {table.skipped} rows with an empty or non-finite vector, the first at line "
            f"{table.first_skipped}"
        )
    if repeated:
        notes.append(f"left out {repeated} repeated rows")
    if lines.guessed_code_page and not "".join(set(sensor)).isascii():
        notes.append(f"read sensor names as {lines.guessed_code_page}; if wrong, give the encoding")
    for note in notes:
        warnings.warn(f"{name}: {note}", SpinfilterWarning, stacklevel=2)
    return Measurements(
        t=table.t[order],
        sensor=sensor[order],
        body=table.vectors[order, :3],
        reference=table.vectors[order, 3:],
        time_text=table.time_text[order].astype(StringDType()),
        dated=table.dated,
        skipped=table.skipped,
        repeated=repeated,
        source=None if path is None else os.path.abspath(path),
    )


@contextlib.contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        kind = LimitError if isinstance(error, LimitError) else InputError
        raise kind(f"{name}: {error}") from None
    except OSError as error:
        raise InputError(f"{name}: it cannot be read: {error.strerror or error}") from error


def _unify(sensor: Array) -> tuple[Array, Array]:
    """One spelling for each sensor, and its place in the alphabet."""
    keys = {name: folded(name) for name in dict.fromkeys(sensor)}
    spelling: dict[str, str] = {}
    for name, key in keys.items():
        spelling.setdefault(key, name)
    places = {key: place for place, key in enumerate(sorted(spelling))}
    ranks = np.array([places[keys[name]] for name in sensor], int)
    return np.array([spelling[key] for key in places], object)[ranks], ranks


def _ordered(table: Table, ranks: Array) -> tuple[Array, int]:
    """The rows by time, without repeats. Ties are ordered by content, not by the file's order."""
    order = np.lexsort((ranks, table.t))
    tied = (np.diff(table.t[order]) == 0) & (np.diff(ranks[order]) == 0)
    if not tied.any():
        return order, 0
    order = np.lexsort((*table.vectors.T, ranks, table.t))
    tied &= (table.vectors[order[1:]] == table.vectors[order[:-1]]).all(axis=1)
    return order[np.append(True, ~tied)], int(tied.sum())


def _refuse_stray(table: Table, order: Array, column: str) -> None:
    t = table.t[order]
    few = max(1, len(t) // 100)
    if len(t) < 4:
        return
    reach = max(_STRAY_GAP, 100 * (t[-1 - few] - t[few]))
    distances = np.maximum(t[few] - t, t - t[-1 - few])
    if distances.max() > reach:
        row, days = order[distances.argmax()], distances.max() / 86400
        far = f"{days / 365.25:.3g} years" if days > 730 else f"{days:.0f} days"
        cause = f"{table.time_text[row]!r} is a stray timestamp, {far} away from the rest"
        raise Fault(table.lines[row], cause, column)

"""The options that commands share, as typed values, and the reading that they describe."""

import dataclasses
import io
import os
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import click

from .._data.errors import InputError
from .terminal import progress

if TYPE_CHECKING:
    from .._io.layout import Wanted
    from .._io.reader import Measurements
    from .._io.sources import Source
    from .._io.table import Table
    from .._io.time_column import Piece, ReadOptions
    from .._math.types import Array

Group = TypeVar("Group")
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".xltx", ".ods", ".numbers")


def take(kind: type[Group], options: dict[str, Any]) -> Group:
    """Return a dataclass made of its fields in `options`, and remove them from there."""
    names = [field.name for field in dataclasses.fields(kind) if field.name in options]  # type: ignore[arg-type]
    return kind(**{name: options.pop(name) for name in names})


def given(**arguments: object) -> dict[str, Any]:
    """Return only the arguments that the user gave, so that the library's defaults hold."""
    return {name: value for name, value in arguments.items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    sigma: float | dict[str, float] | None
    spin_axis: str | list[float] | None
    rate_bounds: list[float] | None
    axis_sigma: float | None = None
    solver: str | None = None
    error_bounds: list[float] | None = None
    axis_hint: list[float] | None
    inertia: str | list[float] | list[list[float]] | None
    inertia_sigma: float | None
    max_rate: float | None
    odds: float | None
    reject_outliers: bool | None
    torque_sigma: float | None

    def __post_init__(self) -> None:
        for name in ("spin_axis", "rate_bounds", "solver", "error_bounds") if self.tumbling else ():
            if getattr(self, name) is not None:
                raise click.UsageError(
                    f"--{name.replace('_', '-')} does not go with --max-rate or --inertia auto."
                )

    @property
    def tumbling(self) -> bool:
        return self.max_rate is not None or self.inertia == "auto"

    def arguments(self) -> dict[str, Any]:
        """Return the arguments for a solver or an initializer."""
        if self.max_rate is not None and self.inertia is None:
            raise click.UsageError("--max-rate solves a tumble, which needs --inertia.")
        if self.tumbling and self.max_rate is None:
            raise click.UsageError("--inertia auto needs --max-rate, except in reconstruct.")
        return given(**vars(self) | {"sigma": None})

    def sigma_of(self, data: "Measurements") -> "float | Array | None":
        return data.sigma(self.sigma) if isinstance(self.sigma, dict) else self.sigma


@dataclass(frozen=True)
class ReadingOptions:
    files: tuple[str, ...]
    columns: dict[str, str] | None
    sensor_columns: tuple[str, ...]
    encoding: str | None
    decimal: str | None
    day_first: bool | None
    time_unit: str | None
    time_scale: str | None
    skip_zero: bool
    arrived: "Piece | bytes | None" = None  # some or all of standard input, read already

    def measurements(self, keep_strays: bool = False) -> "Measurements":
        """Return the vectors and references that the files hold."""
        from .._io.layout import Wanted

        wide = {}
        for text in self.sensor_columns:
            sensor, _, names = text.partition("=")
            if sensor.strip() in wide:
                raise click.UsageError(f"--sensor-columns names {sensor!r} twice.")
            wide[sensor.strip()] = names.split(",")
        wanted = Wanted(self.columns or {}, wide)
        return self._read(wanted, skip_zero=self.skip_zero, keep_strays=keep_strays)

    def telemetry(self, sensors: dict[str, list[str]], **how: Any) -> "Measurements":
        """Return the raw readings of these sensors. `how` are further `ReadOptions`."""
        from .._io.layout import Wanted

        wanted = Wanted(self.columns or {}, sensors, is_raw=True)
        return self._read(wanted, **how)

    def held(self) -> "ReadingOptions":
        """Return these options with any standard input read, so that it can be read twice."""
        if self.arrived is not None or "-" not in self.files:
            return self
        from .._io.cells import read_all

        return dataclasses.replace(self, arrived=read_all(sys.stdin.buffer))

    def times(self, path: "Source", span: "Array | None") -> "Table":
        from .._io.sources import read_times

        columns = {k: v for k, v in (self.columns or {}).items() if k in ("t", "date")}
        covered = None if span is None else (span[0] / 2, span[1] * 2)  # only to tell ms from µs
        return read_times(path, columns, self._reading(covered=covered))

    def _read(self, wanted: "Wanted", **more: Any) -> "Measurements":
        from .._io.reader import read_columns

        stdin: Any = None
        if (arrived := self.arrived) is not None:
            stdin = io.BytesIO(arrived if isinstance(arrived, bytes) else arrived.text)
            stdin.name = "<stdin>"
            if not isinstance(arrived, bytes):
                return read_columns(stdin, wanted, self._reading(piece=arrived, **more))
        with progress("Reading"):
            sources = [(stdin or sys.stdin.buffer) if name == "-" else name for name in self.files]
            return read_columns(sources, wanted, self._reading(**more))

    def _reading(self, **more: Any) -> "ReadOptions":
        from .._io.time_column import ReadOptions

        forms = self.encoding, self.decimal, self.day_first, self.time_unit, self.time_scale
        return ReadOptions(*forms)._replace(**more)


def check_outputs(
    sources: Sequence[str | None], *outputs: str | None, plot: str | None = None
) -> None:
    """Refuse now any output that could not be written, or would replace an input."""
    from .._data.atomic import check_writable, is_pipe_or_device, same_file

    if plot is not None:
        from .figures import figure_format

        figure_format(plot)
    paths = [path for path in (*outputs, plot) if path is not None and path != "-"]
    for path in paths:
        if path.lower().endswith(_WORKBOOKS):
            raise InputError(f"{path} is a workbook's name, and the output is text; end it in .csv")
        if any(same_file(path, 0 if source == "-" else source) for source in sources if source):
            raise InputError(f"{path} is the input, which is never overwritten")
        if not is_pipe_or_device(path):
            check_writable(path)
    if len(set(map(os.path.realpath, paths))) < len(paths) or outputs.count("-") > 1:
        raise InputError("two outputs have the same name")

"""What a live loop is given at one time, as a row of numbers, and such rows as a record."""

import functools
import math
from array import array
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._data import checks
from ..._data.epochs import Epoch
from ..._data.errors import InputError
from ..._data.fixes import quaternion_rows
from ..._data.tables import projection_table
from ..._environment.orbit import Orbit
from ..._math.types import Array
from ..._model.calibration.calibration import MIN_SAMPLES
from ..._model.parameters import Layout
from ..._telemetry.inputs import (
    Covariate,
    Gyro,
    Magnetometer,
    Photodiode,
    StarTracker,
    Torquer,
    Wheel,
)
from ..._telemetry.preprocess import GYRO, Telemetry
from ..._telemetry.samples import MAGNETOMETER, SUN, orbital_samples
from .wheel_log import followed

_LARGEST = 1e30  # no telemetry holds a greater number, but as a mark for none
_VECTORS = MAGNETOMETER, SUN, GYRO
_WITH_AXES = "photodiodes", "wheels", "torquers"
_NAMED = "magnetometers", "covariates", "star_trackers"
_WIDTHS = {"magnetometers": 3, "star_trackers": 4}


@dataclass(frozen=True, eq=False)
class SensorConfiguration:
    """A spacecraft's further channels. The first three map a name to a normal or an axis."""

    photodiodes: dict[str, Array]
    wheels: dict[str, Array]
    torquers: dict[str, Array]
    magnetometers: list[str]
    covariates: list[str]
    star_trackers: list[str]

    @classmethod
    def checked(cls, **given: Any) -> "SensorConfiguration":
        found: dict[str, Any] = {kind: _axes(kind, given[kind]) for kind in _WITH_AXES}
        names: dict[str, Any] = {kind: _names(kind, given[kind]) for kind in _NAMED}
        # The current of a solar panel is both a photodiode and a covariate.
        own = [name for name in names["covariates"] if name not in found["photodiodes"]]
        counts = Counter(chain(_VECTORS, *found.values(), *(names[kind] for kind in _WIDTHS), own))
        if taken := [name for name, count in counts.items() if count > 1]:
            raise InputError(f"the name {taken[0]!r} is taken: give each a name of its own")
        return cls(**found, **names)

    @functools.cached_property
    def columns(self) -> Layout:
        """Return the layout of a row, after its time. What is missing is NaN."""
        scalars = (*self.photodiodes, *self.wheels, *self.torquers, *self.covariates)
        sizes = dict.fromkeys((*_VECTORS, *self.magnetometers), 3) | dict.fromkeys(scalars, 1)
        return Layout((sizes | dict.fromkeys(self.star_trackers, 4)).items())

    @functools.cached_property
    def measuring(self) -> tuple[str, ...]:
        """Return the channels that show the attitude, and so make an epoch of a window."""
        return MAGNETOMETER, SUN, *self.star_trackers

    def epoch(self, t: float, given: Sequence[Any]) -> tuple[Epoch, int]:
        """Return one time's readings, and how many were skipped as not finite or a vector of zeros.

        `given` has the arguments of `step` that follow `t`.
        """
        found = {
            name: _numbers(title, value, width)
            for name, title, width, value in self._channels(given)
        }
        return self._packed(t, found)

    def epochs(self, times: Array, given: Sequence[Any]) -> Iterator[tuple[Epoch, int]]:
        """Return what `epoch` does for each row of the arguments of `run`, after checking all."""
        tables = {
            name: _table(title, value, width, len(times))
            for name, title, width, value in self._channels(given)
        }
        return (
            self._packed(t, {name: table[row].tolist() for name, table in tables.items()})
            for row, t in enumerate(times.tolist())
        )

    def _channels(self, given: Sequence[Any]) -> Iterator[tuple[str, str, int, Any]]:
        """Yield the name, the title in messages, the width and the value of all that is given."""
        for name, value in zip(_VECTORS, given, strict=False):
            if value is not None:
                yield name, name, 3, value
        for kind, values in zip(_WITH_AXES + _NAMED, given[len(_VECTORS) :], strict=True):
            if values is None:
                continue
            if not isinstance(values, Mapping):
                raise InputError(f"{kind} must map each name to a value, not {values!r:.60}")
            for name, value in values.items():
                if name not in getattr(self, kind):
                    raise InputError(f"the filter was given no {name!r} among its {kind}")
                noun, width = ("reading", _WIDTHS[kind]) if kind in _WIDTHS else ("value", 1)
                if value is not None or width != 4:
                    yield name, f"the {noun} of {name!r}", width, value

    def _packed(self, t: float, found: dict[str, list[float]]) -> tuple[Epoch, int]:
        row, kept, has_vector = [math.nan] * self.columns.size, 0, False
        for name, numbers in found.items():
            size, may_be_zero = sum(map(abs, numbers)), len(numbers) == 1 or name == GYRO
            if size < _LARGEST and (size or may_be_zero):
                row[self.columns[name]] = numbers
                kept, has_vector = kept + 1, has_vector or name in self.measuring
        raw = array("d", [t, *row]).tobytes() if kept else b""
        return Epoch(t, [], (), raw, has_vector), len(found) - kept

    def rows(self, raw: bytes) -> Array:
        """Return packed rows as a table, whose first column is the time."""
        return np.frombuffer(raw).reshape(-1, 1 + self.columns.size)

    def count_fixes(self, raw: bytes) -> int:
        """Return how many of some packed rows have a fix of the first star tracker."""
        column = 1 + self.columns[self.star_trackers[0]].start
        return int(np.isfinite(self.rows(raw)[:, column]).sum())

    def telemetry(self, rows: Array, orbit: Orbit) -> Telemetry:
        """Return a table of rows as the record that `reconstruct` would make of them."""

        def series(name: str) -> tuple[Array, Array]:
            values = rows[:, 1:][:, self.columns[name]]
            kept = ~np.isnan(values[:, 0])
            if name in self.wheels and kept.any():
                kept[kept] = followed(values[kept, 0])[1]
            return rows[kept, 0], values[kept]

        def given(names: Iterable[str]) -> list[tuple[str, Array, Array]]:
            found = ((name, *series(name)) for name in names)
            return [(name, t, values) for name, t, values in found if len(t)]

        def logs(axes: dict[str, Array]) -> list[tuple[str, Array, Array, Array]]:
            return [(name, t, values[:, 0], axes[name]) for name, t, values in given(axes)]

        (t, field), (solar_t, sun), rates = map(series, _VECTORS)
        trackers = [StarTracker(*channel) for channel in given(self.star_trackers)]
        further = [Magnetometer(*channel) for channel in given(self.magnetometers)]
        covariates = [
            Covariate(name, t, values[:, 0]) for name, t, values in given(self.covariates)
        ]
        if trackers and len(t) < MIN_SAMPLES:  # fixes need not wait for a calibration
            t, field, further, covariates = t[:0], field[:0], [], []
        names = np.repeat([MAGNETOMETER, SUN], [len(t), len(solar_t)])
        return Telemetry(
            orbital_samples(np.append(t, solar_t), np.vstack([field, sun]), orbit, None, names),
            orbit,
            projection_table(None),
            [Photodiode(*channel) for channel in logs(self.photodiodes)],
            Gyro(*rates) if len(rates[0]) else None,
            further,
            covariates,
            [Wheel(*channel) for channel in logs(self.wheels)],
            [Torquer(*channel) for channel in logs(self.torquers)],
            star_trackers=trackers,
        )


def _axes(kind: str, given: Mapping[str, ArrayLike] | None) -> dict[str, Array]:
    if not isinstance(axes := {} if given is None else given, Mapping):
        raise InputError(f"{kind} must map each name to a direction, not {axes!r:.60}")
    return {name: checks.direction(f"the axis of {name!r}", axis) for name, axis in axes.items()}


def _names(kind: str, given: Iterable[str] | None) -> list[str]:
    names = [] if given is None else given
    if isinstance(names, Iterable) and not isinstance(names, str):
        names = list(names)
        if all(isinstance(name, str) for name in names):
            return list(dict.fromkeys(names))
    raise InputError(f"{kind} must be a list of names, not {given!r:.60}")


def _numbers(name: str, given: Any, width: int) -> list[float]:
    if width == 1:
        return [checks.scalar(name, given)]
    if width == 4:
        return list(quaternion_rows(name, given, 1)[0].tolist())
    if (vector := checks.real_array(name, given)).shape != (3,):
        raise InputError(f"{name} must have shape (3,), not {vector.shape}")
    return list(vector.tolist())


def _table(name: str, given: ArrayLike, width: int, rows: int) -> Array:
    if width == 4:
        return quaternion_rows(name, given, rows)
    if width == 3:
        return checks.vector_rows(name, given, rows)
    if (values := checks.real_array(name, given)).shape != (rows,):
        raise InputError(f"{name} must have shape ({rows},), a row a time, not {values.shape}")
    return values[:, None]

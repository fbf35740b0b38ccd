"""What a live loop is given at one time, as a row of numbers, and such rows as a record."""

import functools
import math
from array import array
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError
from .._base.tables import projection_table
from .._base.types import Array
from .._environment.orbit import Orbit
from .._model.parameters import Layout
from .._record.inputs import Gyro, Photodiode, Torquer, Wheel
from .._record.intake import GYRO, Telemetry
from .._record.samples import MAGNETOMETER, SUN, orbital_samples
from .._tracking.epochs import Epoch

_LARGEST = 1e30  # no telemetry holds a greater number, but as a mark for none
_VECTORS, _KINDS = (MAGNETOMETER, SUN, GYRO), ("photodiodes", "wheels", "torquers")


@dataclass(frozen=True, eq=False)
class Equipment:
    """Each maps a name to a normal or an axis."""

    photodiodes: dict[str, Array]
    wheels: dict[str, Array]
    torquers: dict[str, Array]

    @classmethod
    def checked(cls, *given: Mapping[str, ArrayLike] | None) -> "Equipment":
        groups, names = [], list(_VECTORS)
        for kind, axes in zip(_KINDS, given, strict=True):
            if not isinstance(axes := {} if axes is None else axes, Mapping):
                raise InputError(f"{kind} must map each name to a direction, not {axes!r:.60}")
            if taken := [name for name in axes if name in names]:
                raise InputError(f"the name {taken[0]!r} is taken: give each a name of its own")
            groups.append({n: checks.direction(f"the axis of {n!r}", v) for n, v in axes.items()})
            names += axes
        return cls(*groups)

    @functools.cached_property
    def columns(self) -> Layout:
        """Of a row, after its time. What is missing is NaN."""
        scalars = (*self.photodiodes, *self.wheels, *self.torquers)
        return Layout([*((name, 3) for name in _VECTORS), *((name, 1) for name in scalars)])

    def epoch(
        self,
        t: float,
        vectors: Iterable[ArrayLike | None],
        scalars: Iterable[Mapping[str, float] | None],
    ) -> tuple[Epoch, int]:
        """And how many readings were skipped, as not finite or as a vector of zeros."""
        found: dict[str, list[float]] = {}
        for name, vector in zip(_VECTORS, vectors, strict=True):
            if vector is not None:
                if (given := checks.real_array(name, vector)).shape != (3,):
                    raise InputError(f"{name} must have shape (3,), not {given.shape}")
                found[name] = given.tolist()
        for kind, values in zip(_KINDS, scalars, strict=True):
            if values is not None and not isinstance(values, Mapping):
                raise InputError(f"{kind} must map each name to a value, not {values!r:.60}")
            for name, value in values.items() if values else ():
                if name not in getattr(self, kind):
                    raise InputError(f"the filter was given no {name!r} among its {kind}")
                found[name] = [checks.scalar(f"the value of {name!r}", value)]
        row, kept, has_vector = [math.nan] * self.columns.size, 0, False
        for name, numbers in found.items():
            size, is_vector = sum(map(abs, numbers)), name in (MAGNETOMETER, SUN)
            if size < _LARGEST and (size or not is_vector):
                row[self.columns[name]], kept, has_vector = (
                    numbers,
                    kept + 1,
                    has_vector or is_vector,
                )
        raw = array("d", [t, *row]).tobytes() if kept else b""
        return Epoch(t, [], (), raw, has_vector), len(found) - kept

    def rows(self, raw: bytes) -> Array:
        return np.frombuffer(raw).reshape(-1, 1 + self.columns.size)

    def telemetry(self, rows: Array, orbit: Orbit) -> Telemetry:
        def series(name: str) -> tuple[Array, Array]:
            values = rows[:, 1:][:, self.columns[name]]
            return rows[kept := ~np.isnan(values[:, 0]), 0], values[kept]

        def logs(axes: dict[str, Array]) -> list[tuple[str, Array, Array, Array]]:
            found = ((name, *series(name), axis) for name, axis in axes.items())
            return [(name, t, values[:, 0], axis) for name, t, values, axis in found if len(t)]

        (t, field), (solar_t, sun), rates = map(series, _VECTORS)
        names = np.repeat([MAGNETOMETER, SUN], [len(t), len(solar_t)])
        return Telemetry(
            orbital_samples(np.append(t, solar_t), np.vstack([field, sun]), orbit, None, names),
            orbit,
            projection_table(None),
            [Photodiode(*each) for each in logs(self.photodiodes)],
            Gyro(*rates) if len(rates[0]) else None,
            (),
            (),
            [Wheel(*each) for each in logs(self.wheels)],
            [Torquer(*each) for each in logs(self.torquers)],
        )

"""What a live loop is given at one time, and a window of such samples as a record."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError
from .._base.tables import projection_table
from .._base.types import Array
from .._environment.orbit import Orbit
from .._record.inputs import Gyro, Photodiode, Torquer, Wheel
from .._record.intake import GYRO, Telemetry
from .._record.samples import MAGNETOMETER, SUN, orbital_samples

_LARGEST = 1e30  # no telemetry holds a greater number, but as a mark for none


class RawSample(NamedTuple):
    t: float
    values: dict[str, Array]  # by the name of the sensor or the actuator


class Equipment(NamedTuple):
    """Each maps a name to a normal or an axis."""

    photodiodes: dict[str, Array]
    wheels: dict[str, Array]
    torquers: dict[str, Array]

    @classmethod
    def checked(cls, *given: Mapping[str, ArrayLike] | None) -> "Equipment":
        groups, names = [], [MAGNETOMETER, SUN, GYRO]
        for kind, axes in zip(cls._fields, given, strict=True):
            if not isinstance(axes := {} if axes is None else axes, Mapping):
                raise InputError(f"{kind} must map each name to a direction, not {axes!r:.60}")
            if taken := [name for name in axes if name in names]:
                raise InputError(f"the name {taken[0]!r} is taken: give each a name of its own")
            groups.append({n: checks.direction(f"the axis of {n!r}", v) for n, v in axes.items()})
            names += axes
        return cls(*groups)

    def sample(
        self,
        t: float,
        vectors: Iterable[ArrayLike | None],
        scalars: Iterable[Mapping[str, float] | None],
    ) -> RawSample:
        """Without the values that are not finite, and the vectors of zeros, which mark none."""
        values: dict[str, Array] = {}
        for name, vector in zip((MAGNETOMETER, SUN, GYRO), vectors, strict=True):
            if vector is not None:
                if (found := checks.real_array(name, vector)).shape != (3,):
                    raise InputError(f"{name} must have shape (3,), not {found.shape}")
                values |= {name: found.copy()} if found.any() or name == GYRO else {}
        for kind, known, given in zip(self._fields, self, scalars, strict=True):
            if not isinstance(given := {} if given is None else given, Mapping):
                raise InputError(f"{kind} must map each name to a value, not {given!r:.60}")
            for name, value in given.items():
                if name not in known:
                    raise InputError(f"the filter was given no {name!r} among its {kind}")
                if (found := checks.real_array(f"the value of {name!r}", value)).shape:
                    raise InputError(f"the value of {name!r} must be one number")
                values[name] = found.reshape(1).copy()
        return RawSample(t, {n: v for n, v in values.items() if np.abs(v).max() < _LARGEST})

    def telemetry(self, samples: list[RawSample], orbit: Orbit) -> Telemetry:
        def series(name: str, width: int = 3) -> tuple[Array, Array]:
            own = [(each.t, each.values[name]) for each in samples if name in each.values]
            return np.array([t for t, _ in own]), np.array([v for _, v in own]).reshape(-1, width)

        def logs(axes: dict[str, Array]) -> list[tuple[str, Array, Array, Array]]:
            found = ((name, *series(name, 1), axis) for name, axis in axes.items())
            return [(name, t, values[:, 0], axis) for name, t, values, axis in found if len(t)]

        (t, field), (solar_t, sun), rates = series(MAGNETOMETER), series(SUN), series(GYRO)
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

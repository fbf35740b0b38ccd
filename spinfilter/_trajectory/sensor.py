"""What a fit needs of a sensor."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._base.types import Array
from .parameters import Gaussian, Level, Parameter, Values


class Residuals(NamedTuple):
    """Readings less predictions (n, k), and the derivatives of the predictions."""

    misfit: Array
    by_attitude: Array | None  # (n, k, 3), by δθ
    by_rate: Array | None
    by_parameter: dict[str, Array]  # (n, k, size)

    def angles(self) -> tuple[Array, Array]:
        """For a vector: the least turn (n, 3) that explains each misfit, and 1 rad as a misfit."""
        assert self.by_attitude is not None
        squares = (self.by_attitude**2).sum(axis=(1, 2)) / 2 + 1e-300
        turns = np.einsum("nki,nk->ni", self.by_attitude, self.misfit) / squares[:, None]
        return turns, np.sqrt(squares)


@dataclass(frozen=True, eq=False)
class SensorModel:
    """Readings in time order, and the model of them."""

    name: str
    t: Array
    readings: Array

    series: ClassVar[tuple[str, ...]] = ()
    """The other fields that have a row for each reading."""
    is_vector: ClassVar[bool] = False
    unit_name: ClassVar[str] = "rad"

    @property
    def title(self) -> str:
        """What a message calls it."""
        return f"sensor {self.name!r}"

    @property
    def noise(self) -> Level:
        """Of each component of a residual."""
        raise NotImplementedError

    @property
    def full_scale(self) -> float:
        """The size of an outlier's residual."""
        return 1.0

    @property
    def unit(self) -> float:
        """Of a residual, in the unit in which it is reported."""
        return 1.0

    def parameters(self, levels: Mapping[str, float]) -> list[Parameter]:
        """Its unknowns. Their priors may depend on the noise that the fit has found so far."""
        return []

    def first_values(self, to_body: Array, rate: Array) -> dict[str, Array]:
        """Parameters that should not start at their prior's mean, given a rough motion."""
        return {}

    def first_drifts(self, misfit: Array) -> dict[str, Array]:
        """Changes of its drifting parameters at each reading, for a rough motion's misfit."""
        return {}

    def residuals(self, to_body: Array, rate: Array, values: Values) -> Residuals:
        """For inertial-to-body matrices (n, 3, 3) and body rates (n, 3) at its times.

        A drifting parameter has a value for each row.
        """
        raise NotImplementedError

    def describe(self, constants: Gaussian) -> dict[str, tuple[Array, Array]]:
        """The values and sigmas that a user is told, in the user's units."""
        return {}

    def complaint(self, constants: Gaussian, noise: float) -> str | None:
        """How it contradicts the other sensors, if it does so badly enough to be left out."""
        return None

    def correction(self, constants: Gaussian) -> str | None:
        """How it differs from what the user said of it, if the fit has had to correct that."""
        return None

    def named(self, part: str) -> str:
        return f"{self.name}: {part}"

    def take(self, rows: Array | slice) -> Self:
        names = ("t", "readings", *self.series)
        return replace(self, **{name: getattr(self, name)[rows] for name in names})

    def between(self, start: float, stop: float) -> Self:
        """The readings of a span of time, its ends included."""
        return self.take(slice(self.t.searchsorted(start), self.t.searchsorted(stop, "right")))


def by_entries(vectors: Array) -> Array:
    """The derivatives (n, 3, 9) of `matrix @ vector` by the entries of the matrix, row by row."""
    slopes = np.zeros((len(vectors), 3, 3, 3))
    slopes[:, range(3), range(3)] = vectors[:, None]
    return slopes.reshape(-1, 3, 9)

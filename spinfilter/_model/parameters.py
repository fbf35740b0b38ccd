"""What a fit estimates: named blocks with priors, and the one place that gives them indices."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy.linalg import block_diag

from .._math.thresholds import THRESHOLDS
from .._math.types import Array

Values: TypeAlias = Mapping[str, Array]
WEAK_PRIOR_DOF = 0.3  # the weight of a typical size that varies by decades between satellites


class Hyperparameter(NamedTuple):
    """A standard deviation that the data decide, by the marginal likelihood.

    Its own prior counts as `weight` samples of the `typical` size. So it can be any size that the
    data show, and it is typical where they show nothing.
    """

    name: str
    typical: float
    weight: float = 1.0  # infinite for one that is given
    limit: float = math.inf  # beyond which no working sensor or real body goes
    meaning: str = ""  # what a message calls it, if it has a limit

    def estimate(self, squares: float, dof: float) -> float:
        """Return MacKay's update, from a sum of squares and its degrees of freedom."""
        if self.weight == math.inf:
            return self.typical
        total = max(squares, 0.0) + self.weight * self.typical**2
        return math.sqrt(total / (max(dof, 0.0) + self.weight))

    def cost(self, value: float) -> float:
        """Return −2 log of the prior, less its least."""
        if self.weight == math.inf:
            return 0.0
        ratio = (self.typical / value) ** 2
        return self.weight * (ratio - 1 - math.log(ratio))


@dataclass(frozen=True, eq=False)
class Parameter:
    """A block of unknowns with a normal prior. Blocks of one name are one block."""

    name: str
    size: int
    sigma: float | Array | Hyperparameter
    mean: float | Array = 0.0
    correlation_time: float = math.inf
    """In seconds, if it drifts about a mean of zero."""
    shared: bool = False
    """Whether a constant is the same in every arc."""
    step: float = math.inf
    """The most that one iteration may change it by."""
    follows: str | None = None
    """A drifting parameter that this one lags behind, in place of having noise of its own."""
    meaning: str = ""
    """What a message calls it, if a value far outside its prior is a sign of a fault."""

    @property
    def drifts(self) -> bool:
        return self.correlation_time < math.inf

    @property
    def prior_sigmas(self) -> Array:
        sigma = self.sigma.typical if isinstance(self.sigma, Hyperparameter) else self.sigma
        return np.full(self.size, sigma)

    def sigmas(self, hyperparameters: Mapping[str, float]) -> Array:
        if isinstance(self.sigma, Hyperparameter):
            return np.full(self.size, hyperparameters[self.sigma.name])
        return np.full(self.size, self.sigma)


class Layout:
    """The places of named blocks in one vector."""

    def __init__(self, blocks: Iterable[tuple[str, int]]) -> None:
        self._places: dict[str, slice] = {}
        self.size = 0
        for name, size in dict(blocks).items():
            self._places[name], self.size = slice(self.size, self.size + size), self.size + size

    @classmethod
    def of(cls, parameters: Iterable[Parameter]) -> Self:
        return cls((block.name, block.size) for block in parameters)

    @property
    def names(self) -> list[str]:
        return list(self._places)

    @property
    def blocks(self) -> list[tuple[str, int]]:
        return [(name, place.stop - place.start) for name, place in self._places.items()]

    def __contains__(self, name: str) -> bool:
        return name in self._places

    def __getitem__(self, name: str) -> slice:
        return self._places[name]

    def indices(self, names: Iterable[str]) -> Array:
        places = [self._places[name] for name in names]
        return np.array([i for place in places for i in range(place.start, place.stop)], int)

    def pack(self, values: Mapping[str, Array | float], rows: tuple[int, ...] = ()) -> Array:
        """Return the blocks side by side, with zeros for those that are missing."""
        packed = np.zeros((*rows, self.size))
        for name, place in self._places.items():
            packed[..., place] = values.get(name, 0.0)
        return packed


class Gaussian(NamedTuple):
    """What is known of some constants."""

    layout: Layout
    mean: Array
    covariance: Array
    typical: Mapping[str, float] = {}
    """The hyperparameters that are known to be of another size than usual."""

    def value(self, name: str) -> Array:
        return self.mean[self.layout[name]]

    def covariance_of(self, *names: str) -> Array:
        """Return the covariance of some blocks."""
        indices = self.layout.indices(names)
        return np.asarray(self.covariance[np.ix_(indices, indices)])

    def with_sigma(self, name: str, unit: float = 1.0) -> tuple[Array, Array]:
        return self.value(name) * unit, np.sqrt(self.covariance_of(name).diagonal()) * unit

    def chi_square(self, name: str) -> float:
        """Return the χ² of a block's distance from zero."""
        value = self.value(name)
        return float(value @ np.linalg.solve(self.covariance_of(name), value))

    def shows(self, name: str) -> bool:
        """Return whether it has a block, and that is clearly not zero."""
        return name in self.layout and self.chi_square(name) > THRESHOLDS.significant_chi2

    def marginal(self, names: Iterable[str]) -> "Gaussian":
        """Return the marginal distribution of those of the names that it has."""
        kept = [name for name in names if name in self.layout]
        layout = Layout((name, len(self.value(name))) for name in kept)
        return Gaussian(layout, self.mean[self.layout.indices(kept)], self.covariance_of(*kept))

    def with_rest_of(self, other: "Gaussian") -> "Gaussian":
        """Return it with the constants that only the other has, as independent ones."""
        rest = other.marginal(name for name in other.layout.names if name not in self.layout)
        layout, mean = (
            Layout(self.layout.blocks + rest.layout.blocks),
            np.append(self.mean, rest.mean),
        )
        return Gaussian(layout, mean, block_diag(self.covariance, rest.covariance), other.typical)


NOTHING_KNOWN = Gaussian(Layout(()), np.zeros(0), np.zeros((0, 0)))

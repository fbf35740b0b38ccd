"""The contents of a `SpacecraftModel`, in physical names and units."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._math.types import Array


class Entry(NamedTuple):
    part: str
    name: str
    unit: str
    value: Array
    drift: float = 0.0  # its random walk, in its unit for each √day

    @property
    def key(self) -> tuple[str, str]:
        return self.part, self.name


class CalibrationPrior(NamedTuple):
    time: float
    constants: tuple[Entry, ...]
    covariance: Array  # of the constants' values, in their order
    noises: tuple[Entry, ...]
    settings: tuple[Entry, ...]

    @property
    def parts(self) -> list[str]:
        return list(dict.fromkeys(entry.part for entry in self.constants))

    @property
    def mean(self) -> Array:
        return np.concatenate([np.zeros(0), *(entry.value for entry in self.constants)])

    def only(self, is_kept: Callable[[Entry], bool]) -> Self:
        """Return the model with only some entries, and the covariance of those."""
        rows = np.array([is_kept(entry) for entry in self.constants for _ in entry.value], bool)
        constants, noises, settings = (
            tuple(filter(is_kept, entries))
            for entries in (self.constants, self.noises, self.settings)
        )
        return type(self)(
            self.time, constants, self.covariance[np.ix_(rows, rows)], noises, settings
        )

    def aged(self, time: float) -> Self:
        drifts = np.array([entry.drift for entry in self.constants for _ in entry.value])
        gained = np.diag(drifts**2 * (abs(time - self.time) / 86400))
        return self._replace(time=time, covariance=self.covariance + gained)

    def with_rest_of(self, older: "CalibrationPrior") -> "CalibrationPrior":
        """Return this model with the entries that only an older one has, aged to this time."""
        own = {entry.key for entry in (*self.constants, *self.noises, *self.settings)}
        rest = older.only(lambda entry: entry.key not in own).aged(self.time)
        return CalibrationPrior(
            self.time,
            self.constants + rest.constants,
            block_diag(self.covariance, rest.covariance),
            self.noises + rest.noises,
            self.settings + rest.settings,
        )

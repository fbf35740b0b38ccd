"""The contents of a `SpacecraftModel`, in physical names and units."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._data.clock import SPACE_AGE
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
    time: float  # of the last reading that taught it
    constants: tuple[Entry, ...]
    covariance: Array  # of the constants' values, in their order
    noises: tuple[Entry, ...]
    settings: tuple[Entry, ...]
    since: float  # that of the first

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
        covariance = self.covariance[np.ix_(rows, rows)]
        return self._replace(
            constants=constants, covariance=covariance, noises=noises, settings=settings
        )

    def in_order_of(self, other: "CalibrationPrior") -> Self:
        """Return the model with its constants, which must be the other's, in the other's order."""
        keys = [entry.key for entry in other.constants]
        places = [keys.index(entry.key) for entry in self.constants for _ in entry.value]
        rows = np.argsort(places, kind="stable")
        constants = tuple(sorted(self.constants, key=lambda entry: keys.index(entry.key)))
        return self._replace(constants=constants, covariance=self.covariance[np.ix_(rows, rows)])

    def may_have_seen(self, start: float, stop: float) -> bool:
        """Return whether readings of a span may have taught it. Times with no date cannot tell."""
        return self.since <= stop and SPACE_AGE < start < self.time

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
            min(self.since, older.since),
        )

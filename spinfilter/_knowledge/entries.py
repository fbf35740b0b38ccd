"""The contents of a `SpacecraftModel`, in physical names and units."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from .._base.types import Array


class Entry(NamedTuple):
    part: str
    name: str
    unit: str
    value: Array
    drift: float = 0.0  # its random walk, in its unit for each √day

    @property
    def key(self) -> tuple[str, str]:
        return self.part, self.name


class Knowledge(NamedTuple):
    time: float
    constants: tuple[Entry, ...]
    covariance: Array  # of the constants' values, in their order
    noises: tuple[Entry, ...]
    settings: tuple[Entry, ...]

    @property
    def parts(self) -> list[str]:
        return list(dict.fromkeys(each.part for each in self.constants))

    @property
    def mean(self) -> Array:
        return np.concatenate([np.zeros(0), *(each.value for each in self.constants)])

    def only(self, is_kept: Callable[[Entry], bool]) -> Self:
        rows = np.array([is_kept(each) for each in self.constants for _ in each.value], bool)
        constants, noises, settings = (
            tuple(filter(is_kept, each)) for each in (self.constants, self.noises, self.settings)
        )
        return type(self)(
            self.time, constants, self.covariance[np.ix_(rows, rows)], noises, settings
        )

    def aged(self, time: float) -> Self:
        drifts = np.array([each.drift for each in self.constants for _ in each.value])
        gained = np.diag(drifts**2 * (abs(time - self.time) / 86400))
        return self._replace(time=time, covariance=self.covariance + gained)

    def with_rest_of(self, older: "Knowledge") -> "Knowledge":
        """With what an older one knows and it does not."""
        own = {each.key for each in (*self.constants, *self.noises, *self.settings)}
        rest = older.only(lambda each: each.key not in own).aged(self.time)
        return Knowledge(
            self.time,
            self.constants + rest.constants,
            block_diag(self.covariance, rest.covariance),
            self.noises + rest.noises,
            self.settings + rest.settings,
        )

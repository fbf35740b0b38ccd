"""An orbit for a loop, which asks for one time after another."""

import numpy as np
from numpy.typing import ArrayLike

from .._base.errors import InputError
from .._base.types import Array
from .orbit import Orbit

_STEP, _ROWS = 1.0, 1200  # over a second, the field is linear to 0.02 nT and the position to 1 m
_BEHIND = 10  # rows, for the times that a late sensor or a difference asks for


class TabulatedOrbit(Orbit):
    """It keeps a table of the next twenty minutes, since one evaluation costs as much as many."""

    def __init__(self, orbit: Orbit) -> None:
        self._orbit, self._start, self._table = orbit, 0.0, np.zeros((0, 9))

    def position(self, t: ArrayLike) -> Array:
        return self._rows(t)[:, :3]

    def magnetic_field(self, t: ArrayLike) -> Array:
        return self._rows(t)[:, 3:6]

    def sun(self, t: ArrayLike) -> Array:
        return self._rows(t)[:, 6:]

    def _rows(self, t: ArrayLike) -> Array:
        times = np.asarray(t, float)
        if not len(times):
            return self._table[:0]
        if not self._covers(times):
            start = np.floor(times.min()) - _BEHIND * _STEP
            try:
                self._table, self._start = self._exact(start + _STEP * np.arange(_ROWS)), start
            except InputError:  # the orbit ends sooner
                return self._exact(times)
            if not self._covers(times):
                return self._exact(times)
        places = (times - self._start) / _STEP
        rows = places.astype(int)
        before = self._table[rows]
        return np.asarray(before + (places - rows)[:, None] * (self._table[rows + 1] - before))

    def _covers(self, t: Array) -> bool:
        return bool(
            self._start <= t.min() and t.max() < self._start + _STEP * (len(self._table) - 1)
        )

    def _exact(self, t: Array) -> Array:
        orbit = self._orbit
        return np.hstack([orbit.position(t), orbit.magnetic_field(t), orbit.sun(t)])

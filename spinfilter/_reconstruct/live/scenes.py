"""The surroundings for a loop, which asks for one time after another."""

import contextlib
import math
from concurrent.futures import Executor, Future

import numpy as np

from ..._data.errors import InputError
from ..._environment.orbit import Orbit
from ..._math.types import Array
from ..._model.environment import Scene, scene_table

# Seconds in a table, since a few evaluations cost as much as many. The lesser are for where an
# orbit ends. Over a second, the field is linear to 0.02 nT.
_SPANS = 1200, 60, 2
_KEPT = 8


class Scenes:
    """Tables of the orbit, each made when it is first needed."""

    def __init__(self, orbit: Orbit) -> None:
        self._orbit = orbit
        self._tables: dict[tuple[int, float], Array | None] = {}
        self._coming: dict[tuple[int, float], Future[Array | None]] = {}
        self._latest: tuple[float, Scene | None] = math.nan, None

    def __deepcopy__(self, memo: object) -> "Scenes":
        return self  # it only caches

    def at(self, t: float) -> Scene | None:
        """Return the scene at a time, or None where the orbit does not reach."""
        if t != self._latest[0]:  # the screening and the filter ask for the same
            self._latest = t, self._interpolated(t)
        return self._latest[1]

    def _interpolated(self, t: float) -> Scene | None:
        for span in _SPANS:
            number, past = divmod(t, span)
            if (key := (span, number)) not in self._tables:
                self._keep(key, _table(self._orbit, *key))
            if (table := self._tables[key]) is not None:
                before, after = table[int(past)], table[int(past) + 1]
                return Scene.of((before + past % 1 * (after - before))[None])
        return None

    def look_ahead(self, t: float, executor: Executor) -> None:
        """Make the next table beside the loop, so that no step waits for it."""
        span = _SPANS[0]
        for key in (span, t // span), (span, t // span + 1):
            if key not in self._tables and key not in self._coming:
                with contextlib.suppress(RuntimeError):  # the loop tells of a broken executor
                    self._coming[key] = executor.submit(_table, self._orbit, *key)
        for key in [key for key, future in self._coming.items() if future.done()]:
            if not (future := self._coming.pop(key)).cancelled() and future.exception() is None:
                self._keep(key, future.result())

    def _keep(self, key: tuple[int, float], table: Array | None) -> None:
        self._tables[key] = table
        if len(self._tables) > _KEPT:
            del self._tables[next(iter(self._tables))]


def _table(orbit: Orbit, span: int, number: float) -> Array | None:
    try:
        return scene_table(orbit, span * number + np.arange(span + 1.0))
    except InputError:
        return None

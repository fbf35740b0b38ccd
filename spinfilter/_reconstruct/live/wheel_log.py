"""Outliers in the log of a wheel's speed, told as the values come."""

from typing import NamedTuple

import numpy as np

from ..._math.types import Array

_LEAP = 8.0  # times the greatest recent bend of the log, which its noise does not reach
_MIN_LEAP = 0.01  # of the speed: a flicker of the last digit is none
_MEMORY = 0.9  # the share of that bend which is kept at each value
_MAX_DROPOUT = 5  # equal values after a leap. More are a commanded step.


class WheelLog(NamedTuple):
    """A value that leaps off the log's line is suspect, until the next goes on from it or not."""

    speed: float  # the last value, or the line's in place of a suspect one
    change: float = 0.0  # from one value to the next
    bend: float = 0.0
    suspect: float | None = None
    repeats: int = 0  # of the suspect value

    def after(self, value: float) -> "WheelLog":
        """Return the log after one more value."""
        expected, before = self.speed + self.change, self.speed
        if (miss := abs(value - expected)) > max(_LEAP * self.bend, _MIN_LEAP * abs(value)):
            if value == self.suspect and self.repeats + 1 < _MAX_DROPOUT:
                return self._replace(speed=expected, repeats=self.repeats + 1)
            if self.suspect is None or abs(value - self.suspect) >= miss:
                return self._replace(speed=expected, suspect=value, repeats=0)
            before = self.suspect
        change = value - before
        return WheelLog(value, change, max(_MEMORY * self.bend, abs(change - self.change)))

    def confirms(self, earlier: "WheelLog") -> bool:
        """Return whether the last value has gone on from one that was suspect just `earlier`."""
        if self.suspect is not None or earlier.suspect is None:
            return False
        return abs(self.speed - earlier.suspect) < abs(self.speed - earlier.speed)


def followed(speeds: Array) -> tuple[WheelLog, Array]:
    """Return the log after some values, and a mask of those that proved to be no outliers."""
    log, kept = WheelLog(speeds.item(0)), np.ones(len(speeds), bool)
    for row, value in enumerate(speeds.tolist()):
        earlier, log = log, log.after(value)
        kept[row] = log.suspect is None
        if log.confirms(earlier):
            kept[row - 1 - earlier.repeats : row] = True
    return log, kept

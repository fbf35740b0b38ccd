"""The errors of a record's clock against its orbit: an offset, and a rate."""

from typing import NamedTuple

import numpy as np

from .._math.types import Array
from .parameters import Hyperparameter, Parameter

CLOCK, ARC_CLOCK, CLOCK_RATE = "clock", "clock of the arc", "clock rate"
_KEPT_CLOCK = 0.1  # seconds: the typical offset of a clock that is kept. It may be any size.
FREE_CLOCK = 60.0  # seconds: that of a clock which is known to be off
CRYSTAL_RATE, _OSCILLATOR_RATE = 2e-5, 0.05  # the usual errors of a crystal, and of an RC circuit


class ClockOffsets(NamedTuple):
    """The seconds to add to a record's times.

    The `offsets` change at the `boundaries`, and hold at the `middles` of the passes. From there,
    each second of the clock needs `rate` more.
    """

    offsets: tuple[float, ...] = (0.0,)
    boundaries: tuple[float, ...] = ()
    is_doubted: bool = False  # even where the offset is 0
    rate: float = 0.0
    middles: tuple[float, ...] = ()

    def at(self, t: Array | float) -> Array:
        offset = self.of_pass(t)
        return np.asarray(offset + self.rate * (t - self.middle(t))) if self.rate else offset

    def of_pass(self, t: Array | float) -> Array:
        return np.asarray(np.array(self.offsets)[np.searchsorted(self.boundaries, t)])

    def middle(self, t: Array | float) -> Array:
        """Return the nearest of the `middles`, or the time itself if there is none."""
        if not len(middles := np.array(self.middles)):
            return np.asarray(t)
        return np.asarray(middles[np.searchsorted((middles[1:] + middles[:-1]) / 2, t)])


def clock_parameters(clock: ClockOffsets, t: float) -> tuple[Parameter, Parameter]:
    """Return the offset and the rate to estimate in a pass.

    The offset is the record's, or an arc's own if the passes differ.
    """
    rate = Parameter(CLOCK_RATE, 1, _OSCILLATOR_RATE if clock.rate else CRYSTAL_RATE, shared=True)
    if clock.boundaries and (clock.at(t) or clock.is_doubted):
        return Parameter(ARC_CLOCK, 1, FREE_CLOCK), rate
    sigma = FREE_CLOCK if clock.at(t) else Hyperparameter(CLOCK, _KEPT_CLOCK)
    return Parameter(CLOCK, 1, sigma, shared=True), rate

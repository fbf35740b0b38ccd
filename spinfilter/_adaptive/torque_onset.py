"""Noticing a torque beyond `torque_sigma`: see "Divergence" in the theory.

A torquer precesses a spin about the field, which a magnetometer cannot see until the field has
turned. So once any torque has shown, others like it are allowed for.
"""

import math
from typing import NamedTuple

from scipy.special import chdtri

from .._dynamics.torque_sigma import TORQUE_TIME
from .._math.types import Vector

_SPAN = 20.0  # seconds, in which a filter catches up with a change of rate
_MIN_SAMPLES = 4  # that the mean holds, however sparse they are
_SURE, _LIKELY = (float(chdtri(2, tail)) / 2 for tail in (1e-7, 1e-2))  # for white noise
_MEMORY = 16  # spans over which the mean's usual size is averaged
_UNSEEN = 4.0  # a torquer precesses a spin several times as hard as it changes its rate


class RaisedTorque(NamedTuple):
    """It fades as any torque does."""

    time: float = -math.inf
    sigma: float = 0.0

    def at(self, t: float, usual: float) -> float:
        return max(usual, self.sigma * math.exp(-max(t - self.time, 0.0) / TORQUE_TIME))


class OnsetTest:
    """Whether the running mean of the innovations, in space, has risen far beyond its usual size.

    A jump gives no such warning: its first misfit already fails the gate.
    """

    def __init__(self, t: float, correlation: float) -> None:
        self._time, self._usual, self._spans = t, correlation, 1.0
        self._sum: Vector = (0.0, 0.0, 0.0)
        self._variance = self._ratio = 0.0
        self.span = _SPAN

    @property
    def is_likely(self) -> bool:
        return self._ratio > _LIKELY

    def add(self, t: float, misfit: tuple[float, ...]) -> bool:
        """Return whether a torque has surely set in, given an inertial innovation in sigmas."""
        if step := t - self._time:
            self.span = _SPAN if _MIN_SAMPLES * step < _SPAN else _MIN_SAMPLES * step
        share, self._time, (x, y, z) = step / self.span, t, self._sum
        kept = 1 - share
        self._sum = x, y, z = kept * x + misfit[0], kept * y + misfit[1], kept * z + misfit[2]
        self._variance = kept * kept * self._variance + 2
        square = (x * x + y * y + z * z) / self._variance
        self._ratio = square / self._usual if self._usual > 1 else square
        if self._spans < _MEMORY:
            self._spans += share
        self._usual += (square - self._usual) * share / self._spans
        if self._ratio < _SURE:
            return False
        self._sum, self._variance = (0.0, 0.0, 0.0), 0.0
        return True

    def torque(self, angle: float) -> float:
        """Return the torque to allow for, if the filter now lags by this angle."""
        return _UNSEEN * 2 * angle / self.span**2

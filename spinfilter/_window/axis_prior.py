"""The prior that a body spins near a stated axis."""

import math
from typing import NamedTuple

import numpy as np

from .._math.rotations import IDENTITY
from .._math.types import Array
from .._search.gauss_newton import tilt_cost

MAX_TILT = math.radians(20)  # further off, the stated axis is wrong, and the user should know


class AxisPrior(NamedTuple):
    """Student's t on the body rate across `axis`, so that clear data can overrule it."""

    axis: Array
    sigma: float  # of the tilt
    speed: float  # turns a tilt into a rate

    @classmethod
    def for_rate(cls, axis: Array, sigma: float, rate: Array, span: float) -> "AxisPrior":
        """Return the prior near `rate`. A body at rest may still drift by `sigma` in `span`."""
        return cls(axis, sigma, max(math.hypot(*rate.tolist()), 1 / span))

    @property
    def precision(self) -> float:
        return (self.sigma * self.speed) ** -2

    @property
    def limit(self) -> float:
        """The greatest tilt that is accepted."""
        return max(MAX_TILT, 4 * self.sigma)

    def tilt(self, rate: Array) -> float:
        """Return the angle between a rate and the axis, or less for a body nearly at rest."""
        along = float(rate.dot(self.axis))
        across = max(float(rate.dot(rate)) - along**2, 0.0)
        return math.atan2(math.sqrt(across), math.sqrt(max(along**2, self.speed**2 - across)))

    def linearise(self, rate: Array) -> tuple[float, Array]:
        """Return the prior's cost and its information (3, 3), whose mean is zero."""
        along = float(rate.dot(self.axis))
        cost, weight = tilt_cost(self.precision * max(float(rate.dot(rate)) - along**2, 0.0))
        return cost, (IDENTITY - self.axis[:, None] * self.axis) * (self.precision * weight)

    def signed_direction(self, rate: Array) -> Array:
        """Return the unit vector along ±`rate` that is near the axis, or the axis if none is."""
        along, speed = float(rate.dot(self.axis)), math.hypot(*rate.tolist())
        if abs(along) <= max(math.cos(self.limit), 0.0) * speed:
            return self.axis
        return np.asarray(rate / math.copysign(speed, along))

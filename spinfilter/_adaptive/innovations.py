"""What a filter's innovations say: the size of the noise, its correlation, and any jump."""

import math
from typing import NamedTuple

import numpy as np

from .._math.rotations import IDENTITY
from .._math.types import Array, Vector
from .._window.noise import MIN_SIGMA, PLAUSIBLE_SIGMA, SIGMA_SLACK, Noise

_NOISE_MEMORY = 100  # samples over which the noise level is averaged
_SIGNIFICANT = 1 + 4 / math.sqrt(2 * _NOISE_MEMORY)  # four sigmas of that average
_BATCH = 32
_BATCH_MEMORY = 8
_SIGNIFICANT_BATCHES = 3.0  # white noise passes this in fewer than 1 batch of 10,000
_UNSEEN_ROLL = 3.0  # times a misfit: nine jumps in ten turn less than this about the vector


class NoiseLevel:
    """The variance of a sample in units of its sigma², or in rad² where it has none."""

    def __init__(self, noise: Noise | None) -> None:
        self.scale = self._mean = 1.0 if noise is None else noise.scatter
        self._stated = noise is None or noise.sigma_stated
        self._samples = _NOISE_MEMORY if noise is None or self._stated else noise.freedom / 2

    def learn(self, ratio: float) -> None:
        """Take in a squared innovation, over what was expected of it."""
        self._samples = min(self._samples + 1, _NOISE_MEMORY)
        self._mean += (ratio * self.scale - self._mean) / self._samples
        if not self._stated:
            self.scale = min(max(self._mean, MIN_SIGMA**2), PLAUSIBLE_SIGMA**2)
        else:
            self.scale = min(self._mean, SIGMA_SLACK**2) if self._mean > _SIGNIFICANT else 1.0


class CorrelationTime:
    """How much more the sums of batches of innovations scatter than white noise would make them.

    Sensor errors persist in the body frame and reference errors in the inertial frame.
    """

    def __init__(self) -> None:
        self.samples = 1.0
        self._count = 0
        self._sums: tuple[float, ...] = (0.0,) * 6
        self._levels = (1.0, 1.0)

    def learn(self, normalised: tuple[float, ...]) -> None:
        """Take in an innovation over its standard deviation, in the body frame and in space."""
        x, y, z, u, v, w = normalised
        a, b, c, d, e, f = self._sums
        self._sums = a + x, b + y, c + z, d + u, e + v, f + w
        self._count += 1
        if self._count == _BATCH:
            body, inertial = (
                level + (math.hypot(*sums) ** 2 / (2 * _BATCH) - level) / _BATCH_MEMORY
                for level, sums in zip(self._levels, (self._sums[:3], self._sums[3:]), strict=True)
            )
            self._levels, self._count, self._sums = (body, inertial), 0, (0.0,) * 6
            self.samples = max(self._levels) if max(self._levels) > _SIGNIFICANT_BATCHES else 1.0


class Jump(NamedTuple):
    """The greatest misfit since a filter was last sure."""

    angle: float
    reference: Vector | None  # inertial
    seconds: float  # within which it arose

    def covariance(self, to_body: Array) -> Array:
        """Return what covers it (6, 6): a turn by that angle, or a change of rate that made it."""
        added = np.zeros((6, 6))
        added[:3, :3] = IDENTITY * self.angle**2
        if self.reference is not None:
            axis = to_body @ self.reference
            added[:3, :3] += np.outer(axis, axis) * min(_UNSEEN_ROLL * self.angle, math.pi) ** 2
        added[3:, 3:] = IDENTITY * (self.angle / self.seconds) ** 2
        return added

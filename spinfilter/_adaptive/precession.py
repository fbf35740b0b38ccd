"""The torque of a dipole along the spin axis, which acts only across that axis and the field.

One magnetometer shows the roll about the field by how its angle to the axis changes. A torque of
this size in any direction could explain that change, and would leave the roll unknown.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .._dynamics.torque_sigma import TORQUE_TIME
from .._math.rotations import IDENTITY, to_matrix
from .._math.types import Array, Vector

_STEP = 5.0  # seconds, in which the field turns by under a degree
_MAX_TURN_RATE = 3.5e-3  # rad/s: in low orbit the field turns at up to three times the orbit's rate
_NEAR = 0.05  # radians by which a reference may be noisy or rounded, and still be the field
_GAP = 60.0  # seconds, in which the field turns too far to be taken as fixed


class PrecessionTorque(NamedTuple):
    """Its size and inertial direction, as of the last sample of the field."""

    sigma: float
    time: float
    field: Vector
    direction: Array

    @classmethod
    def at(cls, sigma: float, time: float, field: Vector, state: Array) -> Self:
        across = np.cross(to_matrix(state[:4]) @ state[4:7], field)
        return cls(sigma, time, field, across / max(float(np.linalg.norm(across)), 1e-300))

    @property
    def covariance(self) -> Array:
        return np.outer(self.direction * self.sigma**2, self.direction)

    def reversed(self) -> Self:
        return self._replace(time=-self.time, direction=-self.direction)

    def is_due(self, time: float, reference: Vector) -> bool:
        """Return whether a reference is the field, some time after the last."""
        dt = time - self.time
        return dt >= _STEP and math.dist(reference, self.field) <= _NEAR + _MAX_TURN_RATE * dt

    def step_to(self, later: Self) -> tuple[Array, Array]:
        """Return the turn of the torque until then, and the covariance that it gains."""
        turn = np.append(
            np.cross(self.direction, later.direction), 1 + self.direction @ later.direction
        )
        size, gain = np.linalg.norm(turn), -math.expm1(2 * (self.time - later.time) / TORQUE_TIME)
        return to_matrix(turn / size) if size > 1e-6 else -IDENTITY, later.covariance * gain

    def over_gap(self, dt: float) -> Array | None:
        """Return the covariance that the field's unseen turn adds, if a step is that long."""
        if dt <= _GAP:
            return None
        return IDENTITY * (self.sigma * min(_MAX_TURN_RATE * dt / 2, 1.0)) ** 2

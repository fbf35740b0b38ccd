"""What a real sensor does to its readings: it is late, turned, stuck, or near solar panels."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from .._math.types import Array

_GAIN_ERROR, _BIAS = 0.03, 1.0  # of a raw magnetometer, per axis; the bias is in fields


class Effects(NamedTuple):
    delay: float = 0.0  # seconds
    mounting: Array | None = None  # from the body's axes to the sensor's, of either handedness
    stuck_axis: int | None = None
    panels: Array | None = None  # (6, 3): the reading that full Sun on +x, +y, +z, −x, −y, −z adds


def affected(t: Array, readings: Array, effects: Effects, sunlight: Array | None = None) -> Array:
    """Return noise-free readings (n, k) as the effects change them.

    They must be sampled finely enough for a spline. `sunlight` is in the body frame.
    """
    if effects.panels is not None and sunlight is not None:
        readings = readings + np.hstack([sunlight, -sunlight]).clip(0) @ effects.panels
    if effects.delay:
        readings = CubicSpline(t - t[0], readings)(t - t[0] - effects.delay)
    if effects.mounting is not None:
        readings = readings @ effects.mounting.T
    if effects.stuck_axis is not None:
        readings = np.where(np.arange(3) == effects.stuck_axis, readings[0], readings)
    return readings


def calibration_errors(random: np.random.Generator) -> tuple[Array, Array]:
    """Return a raw magnetometer's matrix, of gains and soft iron, and its bias in fields."""
    skew = _GAIN_ERROR * random.normal(size=(3, 3))
    return np.eye(3) + (skew + skew.T) / 2, _BIAS * random.normal(size=3)


def any_mounting(random: np.random.Generator) -> Array:
    """Return a mounting that is turned by at least 30°, or left-handed."""
    axis, sign = random.normal(size=3), random.choice([-1, 1])
    turn = Rotation.from_rotvec(axis / np.linalg.norm(axis) * random.uniform(np.pi / 6, np.pi))
    return np.asarray(sign * turn.as_matrix())

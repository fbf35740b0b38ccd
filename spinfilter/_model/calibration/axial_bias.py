"""The calibrations that a spinner's field magnitudes cannot tell from the first one.

The readings lie on a circle. A short pass shows its radius, but neither how far its plane is from
the true zero nor on which side. Each angle between the field and the spin axis gives one answer.
"""

import math
from typing import NamedTuple

import numpy as np

from ..._math.statistics import scatter
from ..._math.types import Array

_ANGLES = np.radians(np.arange(6, 175, 2))
_MIN_SEPARATION = math.radians(25)  # a fit finds its way from half of this
_DRIFT = (
    0.02  # of the field: what a drifting bias and the gain along the axis may add to a residual
)
_MAX_ROWS, _MIN_ROWS = 2000, 10


class Recalibration(NamedTuple):
    """The first calibration's field is `gain` times this one's, plus `shift`."""

    gain: float
    shift: Array


def recalibrations(field: Array, magnitude: Array) -> tuple[Recalibration, ...]:
    """Return the other calibrations that fit the model's magnitudes about as well.

    `field` is that of the first calibration, in time order.
    """
    if len(field) < _MIN_ROWS:
        return ()
    axis, rows = _spin_axis(field), slice(None, None, len(field) // _MAX_ROWS + 1)
    field, magnitude = field[rows], magnitude[rows]
    along, across = field @ axis, np.linalg.norm(np.cross(field, axis), axis=1)
    height, radius = float(np.median(along)), float(np.median(across))
    shifts = height - radius / np.tan(_ANGLES)
    lengths = np.hypot(across, along - shifts[:, None])
    gains = np.median(lengths / magnitude, axis=1)
    residual_sigmas = np.array([scatter(array) for array in lengths - gains[:, None] * magnitude])
    noise = scatter(np.linalg.norm(field, axis=1) - magnitude)
    taken, found = [math.atan2(radius, height)], []
    for index in residual_sigmas.argsort():
        fits = residual_sigmas[index] < math.hypot(noise, _DRIFT * gains[index])
        if fits and np.abs(_ANGLES[index] - np.array(taken)).min() > _MIN_SEPARATION:
            taken.append(_ANGLES[index])
            found.append(Recalibration(float(gains[index]), shifts[index] * axis))
    return tuple(found)


def _spin_axis(field: Array) -> Array:
    """Return the direction in which the readings change least, outliers aside."""
    changes = np.diff(field, axis=0)
    axis = np.zeros(3)
    for _ in range(3):
        sizes = np.abs(changes @ axis) if axis.any() else np.linalg.norm(changes, axis=1)
        usual = changes[sizes <= np.quantile(sizes, 0.8)]
        axis = np.linalg.eigh(usual.T @ usual)[1][:, 0]
    return axis

"""Which values of a model no sensor or body can have."""

import numpy as np

from ..._data.errors import InputError
from ..._math.types import Array
from ..._model.physical import ENTRIES
from .entries import CalibrationPrior, Entry

# A fit lets a flat plate's largest moment pass the sum of the others by its own error. That excess
# has twice an entry's sigma, and six sigmas are allowed, with a floor for systematic errors.
_SIGMAS, _MIN_SLACK = 12.0, 0.05
_MAX_LENGTH = 1.5  # a tilt is added to a unit vector, so it lengthens it a little
_MIN_SCALE = 0.05  # of an axis's gain over the mean: with less, the axis is dead


def check_plausible(knowledge: CalibrationPrior) -> None:
    """Refuse the first impossible entry, by its name."""
    sigmas, start = np.sqrt(knowledge.covariance.diagonal()), 0
    faults = []
    for entry in knowledge.constants:
        sigma, start = sigmas[start : start + len(entry.value)].max(), start + len(entry.value)
        faults.append((entry, _fault(entry, _SIGMAS * sigma + _MIN_SLACK)))
    faults += [(noise, "must be positive") for noise in knowledge.noises if noise.value.item() <= 0]
    for entry in knowledge.settings:
        if entry.name == "handedness" and abs(entry.value.item()) != 1:
            faults.append((entry, "must be 1 or -1"))
    for entry, fault in faults:
        if fault:
            raise InputError(f"the {entry.name!r:.60} of {entry.part!r:.60} {fault}")


def _fault(entry: Entry, slack: float) -> str | None:
    """Return what is wrong with a constant, or None. The `slack` is for an inertia's moments."""
    name, value = entry.name, entry.value
    if entry.drift < 0:
        return "cannot have a negative drift"
    if name == "gain" and value.min() <= 0:
        return "must be positive"
    if name == "scale" and not value.all():  # a left-handed gyro's is negative
        return "cannot be zero"
    if name == "matrix by rows" and len(value) == 9:
        return "is singular" if np.linalg.matrix_rank(value.reshape(3, 3)) < 3 else None
    if name.startswith(("normal ", "axis of ")) and np.linalg.norm(value) > _MAX_LENGTH:
        return "is too long to be part of a unit vector"
    if name.endswith(ENTRIES) and len(value) == 5:
        smallest, middle, largest = _eigenvalues(value)
        if not name.startswith("inertia"):
            return "has an axis that is dead or inverted" if smallest < _MIN_SCALE else None
        if smallest <= 0 or largest > smallest + middle + slack:
            return "has principal moments that no rigid body can have"
    return None


def _eigenvalues(entries: Array) -> Array:
    xx, yy, xy, xz, yz = entries
    return np.linalg.eigvalsh([[xx, xy, xz], [xy, yy, yz], [xz, yz, 3 - xx - yy]])

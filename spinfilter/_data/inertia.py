"""Which inertias a rigid body can have."""

import numpy as np
from numpy.typing import ArrayLike

from .._math.types import Array
from . import checks
from .errors import InputError


def inertia_tensor(inertia: ArrayLike) -> Array:
    """Return the checked tensor of three principal moments or of a tensor."""
    tensor = checks.finite_array("inertia", inertia)
    if tensor.shape == (3,):
        tensor = np.diag(tensor)
    if tensor.shape != (3, 3):
        raise InputError(f"inertia must be three moments or a 3×3 tensor, not {tensor.shape}")
    if not 1e-100 < np.abs(tensor).max() < 1e100 and tensor.any():
        raise InputError("inertia must be between 1e-100 and 1e100 in size; choose another unit")
    if np.abs(tensor - tensor.T).max() > 1e-6 * np.abs(tensor).max():
        raise InputError("inertia must be a symmetric tensor")
    tensor = (tensor + tensor.T) / 2
    least, middle, greatest = np.linalg.eigvalsh(tensor)
    moments = f"{least:g}, {middle:g} and {greatest:g}"
    if least <= 0:
        raise InputError(f"inertia must have positive principal moments, not {moments}")
    if greatest > (least + middle) * (1 + 1e-9):
        raise InputError(
            f"inertia has principal moments {moments}, which no rigid body can have: the largest "
            "exceeds the sum of the other two (the triangle inequality)"
        )
    return np.asarray(tensor)


def with_same_nutation(tensor: Array, rate: Array) -> Array:
    """Return a tensor of trace 3, symmetric about a steady spin, that nutates as fast."""
    moments, axes = np.linalg.eigh(tensor)
    spin = int(np.abs(rate @ axes).argmax())
    excesses = moments[spin] / np.delete(moments, spin) - 1
    ratio = 1 + np.sign(excesses.sum()) * np.sqrt(max(excesses.prod(), 0.0))
    return symmetric_tensor(axes[:, spin], ratio)


def symmetric_tensor(axis: Array, ratio: float) -> Array:
    """Return the tensor of trace 3 whose moment about an axis is `ratio` times the others."""
    return np.asarray((np.eye(3) + (ratio - 1) * np.outer(axis, axis)) * (3 / (2 + ratio)))

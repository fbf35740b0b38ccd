"""Attitude quaternions as they are logged: missing, held, or in another convention."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._math.types import Array
from . import checks
from .errors import InputError

_NORM_TOLERANCE = 0.05  # of the usual length: a row that differs more is a fill value
CONVENTION = "Give them from the body to the inertial frame, with the scalar last."


def quaternion_rows(title: str, given: Rotation | ArrayLike, count: int) -> Array:
    """Return a `Rotation` or an array as `count` rows of four."""
    numbers = given.as_quat() if isinstance(given, Rotation) else given
    rows = np.atleast_2d(checks.real_array(title, numbers))
    if rows.shape != (count, 4) and (count or rows.size):
        raise InputError(
            f"{title} must be {count} rotations, or have shape ({count}, 4), not {rows.shape}"
        )
    return rows.reshape(count, 4)


def are_fixes(rows: Array) -> Array:
    """Return a mask of the quaternions (n, 4) that are not NaN, zeros, the identity or a fill."""
    # Whichever place the scalar has, the identity is one number and three zeros.
    is_fix = (np.abs(rows) < 1e100).all(axis=1) & (np.count_nonzero(rows, axis=1) > 1)
    is_fix &= (np.abs(rows) > 1e-100).any(axis=1)
    if is_fix.any():
        usual = np.median(np.linalg.norm(np.unique(rows[is_fix], axis=0), axis=1))
        lengths = np.linalg.norm(rows[is_fix], axis=1)
        is_fix[is_fix] = np.abs(lengths - usual) < _NORM_TOLERANCE * usual
    return np.asarray(is_fix)


def are_held(rows: Array, is_fix: Array) -> Array:
    """Return a mask of the fixes that repeat the last one, with either sign."""
    held, places = np.zeros(len(rows), bool), np.flatnonzero(is_fix)
    early, late = rows[places[:-1]], rows[places[1:]]
    held[places[1:]] = (late == early).all(axis=1) | (late == -early).all(axis=1)
    return held


def other_conventions(rows: Array) -> dict[str, Rotation]:
    """Return the attitudes that the numbers would mean if they were read otherwise, by how."""
    scalar_first = Rotation.from_quat(rows[:, [1, 2, 3, 0]])
    return {
        "with the scalar first": scalar_first,
        "as the inverse rotation": Rotation.from_quat(rows).inv(),
        "as the inverse rotation, with the scalar first": scalar_first.inv(),
    }

"""Input checks, made once at the edge. Each returns a clean copy or raises `InputError`."""

import math
import operator
import sys
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._math.geometry import SAFE_LENGTHS, normalise
from .._math.types import Array, Vector
from .errors import InputError

SIGMA_RANGE = (1e-12, 1e12)  # keeps 1/σ² and its square finite
_FLOAT = np.dtype(float)


class Sample(NamedTuple):
    """One checked measurement, with unit vectors."""

    body: Vector
    reference: Vector
    sigma: float | None
    reading: Vector  # `body` as it was given
    error_bounds: Vector | None = None


def least(array: Array) -> float:
    """Return `array.min()`, at a fifth of the cost for a short one."""
    return float(array.item(array.argmin()))


def greatest(array: Array) -> float:
    return float(array.item(array.argmax()))


def real_array(name: str, value: Any) -> Array:
    """Return floats that may share memory with `value`. Masked entries and `pd.NA` become NaN."""
    if type(value) is np.ndarray and value.dtype == _FLOAT:
        return value
    try:
        array = np.asarray(value)
        if array.dtype.kind not in "fiuO" or value is None:
            raise TypeError
        if array.dtype.kind == "O" and (pandas := sys.modules.get("pandas")):
            array = np.where(pandas.isna(array), np.nan, array)
        array = array.astype(float, copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{name} must be real numbers in a regular shape: {value!r:.60}") from None
    if type(value) is not np.ndarray and np.ma.isMaskedArray(value):
        return np.where(np.ma.getmaskarray(value), np.nan, array)
    return array


def finite_array(name: str, value: Any, shape: tuple[int, ...] | None = None) -> Array:
    array = real_array(name, value)
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}")
    if np.count_nonzero(np.isfinite(array)) < array.size:
        where = f" at index {np.argwhere(~np.isfinite(array))[0, 0]}" if array.ndim else ""
        raise InputError(f"{name} is not finite: it has NaN or infinity{where}")
    return array


def scalar(name: str, value: Any) -> float:
    """Return one number, which may be NaN."""
    if isinstance(value, float):
        return float(value)
    array = real_array(name, value)
    if array.ndim:
        raise InputError(f"{name} must be one number, not an array of shape {array.shape}")
    return float(array)


def number(name: str, value: Any, at_least: float = -math.inf, above: float = -math.inf) -> float:
    """Return one finite number within the limits."""
    result = scalar(name, value)
    if not math.isfinite(result):
        raise InputError(f"{name} must be finite, not {result}")
    if result < at_least:
        bound = "not be negative" if at_least == 0 else f"be at least {at_least:g}"
        raise InputError(f"{name} must {bound}, but is {result:g}")
    if result <= above:
        raise InputError(f"{name} must be greater than {above:g}, but is {result:g}")
    return result


def sigma_or_zero(name: str, value: Any) -> float:
    """Return the size of a disturbance, whose square and whose integrals must stay finite."""
    result = number(name, value, at_least=0)
    if result > SIGMA_RANGE[1]:
        raise InputError(f"{name} must be at most {SIGMA_RANGE[1]:g}, but is {result:g}")
    return result


def probability(name: str, value: Any) -> float:
    result = number(name, value, above=0)
    if result >= 1:
        raise InputError(f"{name} is a probability and must be below 1, but is {result:g}")
    return result


def count(name: str, value: Any, at_least: int) -> int:
    try:
        result = operator.index(value)
    except TypeError:
        raise InputError(f"{name} must be a whole number, not {value!r:.60}") from None
    if result < at_least:
        raise InputError(f"{name} must be at least {at_least}, but is {result}")
    return result


def rotation(name: str, value: Any) -> Array:
    """Return the quaternion of one SciPy rotation."""
    if not isinstance(value, Rotation) or not value.single:
        raise InputError(f"{name} must be a single SciPy Rotation, not {value!r:.60}")
    return finite_array(name, value.as_quat())


def vector_rows(name: str, value: ArrayLike, rows: int) -> Array:
    array = real_array(name, value)
    if array.shape != (rows, 3):
        raise InputError(f"{name} must have shape ({rows}, 3), a row a time, not {array.shape}")
    return array


def unit_vectors(name: str, value: ArrayLike, rows: int) -> Array:
    array = vector_rows(name, value, rows)
    if not normalise(units := array.copy()):
        largest = np.abs(finite_array(name, array)).max(axis=1)
        if not largest.all():
            raise InputError(f"{name} has a zero vector at index {largest.argmin()}")
        normalise(units := np.ascontiguousarray(array / largest[:, None]))
    return units


def direction(name: str, value: ArrayLike) -> Array:
    return np.array(unit(name, finite_array(name, value, (3,)).tolist()))


def body_axis(name: str, value: str | ArrayLike) -> Array:
    """Return the unit vector of "x", "y", "z" or a body vector."""
    if not isinstance(value, str):
        return direction(name, value)
    if value.lower() not in ("x", "y", "z"):
        raise InputError(
            f"{name} must be 'x', 'y', 'z', 'auto' or a body vector, not {value!r:.60}"
        )
    return np.asarray(np.eye(3)["xyz".index(value.lower())])


def sigma_value(value: Any) -> float:
    if type(value) is float and SIGMA_RANGE[0] <= value <= SIGMA_RANGE[1]:
        return value
    result = number("sigma", value, above=0)
    if not SIGMA_RANGE[0] <= result <= SIGMA_RANGE[1]:
        low, high = SIGMA_RANGE
        raise InputError(f"sigma must be between {low:g} and {high:g} rad, but is {result:g}")
    return result


def sigmas(value: ArrayLike, rows: int) -> Array:
    """Return one sigma a row, from a number or from one a row."""
    array = real_array("sigma", value)
    if array.ndim == 0:
        return np.full(rows, sigma_value(float(array)))
    array = finite_array("sigma", array, (rows,))
    if rows:
        sigma_value(least(array))
        sigma_value(greatest(array))
    return array


def error_bounds(value: ArrayLike, rows: int) -> Array:
    """Return three positive bounds a row, from three values or from three a row."""
    array = finite_array("error_bounds", value)
    if array.shape not in ((3,), (rows, 3)):
        raise InputError(f"error_bounds must have shape (3,) or ({rows}, 3), not {array.shape}")
    if (array <= 0).any():
        raise InputError(f"error_bounds must be positive, but one is {array.min():g}")
    return np.array(np.broadcast_to(array, (rows, 3)))


def covariance_matrix(name: str, value: ArrayLike, size: int) -> Array:
    matrix = finite_array(name, value, (size, size))
    slack = 1e-8 * np.abs(matrix).max()
    if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
        raise InputError(f"{name} must be symmetric and positive semidefinite")
    return np.asarray((matrix + matrix.T) / 2)


def not_before(t: float, latest: float) -> None:
    if t < latest:
        raise InputError(f"t runs backwards: {t!r} is earlier than the last time, {latest!r}")


def samples(
    body: Any, reference: Any, sigma: ArrayLike | None, skip_missing: bool = False
) -> tuple[list[Sample], int]:
    """Return the samples of one epoch, and how many were skipped for NaN or infinity."""
    bodies, references = _rows("body", body), _rows("reference", reference)
    if len(bodies) != len(references):
        raise InputError(
            f"body and reference must have the same shape, but hold {len(bodies)} and "
            f"{len(references)} vectors"
        )
    noises: list[Any] = [sigma] * len(bodies)
    if not (sigma is None or isinstance(sigma, float)):
        array = real_array("sigma", sigma)
        if array.shape not in ((), (len(bodies),)):
            raise InputError(f"sigma must be a number or ({len(bodies)},), not {array.shape}")
        noises = np.broadcast_to(array, len(bodies)).tolist()
    kept = []
    for b, r, s in zip(bodies, references, noises, strict=True):
        if not skip_missing or all(map(math.isfinite, b + r)):
            units = unit("body", b), unit("reference", r)
            kept.append(Sample(*units, s if s is None else sigma_value(s), tuple(b)))
    return kept, len(bodies) - len(kept)


def unit_vector(name: str, value: Any) -> Vector:
    if _is_triple(value) and math.isfinite(sum(value)):
        return unit(name, value)
    x, y, z = direction(name, value).tolist()
    return x, y, z


def _is_triple(value: Any) -> bool:
    """Return whether it is three floats in a tuple, which is how a loop hands a vector on."""
    return (
        type(value) is tuple
        and len(value) == 3
        and type(value[0]) is type(value[1]) is type(value[2]) is float
    )


def _rows(name: str, value: Any) -> list[Any]:
    """Return one vector (3,) or several (k, 3) as a list of rows."""
    if _is_triple(value):
        return [list(value)]
    array = real_array(name, value)
    if array.shape == (3,):
        return [array.tolist()]
    if array.ndim != 2 or array.shape[1] != 3 or not len(array):
        raise InputError(f"{name} must have shape (3,) or (k, 3), not {array.shape}")
    return list(array.tolist())


def unit(name: str, vector: list[float]) -> Vector:
    """Return the unit vector along a finite vector of any length but zero."""
    x, y, z = vector
    length = math.sqrt(x * x + y * y + z * z)
    if not SAFE_LENGTHS[0] < length < SAFE_LENGTHS[1]:
        if not all(map(math.isfinite, vector)):
            raise InputError(f"{name} is not finite: it has NaN or infinity")
        largest = max(map(abs, vector))
        if not largest:
            raise InputError(f"{name} is a zero vector, which has no direction")
        return unit(name, [value / largest for value in vector])
    return x / length, y / length, z / length

"""The torques of low orbit: gravity gradient, a magnetic dipole, and eddy currents."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError
from .._math.types import Array

_EARTH_GM = 398600.4418  # km³/s²
_TESLA = 1e-9
_STEP = 10.0  # seconds: a cubic through samples of a low orbit errs by one part in a million

TorqueFunction: TypeAlias = Callable[[float, Array], Array]
"""From the time and the state (quaternion, rate) to the torque in the body frame."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Torques:
    """What acts on a simulated body, whose inertia is then in kg m².

    `position` and `field` are inertial vectors, or functions from times (n,) to vectors (n, 3).
    If neither is given to a simulation that has an orbit, both are the orbit's.
    """

    position: ArrayLike | Callable[[Array], ArrayLike] | None = None
    """From the Earth's centre, in km. If it is given, gravity gradient acts."""
    field: ArrayLike | Callable[[Array], ArrayLike] | None = None
    """The magnetic field in nT, which `dipole` and `damping` need."""
    dipole: ArrayLike = (0.0, 0.0, 0.0)
    """In A m², in the body frame."""
    damping: float = 0.0
    """Eddy currents give the torque `damping` (ω × B) × B. In N m s / T²."""


def law_of(torques: Torques, tensor: Array, duration: float) -> TorqueFunction:
    """Return the function that gives the sum of the torques, for times up to `duration`."""
    from scipy.interpolate import CubicSpline

    if not isinstance(torques, Torques):
        raise InputError(f"torques must be a Torques object, not {torques!r:.60}")
    dipole = checks.finite_array("dipole", torques.dipole, (3,))
    damping = checks.number("damping", torques.damping, at_least=0)
    if torques.field is None and (dipole.any() or damping):
        raise InputError("a dipole or damping needs the field that it acts in")
    times = np.linspace(0, duration, 4 + math.ceil(duration / _STEP))
    position = _sampled("position", torques.position, times)
    distance = np.linalg.norm(position, axis=1, keepdims=True)
    if torques.position is not None:
        if not distance.all():
            raise InputError("position must not be zero")
        position = position * np.sqrt(3 * _EARTH_GM / distance**5)
    vectors = np.hstack([position, _sampled("field", torques.field, times) * _TESLA])
    cubics, step = CubicSpline(times, vectors).c.swapaxes(0, 1).copy(), float(times[1])
    return partial(_torque, cubics, step, tensor, dipole, damping)  # no closure, so it pickles


def _torque(
    cubics: Array, step: float, tensor: Array, dipole: Array, damping: float, t: float, state: Array
) -> Array:
    """Return the torque in the body frame, from a spline of the position and the field."""
    cell = min(int(t / step), len(cubics) - 1)
    s, (x, y, z, w, *rate) = t - cell * step, state.tolist()
    to_inertial = (
        (1 - 2 * (y * y + z * z), 2 * (x * y - z * w), 2 * (x * z + y * w)),
        (2 * (x * y + z * w), 1 - 2 * (x * x + z * z), 2 * (y * z - x * w)),
        (2 * (x * z - y * w), 2 * (y * z + x * w), 1 - 2 * (x * x + y * y)),
    )
    inertial = np.dot((s**3, s * s, s, 1.0), cubics[cell]).reshape(2, 3)
    up, field = inertial.dot(to_inertial).tolist()
    moment = (dipole + np.multiply(damping, _cross(rate, field))).tolist()
    return np.add(_cross(up, tensor.dot(up).tolist()), _cross(moment, field))


def _sampled(name: str, given: ArrayLike | Callable[[Array], ArrayLike] | None, t: Array) -> Array:
    if callable(given):
        return checks.finite_array(name, given(t), (len(t), 3))
    vector = np.zeros(3) if given is None else checks.finite_array(name, given, (3,))
    return np.tile(vector, (len(t), 1))


def _cross(a: list[float], b: list[float]) -> list[float]:
    """Return a × b. NumPy's takes thirty times as long on one pair."""
    return [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]

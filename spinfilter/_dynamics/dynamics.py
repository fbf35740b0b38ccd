"""The law of a motion: a constant body rate, or Euler's equations.

The "shapes" of an inertia are the five parameters of its deviatoric (traceless) part.
"""

import inspect
import math
import warnings
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError, LimitError, SpinfilterWarning
from .._data.inertia import inertia_tensor
from .._math.types import Array
from . import shapes
from .motion import path_of

MAX_ANGLE = 1e6  # radians integrated in one call: seconds of work
SHAPE_SIGMA = 0.5  # the spread of each of the inertia's shapes among real bodies of trace 3
_NEAR_AXIS = math.radians(15)


class Dynamics(NamedTuple):
    tensor: Array  # zeros for a constant rate
    shapes: Array  # (0, 3, 3), or (5, 3, 3) for the ways in which an estimated tensor may be wrong
    nominal: Array | None = None  # the mean of its prior, if it was given roughly
    sigma: float = SHAPE_SIGMA  # of each shape about that

    @property
    def departure(self) -> Array:
        """Return the tensor's shapes less the nominal ones."""
        if self.nominal is None:
            return np.zeros(len(self.shapes))
        return shapes_of(self.tensor - self.nominal)

    @property
    def rigid(self) -> bool:
        return bool(self.tensor.item(0))

    @property
    def inertia(self) -> Array | None:
        return self.tensor.copy() if self.rigid else None

    def path(self, rate: Array, offsets: Array, errors: bool = False) -> Array:
        """Return the rows of `_dynamics.motion.follow`, for ascending offsets."""
        tensor = self.tensor if self.rigid else None
        if tensor is not None and len(offsets):
            check_angle(math.hypot(*rate) * max(-offsets[0], offsets[-1]))
        return path_of(rate, offsets, tensor, self.shapes, 3 + len(self.shapes) if errors else 0)

    def trajectory(self, rate: Array, offsets: Array) -> tuple[Array, Array]:
        """Return quaternions from the body at each offset to that at 0, and the body rates."""
        order, path = offsets.argsort(), np.empty((len(offsets), 7))
        path[order] = self.path(np.array(rate, float), offsets[order])
        return path[:, :4], path[:, 4:]

    def rate_after(self, rate: Array, offset: float) -> Array:
        return self.path(rate, np.array([offset]))[0, 4:]


STEADY = Dynamics(np.zeros((3, 3)), np.zeros((0, 3, 3)))
# The kernel's plain Python form, so that importing compiles nothing.
SHAPES: Array = inspect.unwrap(shapes.shapes_of)(STEADY.tensor, shapes.ANY)


def shapes_of(tensor: Array) -> Array:
    """Return the amounts of the five shapes in each tensor (..., 3, 3)."""
    return np.asarray(np.einsum("kij,...ij->...k", SHAPES, tensor))


def known_inertia(inertia: ArrayLike | None, sigma: float = 0.0) -> Dynamics:
    """Return a given inertia's dynamics. With a `sigma` it is estimated, at a trace of 3."""
    sigma = checked_inertia_sigma(sigma, inertia is not None)
    if inertia is None:
        return STEADY
    tensor = np.ascontiguousarray(inertia_tensor(inertia))
    if not sigma:
        return Dynamics(tensor, STEADY.shapes)
    tensor = tensor * (3 / tensor.trace())
    return Dynamics(tensor, SHAPES, tensor, sigma)


def checked_inertia_sigma(sigma: float, has_inertia: bool) -> float:
    """Return 0, or the sigma held between a part in a million and that of knowing nothing."""
    if (sigma := checks.number("inertia_sigma", sigma, at_least=0)) and not has_inertia:
        raise InputError("inertia_sigma needs an inertia")
    return sigma and min(max(sigma, 1e-6), SHAPE_SIGMA)


def is_symmetric(tensor: Array) -> bool:
    return bool(np.diff(np.linalg.eigvalsh(tensor)).min() < 1e-9 * tensor.trace())


def warn_if_unstable(dynamics: Dynamics, spin_direction: Array) -> None:
    """Warn if the spin is near the intermediate axis of inertia."""
    (least, middle, greatest), axes = np.linalg.eigh(dynamics.tensor)
    distinct = min(middle - least, greatest - middle) > 1e-6 * greatest
    length = np.linalg.norm(spin_direction)
    if distinct and abs(axes[:, 1] @ spin_direction) > math.cos(_NEAR_AXIS) * length:
        warnings.warn(
            "the spin is about the intermediate axis of inertia, which is unstable: the body "
            "will tumble. Check the inertia and the axis, or start from solve_tumble.",
            SpinfilterWarning,
            stacklevel=3,
        )


def check_angle(angle: float) -> None:
    if angle > MAX_ANGLE:
        raise LimitError(
            f"the time step spans {angle:.3g} rad of rotation; Euler's equations are integrated "
            f"over at most {MAX_ANGLE:g} rad at once. Check the times, or start again."
        )

"""The integration of Euler's equations."""

import math
import warnings
from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from .errors import LimitError, SpinfilterWarning
from .inertia import inertia_tensor
from .rotations import IDENTITY, skew
from .types import Array

MAX_ANGLE = 1e6  # radians integrated in one call: minutes of work
_STEP_ANGLE = 0.8  # well inside the series' radius of convergence, about π/2 at worst
_MAX_TERMS = 48
_NEAR_AXIS = math.radians(15)


class RigidBody:
    """Torque-free motion. The state is a quaternion above a body rate: 7 rows, a column a case."""

    def __init__(self, inertia: ArrayLike) -> None:
        self.tensor = inertia_tensor(inertia)
        # Both equations are bilinear: d(state)/dt = field @ (state ⊗ rate).
        field = np.zeros((7, 7, 3))
        for j, axis in enumerate(IDENTITY):
            field[:3, :3, j] = -skew(axis) / 2
            field[:3, 3, j] = axis / 2
            field[3, :3, j] = -axis / 2
            field[4:, 4:, j] = -np.linalg.solve(self.tensor, skew(axis) @ self.tensor)
        self._field = field.reshape(7, 21)
        # d(rate[i])/dt = rate @ curvature[i] @ rate
        self.curvature = (field[4:, 4:] + field[4:, 4:].swapaxes(1, 2)) / 2

    def warn_if_unstable(self, spin_direction: Array) -> None:
        (least, middle, greatest), axes = np.linalg.eigh(self.tensor)
        distinct = min(middle - least, greatest - middle) > 1e-6 * greatest
        length = np.linalg.norm(spin_direction)
        if distinct and abs(axes[:, 1] @ spin_direction) > math.cos(_NEAR_AXIS) * length:
            warnings.warn(
                "the spin is about the intermediate axis of inertia, which is unstable: the body "
                "will tumble. Check the inertia and the axis, or start from solve_tumble.",
                SpinfilterWarning,
                stacklevel=3,
            )

    def states_at(self, rates: Array, offsets: Array, tolerance: float = 1e-14) -> Array:
        """States (n, 7, m) at n offsets of either sign, from the identity and rates (3, m)."""
        start = np.zeros((7, rates.shape[1]), rates.dtype)
        start[3], start[4:] = 1, rates
        states = np.empty((len(offsets), *start.shape), rates.dtype)
        states[offsets == 0] = start
        for sign in (1, -1):
            ahead = np.flatnonzero(sign * offsets > 0)
            if not len(ahead):
                continue
            ahead = ahead[np.argsort(sign * offsets[ahead])]
            spans, done = sign * offsets[ahead], 0
            for begin, end, terms in self._series(start, sign, spans[-1], tolerance):
                stop = int(spans.searchsorted(end, side="right"))
                if stop > done:
                    fractions = (spans[done:stop] - begin) / (end - begin)
                    powers = fractions[:, None] ** np.arange(len(terms))
                    values = powers @ terms.reshape(len(terms), -1)
                    states[ahead[done:stop]] = values.reshape(-1, *start.shape)
                    done = stop
        return states

    def _series(
        self, state: Array, sign: int, span: float, tolerance: float
    ) -> Iterator[tuple[float, float, Array]]:
        """Taylor series of successive steps: exact to rounding, with values between steps free."""
        terms = np.empty((_MAX_TERMS, *state.shape), state.dtype)
        begin = 0.0
        while begin < span:
            speed = math.sqrt((state[4:].real ** 2).sum(axis=0).max())
            check_angle(speed * span)
            end = span if speed * (span - begin) <= _STEP_ANGLE else begin + _STEP_ANGLE / speed
            field = self._field * (sign * (end - begin))
            terms[0] = state
            for k in range(1, _MAX_TERMS):
                products = np.einsum("kim,kjm->ijm", terms[:k], terms[k - 1 :: -1, 4:])
                terms[k] = field.dot(products.reshape(21, -1)) / k
                if k % 3 == 1 and k > 3 and np.abs(terms[k - 1 : k + 1, :4]).max() < tolerance:
                    break
            yield begin, end, terms[: k + 1]
            state, begin = terms[: k + 1].sum(axis=0), end


def check_angle(angle: float) -> None:
    if angle > MAX_ANGLE:
        raise LimitError(
            f"the time step spans {angle:.3g} rad of rotation; Euler's equations are integrated "
            f"over at most {MAX_ANGLE:g} rad at once. Check the times, or start again."
        )

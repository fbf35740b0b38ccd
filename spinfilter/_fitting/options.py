"""The options of a solve, checked once, and the model that they choose for a window."""

import copy
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.errors import InputError, LimitError
from .._base.observations import Window
from .._base.rigid_body import RigidBody
from .._base.rotations import IDENTITY
from .._base.sampling import Band, rate_band
from .._base.types import Array
from .._solvers.moments import MAX_DEGREE
from .._solvers.sdp import halved_degree
from .bounded import BoundedErrors
from .conclude import Policy, conclude
from .estimate import SpinEstimate
from .models import KnownAxis, Model, Nutating, Tumbling, UnknownAxis

DEFAULT_ODDS = 1000.0
AUTO_DEGREE = 8  # 17 grid points; beyond that the SDP takes tenths of a second
AUTO_BOUNDED_DEGREE = 15  # with error bounds the search proves less, so the SDP is worth more
_LONGEST_TUMBLE = 30.0  # radians at max_rate: a search of a few seconds
_NEEDS_PURE_SPIN = "error_bounds need a pure spin: a known spin_axis, and no inertia"
_NAMED_AXES = dict(zip("xyz", IDENTITY, strict=True))


def make_policy(odds: float, axis_hint: ArrayLike | None, reject_outliers: bool) -> Policy:
    hint = None if axis_hint is None else checks.direction("axis_hint", axis_hint)
    return Policy(checks.number("odds", odds, above=1), hint, bool(reject_outliers))


class SpinOptions:
    longest_span = math.inf  # that an undecided window may grow to

    def __init__(
        self,
        spin_axis: str | ArrayLike,
        rate_bounds: ArrayLike | None,
        solver: str,
        inertia: ArrayLike | None,
        policy: Policy,
    ) -> None:
        self.axis, self.policy = _axis(spin_axis), policy
        self.bounds = None if rate_bounds is None else check_rate_bounds(rate_bounds)
        if not isinstance(solver, str) or solver not in ("auto", "sdp", "search"):
            raise InputError(f"solver must be 'auto', 'sdp' or 'search', not {solver!r:.60}")
        if solver == "sdp" and self.axis is None:
            raise InputError("solver 'sdp' needs a known spin_axis; use solver 'search'")
        self.solver = solver
        self.body: RigidBody | None = None
        if inertia is not None:
            self.follow(RigidBody(inertia))

    def follow(self, body: RigidBody) -> None:
        """Refine every solution under Euler's equations."""
        self.body = body
        if self.axis is not None:
            body.warn_if_unstable(self.axis)

    def check_error_bounds(self) -> None:
        if self.axis is None or self.body is not None:
            raise InputError(_NEEDS_PURE_SPIN)

    def for_long_windows(self) -> Self:
        other = copy.copy(self)
        other.solver = "search"
        return other

    def with_free_axis(self) -> Self | None:
        """The same options with the axis estimated, where that would add anything."""
        if self.axis is None or self.body is not None:
            return None
        other = self.for_long_windows()
        other.axis = None
        return other

    def solve(self, window: Window) -> SpinEstimate:
        band, policy = rate_band(window, self.bounds), self.policy
        model: Model
        if window.error_bounds is not None:
            self.check_error_bounds()
            assert self.axis is not None
            model = BoundedErrors(self.axis, band, self._solver_for(window, band))
            policy = policy._replace(reject_outliers=False)  # the bounds say that none is wild
        else:
            spin = (
                UnknownAxis(band)
                if self.axis is None
                else KnownAxis(self.axis, band, self._solver_for(window, band))
            )
            model = spin if self.body is None else Nutating(spin, self.body)
        return conclude(window, model, policy)

    def _solver_for(self, window: Window, band: Band) -> str:
        if self.solver == "search":
            return "search"
        bounded = window.error_bounds is not None
        most = AUTO_BOUNDED_DEGREE if bounded else AUTO_DEGREE
        refusal: InputError
        if band.grid_step is None:
            refusal = InputError("needs times on a uniform grid, and these are irregular")
        elif band.narrowed and not bounded:
            refusal = InputError("covers a whole alias-free band, and rate_bounds are narrower")
        elif halved_degree(window, band.grid_step) > (
            most if self.solver == "auto" else MAX_DEGREE
        ):
            refusal = LimitError(
                f"takes a window of at most {2 * MAX_DEGREE + 1} grid points, and this one is too "
                f"long at {round(window.span / band.grid_step) + 1}"
            )
        else:
            return self.solver
        if self.solver == "auto":
            return "search"
        raise type(refusal)(f"solver 'sdp' {refusal}; use solver 'search'")


class TumbleOptions:
    axis = None

    def __init__(self, inertia: ArrayLike, max_rate: float, policy: Policy) -> None:
        self.body, self.policy = RigidBody(inertia), policy
        self.max_rate = checks.number("max_rate", max_rate, above=0)
        self.longest_span = _LONGEST_TUMBLE / self.max_rate

    def check_error_bounds(self) -> None:
        raise InputError(_NEEDS_PURE_SPIN)

    def for_long_windows(self) -> Self:
        return self

    def with_free_axis(self) -> None:
        return None

    def solve(self, window: Window) -> SpinEstimate:
        if len(window) < 4:
            raise InputError(f"too few epochs in t: a tumble needs 4 samples, not {len(window)}")
        return conclude(window, Tumbling(self.body, self.max_rate), self.policy)


def body_axis(name: str, value: str | ArrayLike) -> Array:
    if not isinstance(value, str):
        return checks.direction(name, value)
    if value.lower() not in _NAMED_AXES:
        raise InputError(
            f"{name} must be 'x', 'y', 'z', 'auto' or a body vector, not {value!r:.60}"
        )
    return np.array(_NAMED_AXES[value.lower()])


def _axis(value: str | ArrayLike) -> Array | None:
    automatic = isinstance(value, str) and value.lower() == "auto"
    return None if automatic else body_axis("spin_axis", value)


def check_rate_bounds(value: ArrayLike) -> tuple[float, float]:
    low, high = checks.finite_array("rate_bounds", value, (2,)).tolist()
    if low > high:
        raise InputError(f"rate_bounds must be (low, high), but {low:g} is above {high:g}")
    return low, high

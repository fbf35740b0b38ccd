"""The options of a solve, checked once, and the model that they choose for a window."""

import copy
import math
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.dynamics import STEADY, Dynamics, known_inertia, warn_if_unstable
from .._base.errors import InputError, LimitError, TooFewSamples
from .._base.observations import Window
from .._base.rotations import IDENTITY
from .._base.sampling import Band, rate_band
from .._base.torque import check_torque_sigma
from .._base.types import Array
from .._solvers.moments import MAX_DEGREE
from .._solvers.sdp import halved_degree
from .._solvers.tumble_seeds import grid_is_affordable
from .bounded import BoundedErrors
from .conclude import Policy, Solution
from .fit import Start
from .models import Model, Nearby
from .pipeline import solve_window
from .rough_inertia import RoughInertia
from .spins import KnownAxis, UnknownAxis, speeds_of
from .tumbles import Nutating, Tumbling
from .unknown_inertia import UnknownInertia

DEFAULT_ODDS = 1000.0
AUTO_DEGREE = 8  # 17 grid points; beyond that the SDP takes tenths of a second
AUTO_BOUNDED_DEGREE = 15  # with error bounds the search proves less, so the SDP is worth more
_LONGEST_TUMBLE = 30.0  # radians at max_rate: a search of under a second
_MOST_GROWN = 2e4  # radians at max_rate: a search for the inertia of about a minute
LEAST_FOR_INERTIA = 9  # samples: 11 unknowns, and enough to spare to judge the fit
_NEEDS_PURE_SPIN = "error_bounds need a pure spin: a known spin_axis, and no inertia"
_NAMED_AXES = dict(zip("xyz", IDENTITY, strict=True))


def make_policy(
    odds: float, axis_hint: ArrayLike | None, reject_outliers: bool, torque_sigma: float
) -> Policy:
    hint = None if axis_hint is None else checks.direction("axis_hint", axis_hint)
    return Policy(
        checks.number("odds", odds, above=1),
        hint,
        bool(reject_outliers),
        check_torque_sigma(torque_sigma),
    )


class Options:
    """What both kinds of solve share."""

    axis: Array | None = None
    bounds: tuple[float, float] | None = None
    dynamics = STEADY
    estimates_inertia = False
    longest_span = math.inf  # that an undecided window may grow to
    policy: Policy

    def model(self, window: Window) -> Model:
        raise NotImplementedError

    def solve(self, window: Window, near: Start | None = None) -> Solution:
        """The global solution, or that `near` a start, with its mirror."""

        def model(used: Window) -> Model:
            return self.model(used) if near is None else Nearby(self.model(used), [near])

        return solve_window(window, model, self.policy)

    def for_sparse(self, window: Window) -> Self:
        """For a window whose few samples already pass `longest_span`."""
        return self

    def under_torque(self, sigma: float) -> Self:
        other = copy.copy(self)
        other.policy = self.policy._replace(torque_sigma=sigma)
        return other

    def check_error_bounds(self) -> None:
        if self.axis is None or self.dynamics.rigid:
            raise InputError(_NEEDS_PURE_SPIN)

    def quick(self) -> Self:
        """The same options with neither the SDP nor the proof for an unknown axis."""
        return self

    def steady(self) -> "Options":
        """The options for a motion that was found to be a steady spin."""
        return self

    def with_free_axis(self) -> Self | None:
        """The same options with the axis estimated, where that would add anything."""
        return None

    @property
    def _nominal(self) -> Dynamics:
        return Dynamics(self.dynamics.tensor, STEADY.shapes)

    def _refining(self, model: Model) -> Model:
        return RoughInertia(model, self.dynamics) if len(self.dynamics.shapes) else model


class SpinOptions(Options):
    def __init__(
        self,
        spin_axis: str | ArrayLike,
        rate_bounds: ArrayLike | None,
        solver: str,
        inertia: ArrayLike | None,
        policy: Policy,
        inertia_sigma: float = 0.0,
    ) -> None:
        self.axis, self.policy = _axis(spin_axis), policy
        self.bounds = None if rate_bounds is None else check_rate_bounds(rate_bounds)
        if not isinstance(solver, str) or solver not in ("auto", "sdp", "search"):
            raise InputError(f"solver must be 'auto', 'sdp' or 'search', not {solver!r:.60}")
        if solver == "sdp" and self.axis is None:
            raise InputError("solver 'sdp' needs a known spin_axis; use solver 'search'")
        self.solver, self.proved = solver, True
        if wants_estimate(inertia):
            raise InputError(
                "inertia 'auto' is for solve_tumble, TumbleInitializer and reconstruct"
            )
        if (dynamics := known_inertia(inertia, inertia_sigma)).rigid:
            self.follow(dynamics)

    def follow(self, dynamics: Dynamics) -> None:
        """Refine every solution under Euler's equations."""
        self.dynamics = dynamics
        if self.axis is not None:
            warn_if_unstable(dynamics, self.axis)

    def quick(self) -> Self:
        other = copy.copy(self)
        other.solver, other.proved = "search", False
        return other

    def with_free_axis(self) -> Self | None:
        if self.axis is None or self.dynamics.rigid:
            return None
        other = self.quick()
        other.axis = None
        return other

    def model(self, window: Window) -> Model:
        band = rate_band(window, self.bounds)
        spin: KnownAxis | UnknownAxis
        if window.error_bounds is not None:
            self.check_error_bounds()
        if self.axis is None:
            spin = UnknownAxis(speeds_of(band), self.proved)
        else:
            kind = KnownAxis if window.error_bounds is None else BoundedErrors
            spin = kind(band, self._solver_for(window, band), self.axis)
        return self._refining(Nutating(spin, self._nominal)) if self.dynamics.rigid else spin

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


class TumbleOptions(Options):
    """With no `max_rate`, it comes from the sampling. A `grown` search takes longer windows."""

    def __init__(
        self,
        inertia: ArrayLike | str,
        max_rate: float | None,
        policy: Policy,
        inertia_sigma: float = 0.0,
    ) -> None:
        self.policy, self.grown = policy, False
        if inertia is None:
            raise InputError("a tumble needs an inertia: three moments, a tensor, or 'auto'")
        self.estimates_inertia = wants_estimate(inertia)
        self.dynamics = known_inertia(None if self.estimates_inertia else inertia, inertia_sigma)
        self.max_rate = None if max_rate is None else checks.number("max_rate", max_rate, above=0)
        if self.max_rate is not None:
            self.longest_span = (_LONGEST_TUMBLE if self.dynamics.rigid else 1e3) / self.max_rate

    def steady(self) -> Options:
        bounds = None if self.max_rate is None else (0.0, self.max_rate)
        return SpinOptions("auto", bounds, "search", None, self.policy).quick()

    def for_sparse(self, window: Window) -> Self:
        other = copy.copy(self)
        other.grown |= self.max_rate is not None and not grid_is_affordable(window, self.max_rate)
        return other

    def model(self, window: Window) -> Model:
        fastest = rate_band(window, None).high
        max_rate = self.max_rate or fastest
        least = 4 if self.dynamics.rigid else LEAST_FOR_INERTIA
        if len(window) < least:
            task = "a tumble" if self.dynamics.rigid else "estimating the inertia"
            raise TooFewSamples(
                f"too few epochs in t: {task} needs {least} samples, not {len(window)}"
            )
        if self.dynamics.rigid and not self.grown:
            return self._refining(Tumbling(self._nominal, max_rate))
        if self.max_rate is not None and max_rate * window.span > _MOST_GROWN:
            raise LimitError(
                f"the tumble search is too large: max_rate × the time span is "
                f"{max_rate * window.span:.3g} rad, past the limit of {_MOST_GROWN:g}. Reduce "
                "max_rate, or use a shorter window."
            )
        if self.dynamics.rigid:
            return self._refining(Tumbling(self._nominal, max_rate, grown=True))
        return UnknownInertia(max_rate, (0.0, min(max_rate, fastest)))


def wants_estimate(inertia: object) -> bool:
    return isinstance(inertia, str) and inertia.lower() == "auto"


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

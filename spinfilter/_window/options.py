"""The options of a solve, checked once, and the model that they choose for a window."""

import copy
import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError, LimitError, TooFewSamples
from .._data.pulses import PulseRates
from .._data.sampling import Band, rate_band
from .._data.window import Window
from .._dynamics.dynamics import STEADY, Dynamics, known_inertia, warn_if_unstable
from .._dynamics.torque_sigma import check_torque_sigma
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .._sdp import MAX_DEGREE
from .._search.tumble_seeds import grid_is_affordable
from .aliases import compare_aliases
from .bounded import BoundedErrors
from .fit import Start
from .free_axis import fits_better, refutes_axis
from .handover import amended
from .models import Model, Nearby
from .pipeline import solve_window
from .pulses import among_pulses, refuting_pulses, without_an_axis
from .rough_inertia import RoughInertia
from .solution import Policy, Solution
from .spin_program import why_no_program
from .spins import KnownAxis, UnknownAxis, speeds_of
from .tumbles import Nutating, Tumbling
from .unknown_inertia import UnknownInertia

DEFAULT_ODDS = THRESHOLDS.odds
DEFAULT_AXIS_SIGMA = math.radians(2)  # what balancing and mounting leave on a small satellite
AUTO_DEGREE = 8  # 17 grid points; beyond that the SDP takes tenths of a second
AUTO_BOUNDED_DEGREE = 15  # with error bounds the search proves less, so the SDP is worth more
_LONGEST_TUMBLE = 30.0  # radians at max_rate: a search of under a second
_MAX_GROWN = 2e4  # radians at max_rate: a search for the inertia of about a minute
MIN_FOR_INERTIA = 9  # samples: 11 unknowns, and enough to spare to judge the fit
_NEEDS_PURE_SPIN = "error_bounds need a pure spin: a known spin_axis, and no inertia"


def make_policy(
    odds: float, axis_hint: ArrayLike | None, reject_outliers: bool, torque_sigma: float
) -> Policy:
    """Return the checked options that decide a solution's status."""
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
        """Return the global solution, or that `near` a start, with its mirror."""

        def model(used: Window) -> Model:
            return self.model(used) if near is None else Nearby(self.model(used), [near])

        return solve_window(window, model, self.policy)

    def for_sparse(self, window: Window) -> Self:
        """Return the options for a window whose few samples already pass `longest_span`."""
        return self

    def with_policy(self, **changes: Any) -> Self:
        other = copy.copy(self)
        other.policy = self.policy._replace(**changes)
        return other

    def adopt_inertia(self, inertia: ArrayLike | None, sigma: float) -> None:
        """Take an inertia or its sigma from a filter, which must not contradict these options."""
        own = self.dynamics
        if not sigma and len(own.shapes):
            sigma = own.sigma
        dynamics = known_inertia(own.inertia if inertia is None else inertia, sigma)
        if isinstance(self, SpinOptions) and not own.rigid:
            self.follow(dynamics)
        elif not own.rigid or not np.allclose(
            *(d.tensor / d.tensor.trace() for d in (dynamics, own))
        ):
            raise InputError("inertia differs from the initializer's; give it once")
        self.dynamics = dynamics

    def check_error_bounds(self) -> None:
        if self.axis is None or self.dynamics.rigid:
            raise InputError(_NEEDS_PURE_SPIN)

    def quick(self) -> Self:
        """Return the same options with neither the SDP nor the proof for an unknown axis."""
        return self

    def steady(self) -> "Options":
        """Return the options for a motion that was found to be a steady spin."""
        return self

    @property
    def _nominal(self) -> Dynamics:
        return Dynamics(self.dynamics.tensor, STEADY.shapes)

    def _refining(self, model: Model) -> Model:
        return RoughInertia(model, self.dynamics) if len(self.dynamics.shapes) else model


class SpinOptions(Options):
    def __init__(
        self,
        spin_axis: str | ArrayLike | None,
        rate_bounds: ArrayLike | None,
        solver: str,
        inertia: ArrayLike | None,
        policy: Policy,
        inertia_sigma: float = 0.0,
        axis_sigma: float = 0.0,
    ) -> None:
        """Check the arguments of `solve_spin`."""
        self.axis, self.policy = _axis("x" if spin_axis is None else spin_axis), policy
        self._is_axis_assumed, self._axis_sigma = spin_axis is None, _checked_axis_sigma(axis_sigma)
        self._alias_band: Band | None = None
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
        if self.axis is not None and not self._is_axis_assumed:
            warn_if_unstable(dynamics, self.axis)

    def quick(self) -> Self:
        other = copy.copy(self)
        other.solver, other.proved = "search", False
        return other

    def solve(self, window: Window, near: Start | None = None) -> Solution:
        """Return the solution, which is never `ok` at a rate that any pulses refute."""
        solution = self._solve_about_an_axis(window, near)
        if (pulses := refuting_pulses(window, solution)) is not None:
            bands = self.for_pulses(window, pulses) if near is None else []
            others = [band._solve_about_an_axis(window, None) for band in bands]  # noqa: SLF001
            solution = among_pulses(solution, others, pulses)
        is_open = self.axis is None or self._is_axis_assumed
        return without_an_axis(solution) if is_open else solution

    def for_pulses(self, window: Window, pulses: PulseRates | None) -> list[Self]:
        """Return the options for each band of rates that pulses show and the default leaves out."""
        if pulses is None or self.bounds is not None or len(window) < 3 or not window.span:
            return []
        found, default = [], rate_band(window, None)
        for low, high in pulses.bands(math.pi / default.high):
            for bounds in [(low, high), (-high, -low)][: 1 if self.axis is None else 2]:
                if high > default.high:
                    found.append(self.quick())
                    found[-1].bounds = bounds
        return found

    def _solve_about_an_axis(self, window: Window, near: Start | None) -> Solution:
        """Return the solution about the axis or, if the data refute an assumed one, about any."""
        if near is not None or window.error_bounds is not None:
            return super().solve(window, near)
        assumed = self._solve_with_aliases(window)
        if not (self._is_axis_assumed and refutes_axis(assumed)):
            return assumed
        options = self.quick()
        options.axis = None
        free = options._solve_with_aliases(window)  # noqa: SLF001
        if not fits_better(window, free, assumed, self.policy.odds):
            return assumed
        options.proved = self.proved and free.estimate.ok  # too dear to spend on a trial
        return options._solve_with_aliases(window) if options.proved else free  # noqa: SLF001

    def _solve_with_aliases(self, window: Window) -> Solution:
        """Return the solution within the default band, unless an alias beyond it fits better."""
        solution = super().solve(window)
        if self.bounds is not None or (search := solution.search) is None:
            return solution
        if (band := search.model.band) is None:
            return solution
        better, are_excluded = compare_aliases(search.modes, self.axis, band, self.policy.odds)
        if better is not None:
            options = self.quick()
            options._alias_band = better  # noqa: SLF001
            faster = Options.solve(options, window)
            if fits_better(window, faster, solution, self.policy.odds):
                return faster
        if are_excluded or not (estimate := solution.estimate).ok:
            return solution
        reason = (
            f"{estimate.reason} It assumes a rate under {band.high:.3g} rad/s, or half a turn a "
            "sample: these times cannot rule out a faster alias."
        )
        return solution._replace(estimate=amended(estimate, reason=reason))

    def model(self, window: Window) -> Model:
        """Return the model of a spin that these options choose for a window."""
        band = self._alias_band or rate_band(window, self.bounds)
        spin: KnownAxis | UnknownAxis
        if window.error_bounds is not None:
            self.check_error_bounds()
        if self.axis is None:
            spin = UnknownAxis(speeds_of(band), self.proved, band)
        elif window.error_bounds is not None:
            spin = BoundedErrors(band, self._solver_for(window, band), self.axis)
        else:
            # Euler's equations free the axis anyway, and a body that is pinned at rest has none.
            is_exact = self.dynamics.rigid or band.low == band.high == 0
            sigma = 0.0 if is_exact else self._axis_sigma
            spin = KnownAxis(band, self._solver_for(window, band), self.axis, sigma)
        return self._refining(Nutating(spin, self._nominal)) if self.dynamics.rigid else spin

    def _solver_for(self, window: Window, band: Band) -> str:
        """Return the solver for a window, or raise if the SDP was forced and cannot apply."""
        if self.solver == "search":
            return "search"
        bounded = window.error_bounds is not None
        auto_degree = AUTO_BOUNDED_DEGREE if bounded else AUTO_DEGREE
        refusal = why_no_program(
            window, band.grid_step, auto_degree if self.solver == "auto" else MAX_DEGREE
        )
        if band.grid_step is not None and band.narrowed and not bounded:
            refusal = InputError("covers a whole alias-free band, and rate_bounds are narrower")
        if refusal is None:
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
        """Check the arguments of `solve_tumble`."""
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
        """Return the model of a tumble, or raise if the window is too short or too long for it."""
        fastest = rate_band(window, None).high
        max_rate = self.max_rate or fastest
        min_samples = 4 if self.dynamics.rigid else MIN_FOR_INERTIA
        if len(window) < min_samples:
            task = "a tumble" if self.dynamics.rigid else "estimating the inertia"
            raise TooFewSamples(
                f"too few epochs in t: {task} needs {min_samples} samples, not {len(window)}"
            )
        if self.dynamics.rigid and not self.grown:
            return self._refining(Tumbling(self._nominal, max_rate))
        if self.max_rate is not None and max_rate * window.span > _MAX_GROWN:
            raise LimitError(
                f"the tumble search is too large: max_rate × the time span is "
                f"{max_rate * window.span:.3g} rad, past the limit of {_MAX_GROWN:g}. Reduce "
                "max_rate, or use a shorter window."
            )
        if self.dynamics.rigid:
            return self._refining(Tumbling(self._nominal, max_rate, grown=True))
        return UnknownInertia(max_rate, (0.0, min(max_rate, fastest)))


def wants_estimate(inertia: object) -> bool:
    return isinstance(inertia, str) and inertia.lower() == "auto"


def _checked_axis_sigma(value: float) -> float:
    if (sigma := checks.number("axis_sigma", value, at_least=0)) > 1:
        raise InputError(
            f"axis_sigma is an angle in radians, and {sigma:g} says nothing of the axis. For an "
            "unknown axis, use spin_axis 'auto'."
        )
    return sigma and max(sigma, 1e-9)  # its inverse square must stay finite


def _axis(value: str | ArrayLike) -> Array | None:
    automatic = isinstance(value, str) and value.lower() == "auto"
    return None if automatic else checks.body_axis("spin_axis", value)


def check_rate_bounds(value: ArrayLike) -> tuple[float, float]:
    low, high = checks.finite_array("rate_bounds", value, (2,)).tolist()
    if low > high:
        raise InputError(f"rate_bounds must be (low, high), but {low:g} is above {high:g}")
    return low, high

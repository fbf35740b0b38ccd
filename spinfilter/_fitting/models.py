"""The kinds of motion. Each finds its optima globally, and refines one locally."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._base.errors import SolverError
from .._base.observations import Window
from .._base.rigid_body import RigidBody
from .._base.rotations import IDENTITY
from .._base.sampling import Band
from .._base.types import Array
from .._solvers.axis_seeds import axis_seeds, other_axes
from .._solvers.profile import RateProfile
from .._solvers.sdp import SpinProgram
from .._solvers.search import RateSearch
from .._solvers.tumble_seeds import tumble_seeds
from .fit import Fit, free_fit, spin_fit
from .mirror import mirror_rate
from .refine import refine_rate
from .shortlist import Shortlist

MOST_PEAKS = 8
_NUTATION_GAIN = 30  # a pure spin that costs this many times the best is not refined
_TUMBLE_SEEDS = 16
_TUMBLE_HEADROOM = 1.25  # a tumbler's speed varies, so a fit may pass max_rate by this factor


class Proof(NamedTuple):
    """What a global search established besides its fits."""

    solver: str
    lower_bound: float = 0.0
    tolerance: float | None = None  # of the certificate; None where the search proves nothing
    relaxation_exact: bool | None = None
    failure: str | None = None  # why no fit is acceptable


class Model(Protocol):
    @property
    def axis(self) -> Array | None:
        """The body axis, if it is known."""

    @property
    def body(self) -> RigidBody | None: ...

    def explore(self, shortlist: Shortlist) -> Proof:
        """Offer the shortlist every optimum that it may want."""

    def refine(self, window: Window, rate: Array) -> Fit:
        """The optimum nearest a body rate."""

    def fit_at(self, window: Window, rate: Array, quaternion: Array) -> Fit:
        """A given trajectory against other samples."""


def spin_direction(axis: Array | None, fit: Fit) -> Array:
    if axis is not None:
        return axis
    speed = math.hypot(*fit.rate)
    return fit.rate / speed if speed else IDENTITY[0]


@dataclass(frozen=True)
class KnownAxis:
    """Psiaki's first problem."""

    axis: Array
    band: Band
    solver: str  # "search", "sdp", or "auto" for the SDP with the search to fall back on
    body: None = None

    def explore(self, shortlist: Shortlist) -> Proof:
        window, (low, high) = shortlist.window, self.band[:2]
        solver, start, sdp_bound = self._run_sdp(window)
        profile = RateProfile(window, self.axis)
        # After the SDP this finds the rivals, parts tied optima and sharpens the bound.
        search = RateSearch(profile, low, high, start)
        shortlist.rounding = search.rounding
        best = self._fit(window, search.best.rate)
        shortlist.offer(best)
        if low < high:
            _offer_mirror(self, shortlist, best)
            for peak in search.other_peaks(1 - shortlist.ceiling / window.total_weight, MOST_PEAKS):
                if window.total_weight * (1 - peak.gain) <= shortlist.ceiling:
                    shortlist.offer(self._fit(window, profile.climb(peak.rate, low, high).rate))
        bound = max(window.total_weight * (1 - search.ceiling), sdp_bound, 0.0)
        return Proof(solver, bound, shortlist.tolerance(best))

    def refine(self, window: Window, rate: Array) -> Fit:
        peak = RateProfile(window, self.axis).climb(float(rate @ self.axis), *self.band[:2])
        return self._fit(window, peak.rate)

    def fit_at(self, window: Window, rate: Array, quaternion: Array) -> Fit:
        return self._fit(window, float(rate @ self.axis), quaternion)

    def _fit(self, window: Window, rate: float, quaternion: Array | None = None) -> Fit:
        return spin_fit(window, self.axis, rate, self.band.low == self.band.high, quaternion)

    def _run_sdp(self, window: Window) -> tuple[str, float | None, float]:
        """The solver to credit, the optimal rate if the SDP singles one out, and its bound."""
        if self.solver == "search":
            return "search", None, 0.0
        try:
            solution = SpinProgram(window, self.axis, self.band).solve()
        except SolverError as error:
            if self.solver == "sdp":
                raise SolverError(f"{error}. Use solver 'search' or 'auto'.") from error
            return "search", None, 0.0
        return "sdp", solution.rate if solution.rank_one else None, solution.lower_bound


class _FreeRate:
    """Shared by the models that estimate all three components of the rate."""

    body: RigidBody | None

    def fit_at(self, window: Window, rate: Array, quaternion: Array) -> Fit:
        return free_fit(window, rate, self.body, quaternion)


class UnknownAxis(_FreeRate):
    """A constant body rate in any direction."""

    axis = None

    def __init__(self, band: Band) -> None:
        self.body = None
        self.speeds = max(band.low, -band.high, 0.0), max(band.high, -band.low)

    def explore(self, shortlist: Shortlist) -> Proof:
        window = shortlist.window
        for hope, rate in axis_seeds(window, *self.speeds, MOST_PEAKS):
            if hope <= shortlist.ceiling:
                self._offer(shortlist, rate)
        # About the best axis, the certified search leaves no rate of either sign unseen.
        axis = spin_direction(None, shortlist.ranked()[0])
        for signed in (axis, -axis):
            search = RateSearch(RateProfile(window, signed), *self.speeds)
            floor = 1 - 2 * shortlist.ceiling / window.total_weight
            for peak in [search.best, *search.other_peaks(floor, MOST_PEAKS // 2)]:
                if peak.gain >= floor:
                    self._offer(shortlist, peak.rate * signed)
        for rate in other_axes(window, shortlist.ranked()[0].rate, 2 * shortlist.ceiling):
            self._offer(shortlist, rate)
        _offer_mirror(self, shortlist, shortlist.ranked()[0])
        return Proof("search")

    def refine(self, window: Window, rate: Array) -> Fit:
        return refine_rate(window, rate, None, self.speeds)

    def _offer(self, shortlist: Shortlist, rate: Array) -> None:
        shortlist.offer(refine_rate(shortlist.window, rate, None, self.speeds, shortlist.ceiling))


class Nutating(_FreeRate):
    """The optima of a pure spin, refined under Euler's equations."""

    def __init__(self, spin: KnownAxis | UnknownAxis, body: RigidBody) -> None:
        self.spin, self.body, self.axis = spin, body, spin.axis

    def explore(self, shortlist: Shortlist) -> Proof:
        pure = Shortlist(shortlist.window, odds=None)
        solver = self.spin.explore(pure).solver
        fits = distinct_rates(pure, MOST_PEAKS)
        for fit in fits:
            if fit.cost <= _NUTATION_GAIN * max(fits[0].cost, shortlist.ceiling):
                shortlist.offer(self.refine(shortlist.window, fit.rate, shortlist.ceiling))
        _offer_mirror(self, shortlist, shortlist.ranked()[0])
        return Proof(solver)

    def refine(self, window: Window, rate: Array, hopeless: float = math.inf) -> Fit:
        if isinstance(self.spin, UnknownAxis):
            speeds = self.spin.speeds
        else:
            low, high = self.spin.band[:2]
            if high <= 0 or (low < 0 and rate @ self.spin.axis < 0):
                low, high = -high, -low
            speeds = max(low, 0.0), abs(high)
        return refine_rate(window, rate, self.body, speeds, hopeless)


class Tumbling(_FreeRate):
    """Psiaki's second problem."""

    axis = None
    body: RigidBody

    def __init__(self, body: RigidBody, max_rate: float) -> None:
        self.body, self._max_rate = body, max_rate

    def explore(self, shortlist: Shortlist) -> Proof:
        for rate in tumble_seeds(shortlist.window, self.body, self._max_rate, _TUMBLE_SEEDS):
            shortlist.offer(self.refine(shortlist.window, rate, shortlist.ceiling))
        _offer_mirror(self, shortlist, shortlist.ranked()[0])
        return Proof("tumble")

    def refine(self, window: Window, rate: Array, hopeless: float = math.inf) -> Fit:
        speeds = 0.0, _TUMBLE_HEADROOM * self._max_rate
        return refine_rate(window, rate, self.body, speeds, hopeless)


def rough_model(model: Model) -> Model:
    """A quick stand-in for trial fits: no SDP, and no nutation."""
    if isinstance(model, Nutating):
        model = model.spin
    return replace(model, solver="search") if isinstance(model, KnownAxis) else model


def distinct_rates(shortlist: Shortlist, most: int) -> list[Fit]:
    """The cheapest fits, less those that found the same optimum again."""
    kept: list[Fit] = []
    for fit in shortlist.ranked():
        if all(np.linalg.norm(fit.rate - k.rate) * shortlist.window.span > 1e-3 for k in kept):
            kept.append(fit)
    return kept[:most]


def _offer_mirror(model: Model, shortlist: Shortlist, fit: Fit) -> None:
    rate = mirror_rate(shortlist.window, fit, spin_direction(model.axis, fit), shortlist.ceiling)
    if rate is not None:
        shortlist.offer(model.refine(shortlist.window, rate))

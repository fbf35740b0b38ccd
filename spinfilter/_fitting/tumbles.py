"""Torque-free rigid bodies: nutating, tumbling, and tumbling with the inertia unknown."""

import math

from .._base.dynamics import SHAPES, Dynamics, is_symmetric
from .._base.observations import Window
from .._base.types import Array
from .._kernels.shapes import ANY, SYMMETRIC, reshaped, shapes_of
from .._solvers.growth import grown_guesses
from .._solvers.tumble_seeds import tumble_seeds
from .fit import Fit, Start
from .models import MOST_PEAKS, Model, Proof, distinct_rates
from .noise import assess_noise
from .refine import refine_rate
from .shortlist import Shortlist
from .spins import UnknownAxis

_NUTATION_GAIN = 30  # a pure spin that costs this many times the best is not refined
_TUMBLE_SEEDS = 16
_HEADROOM = 1.25  # a tumbler's speed varies, so a fit may pass max_rate by this factor
_MOST_ATTEMPTS = 4
# The odds that nutation must win by: 1000 to 1, and e² for each unknown that it adds, since the
# search tries every frequency on the noise.
_RIGID_ODDS = 1000.0 * math.e ** (2 * ANY)
# A third moment needs no search, and its covariance covers a symmetric body, so it is the safer
# mistake: this is the usual test at 5%.
_TRIAXIAL_ODDS = 20.0


class Nutating(Model):
    """The optima of a pure spin, refined under Euler's equations."""

    def __init__(self, spin: Model, dynamics: Dynamics) -> None:
        self._spin, self._dynamics, self.axis = spin, dynamics, spin.axis

    def explore(self, shortlist: Shortlist) -> Proof:
        pure = Shortlist(shortlist.window, odds=None)
        solver = self._spin.explore(pure).solver
        fits = distinct_rates(pure, MOST_PEAKS)
        for fit in fits:
            if fit.cost <= _NUTATION_GAIN * max(fits[0].cost, shortlist.ceiling):
                self.offer_refined(shortlist, fit.start)
        self.offer_mirror(shortlist, shortlist.ranked()[0])
        return Proof(solver)

    def refine(self, window: Window, start: Start, hopeless: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, hopeless)

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return self._spin.speeds_near(rate)

    def rough(self) -> Model:
        return self._spin.rough()


class _UpToMaxRate(Model):
    _max_rate: float

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return 0.0, _HEADROOM * self._max_rate


class Tumbling(_UpToMaxRate):
    """Psiaki's second problem. A window too long for the grid of rates is `grown` instead."""

    def __init__(self, dynamics: Dynamics, max_rate: float, grown: bool = False) -> None:
        self._dynamics, self._max_rate, self._grown = dynamics, max_rate, grown

    def explore(self, shortlist: Shortlist) -> Proof:
        if self._grown:
            _offer_grown(self, shortlist, self._dynamics, self._max_rate)
        else:
            for rate in tumble_seeds(
                shortlist.window, self._dynamics, self._max_rate, _TUMBLE_SEEDS
            ):
                self.offer_refined(shortlist, Start(rate))
        self.offer_mirror(shortlist, shortlist.ranked()[0])
        return Proof("tumble")

    def refine(self, window: Window, start: Start, hopeless: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, hopeless)


class UnknownInertia(_UpToMaxRate):
    """The simplest motion that fits: a steady spin, then a symmetric body, then any body."""

    def __init__(self, max_rate: float, steady_speeds: tuple[float, float]) -> None:
        self._max_rate, self._steady = max_rate, UnknownAxis(steady_speeds)

    def explore(self, shortlist: Shortlist) -> Proof:
        window = shortlist.window
        rigid, steady = Shortlist(window, shortlist.odds), Shortlist(window, shortlist.odds)
        _offer_grown(self, rigid, None, self._max_rate)
        self.offer_mirror(rigid, rigid.ranked()[0])
        self._steady.explore(steady)
        best = rigid.ranked()[0]
        if _suffices(window, steady.ranked()[0], best, _RIGID_ODDS):
            fits = distinct_rates(steady, len(steady.ranked()))
            nearest = min(fits, key=lambda fit: math.hypot(*fit.gap_to(best)[:3]))
            fits = [_covering(fit, best) if fit is nearest else fit for fit in fits]
        else:
            close = [f for f in distinct_rates(rigid, MOST_PEAKS) if f.cost <= 2 * rigid.ceiling]
            fits = [self._simplest(window, fit) for fit in close]
        for fit in fits:
            shortlist.offer(fit)
        return Proof("tumble")

    def refine(self, window: Window, start: Start, hopeless: float = math.inf) -> Fit:
        if not start.dynamics.rigid:
            return self._steady.refine(window, start, hopeless)
        freedom = SYMMETRIC if is_symmetric(start.dynamics.tensor) else ANY
        return self._refine(window, start, freedom, hopeless)

    def _refine(self, window: Window, start: Start, freedom: int, hopeless: float) -> Fit:
        return refine_rate(window, start, self.speeds_near(start.rate), hopeless, freedom)

    def _simplest(self, window: Window, fit: Fit) -> Fit:
        general = self._refine(window, fit.start, ANY, math.inf)
        symmetric = fit
        if not is_symmetric(tensor := fit.dynamics.tensor):
            rounded = reshaped(tensor, shapes_of(tensor, SYMMETRIC), 0 * fit.rate)
            symmetric = self.refine(window, Start(fit.rate, Dynamics(rounded, SHAPES)))
        if _suffices(window, symmetric, general, _TRIAXIAL_ODDS):
            return _covering(symmetric, general)
        return general


def _suffices(window: Window, simple: Fit, rich: Fit, odds: float) -> bool:
    return simple.cost <= rich.cost + assess_noise(window, rich).margin(odds)


def _covering(simple: Fit, rich: Fit) -> Fit:
    """A simpler motion is a choice, and no finding: its covariance must reach the richer one."""
    return simple._replace(to_richer=simple.gap_to(rich)) if rich.cost < simple.cost else simple


def _offer_grown(
    model: Model, shortlist: Shortlist, known: Dynamics | None, max_rate: float
) -> None:
    """Search from one stretch after another, until two of them end on the same best cost."""
    best = math.inf
    for attempt in range(_MOST_ATTEMPTS):
        tensor = None if known is None else known.tensor
        centre, guesses = grown_guesses(shortlist.window, tensor, _HEADROOM * max_rate, attempt)
        found = math.inf
        for guess in sorted(guesses, key=lambda guess: guess.cost):
            dynamics = known or Dynamics(guess.tensor, SHAPES)
            start = Start(dynamics.rate_after(guess.rate, -centre), dynamics)
            fit = model.refine(shortlist.window, start, 2 * shortlist.ceiling)
            shortlist.offer(fit)
            found = min(found, fit.cost)
        if abs(found - best) <= 0.02 * found + 1e-12 * shortlist.window.total_weight:
            break
        best = min(best, found)

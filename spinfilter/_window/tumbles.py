"""Torque-free rigid bodies: nutating and tumbling."""

import math

from .._data.window import Window
from .._dynamics.dynamics import SHAPES, Dynamics
from .._math.types import Array
from .._search.growth import grown_guesses
from .._search.tumble_seeds import tumble_seeds
from .fit import Fit, Start
from .models import MOST_PEAKS, Model, Proof, distinct_rates
from .refine import refine_rate
from .shortlist import Shortlist
from .turns import turned_fits

_NUTATION_GAIN = 30  # a pure spin that costs this many times the best is not refined
_TUMBLE_SEEDS = 16
_HEADROOM = 1.25  # a tumbler's speed varies, so a fit may pass max_rate by this factor
_MOST_ATTEMPTS = 4


class Nutating(Model):
    """The optima of a pure spin, refined under Euler's equations."""

    def __init__(self, spin: Model, dynamics: Dynamics) -> None:
        self._spin, self._dynamics, self.axis, self.band = spin, dynamics, spin.axis, spin.band

    def explore(self, shortlist: Shortlist) -> Proof:
        pure = Shortlist(shortlist.window, odds=None)
        solver = self._spin.explore(pure).solver
        fits = distinct_rates(pure, MOST_PEAKS)
        for fit in fits:
            if fit.cost <= _NUTATION_GAIN * max(fits[0].cost, shortlist.ceiling):
                self.offer_refined(shortlist, fit.start)
        offer_images(self, shortlist)
        return Proof(solver)

    def refine(self, window: Window, start: Start, hopeless: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, hopeless)

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return self._spin.speeds_near(rate)

    def rough(self) -> Model:
        return self._spin.rough()


class UpToMaxRate(Model):
    _max_rate: float

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return 0.0, _HEADROOM * self._max_rate


class Tumbling(UpToMaxRate):
    """Psiaki's second problem. A window too long for the grid of rates is `grown` instead."""

    def __init__(self, dynamics: Dynamics, max_rate: float, grown: bool = False) -> None:
        self._dynamics, self._max_rate, self._grown = dynamics, max_rate, grown

    def explore(self, shortlist: Shortlist) -> Proof:
        if self._grown:
            offer_grown(self, shortlist, self._dynamics, self._max_rate)
        else:
            for rate in tumble_seeds(
                shortlist.window, self._dynamics, self._max_rate, _TUMBLE_SEEDS
            ):
                self.offer_refined(shortlist, Start(rate))
        offer_images(self, shortlist)
        return Proof("tumble")

    def refine(self, window: Window, start: Start, hopeless: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, hopeless)


def offer_images(model: Model, shortlist: Shortlist) -> None:
    """The rivals of the best fit that hide inside its peak."""
    best = shortlist.ranked()[0]
    model.offer_mirror(shortlist, best)
    for turned in turned_fits(shortlist.window, best):
        shortlist.offer(model.refine(shortlist.window, turned.start))


def offer_grown(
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

"""Torque-free rigid bodies: nutating and tumbling."""

import math

from .._data.window import Window
from .._dynamics.dynamics import SHAPES, Dynamics
from .._math.types import Array
from .._search.growth import grown_guesses
from .._search.tumble_seeds import tumble_seeds
from .fit import Fit, Start
from .models import MAX_PEAKS, Model, Proof, distinct_rates
from .modes import ModeSet
from .refine import refine_rate
from .rolls import rolled_fits

_MAX_COST_RATIO = 30  # a pure spin that costs this many times the best is not refined
_TUMBLE_SEEDS = 16
_HEADROOM = 1.25  # a tumbler's speed varies, so a fit may pass max_rate by this factor
_MAX_ATTEMPTS = 4


class Nutating(Model):
    """The optima of a pure spin, refined under Euler's equations."""

    def __init__(self, spin: Model, dynamics: Dynamics) -> None:
        self._spin, self._dynamics, self.axis, self.band = spin, dynamics, spin.axis, spin.band

    def explore(self, modes: ModeSet) -> Proof:
        """Offer the pure spin's optima, refined, with the mirror and the rolls of the best."""
        pure = ModeSet(modes.window, odds=None)
        solver = self._spin.explore(pure).solver
        fits = distinct_rates(pure, MAX_PEAKS)
        for fit in fits:
            if fit.cost <= _MAX_COST_RATIO * max(fits[0].cost, modes.ceiling):
                self.offer_refined(modes, fit.start)
        offer_ambiguities(self, modes)
        return Proof(solver)

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, cutoff)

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

    def explore(self, modes: ModeSet) -> Proof:
        if self._grown:
            offer_grown(self, modes, self._dynamics, self._max_rate)
        else:
            for rate in tumble_seeds(modes.window, self._dynamics, self._max_rate, _TUMBLE_SEEDS):
                self.offer_refined(modes, Start(rate))
        offer_ambiguities(self, modes)
        return Proof("tumble")

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, Start(start.rate, self._dynamics), speeds, cutoff)


def offer_ambiguities(model: Model, modes: ModeSet) -> None:
    """Offer the mirror and the rolls of the best fit, which hide inside its peak."""
    best = modes.ranked()[0]
    model.offer_mirror(modes, best)
    for turned in rolled_fits(modes.window, best):
        modes.offer(model.refine(modes.window, turned.start))


def offer_grown(model: Model, modes: ModeSet, known: Dynamics | None, max_rate: float) -> None:
    """Offer optima grown from one segment after another, until two reach the same best cost."""
    best = math.inf
    for attempt in range(_MAX_ATTEMPTS):
        tensor = None if known is None else known.tensor
        centre, guesses = grown_guesses(modes.window, tensor, _HEADROOM * max_rate, attempt)
        found = math.inf
        for guess in sorted(guesses, key=lambda guess: guess.cost):
            dynamics = known or Dynamics(guess.tensor, SHAPES)
            start = Start(dynamics.rate_after(guess.rate, -centre), dynamics)
            fit = model.refine(modes.window, start, 2 * modes.ceiling)
            modes.offer(fit)
            found = min(found, fit.cost)
        if abs(found - best) <= 0.02 * found + 1e-12 * modes.window.total_weight:
            break
        best = min(best, found)

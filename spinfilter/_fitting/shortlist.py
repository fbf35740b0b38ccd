"""The local optima found so far, and the cost above which another is of no interest."""

import math

from .._base.observations import Window
from .._base.types import Array
from .._solvers.fourier import rounding_error
from .._solvers.search import gap_tolerance
from .fit import Fit
from .noise import Noise, assess_noise


class Shortlist:
    """With `odds` None, every optimum is of interest."""

    def __init__(self, window: Window, odds: float | None, axis_hint: Array | None = None) -> None:
        self.window, self.odds, self.axis_hint = window, odds, axis_hint
        self.fits: list[Fit] = []
        self.against_hint: list[Fit] = []
        self._leader: tuple[Fit, Noise] | None = None
        self.ceiling = math.inf
        self.rounding = rounding_error(len(window), 0)  # a search that knows its band raises this

    def allows(self, fit: Fit) -> bool:
        return self.axis_hint is None or bool(self.axis_hint @ fit.matrix @ fit.rate >= 0)

    def offer(self, fit: Fit) -> None:
        if not self.allows(fit):
            self.against_hint.append(fit)
            return
        self.fits.append(fit)
        if self._leader is None or self._beats(fit, self._leader[0]):
            noise = assess_noise(self.window, fit)
            self._leader = fit, noise
            if self.odds is not None:
                self.ceiling = fit.cost + noise.margin(self.odds) + self.tolerance(fit)

    def leader(self) -> tuple[Fit, Noise]:
        """The best fit that the hint allows, or the best of all if it allows none."""
        if self._leader is not None:
            return self._leader
        fit = self.ranked()[0]
        return fit, assess_noise(self.window, fit)

    def ranked(self) -> list[Fit]:
        """Every fit, whatever the hint says, cheapest first."""
        return sorted(self.fits + self.against_hint, key=lambda fit: fit.cost)

    def tolerance(self, fit: Fit) -> float:
        return gap_tolerance(fit.cost, self.rounding * self.window.total_weight)

    def _beats(self, fit: Fit, other: Fit) -> bool:
        if abs(fit.cost - other.cost) > self.tolerance(other) / 4:
            return fit.cost < other.cost
        # Ties go to the lower rate: solvers then agree, and a band includes its lower edge.
        if fit.free.shape[1] == 1:
            return float((other.rate - fit.rate) @ fit.free[:, 0]) * self.window.span > 1e-3
        return fit.cost < other.cost

"""The local optima found so far, and the cost above which another is of no interest."""

import math

from .._data.window import Window
from .._math.types import Array
from .._search.fourier import rounding_error
from .._search.rate_search import gap_tolerance
from .fit import Fit
from .noise import MIN_SIGMA, Noise, assess_noise

_MATERIAL = 1e-3  # a gap of more than this share of the cost certifies nothing


class ModeSet:
    """With `odds` None, every optimum is of interest."""

    def __init__(
        self, window: Window, odds: float | None, axis_hint: Array | None = None, doubt: float = 0.0
    ) -> None:
        """Start with no fits, and so with no cutoff."""
        self.doubt = doubt  # a cost by which the references' errors may favour a wrong fit
        self.window, self.odds, self.axis_hint = window, odds, axis_hint
        self.fits: list[Fit] = []
        self.against_hint: list[Fit] = []
        self._incumbent: tuple[Fit, Noise] | None = None
        self.ceiling = math.inf
        self.rounding = rounding_error(len(window), 0)  # a search that knows its band raises this

    def allows(self, fit: Fit) -> bool:
        return self.axis_hint is None or bool(self.axis_hint @ fit.to_inertial(fit.rate) >= 0)

    def offer(self, fit: Fit) -> None:
        """Add a fit, and lower the cutoff if it is the best so far."""
        if not self.allows(fit):
            self.against_hint.append(fit)
            return
        self.fits.append(fit)
        if self._incumbent is None or self._beats(fit, self._incumbent[0]):
            noise = assess_noise(self.window, fit)
            self._incumbent = fit, noise
            if self.odds is not None:
                self.ceiling = fit.cost + noise.margin(self.odds) + self.doubt

    def incumbent(self) -> tuple[Fit, Noise]:
        """Return the best fit that the hint allows, or the best of all if it allows none."""
        if self._incumbent is not None:
            return self._incumbent
        fit = self.ranked()[0]
        return fit, assess_noise(self.window, fit)

    def ranked(self) -> list[Fit]:
        """Return every fit, whatever the hint says, cheapest first."""
        return sorted(self.fits + self.against_hint, key=lambda fit: fit.cost)

    def tolerance(self, fit: Fit) -> float:
        return gap_tolerance(fit.cost, self.rounding * self.window.total_weight)

    def slack(self, fit: Fit) -> float:
        """Return a difference in cost too small to matter. With no noise, cost is only rounding."""
        noiseless = MIN_SIGMA**2 * self.window.total_weight
        return _MATERIAL * (
            fit.cost + (min(noiseless, 1.0) if self.window.sigma_stated else noiseless)
        )

    def _beats(self, fit: Fit, other: Fit) -> bool:
        tie = min(1e-9 * other.cost + 1e-15 * self.window.total_weight, self.slack(other))
        if fit.free.shape[1] == 1 and abs(fit.cost - other.cost) <= tie:
            # Aliases go to the lower rate: solvers then agree, and a band includes its lower edge.
            lower = float((other.rate - fit.rate) @ fit.free[:, 0]) * self.window.span
            if abs(lower) > 1:
                return lower > 0
        return fit.cost < other.cost

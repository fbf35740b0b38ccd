"""An inertia that is known only roughly, as from a drawing, and is refined about that."""

import math

from .._data.window import Window
from .._dynamics.dynamics import Dynamics
from .._math.types import Array
from .fit import Fit, Start, evaluate_motion
from .models import MAX_PEAKS, Model, Proof, distinct_rates
from .modes import ModeSet
from .noise import MIN_SIGMA
from .torque_fit import GaussNewton
from .tumbles import offer_ambiguities

_LINEAR = 0.7  # radians by which the inertia's error may turn the body, within a fit's reach
_MIN_SAMPLES = 10


class RoughInertia(Model):
    """The optima of a `nominal` model on the newest samples are refined as the span grows."""

    def __init__(self, nominal: Model, dynamics: Dynamics) -> None:
        self._nominal, self._dynamics, self.axis = nominal, dynamics, nominal.axis
        self.band = nominal.band

    def explore(self, modes: ModeSet) -> Proof:
        """Offer the nominal model's optima, of the window and of its newest part, refined."""
        window, whole = modes.window, ModeSet(modes.window, odds=None)
        solver = self._nominal.explore(whole).solver
        starts = distinct_rates(whole, MAX_PEAKS)
        if len(newest := self._newest(window, self._linear_span(starts[0].rate))) < len(window):
            self._nominal.explore(part := ModeSet(newest, odds=None))
            starts += distinct_rates(part, MAX_PEAKS)
        for fit in starts:
            self.offer_refined(modes, fit.start)
        offer_ambiguities(self, modes)
        return Proof(solver)

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        if len(start.dynamics.shapes):
            return self._optimum(window, start._replace(dynamics=self._at(start.dynamics.tensor)))
        start, span = Start(start.rate, self._dynamics), self._linear_span(start.rate)
        while span < window.span:
            start, span = self._optimum(self._newest(window, span), start).start, 2 * span
        return self._optimum(window, start)

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return self._nominal.speeds_near(rate)

    def rough(self) -> Model:
        return self if (rough := self._nominal.rough()) is self._nominal else rough

    def _at(self, tensor: Array) -> Dynamics:
        return self._dynamics._replace(tensor=tensor)

    def _linear_span(self, rate: Array) -> float:
        return _LINEAR / (self._dynamics.sigma * math.hypot(*rate) + 1e-300)

    def _newest(self, window: Window, span: float) -> Window:
        offsets = window.offsets
        earliest = min(offsets[-1] - span, offsets[-min(_MIN_SAMPLES, len(offsets))])
        part = window.subset(offsets >= earliest)
        return part if part.span else window

    def _optimum(self, window: Window, start: Start) -> Fit:
        """Return the nearest optimum. An unstated sigma weighs the prior, and so is iterated."""
        fit, dof = evaluate_motion(window, start), max(2 * len(window) - 6, 1)
        for _ in range(1 if window.sigma_stated else 3):
            scale = 1.0 if window.sigma_stated else max(2 * fit.cost / dof, MIN_SIGMA**2)
            found = GaussNewton(window, self, 0.0, scale).optimum(fit)
            fit = found._replace(joint=None)
        return fit

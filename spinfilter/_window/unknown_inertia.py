"""A free rigid body whose inertia is estimated: the simplest motion that fits."""

import math

import numpy as np

from .._data.window import Window
from .._dynamics.dynamics import SHAPES, Dynamics, is_symmetric, known_inertia
from .._dynamics.shapes import ANY, KNOWN, SYMMETRIC, reshaped, shapes_of
from .._math.thresholds import THRESHOLDS
from .._search.nutation_seeds import nutation_seeds
from .fit import Fit, Start
from .models import MAX_PEAKS, Proof, distinct_rates
from .modes import ModeSet
from .noise import Noise, assess_noise
from .refine import refine_rate
from .spins import UnknownAxis
from .tumbles import UpToMaxRate, offer_ambiguities, offer_grown

# Each unknown that nutation adds costs e², since the search tries every frequency on the noise.
_RIGID_ODDS = THRESHOLDS.nutation_odds * math.e ** (2 * ANY)
# A thin rod's roll can follow any noise, so it often fits best by luck. Hence a prior of the
# tensor's determinant to this power: near a sphere, that is a sigma of 0.5 on each shape.
_PRIOR_POWER = 4
_MIN_LOG_ODDS = 1.0  # where the prior gains less, the least-squares fit stands


class UnknownInertia(UpToMaxRate):
    """The simplest motion that fits: a steady spin, then a symmetric body, then any body."""

    def __init__(self, max_rate: float, steady_speeds: tuple[float, float]) -> None:
        self._max_rate, self._steady = max_rate, UnknownAxis(steady_speeds)

    def explore(self, modes: ModeSet) -> Proof:
        """Offer a steady spin's optima if they suffice, and otherwise a rigid body's."""
        window = modes.window
        rigid, steady = ModeSet(window, modes.odds), ModeSet(window, modes.odds)
        offer_grown(self, rigid, None, self._max_rate)
        self._steady.explore(steady)
        self._offer_nutations(rigid, steady.ranked()[0])
        offer_ambiguities(self, rigid)
        best = rigid.ranked()[0]
        if _suffices(window, steady.ranked()[0], best, _RIGID_ODDS):
            fits = distinct_rates(steady, len(steady.ranked()))
            nearest = min(fits, key=lambda fit: math.hypot(*fit.gap_to(best)[:3]))
            fits = [_covering(fit, best) if fit is nearest else fit for fit in fits]
        else:
            close = [f for f in distinct_rates(rigid, MAX_PEAKS) if f.cost <= 2 * rigid.ceiling]
            fits = [self._simplest(window, fit) for fit in close]
        for fit in fits:
            modes.offer(fit)
        return Proof("tumble")

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        if not start.dynamics.rigid:
            return self._steady.refine(window, start, cutoff)
        shape_count = SYMMETRIC if is_symmetric(start.dynamics.tensor) else ANY
        return self._refine(window, start, shape_count, cutoff)

    def _refine(
        self,
        window: Window,
        start: Start,
        shape_count: int,
        cutoff: float = math.inf,
        prior_power: float = 0.0,
    ) -> Fit:
        """Return the nearest optimum, with `shape_count` numbers of the inertia free."""
        speeds = self.speeds_near(start.rate)
        return refine_rate(window, start, speeds, cutoff, shape_count, prior_power)

    def _offer_nutations(self, rigid: ModeSet, spin: Fit) -> None:
        window = rigid.window
        for tensor in nutation_seeds(window, spin.rate, spin.measured, spin.predicted):
            # The shapes have no effect until there is some nutation, so that is found first.
            rate = self._refine(window, Start(spin.rate, known_inertia(tensor)), KNOWN).rate
            start = Start(rate, Dynamics(tensor, SHAPES))
            rigid.offer(self._refine(window, start, ANY, 2 * rigid.ceiling))

    def _plausible(self, window: Window, start: Start, shape_count: int) -> Fit:
        """Return the least-squares fit, unless a far more spherical body fits nearly as well."""
        best, dof = self._refine(window, start, shape_count), 2 * len(window) - 6 - shape_count
        determinant = np.linalg.det(best.dynamics.tensor)
        if -_PRIOR_POWER * math.log(determinant) < _MIN_LOG_ODDS or not best.cost:
            return best
        power = 2 * _PRIOR_POWER / dof
        near_spherical = self._refine(window, best.start, shape_count, prior_power=power)
        ratio = np.linalg.det(near_spherical.dynamics.tensor) / determinant
        log_prior_ratio = _PRIOR_POWER * math.log(ratio)
        log_likelihood_ratio = dof / 2 * math.log(max(near_spherical.cost / best.cost, 1.0))
        return near_spherical if log_prior_ratio - log_likelihood_ratio > _MIN_LOG_ODDS else best

    def _simplest(self, window: Window, fit: Fit) -> Fit:
        """Return a symmetric body's fit if it suffices, and otherwise a triaxial body's."""
        general = self._plausible(window, fit.start, ANY)
        if not is_symmetric(fit.dynamics.tensor):
            fit = general
        tensor = fit.dynamics.tensor
        rounded = reshaped(tensor, shapes_of(tensor, SYMMETRIC), 0 * fit.rate)
        symmetric = self._plausible(window, Start(fit.rate, Dynamics(rounded, SHAPES)), SYMMETRIC)
        if _suffices(window, symmetric, general, THRESHOLDS.triaxial_odds):
            return _covering(symmetric, general)
        return general


def unseen_nutation(window: Window, noise: Noise) -> float:
    """Return the mean square, per axis, of the largest nutation that passes for a steady spin."""
    return noise.white_margin(_RIGID_ODDS) / window.total_weight


def _suffices(window: Window, simple: Fit, rich: Fit, odds: float) -> bool:
    return simple.cost <= rich.cost + assess_noise(window, rich).margin(odds)


def _covering(simple: Fit, rich: Fit) -> Fit:
    """Return the simpler fit, whose covariance must reach the richer one if that fits better."""
    return simple._replace(gap_to_richer=simple.gap_to(rich)) if rich.cost < simple.cost else simple

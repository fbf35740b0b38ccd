"""A constant body rate, about a known axis or an unknown one."""

import math
import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from .._data.errors import SolverError, SpinfilterWarning
from .._data.sampling import Band
from .._data.window import Window
from .._math.types import Array
from .._search.axis_proof import bound_gain
from .._search.axis_seeds import axis_seeds, other_axes
from .._search.fourier import rounding_error
from .._search.profile import RateProfile
from .._search.rate_search import RateSearch
from .axis_prior import MAX_TILT, AxisPrior
from .fit import Fit, Start, evaluate_motion
from .models import MAX_PEAKS, Model, Proof, spin_direction
from .modes import ModeSet
from .refine import refine_rate
from .spin_program import WindowProgram

_MAX_PROOFS = 4  # each after the first follows a better optimum that the last one came upon
_failures_told: set[str] = set()


@dataclass(frozen=True)
class KnownAxis(Model):
    """Psiaki's first problem. With an `axis_sigma`, its optima are then refined off the axis."""

    band: Band = field()
    solver: str = field()  # "search", "sdp", or "auto" for the SDP with the search to fall back on
    axis: Array = field()
    axis_sigma: float = 0.0

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        low, high = self.band[:2]
        if high <= 0 or (low < 0 and rate @ self.axis < 0):
            low, high = -high, -low
        return max(low, 0.0), abs(high)

    def explore(self, modes: ModeSet) -> Proof:
        """Offer the global optimum, its mirror and the other peaks, and return the proof."""
        window, (low, high) = modes.window, self.band[:2]
        solver, start, sdp_bound = self._run_sdp(window)
        profile = RateProfile(window, self.axis)
        # After the SDP this finds the rivals, parts tied optima and sharpens the bound.
        search = RateSearch(profile, low, high, start)
        modes.rounding = search.rounding
        optimum = self.fit_at(window, search.best.rate)
        best = self.refine(window, optimum.start) if self.axis_sigma else optimum
        modes.offer(best)
        if low < high:
            self.offer_mirror(modes, best)
            # A tilt turns each sample by its own angle at most, so it saves no more than this.
            saved = window.total_weight * MAX_TILT**2 / 2 if self.axis_sigma else 0.0
            min_gain = 1 - (modes.ceiling + saved) / window.total_weight
            for peak in search.other_peaks(min_gain, MAX_PEAKS):
                if window.total_weight * (1 - peak.gain) <= modes.ceiling + saved:
                    modes.offer(self.refine(window, Start(peak.rate * self.axis)))
        bound = max(window.total_weight * (1 - search.upper_bound), sdp_bound, 0.0)
        proof = Proof(solver, bound, modes.tolerance(optimum))
        return proof._replace(optimum=optimum) if self.axis_sigma else proof

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        if self.axis_sigma:
            prior = AxisPrior.for_rate(self.axis, self.axis_sigma, start.rate, window.span)
            speeds = self.speeds_near(start.rate)
            return refine_rate(window, Start(start.rate), speeds, cutoff, axis_prior=prior)
        rate = float(start.rate.dot(self.axis))
        return self.fit_at(window, RateProfile(window, self.axis).climb(rate, *self.band[:2]).rate)

    def rough(self) -> Model:
        return self if self.solver == "search" else replace(self, solver="search")

    def fit_at(self, window: Window, rate: float, quaternion: Array | None = None) -> Fit:
        free = self.axis[:, None][:, : 0 if self.band.low == self.band.high else 1]
        return evaluate_motion(window, Start(self.axis * rate), free, quaternion)

    def fall_back(self, error: SolverError) -> None:
        """Give up if the SDP was forced. Otherwise say, once for each cause, that it failed."""
        if self.solver == "sdp":
            raise SolverError(f"{error}. Use solver 'search' or 'auto'.") from error
        if str(error) not in _failures_told:
            _failures_told.add(str(error))
            message = f"the SDP failed, so the search answers in its place. {error}"
            warnings.warn(message, SpinfilterWarning, stacklevel=2)

    def _run_sdp(self, window: Window) -> tuple[str, float | None, float]:
        """Return the solver to credit, the optimal rate if the SDP singles one out, and a bound."""
        if self.solver != "search":
            try:
                solution = WindowProgram(window, self.axis, self.band).solve()
            except SolverError as error:
                self.fall_back(error)
            else:
                return "sdp", solution.rate if solution.rank_one else None, solution.lower_bound
        return "search", None, 0.0


class UnknownAxis(Model):
    """A constant body rate in any direction."""

    def __init__(
        self, speeds: tuple[float, float], proved: bool = False, band: Band | None = None
    ) -> None:
        self.speeds, self._proved, self.band = speeds, proved, band

    def explore(self, modes: ModeSet) -> Proof:
        """Offer the optima that a broad search over axes and speeds finds. It proves nothing."""
        window = modes.window
        for min_cost, rate in axis_seeds(window, *self.speeds, MAX_PEAKS):
            if min_cost <= modes.ceiling:
                self.offer_refined(modes, Start(rate))
        # About the best axis, the certified search leaves no rate of either sign unseen.
        axis = spin_direction(None, modes.ranked()[0])
        for signed in (axis, -axis):
            search = RateSearch(RateProfile(window, signed), *self.speeds)
            min_gain = 1 - 2 * modes.ceiling / window.total_weight
            for peak in [search.best, *search.other_peaks(min_gain, MAX_PEAKS // 2)]:
                if peak.gain >= min_gain:
                    self.offer_refined(modes, Start(peak.rate * signed))
        for rate in other_axes(window, modes.ranked()[0].rate, 2 * modes.ceiling):
            self.offer_refined(modes, Start(rate))
        self.offer_mirror(modes, modes.ranked()[0])
        return Proof("search")

    def refine(self, window: Window, start: Start, cutoff: float = math.inf) -> Fit:
        return refine_rate(window, Start(start.rate), self.speeds, cutoff)

    def speeds_near(self, rate: Array) -> tuple[float, float]:
        return self.speeds

    def prove(self, modes: ModeSet, proof: Proof) -> Proof:
        """Return the proof by branch and bound over all rates, or `proof` if that is too dear."""
        window, total = modes.window, modes.window.total_weight
        for _ in range(_MAX_PROOFS if self._proved else 0):
            modes.rounding = rounding_error(len(window), self.speeds[1] * window.span)
            best = modes.ranked()[0]
            information, tolerance = best.equations(window).information, modes.tolerance(best)
            coupling = information[3:, :3] @ np.linalg.pinv(information[:3, :3])
            hessian = (information[3:, 3:] - coupling @ information[:3, 3:]) / total
            target = 1 - (best.cost - tolerance / 2) / total
            gain, better = bound_gain(window, self.speeds, target, hessian)
            if gain is not None:
                return Proof("search", max(total * (1 - gain - modes.rounding), 0.0), tolerance)
            if better is None:
                break
            modes.offer(self.refine(window, Start(better)))
        return proof


def speeds_of(band: Band) -> tuple[float, float]:
    return max(band.low, -band.high, 0.0), max(band.high, -band.low)

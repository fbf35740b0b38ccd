"""From a window and a model to an estimate."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.window import Window
from .._dynamics.dynamics import is_symmetric
from .._math.rotations import IDENTITY
from .._math.types import Array
from .._search.normal_equations import residual_angles
from .estimate import SpinEstimate, Status
from .fit import Fit, evaluate_motion, reevaluate
from .jumps import Refusal, find_jump, trailing_outliers
from .models import MAX_PEAKS, Model, spin_direction
from .modes import ModeSet
from .noise import Noise, assess_noise
from .nutation import find_nutation
from .outliers import looks_contaminated, select_samples
from .rolls import rolled_fits
from .torque import TorqueModes, hides_the_geometry, under_torque, with_precession
from .uncertainty import Uncertainty
from .verdict import MAX_BIAS, MAX_SIGMA, judge

RIVAL = "This is an alternative to a solution that fits at least as well."
_TOO_SLOW = (
    "The body turns so slowly that a torque of torque_sigma could move its axis as fast as the one "
    "reference turns. Add a second sensor, or use TelemetryFilter or reconstruct, which model the "
    "torques."
)


class Policy(NamedTuple):
    """How a window is judged, whatever the motion."""

    odds: float
    axis_hint: Array | None
    reject_outliers: bool
    torque_sigma: float


class Solution(NamedTuple):
    """An estimate, and what the rest of the package needs besides."""

    estimate: SpinEstimate
    noise: Noise
    search: "Search | None" = None  # None where there was nothing to search
    fits: tuple[Fit, ...] = ()  # of the estimate, then of its rivals
    sensors: Array = np.zeros(0, int)  # a number for the sensor of each sample used
    contradiction: str | None = None  # a fault that a shorter window would only hide
    reference_lag: float = 0.0
    repeating: bool = False  # a sensor's readings are mostly honest repeats
    nutation: float = 0.0  # the amplitude of one that a steady spin leaves in its residuals


class _Judged(NamedTuple):
    """The verdict on one set of optima."""

    optima: TorqueModes
    shown: Fit  # the best of them, or the free one if the samples show no torque
    uncertainty: Uncertainty
    rivals: list[Fit]
    status: Status
    reason: str


def search(window: Window, model: Model, policy: Policy, doubt: float = 0.0) -> "Search":
    """Return the global search of a window, less its wild samples if the policy allows."""
    whole = Search(window, model, policy, doubt)
    # Error bounds say that no sample is wild.
    trimming = policy.reject_outliers and window.error_bounds is None
    if not (trimming and looks_contaminated(window, *whole.modes.incumbent())):
        return whole
    # A torque's misfit is smooth, and must not be trimmed away as outliers.
    is_smooth = whole.modes.incumbent()[1].inflation is not None
    if is_smooth and not looks_contaminated(window, *whole.precessing().modes.incumbent()):
        return whole
    selections = select_samples(whole.modes, model)
    if not selections:
        return whole
    best, *others = selections
    if len(used := window.subset(best.kept)) == len(window) or not used.span:
        return whole
    trimmed = Search(used, model, policy, doubt)
    noise = trimmed.modes.incumbent()[1]
    if noise.excessive:
        return whole
    # Leaving out other samples may give another answer that is just as good.
    margin = noise.white_margin(policy.odds)
    for other in others:
        if other.score <= best.score + margin and (other.kept != best.kept).any():
            trimmed.consider(other.fit)
    trimmed.note = f" Left out as outliers: {len(window) - len(used)} of {len(window)} samples."
    trimmed.jump = trailing_outliers(window, best.kept)
    return trimmed


class Search:
    """The global search of the samples that are used."""

    def __init__(self, used: Window, model: Model, policy: Policy, doubt: float = 0.0) -> None:
        self.used, self.model, self._odds = used, model, policy.odds
        self._torque_sigma = policy.torque_sigma
        self._rejudged: tuple[int, TorqueModes] | None = None
        self._precessing: tuple[TorqueModes, TorqueModes] | None = None
        self.modes = ModeSet(used, policy.odds, policy.axis_hint, doubt)
        self.proof = model.explore(self.modes)
        self.optima = TorqueModes(self.modes, None)  # those that the solution was judged on
        self.failure: str | None = self.proof.failure
        self.jump: Refusal | None = None
        self.note = ""
        self._from_other_samples: list[Fit] = []

    def consider(self, fit: Fit) -> None:
        """Count a fit of other samples as a rival, if it is not this solution slightly moved."""
        if self.modes.allows(fit):
            self._from_other_samples.append(self.model.refine(self.used, fit.start))

    def solution(self, whole: Window) -> Solution:
        """Return the estimate, with residuals for every sample of the `whole` window."""
        self.proof = self.model.prove(self.modes, self.proof)
        judged = self._judge(self.under_torque())
        best, noise = judged.optima.modes.incumbent()
        # One more unknown cannot decide what a motion that fits leaves open.
        is_open = judged.status in ("ambiguous", "unobservable") and noise.inflation is None
        if not is_open and (precessing := self.precessing()) is not judged.optima:
            judged = _simpler(judged, self._judge(precessing), self._odds)
            best, noise = precessing.modes.incumbent()
        self.optima, nutation = judged.optima, 0.0
        if judged.status == "ok" and self.used.error_bounds is None:
            judged, nutation = self._against_neighbours(judged)
        _, shown, uncertainty, rivals, status, reason = judged
        rival_status: Status = "ambiguous" if status == "ok" else status
        # Costs are counted from that of the proved problem, which the lower bound is for.
        proved = self.proof.optimum or self.modes.incumbent()[0]
        described = tuple(
            self._describe(
                whole,
                fit,
                Uncertainty(self.used, fit, noise.scale),
                (rival_status, RIVAL),
                (proved.cost + fit.cost - best.cost, best is proved and self._certifies(fit)),
            )
            for fit in rivals
        )
        is_proved = proved.joint is None and self._certifies(proved)
        estimate = self._describe(
            whole,
            shown,
            uncertainty,
            (status, reason + _findings(shown, status) + self.note),
            (proved.cost, is_proved and self.modes.allows(proved)),
            described,
        )
        return Solution(estimate, noise, self, (best, *rivals), nutation=nutation)

    def _judge(self, optima: TorqueModes) -> _Judged:
        """Return the best of some optima with its covariance, its rivals and its status."""
        (modes, descent), free = optima, self.modes.incumbent()[0]
        others = self._from_other_samples
        if descent is not None:
            others = [descent.optimum(fit) for fit in others]
        best, noise = modes.incumbent()
        shown, uncertainty = best, Uncertainty(self.used, best, noise.scale)
        unshown = best is not free and free.cost <= best.cost + noise.white_margin(self._odds)
        if unshown and free.axis_prior is None and not uncertainty.denies(free):
            # The samples do not show a torque, so about an exact axis the answer is the proved one.
            shown, gap = free, best.gap_to(free)
            uncertainty.covariance += np.outer(gap, gap)
        close = [fit for fit in modes.fits if fit.cost <= modes.ceiling]
        distinct = [best]
        for fit in sorted(close + others, key=lambda fit: fit.cost):
            if fit is not best and all(
                uncertainty.separates(seen, fit) or _are_far(seen, fit) for seen in distinct
            ):
                distinct.append(fit)
        if len(distinct) == 1 and not uncertainty.singular:
            distinct += self._along_the_valley(modes, uncertainty)
        rivals = distinct[1 : 1 + MAX_PEAKS]
        status, reason = judge(modes, uncertainty, rivals, self.failure)
        if self.jump and not self.failure and (status == "ok" or self.jump.status == "poor_fit"):
            status, reason = self.jump
        is_exposed = status == "ok" and descent is not None and best.scalars is None
        if is_exposed and hides_the_geometry(self._torque_sigma, self.used, best):
            status, reason = "unobservable", _TOO_SLOW
        return _Judged(optima, shown, uncertainty, rivals, status, reason)

    def _against_neighbours(self, judged: _Judged) -> tuple[_Judged, float]:
        """Return a verdict that allows for a jump or a nutation, and the nutation's amplitude."""
        (best, noise), uncertainty = judged.optima.modes.incumbent(), judged.uncertainty
        if best.scalars is not None:  # their noise is not that of the vectors alone
            noise = assess_noise(
                self.used, best._replace(joint=None, cost=best.sample_costs.sum(), axis_cost=0.0)
            )
        nutation = None
        if not best.dynamics.rigid:
            nutation = find_nutation(self.used, best, noise)
        if isinstance(jump := find_jump(self.used, best, noise), Refusal):
            self.jump = jump
            return judged._replace(status=jump.status, reason=jump.reason), 0.0
        if jump is None and nutation is None:
            return judged, 0.0
        if jump is not None:
            uncertainty.widen(np.outer(jump, jump))
        if nutation is not None:
            uncertainty.widen(nutation.covariance)
        status, reason = judged.status, judged.reason
        if sigma := uncertainty.sigma_beyond(MAX_SIGMA):
            status, reason = (
                "unobservable",
                f"The attitude is uncertain by {math.degrees(sigma):.0f}°.",
            )
        if nutation is None:
            return judged._replace(status=status, reason=reason), 0.0
        reason += (
            f" The spin axis cones by {math.degrees(nutation.amplitude):.2g}°, as in a nutation; "
            "the covariance allows for that."
        )
        return judged._replace(status=status, reason=reason), nutation.amplitude

    def precessing(self) -> TorqueModes:
        """Return the optima under torque and a precession about the field, if there is a field."""
        plain = self.under_torque()
        if self._precessing is None or self._precessing[0] is not plain:
            self._precessing = plain, with_precession(plain)
        return self._precessing[1]

    def under_torque(self) -> TorqueModes:
        """Return the optima under torque. They are kept until the search finds another."""
        if self._rejudged is None or self._rejudged[0] != len(self.modes.fits):
            found = under_torque(self.modes, self.model, self._torque_sigma)
            self._rejudged = len(self.modes.fits), found
        return self._rejudged[1]

    def _certifies(self, fit: Fit) -> bool:
        tolerance, gap = self.proof.tolerance, fit.cost - self.proof.lower_bound
        return tolerance is not None and gap <= min(tolerance, self.modes.slack(fit))

    def _along_the_valley(self, modes: ModeSet, uncertainty: Uncertainty) -> list[Fit]:
        """Return a fit that the data allow and the covariance denies, though it is no optimum.

        It must come within the root of the odds, or any slight flattening would count.
        """
        best, noise = modes.incumbent()
        margin = noise.white_margin(self._odds**0.5)
        if noise.sigma_stated:  # a generous sigma must not make the valley seem flat
            margin *= min(2 * noise.level, 1.0)
        starts = uncertainty.probes() if self.used.error_bounds is None else []
        probes = [evaluate_motion(self.used, start, best.free) for start in starts]
        if best.dynamics.rigid and best.scalars is None:  # its valley bends away from those
            probes += rolled_fits(self.used, self.modes.incumbent()[0])
        for fit in probes:
            low, high = self.model.speeds_near(fit.rate)
            allowed = low <= fit.speed <= high and self.modes.allows(fit)
            is_apart = uncertainty.denies(fit) or _are_far(best, fit)
            if allowed and fit.cost <= best.cost - best.axis_cost + margin and is_apart:
                return [fit]
        return []

    def _describe(
        self,
        whole: Window,
        fit: Fit,
        uncertainty: Uncertainty,
        verdict: tuple[Status, str],
        proved: tuple[float, bool],
        rivals: tuple[SpinEstimate, ...] = (),
    ) -> SpinEstimate:
        """Return a fit as an estimate, with the cost and the certificate of the proved problem."""
        used, proof, descent = self.used, self.proof, self.optima.descent
        everywhere, outliers = fit, whole.positions[:0]
        if len(used) < len(whole):
            lay_on = reevaluate if descent is None or fit.joint is None else descent.evaluated
            everywhere, outliers = lay_on(whole, fit), whole.positions[~whole.holds(used)]
            outliers.sort()
        residuals = residual_angles(everywhere.measured, everywhere.predicted, whole.positions)
        squares = float(np.vdot(misses := fit.measured - fit.predicted, misses))
        axis, covariance = spin_direction(self.model.axis, fit), uncertainty.covariance
        return SpinEstimate(
            time=whole.time,
            attitude=Rotation(fit.quaternion, normalize=False),
            spin_rate=float(fit.rate.dot(axis)),
            spin_axis=axis,
            angular_velocity=fit.rate,
            covariance=covariance[:6, :6],
            cost=proved[0],
            lower_bound=proof.lower_bound,
            certified=proved[1],
            solver=proof.solver,
            status=verdict[0],
            reason=verdict[1],
            residuals=residuals,
            outliers=outliers,
            residual_sigma=(squares / max(2 * len(used) - fit.unknowns, 1)) ** 0.5,
            rivals=rivals,
            relaxation_exact=proof.relaxation_exact,
            inertia=fit.dynamics.inertia,
            joint_covariance=covariance if len(covariance) > 6 else None,
        )


def _simpler(plain: _Judged, precessing: _Judged, odds: float) -> _Judged:
    """Return the precessing verdict, or the plain answer where systematic errors may mimic it.

    The covariance allows for a precession either way.
    """
    (best, noise), uncertainty = precessing.optima.modes.incumbent(), precessing.uncertainty
    saved = plain.optima.modes.incumbent()[0].cost - best.cost
    is_shown = noise.inflation is None or saved > noise.margin(odds)
    # Systematic errors may favour a rival by twice the cost, but seldom one with a dipole too.
    has_rival = any(
        fit.cost < best.cost + math.log(odds) * noise.scale for fit in precessing.rivals
    )
    if plain.status != "ok" or is_shown or has_rival or uncertainty.denies(plain.shown):
        return precessing
    gap = precessing.shown.gap_to(plain.shown)
    uncertainty.widen(np.outer(gap, gap))
    if precessing.status != "poor_fit" and not uncertainty.sigma_beyond(MAX_SIGMA):
        precessing = precessing._replace(rivals=[], status=plain.status, reason=plain.reason)
    return precessing._replace(shown=plain.shown)


def _findings(fit: Fit, status: Status) -> str:
    """Return sentences on what a fit has found besides the attitude and the rate."""
    text = ""
    if len((body := fit.dynamics).shapes):
        kind = "symmetric" if is_symmetric(body.tensor) else "triaxial"
        moments = ", ".join(f"{m:.3f}" for m in np.linalg.eigvalsh(body.tensor))
        text += f" The body moves as a {kind} one with the moments {moments}."
    prior = fit.axis_prior
    if status == "ok" and prior is not None and (tilt := prior.tilt(fit.rate)) > prior.sigma:
        text += f" The body spins {math.degrees(tilt):.1f}° off the stated axis."
    if status == "ok" and fit.joint and abs(fit.joint.precession) > 3 * fit.joint.precession_sigma:
        rate = 60 * math.degrees(abs(fit.joint.precession))
        text += f" Its axis precesses about the field by {rate:.2g}° a minute."
    return text


def _are_far(first: Fit, second: Fit) -> bool:
    """Return whether two fits are too far apart to be one, however wide the covariance."""
    return bool(np.linalg.norm(first.gap_to(second)[:3]) > MAX_BIAS)


def no_solution(window: Window, reason: str) -> Solution:
    """Return the solution of a window with too few usable vectors to search."""
    estimate = SpinEstimate(
        time=window.time,
        attitude=Rotation.identity(),
        spin_rate=0.0,
        spin_axis=IDENTITY[0],
        angular_velocity=np.zeros(3),
        covariance=np.eye(6) * math.pi**2,
        cost=math.inf,
        lower_bound=0.0,
        certified=False,
        solver="search",
        status="unobservable",
        reason=reason,
        residuals=np.full(len(window), math.pi),
        outliers=np.arange(len(window)),
        residual_sigma=math.pi,
    )
    return Solution(estimate, Noise(0, 1.0, 1.0, None, False, math.inf, window.sigma_stated))

"""From a window and a model to an estimate."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.dynamics import is_symmetric
from .._base.observations import Window
from .._base.rotations import IDENTITY
from .._base.types import Array
from .._kernels.fits import misfit_angles
from .descent import Descent
from .estimate import SpinEstimate, Status
from .fit import Fit, lay, lay_again
from .models import MOST_PEAKS, Model, spin_direction
from .noise import Noise
from .outliers import looks_spoiled, select_samples
from .shortlist import Shortlist
from .torque import Rejudged, hides_the_geometry, under_torque
from .turns import turned_fits
from .uncertainty import Uncertainty
from .verdict import MOST_BIAS, judge

RIVAL = "This is an alternative to a solution that fits at least as well."
_TOO_SLOW = (
    "The body turns so slowly that a torque of torque_sigma could move its axis as fast as the one "
    "reference turns. Add a second sensor, or use TelemetryFilter or reconstruct, which model the "
    "torques."
)
JUMP = (
    "The newest samples all disagree with the earlier ones, as after a jump. Wait until the "
    "window holds only samples from after it."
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


def search(window: Window, model: Model, policy: Policy, doubt: float = 0.0) -> "Search":
    """The global search of a window, less its wild samples if the policy allows."""
    whole = Search(window, model, policy, doubt)
    # Error bounds say that no sample is wild.
    trimming = policy.reject_outliers and window.error_bounds is None
    if not (trimming and looks_spoiled(window, *whole.shortlist.leader())):
        return whole
    selections = select_samples(whole.shortlist, model)
    if not selections:
        return whole
    best, *others = selections
    if len(used := window.subset(best.kept)) == len(window) or not used.span:
        return whole
    trimmed = Search(used, model, policy, doubt)
    noise = trimmed.shortlist.leader()[1]
    if noise.excessive:
        return whole
    # Leaving out other samples may give another answer that is just as good.
    margin = noise.white_margin(policy.odds)
    for other in others:
        if other.score <= best.score + margin and (other.kept != best.kept).any():
            trimmed.consider(other.fit)
    trimmed.note = f" Left out as outliers: {len(window) - len(used)} of {len(window)} samples."
    second_newest = window.offsets[window.offsets.searchsorted(window.offsets[-1]) - 1]
    if not best.kept[window.offsets.searchsorted(second_newest) :].any():
        trimmed.failure = JUMP
    return trimmed


class Search:
    """The global search of the samples that are used."""

    def __init__(self, used: Window, model: Model, policy: Policy, doubt: float = 0.0) -> None:
        self.used, self.model, self._odds = used, model, policy.odds
        self._torque_sigma = policy.torque_sigma
        self._descent: Descent | None = None
        self._rejudged: tuple[int, Rejudged] | None = None
        self.shortlist = Shortlist(used, policy.odds, policy.axis_hint, doubt)
        self.proof = model.explore(self.shortlist)
        self.failure: str | None = self.proof.failure
        self.note = ""
        self._from_other_samples: list[Fit] = []

    def consider(self, fit: Fit) -> None:
        """Count a fit of other samples as a rival, if it is not this solution slightly moved."""
        if self.shortlist.allows(fit):
            self._from_other_samples.append(self.model.refine(self.used, fit.start))

    def solution(self, whole: Window) -> Solution:
        """The estimate, with residuals for every sample of the `whole` window."""
        self.proof = self.model.prove(self.shortlist, self.proof)
        free, others = self.shortlist.leader()[0], self._from_other_samples
        shortlist, self._descent = self.under_torque()
        if self._descent is not None:
            others = [self._descent.optimum(fit) for fit in others]
        best, noise = shortlist.leader()
        shown, uncertainty = best, Uncertainty(self.used, best, noise.scale)
        unshown = best is not free and free.cost <= best.cost + noise.white_margin(self._odds)
        if unshown and not uncertainty.denies(free):
            # The samples do not show a torque, so the answer stays the proved optimum.
            shown, gap = free, best.gap_to(free)
            uncertainty.covariance += np.outer(gap, gap)
        close = [fit for fit in shortlist.fits if fit.cost <= shortlist.ceiling]
        distinct = [best]
        for fit in sorted(close + others, key=lambda fit: fit.cost):
            if fit is not best and all(
                uncertainty.separates(seen, fit) or _are_far(seen, fit) for seen in distinct
            ):
                distinct.append(fit)
        if len(distinct) == 1 and not uncertainty.singular:
            distinct += self._along_the_valley(shortlist, uncertainty)
        rivals = distinct[1 : 1 + MOST_PEAKS]
        status, reason = judge(shortlist, uncertainty, rivals, self.failure)
        is_exposed = self._descent is not None and best.scalars is None
        if (
            status == "ok"
            and is_exposed
            and hides_the_geometry(self._torque_sigma, self.used, best)
        ):
            status, reason = "unobservable", _TOO_SLOW
        if len((body := shown.dynamics).shapes):
            kind = "symmetric" if is_symmetric(body.tensor) else "triaxial"
            moments = ", ".join(f"{m:.3f}" for m in np.linalg.eigvalsh(body.tensor))
            reason += f" The body moves as a {kind} one with the moments {moments}."
        rival_status: Status = "ambiguous" if status == "ok" else status
        described = tuple(
            self._describe(
                whole, fit, Uncertainty(self.used, fit, noise.scale), rival_status, RIVAL
            )
            for fit in rivals
        )
        # Costs under torque are counted from the free optimum's, which the lower bound is for.
        if best is not free:
            described = tuple(
                replace(rival, cost=free.cost + rival.cost - best.cost) for rival in described
            )
        estimate = self._describe(whole, shown, uncertainty, status, reason + self.note, described)
        if shown is not free:
            estimate = replace(estimate, cost=free.cost, certified=self._certifies(free))
        return Solution(estimate, noise, self, (best, *rivals))

    def under_torque(self) -> Rejudged:
        """The optima under torque. They are kept until the search finds another."""
        if self._rejudged is None or self._rejudged[0] != len(self.shortlist.fits):
            found = under_torque(self.shortlist, self.model, self._torque_sigma)
            self._rejudged = len(self.shortlist.fits), found
        return self._rejudged[1]

    def _certifies(self, fit: Fit) -> bool:
        tolerance, gap = self.proof.tolerance, fit.cost - self.proof.lower_bound
        return tolerance is not None and gap <= min(tolerance, self.shortlist.slack(fit))

    def _along_the_valley(self, shortlist: Shortlist, uncertainty: Uncertainty) -> list[Fit]:
        """A fit that the data allow and the covariance denies, though it is no optimum.

        It must come within the root of the odds, or any slight flattening would count.
        """
        best, noise = shortlist.leader()
        margin = noise.white_margin(self._odds**0.5)
        if noise.sigma_stated:  # a generous sigma must not make the valley seem flat
            margin *= min(2 * noise.level, 1.0)
        starts = uncertainty.probes() if self.used.error_bounds is None else []
        probes = [lay(self.used, start, best.free) for start in starts]
        if best.dynamics.rigid and best.scalars is None:  # its valley bends away from those
            probes += turned_fits(self.used, self.shortlist.leader()[0])
        for fit in probes:
            low, high = self.model.speeds_near(fit.rate)
            allowed = low <= fit.speed <= high and self.shortlist.allows(fit)
            is_apart = uncertainty.denies(fit) or _are_far(best, fit)
            if allowed and fit.cost <= best.cost + margin and is_apart:
                return [fit]
        return []

    def _describe(
        self,
        whole: Window,
        fit: Fit,
        uncertainty: Uncertainty,
        status: Status,
        reason: str,
        rivals: tuple[SpinEstimate, ...] = (),
    ) -> SpinEstimate:
        used, proof = self.used, self.proof
        everywhere, outliers = fit, whole.positions[:0]
        if len(used) < len(whole):
            lay_on = lay_again if self._descent is None or fit.joint is None else self._descent.laid
            everywhere, outliers = lay_on(whole, fit), whole.positions[~whole.holds(used)]
            outliers.sort()
        residuals = misfit_angles(everywhere.measured, everywhere.predicted, whole.positions)
        squares = float(np.vdot(misses := fit.measured - fit.predicted, misses))
        axis, covariance = spin_direction(self.model.axis, fit), uncertainty.covariance
        return SpinEstimate(
            time=whole.time,
            attitude=Rotation(fit.quaternion, normalize=False),
            spin_rate=float(fit.rate.dot(axis)),
            spin_axis=axis,
            angular_velocity=fit.rate,
            covariance=covariance[:6, :6],
            cost=fit.cost,
            lower_bound=proof.lower_bound,
            certified=fit.joint is None and self._certifies(fit),
            solver=proof.solver,
            status=status,
            reason=reason,
            residuals=residuals,
            outliers=outliers,
            residual_sigma=(squares / max(2 * len(used) - fit.unknowns, 1)) ** 0.5,
            rivals=rivals,
            relaxation_exact=proof.relaxation_exact,
            inertia=fit.dynamics.inertia,
            joint_covariance=covariance if len(covariance) > 6 else None,
        )


def _are_far(first: Fit, second: Fit) -> bool:
    """Too far apart to pass for one solution, however wide its covariance."""
    return bool(np.linalg.norm(first.gap_to(second)[:3]) > MOST_BIAS)


def no_solution(window: Window, reason: str) -> Solution:
    """For a window with too few usable vectors to search."""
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

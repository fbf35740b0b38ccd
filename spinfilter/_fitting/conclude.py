"""From a window and a model to an estimate."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.observations import Window
from .._base.rotations import angles_between
from .._base.types import Array
from .estimate import SpinEstimate, Status
from .fit import Fit
from .models import MOST_PEAKS, Model, spin_direction
from .outliers import looks_spoiled, select_samples
from .shortlist import Shortlist
from .uncertainty import Uncertainty
from .verdict import judge

_RIVAL = "This is a rival of a solution that fits at least as well."
_JUMP = (
    "The newest samples all disagree with the earlier ones, as after a jump. Wait until the "
    "window holds only samples from after it."
)


class Policy(NamedTuple):
    """How a window is judged, whatever the motion."""

    odds: float
    axis_hint: Array | None
    reject_outliers: bool


def conclude(window: Window, model: Model, policy: Policy) -> SpinEstimate:
    whole = _Solution(window, None, model, policy)
    if policy.reject_outliers and looks_spoiled(window, *whole.shortlist.leader()):
        trimmed = _without_outliers(window, model, policy)
        if trimmed is not None:
            return trimmed
    return whole.estimate()


def _without_outliers(window: Window, model: Model, policy: Policy) -> SpinEstimate | None:
    selections = select_samples(window, model)
    if not selections or selections[0].kept.all() or not window.subset(selections[0].kept).span:
        return None
    best, *others = selections
    solution = _Solution(window, best.kept, model, policy)
    noise = solution.shortlist.leader()[1]
    if noise.excessive:
        return None
    # Leaving out other samples may give another answer that is just as good.
    margin = noise.white_margin(policy.odds)
    for other in others:
        if other.score <= best.score + margin and (other.kept != best.kept).any():
            solution.consider(other.fit)
    newest = np.unique(window.offsets)[-2:]
    jumped = not best.kept[window.offsets >= newest[0]].any()
    return solution.estimate(_JUMP if jumped else None)


class _Solution:
    """The global search of the kept samples of a window."""

    def __init__(self, window: Window, kept: Array | None, model: Model, policy: Policy) -> None:
        self._window, self._kept, self._model = window, kept, model
        self._used = window if kept is None else window.subset(kept)
        self.shortlist = Shortlist(self._used, policy.odds, policy.axis_hint)
        self._proof = model.explore(self.shortlist)
        self._from_other_samples: list[Fit] = []

    def consider(self, fit: Fit) -> None:
        """Count a fit of other samples as a rival, if it is not this solution slightly moved."""
        if self.shortlist.allows(fit):
            self._from_other_samples.append(self._model.refine(self._used, fit.rate))

    def estimate(self, failure: str | None = None) -> SpinEstimate:
        best, noise = self.shortlist.leader()
        uncertainty = Uncertainty(self._used, best, noise.scale)
        close = [fit for fit in self.shortlist.fits if fit.cost <= self.shortlist.ceiling]
        distinct = [best]
        for fit in sorted(close + self._from_other_samples, key=lambda fit: fit.cost):
            if fit is not best and all(uncertainty.separates(seen, fit) for seen in distinct):
                distinct.append(fit)
        rivals = distinct[1 : 1 + MOST_PEAKS]
        status, reason = judge(self.shortlist, uncertainty, rivals, failure or self._proof.failure)
        if self._kept is not None:
            reason += f" Left out as wild: {(~self._kept).sum()} of {len(self._kept)} samples."
        rival_status: Status = "ambiguous" if status == "ok" else status
        described = tuple(
            self._describe(fit, Uncertainty(self._used, fit, noise.scale), rival_status, _RIVAL)
            for fit in rivals
        )
        return self._describe(best, uncertainty, status, reason, described)

    def _describe(
        self,
        fit: Fit,
        uncertainty: Uncertainty,
        status: Status,
        reason: str,
        rivals: tuple[SpinEstimate, ...] = (),
    ) -> SpinEstimate:
        window, model, proof = self._window, self._model, self._proof
        everywhere, outliers = fit, window.positions[:0]
        if self._kept is not None:
            everywhere = model.fit_at(window, fit.rate, fit.quaternion)
            outliers = np.sort(window.positions[~self._kept])
        residuals = np.empty(len(window))
        residuals[window.positions] = angles_between(everywhere.measured, everywhere.predicted)
        squares = 2 * float(fit.sample_costs.dot(1 / self._used.weights))
        axis = spin_direction(model.axis, fit)
        return SpinEstimate(
            time=window.time,
            attitude=Rotation(fit.quaternion, normalize=False),
            spin_rate=float(fit.rate.dot(axis)),
            spin_axis=axis.copy(),
            angular_velocity=fit.rate,
            covariance=uncertainty.covariance,
            cost=fit.cost,
            lower_bound=proof.lower_bound,
            certified=proof.tolerance is not None
            and fit.cost - proof.lower_bound <= proof.tolerance,
            solver=proof.solver,
            status=status,
            reason=reason,
            residuals=residuals,
            outliers=outliers,
            residual_sigma=(squares / max(2 * len(self._used) - fit.unknowns, 1)) ** 0.5,
            rivals=rivals,
            relaxation_exact=proof.relaxation_exact,
            inertia=None if model.body is None else model.body.tensor.copy(),
            _noise=self.shortlist.leader()[1],
        )

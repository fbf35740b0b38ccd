"""The one policy for accepting a start, and for telling whether two answers are the same."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.rotations import is_within
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .growing_window import Outcome
from .handover import amended, handover_of

_UNCONFIRMED = "One solution fits the samples, and a longer window must confirm it."
_TOO_WIDE = "The attitude is still too uncertain to start a filter; more samples will settle it."


def as_a_start(estimate: Any, earlier: Any) -> tuple[Any, Outcome]:
    """Return an estimate that is `ok` only if a filter may start from it, and the try's outcome.

    It must be narrow enough for an EKF. One from a search with no proof must also agree with an
    `earlier` answer.
    """
    handover = handover_of(estimate)
    if not estimate.ok:
        is_misfit = estimate.status == "poor_fit"
        wants_more = not is_misfit or handover.needs_longer
        is_near = estimate.status == "ambiguous" and handover.is_nearly_decided
        return estimate, Outcome(wants_more, is_misfit, bool(handover.fault), is_near=is_near)
    if not is_linear(estimate):
        return amended(estimate, status="unobservable", reason=_TOO_WIDE), Outcome()
    if handover.is_unproved and not (earlier is not None and agrees(earlier, estimate)):
        unconfirmed = amended(estimate, status="ambiguous", reason=_UNCONFIRMED)
        return unconfirmed, Outcome(unconfirmed=estimate)
    return estimate, Outcome()


def is_linear(estimate: Any) -> bool:
    """Return whether the second order of an estimate's error is too small to mislead a filter."""
    return is_within(estimate.covariance, handover_of(estimate).max_sigma)


def agrees(state: Any, estimate: Any, added: Array | float = 0.0) -> bool:
    """Return whether an estimate has a state's attitude at its time, given any `added` variance."""
    attitude: Rotation | None = estimate.attitude
    if estimate.time != state.time and (attitude := estimate.attitude_at(state.time)) is None:
        return False
    gap = (state.attitude.inv() * attitude).as_rotvec()
    total = state.covariance[:3, :3] + estimate.covariance[:3, :3] + added
    harmless = np.eye(3) * THRESHOLDS.harmless_angle**2 / THRESHOLDS.apart_chi2
    return bool(gap @ np.linalg.solve(total + harmless, gap) <= THRESHOLDS.apart_chi2)

"""A few rows far from the rest in time have a high leverage, and must not decide a verdict."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.window import Window
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .models import Model
from .solution import Policy, Solution, search

_FEW = 0.05  # of the rows
_GAP = 10.0  # mean steps of the others: time enough for a slew that no row shows


def without_stray_rows(
    solution: Solution, choose: Callable[[Window], Model], policy: Policy
) -> Solution:
    """Return the solution, whose status stands only if the other rows give the same one."""
    assert solution.search is not None
    used, estimate = solution.search.used, solution.estimate
    if (kept := _bulk(used.offsets)) is None:
        return solution
    bulk = used.subset(kept)
    newest = float(bulk.offsets[-1])
    bulk = replace(
        bulk, time=bulk.time + newest, offsets=bulk.offsets - newest, positions=np.arange(len(bulk))
    )
    other = search(bulk, choose(bulk).rough(), policy).solution(bulk).estimate
    error = (other.attitude.inv() * estimate.attitude_at(other.time)).as_rotvec()
    allowed = THRESHOLDS.leverage_angle**2 / THRESHOLDS.apart_chi2
    covariance = other.covariance[:3, :3] + np.eye(3) * allowed
    if other.ok and error @ np.linalg.solve(covariance, error) <= THRESHOLDS.apart_chi2:
        return solution
    degrees = math.degrees(math.hypot(*error))
    found = f"the attitude moves by {degrees:.0f}°" if other.ok else "it is open"
    reason = (
        f"The solution rests on {len(used) - len(bulk)} samples that are far from the rest in "
        f"time. Without them {found}. Leave them out, or add samples near them."
    )
    return solution._replace(estimate=replace(estimate, status="ambiguous", reason=reason))


def _bulk(offsets: Array) -> Array | None:
    """Return a mask without the few rows beyond a gap at either end, if there are any."""
    if not (few := int(_FEW * len(offsets))):
        return None
    inner = offsets[few:-few]
    step = (inner[-1] - inner[0]) / max(np.count_nonzero(np.diff(inner)), 1)
    early, late = (
        np.flatnonzero(np.diff(end) > _GAP * step)
        for end in (offsets[: few + 1], offsets[-few - 1 :])
    )
    if not step or not len(early) + len(late):
        return None
    rows = np.arange(len(offsets))
    return np.asarray(
        (rows > early.max(initial=-1)) & (rows < len(offsets) - few + late.min(initial=few))
    )

"""A stretch's status, and the sentences that explain it."""

import math
from typing import NamedTuple

from .._fitting.conclude import Solution
from .._fitting.estimate import Status
from .._fitting.verdict import CONTRADICTS_HINT, TRY_INERTIA


class Verdict(NamedTuple):
    status: Status
    reason: str


ALONE = Verdict("ok", "One solution fits the data, and no alternative comes close.")
TOO_FEW = Verdict(
    "unobservable",
    "There are too few vectors to solve: a stray timestamp, or readings that are missing.",
)
MANOEUVRE = Verdict("poor_fit", "The samples stop agreeing with the motion, as at a manoeuvre.")
AGAINST_HINT = Verdict("poor_fit", CONTRADICTS_HINT)
UNCERTAIN = Verdict(
    "unobservable",
    "The attitude is uncertain by over 15°, because the references turn too little to show the "
    "rotation about them. A longer pass or a second sensor would settle it.",
)
AGAINST_NEIGHBOURS = Verdict(
    "ambiguous",
    "The best solution contradicts the passes before and after it, which agree with each other.",
)
WRONG_FIELD = Verdict(
    "poor_fit",
    "The best motion needs a field that is far from the model's. Check the TLE and the times.",
)
PHASE_LOST = "The time is too far from any tracked sample: the attitude is uncertain by over 10°."
GAP_MANOEUVRE = "The passes on either side predict different attitudes, as after a manoeuvre."
ALIASES = (
    "The steps are even, so a spin that is faster by {:.4g} rad/s, or by a multiple of that, would "
    "fit too."
)


def no_fit(spin: Solution | None, excess: float) -> Verdict:
    """With the certified search's own finding, where that names a cause."""
    if spin is not None and (spin.contradiction or spin.search is None):
        return Verdict(spin.estimate.status, spin.estimate.reason.replace(TRY_INERTIA, ""))
    if spin is not None and spin.estimate.status == "unobservable" and excess == math.inf:
        return Verdict("unobservable", spin.estimate.reason)
    closest = "" if excess == math.inf else f" The closest misses by {excess:.2g} times the noise."
    return Verdict(
        "poor_fit",
        f"No steady spin and no rigid body fits the samples.{closest} Look for a wheel, a "
        "controller or a faulty sensor, and check sigma and the rate bounds.",
    )


def ambiguous(angle: float, cost: float) -> Verdict:
    return Verdict(
        "ambiguous",
        f"An alternative solution, {math.degrees(angle):.0f}° away, fits about as well: the odds "
        f"are only {_odds(cost)} to 1. A longer pass, another sensor or an axis hint may decide.",
    )


def together(cost: float) -> Verdict:
    return Verdict(
        "ok",
        "The pass alone has alternative solutions. The other passes decide, at odds of "
        f"{_odds(cost)} to 1: the torques cannot move the angular momentum to any other.",
    )


def _odds(cost: float) -> str:
    odds = float(f"{math.exp(min(abs(cost) / 2, math.log(1e9))):.2g}")
    return f"{odds:,.0f}" if odds >= 10 else f"{odds:g}"

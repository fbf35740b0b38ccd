"""A segment's status, and the finding that explains it."""

import math
from typing import NamedTuple

from .._data.findings import Finding, FindingKind
from .._window import verdict
from .._window.estimate import Status
from .._window.solution import Solution
from .._window.verdict import CONTRADICTS_HINT


class Verdict(NamedTuple):
    status: Status
    finding: Finding

    @property
    def reason(self) -> str:
        return str(self.finding)


def _plain(status: Status, words: str) -> Verdict:
    return Verdict(status, FindingKind(words)())


ALONE = _plain("ok", verdict.ALONE)
UNCONFIRMED = _plain(
    "ok", "One solution fits the data, but only one part of the pass led the search to it."
)
TOO_FEW = _plain(
    "unobservable",
    "There are too few vectors to solve: a stray timestamp, or readings that are missing.",
)
MANOEUVRE = _plain("poor_fit", "The samples stop agreeing with the motion, as at a manoeuvre.")
BURST = _plain("poor_fit", "A torque acts that is far beyond the passive ones, and is not logged.")
NO_LOG = _plain("unobservable", "A wheel that steers has a gap in its log.")
AGAINST_HINT = _plain("poor_fit", CONTRADICTS_HINT)
UNCERTAIN = _plain(
    "unobservable",
    "The attitude is uncertain by over 15°, because the references turn too little to show the "
    "rotation about them. A longer pass or a second sensor would settle it.",
)
AGAINST_NEIGHBOURS = _plain(
    "ambiguous",
    "The best solution contradicts the passes before and after it, which agree with each other.",
)
PHASE_LOST = "The time is too far from any tracked sample: the attitude is uncertain by over 10°."
GAP_MANOEUVRE = "The passes on either side predict different attitudes, as after a manoeuvre."

_OF_THE_SPIN_SEARCH = FindingKind("{reason}")
_ADVICE = "Look for a wheel, a controller or a faulty sensor, and check sigma and the rate bounds."
_NO_MOTION = FindingKind(f"No steady spin and no rigid body fits the samples. {_ADVICE}")
_MISSES = FindingKind(
    "No steady spin and no rigid body fits the samples. The closest misses by {excess:.2g} times "
    f"the noise. {_ADVICE}"
)
_ALTERNATIVE = FindingKind(
    "An alternative solution, {degrees:.0f}° away, fits about as well: the odds are only {odds} to "
    "1. A longer pass, another sensor or an axis hint may decide.",
    is_minor=True,
)
_TOGETHER = FindingKind(
    "The pass alone has alternative solutions. The other passes decide, at odds of {odds} to 1: "
    "the torques cannot move the angular momentum to any other.",
    is_minor=True,
)


def no_fit(spin: Solution | None, excess: float) -> Verdict:
    """Return the refusal of a segment, with the certified search's cause if it names one."""
    if spin is not None and (
        spin.contradiction
        or spin.search is None
        or (spin.estimate.status == "unobservable" and excess == math.inf)
    ):
        reason = spin.estimate.reason
        return Verdict(spin.estimate.status, _OF_THE_SPIN_SEARCH(reason=reason))
    return Verdict("poor_fit", _NO_MOTION() if excess == math.inf else _MISSES(excess=excess))


def ambiguous(angle: float, cost: float) -> Verdict:
    return Verdict("ambiguous", _ALTERNATIVE(degrees=math.degrees(angle), odds=_odds(cost)))


def together(cost: float) -> Verdict:
    return Verdict("ok", _TOGETHER(odds=_odds(cost)))


def _odds(cost: float) -> str:
    odds = float(f"{math.exp(min(abs(cost) / 2, math.log(1e9))):.2g}")
    return f"{odds:,.0f}" if odds >= 10 else f"{odds:g}"

"""A part of a pass, with every explanation of it that the search has found."""

from dataclasses import dataclass, field
from typing import NamedTuple

from .._batch.history import Neighbour
from .candidates import Candidate
from .verdicts import TOO_FEW, Verdict


class Agreement(NamedTuple):
    """What the searches of a segment's separate parts make of its likeliest candidate."""

    is_independent: bool = False  # searches of two parts with no reading in common reached it
    is_confirmed: bool = True  # two searches reached it, or no part is long enough to stand alone
    dissent: float = 0.0  # the angle to an attitude that one part decisively prefers


@dataclass(frozen=True, eq=False)
class Segment:
    """The likeliest candidate is first. All have the same readings, so their costs compare."""

    span: tuple[float, float]
    candidates: tuple[Candidate, ...] = ()
    costs: tuple[float, ...] = ()  # over the first's, allowing for correlated residuals
    refusal: Verdict = TOO_FEW  # if there is no candidate
    reach: tuple[float, float] | None = None  # the span, and the margins in which it may have ended
    agreement: Agreement = field(default_factory=Agreement)
    neighbours: tuple[Neighbour, ...] = ()  # of the first candidate
    loose: Candidate | None = None  # a motion that fits, but shows too little to be a candidate

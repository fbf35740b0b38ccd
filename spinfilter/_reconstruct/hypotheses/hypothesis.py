"""A hypothesis: an edit of the model, and its prior odds."""

from collections.abc import Callable, Hashable, Iterable
from enum import Enum, auto
from typing import NamedTuple

from ..._batch.arc import Arc
from ..solution import Assumptions, RecordSolution


class Edit(NamedTuple):
    """Other assumptions. With `arcs`, those replace the arcs of one fit, and need no search."""

    key: Hashable  # none is tried twice
    assumptions: Assumptions
    arcs: tuple[int, list[Arc]] | None = None


class Stage(Enum):
    """A stage is tried only when nothing wins in those before it, whose faults would mislead it."""

    INPUTS = auto()  # what was given is wrong
    MOTION = auto()  # something keeps a motion from fitting
    REFIT = auto()  # these need no search, and a search forgets them
    TIMES = auto()  # a motion fits, and shows the times to be off
    SEARCH_AGAIN = auto()


class Hypothesis(NamedTuple):
    """A row of the table. `against` is the power of the user's odds that it must overcome."""

    stage: Stage
    message: str
    edits: Callable[[RecordSolution], Iterable[Edit]]
    """Those that a cheap test leaves worth a trial."""
    against: float
    is_shown: Callable[[RecordSolution, RecordSolution], bool] = lambda *_: True
    """Whether a trial shows what it has added to the present solution, and not some other gain."""

"""A change to an account, and what it takes to be believed."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from ..._batch.arc import Arc
from ..account import Account, Assumptions

Result = TypeVar("Result")


def once_an_account(function: Callable[[Account], Result]) -> Callable[[Account], Result]:
    """The loop asks for proposals again after each trial that fails."""
    results: WeakKeyDictionary[Account, Result] = WeakKeyDictionary()

    def remembered(account: Account) -> Result:
        if account not in results:
            results[account] = function(account)
        return results[account]

    return remembered


def is_likelier(trial: Account, present: Account) -> bool:
    """Beyond the odds, as it must be to add to the model."""
    return trial.cost < present.cost - present.settings.margin


def _is_no_worse(trial: Account, present: Account) -> bool:
    """Within the odds, which is enough to simplify the model or to be more careful."""
    return trial.cost < present.cost + present.settings.margin


class Acceptance(NamedTuple):
    """The test of a trial against the present account."""

    words: str  # for the log
    holds: Callable[[Account, Account], bool]


LIKELIER = Acceptance("likelier beyond the odds", is_likelier)
NO_WORSE = Acceptance("no less likely, within the odds", _is_no_worse)
ALWAYS = Acceptance("the evidence that proposed it suffices", lambda *_: True)


class Hypothesis(NamedTuple):
    """With `arcs`, they replace those of one fit, and are refitted. Else all is searched again."""

    key: Hashable  # none is tried twice
    assumptions: Assumptions
    acceptance: Acceptance = LIKELIER
    arcs: tuple[int, list[Arc]] | None = None
    is_promising: Callable[[], bool] = lambda: True  # a test that is cheaper than the trial

    def __str__(self) -> str:
        """Return its name, with those of any sensors. The rest of the key is too long to read."""
        name, *details = self.key if isinstance(self.key, tuple) else (self.key,)
        return repr(" ".join([str(name), *(part for part in details if isinstance(part, str))]))

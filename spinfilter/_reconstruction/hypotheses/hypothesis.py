"""A change to an account, and what it takes to be believed."""

from collections.abc import Callable, Hashable
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from ..._estimators.arc import Arc
from ..account import Account, Assumptions

Result = TypeVar("Result")
Comparison = Callable[[Account, Account], bool]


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


def is_no_worse(trial: Account, present: Account) -> bool:
    """Within the odds, which is enough to simplify the model or to be more careful."""
    return trial.cost < present.cost + present.settings.margin


class Hypothesis(NamedTuple):
    """With `arcs`, they replace those of one fit, and are refitted. Else all is searched again."""

    key: Hashable  # none is tried twice
    assumptions: Assumptions
    is_accepted: Comparison = is_likelier
    arcs: tuple[int, list[Arc]] | None = None
    is_promising: Callable[[], bool] = lambda: True  # a test that is cheaper than the trial

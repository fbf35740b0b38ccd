"""Running trials, in this process or on an executor, so that one that fails spoils no other."""

import contextlib
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from typing import Any, NamedTuple, TypeAlias, TypeVar

from .._data.errors import InputError
from .._loop.jobs import checked_executor

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Progress: TypeAlias = Callable[[float], object] | bool | None


class Failure(NamedTuple):
    message: str  # as text, since not every exception can be pickled


def completed(
    trial: Callable[[_Item], _Result],
    items: Sequence[_Item],
    executor: Any = None,
    progress: Progress = None,
) -> Iterator[tuple[int, _Result | Failure]]:
    """Yield the index and the outcome of `trial(item)` for each item, as they come.

    The `executor` and `progress` are those of `monte_carlo`.
    """
    from tqdm import tqdm

    if not (progress is None or isinstance(progress, bool) or callable(progress)):
        raise InputError(f"progress must be a function, True or False, not {progress!r:.60}")
    if hasattr(executor, "get_executor"):  # a Dask client, whose own futures are of another kind
        executor = executor.get_executor(pure=False)
    if isinstance(checked_executor(executor), ProcessPoolExecutor):
        _check_portable(trial)
    is_hidden = None if progress is None else progress is not True
    with (
        tqdm(total=len(items), unit="trial", disable=is_hidden, leave=False) as bar,
        contextlib.ExitStack() as stack,
    ):
        if executor is None:
            outcomes = ((index, attempt(trial, item)) for index, item in enumerate(items))
        else:
            futures = {}
            for index, item in enumerate(items):
                futures[future := executor.submit(attempt, trial, item)] = index
                stack.callback(future.cancel)  # an interrupt must not leave the rest to run
            # A worker that is killed fails its trials from outside them.
            outcomes = ((futures[done], attempt(done.result)) for done in as_completed(futures))
        for count, outcome in enumerate(outcomes, 1):
            bar.update()
            if callable(progress):
                progress(count / len(items))
            yield outcome


def attempt(function: Callable[..., _Result], *arguments: Any) -> _Result | Failure:
    """Return the function's result, or what it raised."""
    try:
        return function(*arguments)
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _check_portable(trial: object) -> None:
    try:
        pickle.dumps(trial)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"a process pool cannot be sent these functions ({error}); define them with def, at "
            "the top level of a module"
        ) from None

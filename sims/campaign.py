"""Running seeded trials in parallel, and printing what they found."""

import argparse
import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from loky import ProcessPoolExecutor
from numpy.typing import NDArray

from spinfilter._monte_carlo.trials import Failure, completed

Array = NDArray[Any]
Random = np.random.Generator
FIGURES = Path(__file__).parent.parent / "docs" / "figures"
_executor: ContextVar[Any] = ContextVar("executor", default=None)  # of the study under way


@contextlib.contextmanager
def study(description: str | None, trials: int) -> Iterator[argparse.Namespace]:
    """Parse the options that every study takes, and set up its workers."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--trials", type=int, default=trials, help="default: %(default)s")
    parser.add_argument("--jobs", type=int, default=-1, help="workers; by default one a core")
    parser.add_argument("--dask", metavar="ADDRESS", help="a Dask scheduler, or 'local'")
    parser.add_argument("--figures", type=Path, default=FIGURES, help="the folder for figures")
    options = parser.parse_args()
    if options.trials < 1:
        parser.error("--trials must be at least 1")
    with workers(options.jobs, options.dask) as executor:
        token = _executor.set(executor)
        try:
            yield options
        finally:
            _executor.reset(token)


def workers(jobs: int, dask: str | None = None) -> contextlib.AbstractContextManager[Any]:
    """Return a Dask client, a pool that can be sent any function, or None for one job."""
    if dask:
        from distributed import Client

        local = {"threads_per_worker": 1, "dashboard_address": None}
        return Client(**local) if dask == "local" else Client(dask)  # type: ignore[no-any-return]
    if jobs == 1:
        return contextlib.nullcontext()
    return ProcessPoolExecutor(jobs if jobs > 0 else None, env={"OPENBLAS_NUM_THREADS": "1"})  # type: ignore[no-any-return]


def run_trials(trial: Callable[..., Any], count: int, *arguments: Any) -> Array:
    """Return the results of `trial(random, *arguments)`, stacked. Trial i has the seed i."""
    found = dict(completed(partial(_seeded, trial, arguments), range(count), _executor.get()))
    for seed, outcome in found.items():
        if isinstance(outcome, Failure):
            raise RuntimeError(f"seed {seed} raised {outcome.message}")
    return np.array([found[seed] for seed in range(count)], float)


def _seeded(trial: Callable[..., Any], arguments: Sequence[Any], seed: int) -> Any:
    return trial(np.random.default_rng(seed), *arguments)


def digest(results: Array) -> str:
    """Equal only for results that are equal bit for bit."""
    return hashlib.sha256(np.ascontiguousarray(results).tobytes()).hexdigest()[:16]


def print_table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()

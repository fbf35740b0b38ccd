"""Running seeded trials in parallel, and printing what they found."""

import argparse
import contextlib
import hashlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from numpy.typing import NDArray
from tqdm import tqdm

Array = NDArray[Any]
Random = np.random.Generator
FIGURES = Path(__file__).parent.parent / "docs" / "figures"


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
    with contextlib.ExitStack() as stack:
        if options.dask:
            from distributed import Client

            local = {"threads_per_worker": 1, "dashboard_address": None}
            stack.enter_context(
                Client(**local) if options.dask == "local" else Client(options.dask)
            )
        stack.enter_context(
            joblib.parallel_config("dask" if options.dask else "loky", n_jobs=options.jobs)
        )
        yield options


def run_trials(trial: Callable[..., Any], count: int, *arguments: Any) -> Array:
    """Stack the results of `trial(random, *arguments)`.

    Trial i is seeded with i alone, so the results do not depend on the workers.
    """
    tasks = (joblib.delayed(trial)(np.random.default_rng(i), *arguments) for i in range(count))
    with tqdm(desc=trial.__name__, total=count, disable=None, leave=False) as bar:
        # The Dask backend cannot yield results in order, so the bar counts tasks handed out.
        return np.array(joblib.Parallel()(task for task in tasks if bar.update() or True), float)


def digest(results: Array) -> str:
    """Equal only for results that are equal bit for bit."""
    return hashlib.sha256(np.ascontiguousarray(results).tobytes()).hexdigest()[:16]


def print_table(header: Sequence[object], rows: Sequence[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print()

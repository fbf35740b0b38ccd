"""`monte_carlo`: the same estimator on many simulated flights."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data import checks
from .._data.errors import InputError, LimitError
from .._data.track import Track
from .._math.types import Array
from .._simulation.simulate import Simulation
from .errors import track_errors
from .results import MonteCarlo
from .trials import Failure, Progress, attempt, completed

MAX_TRIALS = 100_000
_PLOTTED_ROWS, _ALL_PLOTTED_ROWS = 1000, 2_000_000  # of a trial, and of all: 48 MB


class _Trial(NamedTuple):
    lock_time: float = math.nan
    tracked: float = 0.0
    error: float = math.nan
    max_error: float = math.nan
    sigma: float = math.nan
    nees: float = math.nan
    wrong_rows: int = 0
    history: Array = np.empty((0, 3))
    failure: str = ""


def monte_carlo(
    simulate: Callable[[int], Simulation],
    estimate: Callable[[Simulation], Track],
    trials: int = 100,
    *,
    executor: Any = None,
    progress: Progress = None,
) -> MonteCarlo:
    """Return the errors of `estimate(simulate(seed))`, for each seed from 0 up to `trials`.

    A trial that raises is reported in the result's `failures`, and the others are kept.

    Args:
        executor: Any `concurrent.futures.Executor`, or a Dask client. The result is the same.
        progress: Called with the share of the trials done; or True or False, for a bar or none. By
            default a bar is shown on a terminal.
    """
    for name, function in (("simulate", simulate), ("estimate", estimate)):
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.60}")
    seeds = range(checks.count("trials", trials, 1))
    return compared(simulate, [estimate], seeds, executor, progress)[0]


def compared(
    simulate: Callable[[int], Any],
    estimators: Sequence[Callable[[Any], Track]],
    seeds: range,
    executor: Any,
    progress: Progress,
) -> list[MonteCarlo]:
    """Return a study for each estimator, on flights that are simulated once for them all."""
    if seeds.stop - seeds.start > MAX_TRIALS:
        raise LimitError(f"trials is past the limit of {MAX_TRIALS}")
    rows = min(_PLOTTED_ROWS, _ALL_PLOTTED_ROWS // len(seeds))
    found = dict(completed(partial(_run, simulate, estimators, rows), seeds, executor, progress))
    table = [
        [_Trial(failure=own.message)] * len(estimators) if isinstance(own, Failure) else own
        for own in map(found.__getitem__, range(len(seeds)))
    ]
    return [_gathered(seeds, trials) for trials in zip(*table, strict=True)]


def _run(
    simulate: Callable[[int], Any], estimators: Sequence[Callable[[Any], Any]], rows: int, seed: int
) -> list[_Trial]:
    """Return each estimator's figures on one flight."""
    if not isinstance(simulation := simulate(seed), Simulation):
        raise InputError(f"simulate must return a Simulation, not {simulation!r:.60}")
    outcomes = (attempt(_scored, simulation, rows, estimate) for estimate in estimators)
    return [_Trial(failure=own.message) if isinstance(own, Failure) else own for own in outcomes]


def _scored(simulation: Simulation, rows: int, estimate: Callable[[Simulation], Any]) -> _Trial:
    """Return the figures of one track, with at most `rows` of it for the plot."""
    result = estimate(simulation)
    if not isinstance(track := getattr(result, "track", result), Track):
        raise InputError(f"estimate must return a Track, not {result!r:.60}")
    if not len(track):
        return _Trial()
    errors = track_errors(track, simulation.truth(track.time)[0])
    history = np.full((len(track), 3), np.nan)
    history[:, 0] = track.time - min(track.time[0], simulation.t[0])
    history[track.tracking, 1:] = np.column_stack([errors.angle, errors.sigma])
    shown = history[np.linspace(0, len(track) - 1, min(rows, len(track))).round().astype(int)]
    if not track.tracking.any():
        return _Trial(history=shown)
    return _Trial(
        lock_time=history[track.tracking.argmax(), 0],
        tracked=track.tracking.mean(),
        error=errors.median,
        max_error=errors.angle.max(),
        sigma=float(np.median(errors.sigma)),
        nees=errors.nees,
        wrong_rows=int(errors.is_wrong.sum()),
        history=shown,
    )


def _gathered(seeds: range, trials: Sequence[_Trial]) -> MonteCarlo:
    columns = dict(zip(_Trial._fields, zip(*trials, strict=True), strict=True))
    failures = zip(seeds, columns.pop("failure"), strict=True)
    return MonteCarlo(
        seed=np.array(seeds),
        failures={seed: message for seed, message in failures if message},
        _history=np.vstack(columns.pop("history")),
        **{name: np.array(values) for name, values in columns.items()},
    )

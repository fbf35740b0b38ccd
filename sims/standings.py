"""The tables of the scoreboard: of one run, and of two runs flight by flight."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from .campaign import print_table
from .scoring import Score

MAX_LOSS_TRACKED, MAX_ERROR_RATIO = 0.02, 1.1  # the gate
_LISTED_POINTS = 0.05  # a flight whose points change by less is not listed


class Entry(NamedTuple):
    """What a run keeps of one flight."""

    estimator: str
    kind: str
    seed: int
    is_fresh: bool
    score: Score
    seconds: float = 0.0  # of CPU, in the estimator
    digest: str = ""  # of every attitude and covariance
    is_diagnosed: bool | None = None
    raised: str = ""

    @property
    def flight(self) -> tuple[str, str, int]:
        return self.estimator, self.kind, self.seed


def overall(entries: Sequence[Entry]) -> float:
    """Return the score of a run: 100 for exact rows throughout, and 0 for refusing them all."""
    return 100 * _mean_of_kinds(entries, lambda entry: entry.score.points)


def print_run(entries: Sequence[Entry]) -> None:
    """Print a table of the kinds for each estimator, one of the totals, and what raised."""
    heads = ["flights", "tracked", "error", "NEES", "wrong rows", "wrong flights", "cause named"]
    heads += ["score", "CPU (s)"]
    totals = _grouped(entries, lambda entry: entry.estimator)
    for estimator, own in totals.items():
        kinds = _grouped(own, lambda entry: entry.kind)
        print_table([estimator, *heads], [[name, *_row(kinds[name])] for name in kinds])
    totals |= {"fresh seeds": [entry for entry in entries if entry.is_fresh], "all": list(entries)}
    print_table(["total", *heads], [[name, *_row(own)] for name, own in totals.items() if own])
    for entry in entries:
        if entry.raised:
            print(f"{_name(entry)} raised {entry.raised}")


def print_comparison(before: Sequence[Entry], after: Sequence[Entry]) -> bool:
    """Print what differs on the flights that two runs share, and return whether the gate holds.

    It must hold for each estimator alone, or the others' flights would dilute a loss.
    """
    baseline = {entry.flight: entry for entry in before}
    after_shared = [entry for entry in after if entry.flight in baseline]
    print(f"The runs have {len(before)} and {len(after)} flights, and share {len(after_shared)}.\n")
    if not after_shared:
        return False
    pairs = [(baseline[entry.flight], entry) for entry in after_shared]
    _print_changes([(old, new) for old, new in pairs if not new.is_fresh])

    groups = _grouped(after_shared, lambda entry: entry.estimator)
    gated = [*groups, "all"]
    groups |= {"fresh seeds": [new for new in after_shared if new.is_fresh], "all": after_shared}
    rows, holds = [], True
    for name, new in groups.items():
        if new:
            cells, failures = _compared([baseline[entry.flight] for entry in new], new)
            holds &= not (failures and name in gated)
            rows.append([name, *cells, ", ".join(failures) if name in gated else ""])
    print_table(["", "wrong flights", "tracked", "error", "score", "CPU (s)", "fails on"], rows)
    differing = sum(_numbers(old) != _numbers(new) for old, new in pairs)
    print(f"Numbers differ in {differing} flights." if differing else "No number differs.")
    print("The gate holds." if holds else "The gate fails.")
    return holds


def _compared(old: Sequence[Entry], new: Sequence[Entry]) -> tuple[list[str], list[str]]:
    """Return the cells that compare the same flights in two runs, and the gate's failures."""
    runs = old, new
    wrong = [sum(entry.score.wrong > 0 for entry in run) for run in runs]
    tracked = [_mean_of_kinds(run, lambda entry: entry.score.tracked) for run in runs]
    # Over the flights that both track, or refusing a hard one would improve the error.
    both = np.array([[entry.score.error for entry in run] for run in runs])
    errors = [_median(row) for row in both[:, np.isfinite(both).all(axis=0)]]
    fails = {
        "wrong flights": wrong[1] > wrong[0],
        "tracked": tracked[1] < tracked[0] - MAX_LOSS_TRACKED,
        "error": errors[1] > MAX_ERROR_RATIO * errors[0],
    }
    cells = [
        _change("{}", *wrong),
        _change("{:.1%}", *tracked),
        _change("{:.3f}°", *errors),
        _change("{:.1f}", *map(overall, runs)),
        _change("{:.0f}", *(sum(entry.seconds for entry in run) for run in runs)),
    ]
    return cells, [name for name, failed in fails.items() if failed]


def _print_changes(pairs: Sequence[tuple[Entry, Entry]]) -> None:
    """Print the flights that have changed enough to matter, the worst first."""
    rows = []
    for old, new in sorted(pairs, key=lambda pair: pair[1].score.points - pair[0].score.points):
        a, b = old.score, new.score
        if (
            abs(b.points - a.points) > _LISTED_POINTS
            or max(a.error, b.error) > MAX_ERROR_RATIO * min(a.error, b.error)
            or (a.wrong, old.is_diagnosed, old.raised) != (b.wrong, new.is_diagnosed, new.raised)
        ):
            forms = "{:.0%}", "{:.2f}°", "{:.1f}", "{}", "{:.2f}"
            named = _change("{}", old.is_diagnosed, new.is_diagnosed)
            named = "" if old.is_diagnosed == new.is_diagnosed else named
            rows.append([_name(new), *map(_change, forms, a, b), named, new.raised])
    if rows:
        heads = ["tracked", "error", "NEES", "wrong rows", "points", "cause named", "raised"]
        print_table(["flight", *heads], rows)


def _row(entries: Sequence[Entry]) -> list[object]:
    """Return the cells of some flights. The error and the NEES are medians over them."""
    scores = [entry.score for entry in entries]
    named = [entry.is_diagnosed for entry in entries if entry.is_diagnosed is not None]
    error, nees = _median(s.error for s in scores), _median(s.nees for s in scores)
    return [
        len(entries),
        f"{_mean_of_kinds(entries, lambda entry: entry.score.tracked):.0%}",
        "" if math.isnan(error) else f"{error:.2f}°",
        "" if math.isnan(nees) else f"{nees:.1f}",
        sum(s.wrong for s in scores),
        sum(s.wrong > 0 for s in scores),
        f"{sum(named)} of {len(named)}" if named else "",
        f"{overall(entries):.1f}",
        f"{sum(entry.seconds for entry in entries):.1f}",
    ]


def _mean_of_kinds(entries: Sequence[Entry], value: Callable[[Entry], float]) -> float:
    """Return a mean in which each kind counts once, however many flights it can afford."""
    kinds = _grouped(entries, lambda entry: f"{entry.estimator}/{entry.kind}").values()
    return float(np.mean([np.mean([value(entry) for entry in own]) for own in kinds]))


def _grouped(entries: Iterable[Entry], key: Callable[[Entry], str]) -> dict[str, list[Entry]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[key(entry)].append(entry)
    return dict(groups)


def _median(values: Iterable[float]) -> float:
    known = [value for value in values if not math.isnan(value)]
    return float(np.median(known)) if known else math.nan


def _numbers(entry: Entry) -> str:
    return repr((entry.digest, entry.score))  # as text, since NaN differs from itself


def _change(form: str, old: object, new: object) -> str:
    return f"{form.format(old)} → {form.format(new)}"


def _name(entry: Entry) -> str:
    return f"{entry.estimator}/{entry.kind}, seed {entry.seed}"

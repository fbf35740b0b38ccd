"""Try every hypothesis, take the likeliest, and repeat until none wins."""

import logging
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from ..._batch.batch import fit_arcs
from ..solution import Assumptions, RecordSolution
from .hypothesis import Edit, Hypothesis, Stage

_logger = logging.getLogger(__name__)

_MAX_TAKEN = 16  # several of each kind: a record that needs more has a fault of another kind


class _Trial(NamedTuple):
    hypothesis: Hypothesis
    key: Hashable
    solution: RecordSolution

    @property
    def rank(self) -> tuple[float, str]:
        """Return its cost with any odds against it, and its message, which settles a tie."""
        against = max(self.hypothesis.against, 0.0) * self.solution.settings.margin
        return self.solution.cost + against, self.hypothesis.message


def select_model(
    present: RecordSolution,
    search: Callable[[Assumptions], RecordSolution],
    table: Sequence[Hypothesis],
) -> RecordSolution:
    """Return the solution that is left once every hypothesis has been taken or dropped."""
    spent: dict[Stage, set[Hashable]] = {stage: set() for stage in Stage}
    for _ in range(_MAX_TAKEN):
        for stage in Stage:
            rows = [each for each in table if each.stage is stage]
            winners = _winners(present, rows, search, spent[stage])
            if best := min(winners, key=lambda each: each.rank, default=None):
                break
        else:
            return present
        _logger.info("hypothesis %r: taken", best.hypothesis.message)
        present = best.solution
        spent[stage].add(best.key)
        if stage is not Stage.REFIT:
            spent[Stage.REFIT].clear()
    return replace(present, is_cut_short=True)


def _winners(
    present: RecordSolution,
    rows: list[Hypothesis],
    search: Callable[[Assumptions], RecordSolution],
    spent: set[Hashable],
) -> Iterator[_Trial]:
    """Yield the trials that are likelier than the present solution. The others become `spent`."""
    for row in rows:
        for edit in row.edits(present):
            if (key := (row.message, edit.key)) in spent:
                continue
            _logger.debug("hypothesis %r: trying %s", *key)
            trial = search(edit.assumptions) if edit.arcs is None else _refitted(present, edit)
            limit = present.cost - row.against * present.settings.margin
            wins = trial is not None and trial.cost < limit and row.is_shown(trial, present)
            verdict = "wins" if wins else "loses"
            _logger.info("hypothesis %r %s: %s, against %s", row.message, verdict, trial, present)
            if trial is not None and wins:
                yield _Trial(row, key, trial)
            else:
                spent.add(key)


def _refitted(present: RecordSolution, edit: Edit) -> RecordSolution | None:
    """Return the solution with the edit's arcs fitted again, or None if that fails.

    The fit is never cut short, since a new hyperparameter may take many steps to pay.
    """
    assert edit.arcs is not None
    (index, arcs), fits = edit.arcs, list(present.segmentation.fits)
    settings = present.settings
    fit = fit_arcs(arcs, settings.policy.reject_outliers, settings.known, is_final=True)
    if fit is None:
        return None
    fits[index] = fit
    return replace(
        present, assumptions=edit.assumptions, segmentation=present.segmentation._replace(fits=fits)
    )

"""Propose, refit and compare, until no hypothesis is left."""

import logging
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace

from ..._batch.batch import fit_arcs
from ..account import Account, Assumptions
from . import actuators, bursts, clocks, logs, model, sensors, slews, spins, steps
from .hypothesis import Hypothesis

_logger = logging.getLogger(__name__)

# A search forgets what a refit has added, so refits come last, but for one that settles a fit.
# The search that follows them takes up the steps that they have found.
_PROPOSERS: tuple[Callable[[Account], Iterator[Hypothesis]], ...] = (
    model.without_it,
    model.with_the_rest,
    spins.in_place_of_tumbles,
    sensors.smoothed,
    sensors.leaving_out,
    steps.at_breaks,
    clocks.shifted,
    actuators.steady_wheel,
    sensors.suspecting_all,
    sensors.taking_back,
    logs.leaving_out,
    logs.without_any,
    bursts.leaving_out,
    sensors.promptest,
    clocks.for_each_pass,
    clocks.at_another_rate,
    clocks.relinearised,
    slews.small_slews,
    steps.within_arcs,
    steps.unshown,
    bursts.switched_dipoles,
    bursts.at_steps,
    bursts.drifting_dipoles,
)
_MAX_TRIALS = 24  # several of each kind: a record that needs more has a fault of another kind


def likeliest_account(present: Account, search: Callable[[Assumptions], Account]) -> Account:
    """Return the account that is left once every hypothesis has been taken or dropped."""
    searched: set[Hashable] = set()
    refitted: set[Hashable] = set()
    trials = 0
    while True:
        proposals = (each for propose in _PROPOSERS for each in propose(present))
        hypothesis = next((each for each in proposals if each.key not in searched | refitted), None)
        if hypothesis is None:
            return present
        (searched if hypothesis.arcs is None else refitted).add(hypothesis.key)
        if not hypothesis.is_promising():
            _logger.info("hypothesis %s: not tried, since a cheap test is against it", hypothesis)
            continue
        if (trials := trials + 1) > _MAX_TRIALS:
            return replace(present, untried=str(hypothesis))
        is_search = hypothesis.arcs is None
        _logger.info("hypothesis %s: %s", hypothesis, "searching" if is_search else "refitting")
        _logger.debug("its details: %s", hypothesis.key)
        trial = search(hypothesis.assumptions) if is_search else _refitted(present, hypothesis)
        if trial is None:
            _logger.info("hypothesis %s: dropped, since its fit failed", hypothesis)
            continue
        is_taken = hypothesis.acceptance.holds(trial, present)
        outcome = "taken, as it passes" if is_taken else "dropped, as it fails"
        test = hypothesis.acceptance.words
        _logger.info(
            "hypothesis %s: %s its test (%s): %s, against %s",
            hypothesis,
            outcome,
            test,
            trial,
            present,
        )
        if is_taken:
            present, refitted = trial, set() if is_search else refitted


def _refitted(present: Account, hypothesis: Hypothesis) -> Account | None:
    """Return the account with the hypothesis's arcs fitted again, or None if that fails."""
    assert hypothesis.arcs is not None
    (index, arcs), fits = hypothesis.arcs, list(present.survey.fits)
    settings = present.settings
    if (fit := fit_arcs(arcs, settings.policy.reject_outliers, settings.known)) is None:
        return None
    fits[index] = fit
    survey = present.survey._replace(fits=fits)
    return replace(present, assumptions=hypothesis.assumptions, survey=survey)

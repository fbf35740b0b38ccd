"""A steady wheel that is not logged."""

from collections.abc import Iterator
from dataclasses import replace

from ..._batch.batch import BatchFit, fit_arcs
from ..._model.torques.steady_wheel import STEADY_WHEEL
from ..account import Account
from ..candidates import CLEAR, is_steady, shows_a_wheel
from ..checks import flaws_of
from .hypothesis import Acceptance, Hypothesis


def steady_wheel(account: Account) -> Iterator[Hypothesis]:
    """A fast one leaves no free body that lasts. A slow one shows in one linear solution."""
    settings = account.settings
    if not settings.tumbles or settings.has_wheels:
        return
    assumptions = replace(account.assumptions, has_steady_wheel=True)
    # On a steady spin, a wheel along the axis is only more inertia.
    fits = [
        each
        for each in account.survey.fits
        if any(arc.motion.is_rigid and not is_steady(arc) for arc in each.arcs)
    ]

    def is_promising() -> bool:
        if account.is_broken:
            return account.intake.misfit is None or not account.intake.misfit.hopeless
        return any(_suggests_a_wheel(each, settings.policy.reject_outliers) for each in fits)

    key = "steady wheel", *assumptions.left_out  # a faulty sensor may have hidden it
    acceptance = Acceptance("far likelier, with a momentum that is determined", _has_a_wheel)
    yield Hypothesis(key, assumptions, acceptance, is_promising=is_promising)


def _has_a_wheel(trial: Account, present: Account) -> bool:
    """On a steady spin, a huge one can fit a magnetometer's distortions, at any attitude."""
    spins = [
        each.span
        for _, each, *_ in present.explained
        if is_steady(each.arc) and not any(flaw.is_gross for flaw in flaws_of(each))
    ]
    shown = any(
        shows_a_wheel(each.arc, each.posterior.constants)
        for _, each, *_ in trial.explained
        if not any(start <= each.span[0] and each.span[1] <= stop for start, stop in spins)
    )
    return shown and trial.cost < present.cost - CLEAR


def _suggests_a_wheel(fit: BatchFit, reject_outliers: bool) -> bool:
    arcs = [
        replace(arc, motion=replace(arc.motion, actuators=(*arc.motion.actuators, STEADY_WHEEL)))
        for arc in fit.arcs
    ]
    if (rough := fit_arcs(arcs, reject_outliers, iterations=1)) is None:
        return False
    return any(shows_a_wheel(arc, rough.shared) for arc in arcs)

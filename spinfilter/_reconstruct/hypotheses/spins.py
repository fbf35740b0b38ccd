"""A short spin that passed for a tumble, whose inertia the fit of all passes then cannot settle."""

from collections.abc import Iterator

from ..._batch.batch import next_step
from ..account import Account
from .hypothesis import Hypothesis


def in_place_of_tumbles(account: Account) -> Iterator[Hypothesis]:
    steady = account.settings.steady
    for index, fit in enumerate(account.survey.fits):
        pairs = zip(fit.arcs, fit.posteriors, strict=True)
        is_unsettled = any(arc.motion.is_rigid and next_step(each) > 1 for arc, each in pairs)
        kinds = {arc.motion.kind for arc in fit.arcs}
        if is_unsettled and steady.kind == "spin" and len(kinds) > 1:
            arcs = [arc.with_motion(steady) if arc.motion.is_rigid else arc for arc in fit.arcs]
            yield Hypothesis(("spins", index), account.assumptions, arcs=(index, arcs))

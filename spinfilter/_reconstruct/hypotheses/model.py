"""A model that the data contradict, in whole or in part."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from ..._batch.priors.entries import CalibrationPrior
from ..priors import updated_model
from ..solution import RecordSolution
from .hypothesis import Edit

_FALSE_ALARM = 1e-4


def without_it(solution: RecordSolution) -> Iterator[Edit]:
    """Yield a search without the model that was given.

    A wrong model can lead to a wrong attitude that fits, so only another search can tell.
    """
    assumed = solution.assumptions
    if (
        assumed.model
        and assumed.dropped is None
        and (solution.segmentation.fits or solution.is_broken)
    ):
        yield Edit((), replace(assumed, model=None, dropped=assumed.model, has_steady_wheel=False))


def with_the_rest(solution: RecordSolution) -> Iterator[Edit]:
    """Yield the parts of a dropped model that agree with what the data show alone."""
    assumed = solution.assumptions
    if (
        (model := assumed.dropped) is None
        or assumed.model
        or (found := updated_model(solution)) is None
    ):
        return
    against = {part for part in model.parts if _differ(model.aged(found.time), found, part)}
    if against and against < set(model.parts):
        kept = model.only(lambda each: each.part not in against)
        dropped = model.only(lambda each: each.part in against)
        yield Edit((), replace(assumed, model=kept, dropped=dropped))


def _differ(model: CalibrationPrior, found: CalibrationPrior, part: str) -> bool:
    """Return whether two models differ beyond chance in one part's common constants."""
    common = {each.key for each in model.constants} & {each.key for each in found.constants}
    given, own = (
        each.only(lambda e: e.part == part and e.key in common) for each in (model, found)
    )
    if not own.constants:
        return False
    given = given.in_order_of(own)
    gap, covariance = own.mean - given.mean, own.covariance + given.covariance
    return bool(gap @ np.linalg.solve(covariance, gap) > chdtri(len(gap), _FALSE_ALARM))

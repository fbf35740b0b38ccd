"""A controlled satellite's jump that is too doubtful to end its arc is allowed for within it."""

from collections.abc import Iterator
from dataclasses import replace

from ..._batch.arc import Arc
from ..account import Account
from ..candidates import Candidate
from ..manoeuvres import SUSPECT, likeliest_jump
from .hypothesis import Edit

_MAX_SLEWS = 3  # in each arc: one costs a fit


def small_slews(account: Account) -> Iterator[Edit]:
    for index, fit in enumerate(account.survey.fits):
        arcs = [_with_slew(Candidate(*each, fit.cost)) for each in zip(*fit[:2], strict=True)]
        if arcs != fit.arcs:
            key = tuple(each.motion.slews for each in arcs)
            yield Edit(key, account.assumptions, (index, arcs))


def _with_slew(candidate: Candidate) -> Arc:
    arc, motion = candidate.arc, candidate.arc.motion
    if not motion.controlled or len(motion.slews) >= _MAX_SLEWS:
        return arc
    node, square = likeliest_jump(candidate)
    if not square > SUSPECT:
        return arc
    return replace(arc, motion=replace(motion, slews=(*motion.slews, arc.edges[node])))

"""A controlled satellite's jump that is too doubtful to end its arc is allowed for within it."""

from collections.abc import Iterator
from dataclasses import replace

from ..._batch.arc import Arc
from ..candidates import Candidate
from ..manoeuvres import SUSPECT, likeliest_jump
from ..solution import RecordSolution
from .hypothesis import Edit

_MAX_SLEWS = 3  # in each arc: one costs a fit


def small_slews(solution: RecordSolution) -> Iterator[Edit]:
    for index, fit in enumerate(solution.segmentation.fits):
        arcs = [_with_slew(Candidate(*each, fit.cost)) for each in zip(*fit[:2], strict=True)]
        if arcs != fit.arcs:
            key = tuple(each.motion.slews for each in arcs)
            yield Edit(key, solution.assumptions, (index, arcs))


def _with_slew(candidate: Candidate) -> Arc:
    arc, motion = candidate.arc, candidate.arc.motion
    if not motion.controlled or len(motion.slews) >= _MAX_SLEWS:
        return arc
    node, square = likeliest_jump(candidate)
    if not square > SUSPECT:
        return arc
    return replace(arc, motion=replace(motion, slews=(*motion.slews, arc.edges[node])))

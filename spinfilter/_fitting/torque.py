"""A window's optima, found for a free motion, judged again under the torque that may act."""

import math
from typing import NamedTuple

from .._base.observations import Window
from .._kernels.drift import drift_of
from .descent import Descent
from .fit import Fit
from .models import MOST_PEAKS, Model, distinct_rates
from .noise import Noise
from .shortlist import Shortlist

_ABSORBED = 6.0  # a line through a parabola misses its ends by a sixth of its rise
_NEGLIGIBLE = 0.01  # of the attitude's variance


class Rejudged(NamedTuple):
    shortlist: Shortlist
    descent: Descent
    origin: Fit  # the free optimum that the leader came from


def matters(torque_sigma: float, window: Window, fit: Fit, noise: Noise) -> bool:
    """Whether the torque could move the motion by a share of what the samples can tell."""
    drift = torque_sigma * drift_of(fit.speed, window.span) / _ABSORBED
    return bool(drift**2 * window.total_weight > _NEGLIGIBLE * noise.scale)


def under_torque(free: Shortlist, model: Model, torque_sigma: float) -> Rejudged:
    """A slowing spin looks like its mirror, so the mirror is tried however badly it fits freely."""
    window, (best, noise) = free.window, free.leader()
    mirror = Shortlist(window, None)
    model.offer_mirror(mirror, best)
    # The torque can take away no more than all of a fit's cost beyond the noise's.
    fits = [fit for fit in distinct_rates(free, MOST_PEAKS) if fit.cost <= 3 * free.ceiling]
    starts = [best, *(fit for fit in fits + mirror.fits if fit is not best)]
    descent = Descent(window, model, torque_sigma, noise.scatter)
    found = [descent.optimum(start, free.ceiling) for start in starts]
    shortlist = _listed(free, found)
    # The free fit's residuals held the torque's effect too, and so overstated the noise.
    scale = shortlist.leader()[1].scale
    if abs(math.log(scale / descent.scale)) > math.log(2):
        descent, hopeless = descent._replace(scale=scale), shortlist.ceiling
        found = [descent.optimum(fit, hopeless) for fit in found]
        shortlist = _listed(free, found)
    leader = shortlist.leader()[0]
    return Rejudged(
        shortlist, descent, next(a for a, b in zip(starts, found, strict=True) if b is leader)
    )


def _listed(like: Shortlist, fits: list[Fit]) -> Shortlist:
    shortlist = Shortlist(like.window, like.odds, like.axis_hint, like.doubt)
    shortlist.rounding = like.rounding
    for fit in fits:
        shortlist.offer(fit)
    return shortlist

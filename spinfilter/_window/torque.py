"""A window's optima, found for a free motion, judged again under the torque that may act."""

import math
from typing import NamedTuple

import numpy as np

from .._data.window import Window
from .._dynamics.unmodelled_torque import drift_of
from .fit import Fit, evaluate_motion
from .models import MAX_PEAKS, Model, distinct_rates
from .modes import ModeSet
from .noise import Noise
from .precession import precession_of
from .torque_fit import GaussNewton

_ABSORBED = 6.0  # a line through a parabola misses its ends by a sixth of its rise
_SIGMAS = 6.0  # a torque of 4 sigmas is within the odds, and need mimic only part of the turn
_NEGLIGIBLE = 0.01  # of the attitude's variance


class TorqueModes(NamedTuple):
    modes: ModeSet
    descent: GaussNewton | None  # None if the torque is too small to matter


def matters(torque_sigma: float, window: Window, fit: Fit, noise: Noise) -> bool:
    """Return whether the torque could move the motion by a share of what the samples can tell."""
    drift = torque_sigma * drift_of(fit.speed, window.span) / _ABSORBED
    return bool(drift**2 * window.total_weight > _NEGLIGIBLE * noise.scale)


def log_occam_factor(fit: Fit, noise: Noise) -> float:
    """Return the cost of the chance that the torque across the axis has just the fitted size."""
    if fit.joint is None or not len(fit.joint.torque):
        return 0.0
    information, own = fit.joint.information / noise.scale, -len(fit.joint.torque)
    shared = information[:own, own:]
    left = information[own:, own:] - shared.T @ np.linalg.pinv(information[:own, :own]) @ shared
    # The greatest eigenvalue is along the axis, where a torque changes the rate and bends nothing.
    return float(noise.scale * np.log1p(np.linalg.eigvalsh(left)[:-1].clip(0)).sum())


def under_torque(free: ModeSet, model: Model, torque_sigma: float) -> TorqueModes:
    """A slowing spin looks like its mirror, and may have no optimum of its own as a free spin."""
    window, (best, noise) = free.window, free.incumbent()
    # Error bounds are for the paper's problem, and a joint fit has had its torque.
    is_free = best.joint is None and window.error_bounds is None
    if not (is_free and matters(torque_sigma, window, best, noise)):
        return TorqueModes(free, None)
    # The torque can take away no more than all of a fit's cost beyond the noise's.
    fits = [fit for fit in distinct_rates(free, MAX_PEAKS) if fit.cost <= 3 * free.ceiling]
    starts = [best, *(fit for fit in fits if fit is not best)]
    if best.free.shape[1] and (mirror := model.mirror(window, best, 3 * free.ceiling)):
        low, high = model.speeds_near(mirror.rate)
        if low <= math.hypot(*mirror.rate) <= high:
            starts.append(evaluate_motion(window, mirror, best.free, axis_prior=best.axis_prior))
    descent = GaussNewton(window, model, torque_sigma, noise.scatter)
    found = [descent.optimum(start, free.ceiling) for start in starts]
    return _rescaled(free, found, descent)


def with_precession(plain: TorqueModes) -> TorqueModes:
    """Return the optima with a precession about the field too, or `plain` if there is no field."""
    if (descent := plain.descent) is None:
        return plain
    modes, window = plain.modes, descent.window
    best = modes.incumbent()[0]
    if (precession := precession_of(window, best, descent.torque_sigma)) is None:
        return plain
    descent = descent._replace(precession=precession)
    starts = [fit for fit in distinct_rates(modes, MAX_PEAKS) if fit.speed]
    found = [descent.optimum(fit, modes.ceiling) for fit in starts]
    for fit, terms in precession.starts(window, descent.model, best, descent.scale):
        found.append(descent.optimum(fit, _listed(modes, found).ceiling, terms))
    return _rescaled(modes, found, descent)


def _rescaled(like: ModeSet, found: list[Fit], descent: GaussNewton) -> TorqueModes:
    """Return the optima found, refined again if the noise that weighed their priors was wrong.

    The simpler fit's residuals held the torque's effect too, and so overstated the noise.
    """
    modes = _listed(like, found)
    scale = modes.incumbent()[1].scale
    if abs(math.log(scale / descent.scale)) > math.log(2):
        descent, cutoff = descent._replace(scale=scale), modes.ceiling
        modes = _listed(like, [descent.optimum(fit, cutoff) for fit in found])
    return TorqueModes(modes, descent)


def _listed(like: ModeSet, fits: list[Fit]) -> ModeSet:
    modes = ModeSet(like.window, like.odds, like.axis_hint, like.doubt)
    modes.rounding = like.rounding
    for fit in fits:
        modes.offer(fit)
    return modes


def hides_the_geometry(torque_sigma: float, window: Window, fit: Fit) -> bool:
    """Return whether the torque could turn the spin axis about as fast as the references turn.

    One vector shows the attitude only by that turn. Several make a long path between them.
    """
    path = float(np.linalg.norm(np.diff(window.reference, axis=0), axis=1).sum())
    return bool(_SIGMAS * torque_sigma * window.span**2 / max(fit.speed * window.span, 2) > path)

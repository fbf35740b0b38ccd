"""Local least squares over all three components of the body rate."""

import math

import numpy as np

from .._data.window import Window
from .._dynamics.dynamics import check_angle
from .._dynamics.motion import EXACT
from .._dynamics.shapes import KNOWN
from .._search.gauss_newton import NO_AXIS_PRIOR, gauss_newton
from .axis_prior import AxisPrior
from .fit import Fit, Start, evaluate_motion

_MAX_ITERATIONS = 50


def refine_rate(
    window: Window,
    start: Start,
    speeds: tuple[float, float],
    cutoff: float = math.inf,
    shape_count: int = KNOWN,
    prior_power: float = 0.0,
    axis_prior: AxisPrior | None = None,
) -> Fit:
    """Return the nearest optimum with a speed in `speeds`, giving up if bound for `cutoff`.

    `shape_count` numbers of the inertia may move, and `prior_power` weighs against thin bodies.
    """
    (rate, dynamics), middle = start, 0.0
    if dynamics.rigid:
        # Euler's equations are most nearly linear in the rate at mid-window.
        middle = float(window.offsets[0] + window.offsets[-1]) / 2
        check_angle(speeds[1] * window.span)
        rate = dynamics.rate_after(rate, middle)
    samples = window.offsets - middle, window.body, window.reference, window.weights
    prior = NO_AXIS_PRIOR
    if axis_prior is not None:
        dof = 0.0 if window.sigma_stated else max(2.0 * len(window) - 6, 1.0)
        prior = tuple(axis_prior.axis.tolist()), axis_prior.precision, dof
    found, tensor, cost = gauss_newton(
        *samples,
        rate,
        dynamics.tensor if dynamics.rigid else None,
        shape_count,
        speeds,
        cutoff,
        EXACT,
        _MAX_ITERATIONS,
        prior_power,
        prior,
    )
    rate = np.array(found)
    if dynamics.rigid:
        dynamics = dynamics._replace(tensor=tensor)
        rate = dynamics.rate_after(rate, -middle)
    fit = evaluate_motion(window, Start(rate, dynamics), axis_prior=axis_prior)
    return fit if axis_prior is None else fit._replace(cost=cost, axis_cost=cost - fit.cost)

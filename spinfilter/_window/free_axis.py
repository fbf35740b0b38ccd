"""When an assumed spin axis gives way to a searched one."""

import numpy as np

from .._data.window import Window
from .._math.rotations import is_within
from .._math.thresholds import THRESHOLDS
from .solution import Solution


def refutes_axis(solution: Solution) -> bool:
    """Return whether a spin about another axis could fit far better."""
    estimate, noise, search = solution.estimate, solution.noise, solution.search
    if search is None or search.jump is not None:
        return False
    if estimate.status == "poor_fit" or noise.inflation is not None:
        return True
    # With no sigma, a wrong axis can pass for noise, which shows only as a loose attitude.
    if not estimate.ok or noise.sigma_stated:
        return False
    return not is_within(estimate.covariance, THRESHOLDS.harmless_angle)


def fits_better(window: Window, wider: Solution, usual: Solution, odds: float) -> bool:
    """Return whether the solution of a wider search should replace the usual one.

    Each may have left out other samples, so both are scored on all, with a bounded loss.
    """
    if wider.search is None:
        return False
    if usual.estimate.status == "poor_fit" and wider.estimate.status != "poor_fit":
        return True
    weights, cap = np.empty(len(window)), THRESHOLDS.max_sample_cost * wider.noise.scatter
    weights[window.positions] = window.weights
    new, old = (
        np.minimum(weights * solution.estimate.residuals**2 / 2, cap).sum()
        for solution in (wider, usual)
    )
    return bool(old - new > wider.noise.margin(odds))

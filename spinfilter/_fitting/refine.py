"""Local least squares over all three components of the body rate."""

import math

import numpy as np

from .._base.dynamics import check_angle
from .._base.observations import Window
from .._kernels.descent import descend
from .._kernels.motion import EXACT
from .._kernels.shapes import KNOWN
from .fit import Fit, Start, lay

_MAX_ITERATIONS = 50


def refine_rate(
    window: Window,
    start: Start,
    speeds: tuple[float, float],
    hopeless: float = math.inf,
    freedom: int = KNOWN,
    pull: float = 0.0,
) -> Fit:
    """The nearest optimum with a speed in `speeds`. Gives up on a cost bound for `hopeless`.

    `freedom` is how many numbers of the inertia may move, and `pull` a prior against thin bodies.
    """
    (rate, dynamics), middle = start, 0.0
    if dynamics.rigid:
        # Euler's equations are most nearly linear in the rate at mid-window.
        middle = float(window.offsets[0] + window.offsets[-1]) / 2
        check_angle(speeds[1] * window.span)
        rate = dynamics.rate_after(rate, middle)
    samples = window.offsets - middle, window.body, window.reference, window.weights
    found, tensor, _ = descend(
        *samples, rate, dynamics.tensor, freedom, speeds, hopeless, EXACT, _MAX_ITERATIONS, pull
    )
    rate, dynamics = np.array(found), dynamics._replace(tensor=tensor)
    return lay(window, Start(dynamics.rate_after(rate, -middle), dynamics))

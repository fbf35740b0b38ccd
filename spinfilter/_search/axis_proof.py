"""The proof for an unknown axis: branch and bound over the ball of rates."""

import math

import numpy as np

from .._data.window import Window
from .._math.types import Array
from .rate_ball import bound_over_shell

BUDGET = 8e6  # rates tried × samples: about half a second
_LEVELS = 12  # halvings from a lobe's width down to the tolerance


def bound_gain(
    window: Window, speeds: tuple[float, float], target: float, hessian: Array
) -> tuple[float | None, Array | None]:
    """Return a bound of at most `target` on the gain, or a rate that beats it, or neither.

    `hessian` is minus the gain's, at the best rate known. It predicts the work.
    """
    unit_weights = window.weights / window.total_weight
    times = window.offsets - unit_weights @ window.offsets
    curvature, affordable = float(unit_weights @ times**2), BUDGET / len(window)
    # Cubes are dropped far from the peak once a lobe wide, and near it once it has fallen enough.
    far = 4 * (speeds[1] * math.sqrt(curvature)) ** 3
    near = 19 * _LEVELS * math.sqrt(curvature**3 / max(np.linalg.det(hessian), 1e-300))
    if far + near > affordable:
        return None, None
    samples = times, window.body, window.reference, unit_weights
    bound, rate = bound_over_shell(*samples, curvature, speeds, target, int(affordable), None)
    return bound if math.isfinite(bound) else None, np.array(rate) if bound == math.inf else None

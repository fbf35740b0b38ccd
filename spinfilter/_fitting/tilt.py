"""A real body spins a little off its nominal axis, which shows as systematic residuals."""

import math
from dataclasses import replace

import numpy as np

from .._base.observations import Window
from .._base.rotations import frame_about
from .conclude import Solution
from .options import Options

_MOST_TILT = math.radians(20)  # further off, the stated axis is wrong, and the user should know


def solve_allowing_tilt(options: Options, window: Window) -> Solution:
    """Solve, and estimate the axis too if it is off the stated one beyond doubt."""
    solution = options.solve(window)
    estimate, freed = solution.estimate, options.with_free_axis()
    systematic = estimate.status == "poor_fit" or solution.noise.inflation is not None
    if not systematic or solution.contradiction or freed is None or window.error_bounds is not None:
        return solution
    tilted = freed.solve(window)
    free = tilted.estimate
    cosine = float(free.spin_axis @ estimate.spin_axis)
    low, high = freed.bounds or (-math.inf, math.inf)
    tilt = math.acos(min(abs(cosine), 1))
    if tilted.contradiction and tilted.noise.cost < solution.noise.cost:
        return tilted
    if tilt > _MOST_TILT or not low <= math.copysign(free.spin_rate, cosine) <= high:
        return solution
    if free.status == "poor_fit" or (estimate.ok and not free.ok):
        return solution
    # Two more unknowns also soak up bad luck and wild samples: the tilt must be beyond doubt.
    across = frame_about(estimate.spin_axis)[:2]
    drift, spread = across @ free.angular_velocity, across @ free.covariance[3:, 3:] @ across.T
    if drift @ np.linalg.pinv(spread) @ drift < 2 * math.log(freed.policy.odds):
        return solution
    reason = f"{free.reason} The body spins {math.degrees(tilt):.1f}° off the stated axis."
    return tilted._replace(estimate=replace(free, reason=reason))

"""Whether a controlled satellite holds still in the orbit's frame or in space.

Most controllers do one or the other, and a free body would have such a rate only by chance. So a
controlled motion's prior is a third on each of these two rates, and a third on any rate at all.
A manoeuvre is a sign of a controller, so it favours a hold. It does not favour any other steady
rate, which a slow free body at another attitude often seems to have.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._batch.least_squares import Posterior

_DECADES = 4  # of speed, over which that of a free body is spread evenly
_SLOWEST = 1e-3  # rad/s: torques leave no free body in low orbit slower for long
_STRAYING = 3e-5  # rad/s: a degree in ten minutes, as for the wander of a controller
_BY_A_MANOEUVRE = 20.0  # odds for a hold, so that even two are well short of the 1000 that decide
MAX_GAIN = 37.0  # of the cost, at that sigma and between two manoeuvres


class AttitudeHold(NamedTuple):
    frame: Literal["orbit", "space"] | None = None
    gain: float = 0.0  # by which that prior lowers the cost


def attitude_hold(arc: Arc, posterior: Posterior, manoeuvres: int) -> AttitudeHold:
    """Return the frame in which a steered arc holds still, and what that gains."""
    up = arc.surroundings[:, 3:6]
    if not arc.motion.is_steered(*arc.span) or not up.any():
        return AttitudeHold()
    up = up / np.linalg.norm(up, axis=1, keepdims=True)
    orbital = np.median(np.cross(up[:-1], up[1:]) / np.diff(arc.edges)[:, None], axis=0)
    attitudes, middle = Rotation.from_quat(arc.states[:, :4]), len(arc.states) // 2
    rate, matrix = (
        np.median(attitudes.apply(arc.states[:, 4:]), axis=0),
        attitudes[middle].as_matrix(),
    )
    slopes = matrix @ np.hstack([np.cross(np.eye(3), arc.states[middle, 4:]).T, np.eye(3)])
    covariance = slopes @ posterior.covariances[middle, :6, :6] @ slopes.T
    covariance += _STRAYING**2 * np.eye(3)
    gaps, peak = np.array([rate - orbital, rate]), np.linalg.det(math.tau * covariance) ** -0.5
    densities = peak * np.exp(-np.vecdot(gaps, np.linalg.solve(covariance, gaps.T).T) / 2)
    chance = 1 / (4 * math.pi * max(math.hypot(*rate), _SLOWEST) ** 3 * _DECADES * math.log(10))
    in_orbit, in_space = densities / chance
    gain = 2 * math.log(((in_orbit + in_space) * _BY_A_MANOEUVRE**manoeuvres + 1) / 3)
    return AttitudeHold(
        None if gain < 0 else "orbit" if in_orbit > in_space else "space",
        gain * arc.motion.controlled,
    )

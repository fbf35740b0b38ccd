"""All other torques: one that is fixed in space, and drifts."""

import math

from ..._base.torque import TORQUE_TIME
from ..._base.types import Array, Vector
from ..._kernels.geometry import cross, rotate_back, unit_vector
from ..._kernels.jit import inline_helper
from ..parameters import VAGUE, Hyperparameter, Parameter
from .torque import ATTITUDE, COEFFICIENTS, Conditions, Instant, Term, Torque, add_slope

UNMODELLED = "torque"
# As shares of `torque_sigma`:
_IN_ORBIT = 0.03  # typical of what the others leave on a CubeSat
_WITH_NO_ORBIT = 0.25  # a spin averages out most of a torque, and all of it is then unmodelled
_CONTROLLED = 1e-3  # a controller cancels the torques


@inline_helper
def unmodelled_torque(now: Instant, term: Term, p: Array, slopes: Array) -> Vector:
    at = term.first
    torque = rotate_back(now.attitude, (p[at], p[at + 1], p[at + 2]))
    if slopes.shape[1]:
        for k in range(3):
            add_slope(slopes, ATTITUDE + k, cross(torque, unit_vector(k)))
            add_slope(slopes, COEFFICIENTS + at + k, rotate_back(now.attitude, unit_vector(k)))
    return torque


class Unmodelled(Torque):
    kernel, filtered = unmodelled_torque, 0

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        if not conditions.torque_sigma:
            return []
        share = _IN_ORBIT if conditions.in_orbit else _WITH_NO_ORBIT
        typical = (_CONTROLLED if conditions.controlled else share) * conditions.torque_sigma
        sigma = Hyperparameter(UNMODELLED, typical, VAGUE)
        if conditions.unlogged:  # it may act again, in ways that one vector cannot show
            sigma = Hyperparameter(UNMODELLED, conditions.unlogged / 2, math.inf)
        return [Parameter(UNMODELLED, 3, sigma, correlation_time=TORQUE_TIME)]

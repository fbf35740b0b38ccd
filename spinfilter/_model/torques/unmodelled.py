"""All other torques: one that is fixed in space, and drifts."""


from ..._dynamics.torque_sigma import TORQUE_TIME
from ..._math.geometry import cross, rotate_back, unit_vector
from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from ..parameters import WEAK_PRIOR_DOF, Hyperparameter, Parameter
from .torque import (
    ATTITUDE,
    COEFFICIENTS,
    Conditions,
    EnvironmentSample,
    Term,
    Torque,
    add_to_column,
)

UNMODELLED = "torque"
# As shares of `torque_sigma`:
_IN_ORBIT = 0.03  # typical of what the others leave on a CubeSat
_WITH_NO_ORBIT = 0.25  # a spin averages out most of a torque, and all of it is then unmodelled
_CONTROLLED = 1e-3  # a controller cancels the torques


@inline_helper
def unmodelled_torque(now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return the inertial torque in the body frame, and add its derivatives to the Jacobian."""
    at = term.first
    torque = rotate_back(now.attitude, (p[at], p[at + 1], p[at + 2]))
    if jacobian.shape[1]:
        for k in range(3):
            add_to_column(jacobian, ATTITUDE + k, cross(torque, unit_vector(k)))
            add_to_column(
                jacobian, COEFFICIENTS + at + k, rotate_back(now.attitude, unit_vector(k))
            )
    return torque


class Unmodelled(Torque):
    kernel, filtered = unmodelled_torque, 0

    def parameters(self, conditions: Conditions) -> list[Parameter]:
        """Return the drifting torque, with a prior as wide as the other torques leave room for."""
        if not conditions.torque_sigma:
            return []
        share = _IN_ORBIT if conditions.in_orbit else _WITH_NO_ORBIT
        typical = (_CONTROLLED if conditions.controlled else share) * conditions.torque_sigma
        sigma = Hyperparameter(UNMODELLED, typical, WEAK_PRIOR_DOF)
        return [Parameter(UNMODELLED, 3, sigma, correlation_time=TORQUE_TIME)]

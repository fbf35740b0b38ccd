"""Every torque. Compiled code cannot call from a list, so `torque_of` spells `KERNELS` out."""

from ..._math.jit import inline_helper
from ..._math.types import Array, Vector
from .damping import Damping, damping_torque
from .dipole import Dipole, dipole_torque
from .dissipation import Dissipation, dissipation_torque
from .drag import Drag, drag_torque
from .gravity import GravityGradient, gravity_torque
from .induced_dipole import InducedDipole, induced_dipole_torque
from .steady_wheel import steady_wheel_momentum, steady_wheel_torque
from .switched_dipole import switched_dipole_torque
from .torque import EnvironmentSample, Term
from .torquer import torquer_torque
from .unmodelled import Unmodelled, unmodelled_torque
from .wheel import wheel_momentum, wheel_torque

PASSIVE = (
    GravityGradient(),
    Dipole(),
    Damping(),
    Drag(),
    InducedDipole(),
    Dissipation(),
    Unmodelled(),
)
KERNELS = (
    gravity_torque,
    dipole_torque,
    damping_torque,
    drag_torque,
    unmodelled_torque,
    steady_wheel_torque,
    wheel_torque,
    torquer_torque,
    switched_dipole_torque,
    induced_dipole_torque,
    dissipation_torque,
)


@inline_helper
def torque_of(kernel: int, now: EnvironmentSample, term: Term, p: Array, jacobian: Array) -> Vector:
    """Return the torque of `KERNELS[kernel]`, and add its derivatives to the Jacobian."""
    if kernel == 0:
        return gravity_torque(now, term, p, jacobian)
    if kernel == 1:
        return dipole_torque(now, term, p, jacobian)
    if kernel == 2:
        return damping_torque(now, term, p, jacobian)
    if kernel == 3:
        return drag_torque(now, term, p, jacobian)
    if kernel == 4:
        return unmodelled_torque(now, term, p, jacobian)
    if kernel == 5:
        return steady_wheel_torque(now, term, p, jacobian)
    if kernel == 6:
        return wheel_torque(now, term, p, jacobian)
    if kernel == 7:
        return torquer_torque(now, term, p, jacobian)
    if kernel == 8:
        return switched_dipole_torque(now, term, p, jacobian)
    if kernel == 9:
        return induced_dipole_torque(now, term, p, jacobian)
    return dissipation_torque(now, term, p, jacobian)


@inline_helper
def momentum_of(kernel: int, term: Term, p: Array) -> Vector:
    """Return the momentum that a torque stores.

    It makes the body nutate faster, and so shortens the steps.
    """
    if kernel == 5:
        return steady_wheel_momentum(term, p)
    return wheel_momentum(term, p) if kernel == 6 else (0.0, 0.0, 0.0)

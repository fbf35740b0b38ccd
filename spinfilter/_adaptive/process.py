"""The MEKF's process model: the nominal state, and the F and Q of each step."""

import copy
import math
from typing import NamedTuple, Self

import numpy as np

from .._dynamics.dynamics import Dynamics, check_angle
from .._dynamics.marginalised_torque import marginal_reset, marginal_transition
from .._dynamics.shapes import confine, reshaped
from .._dynamics.transition import transition
from .._math.rotations import IDENTITY
from .._math.types import Array, Vector
from .._window.estimate import SpinEstimate, dynamics_of
from .precession import PrecessionTorque

_MIN_NUTATION = 1e-4  # radians: even an exact fit leaves the filter something to learn from


class GaussianState(NamedTuple):
    """A state and its covariance. Its arrays are never written to."""

    time: float
    state: Array  # the quaternion, then the body rate
    dynamics: Dynamics
    covariance: Array  # over δθ, δω and the inertia's shapes


def state_of(estimate: SpinEstimate, dynamics: Dynamics) -> GaussianState:
    """Return an estimate as a filter's start, under its own dynamics unless others are rigid."""
    rate, covariance, joint = (
        estimate.angular_velocity,
        estimate.covariance,
        estimate.joint_covariance,
    )
    if not dynamics.rigid:
        dynamics, covariance = dynamics_of(estimate), covariance if joint is None else joint
    elif len(dynamics.shapes) and joint is not None:
        dynamics, covariance = dynamics._replace(tensor=dynamics_of(estimate).tensor), joint
    elif estimate.inertia is None:
        # A pure spin leaves nutation in its residuals, and claims to know that there is none.
        axis, nutation = estimate.spin_axis, max(estimate.residual_sigma, _MIN_NUTATION)
        across = (IDENTITY - np.outer(axis, axis)) * nutation**2
        covariance[:3, :3] += across
        covariance[3:, 3:] += across * (rate @ rate)
    state = np.append(estimate.attitude.as_quat(), rate)
    return GaussianState(estimate.time, state, dynamics, with_shapes(covariance, dynamics))


def with_shapes(covariance: Array, dynamics: Dynamics) -> Array:
    """Return a covariance with the prior of a rough inertia, if it has no rows for that."""
    whole = np.eye(6 + len(dynamics.shapes)) * dynamics.sigma**2
    whole[: len(covariance), : len(covariance)] = covariance
    return whole


class Process:
    """A steady spin or a rigid body, under a torque that has no rows in the filter's covariance."""

    def __init__(self, start: GaussianState, rate_noise: float, torque_sigma: float) -> None:
        self.state, self.dynamics = np.append(start.state, np.zeros(3)), start.dynamics
        self.rate_noise, self.torque_sigma, size = rate_noise, torque_sigma, len(start.covariance)
        self._torque = np.eye(3, size + 3, size) * torque_sigma**2  # its regression on the errors
        self._precession: PrecessionTorque | None = None

    def propagate(self, covariance: Array, dt: float, noise: Array | None) -> tuple[Array, Array]:
        """Return F and Q, after moving the state on. A `noise` replaces Q and the torque."""
        tensor = None
        if self.dynamics.rigid:
            check_angle(dt * math.hypot(*self.state.tolist()[4:7]))
            tensor = self.dynamics.tensor
        model = tensor, self.dynamics.shapes, covariance
        if noise is None:
            if self._precession and (unseen := self._precession.over_gap(dt)) is not None:
                self._add_torque(unseen)
            self.state, matrix, noise, self._torque = marginal_transition(
                self.state, *model, self._torque, dt, self.rate_noise, self.torque_sigma
            )
        else:
            state, matrix, _ = transition(self.state[:7], *model, dt, 0.0, 0.0)
            self.state = np.append(state, self.state[7:])
        return matrix, noise

    def absorb(self, error: Array, covariance: Array) -> Array:
        """Return the covariance about the state, after moving an estimated error into that."""
        if len(self.dynamics.shapes):
            confine(error, covariance, *self.dynamics[:2])
            self.dynamics = self.dynamics._replace(tensor=reshaped(*self.dynamics[:2], error[6:]))
        self.state, covariance = marginal_reset(self.state, error, covariance, self._torque)
        return covariance

    def raise_torque(self, torque: float) -> None:
        """Allow for a further torque of this size, now and from now on."""
        self.torque_sigma = math.hypot(self.torque_sigma, torque)
        self._add_torque(IDENTITY * torque**2)

    def allow_precession(self, sigma: float, time: float, field: Vector) -> None:
        """Allow for a dipole's torque of this size, across the field that `follow` is given."""
        self._precession = PrecessionTorque.at(sigma, time, field, self.state)
        self._add_torque(self._precession.covariance)

    def follow(self, time: float, reference: Vector) -> None:
        """Turn the torque with the field, if a precession is allowed for and this is the field."""
        if (before := self._precession) is None or not before.is_due(time, reference):
            return
        self._precession = PrecessionTorque.at(before.sigma, time, reference, self.state)
        turn, added = before.step_to(self._precession)
        self.state = np.append(self.state[:7], turn @ self.state[7:])
        self._torque = turn @ self._torque
        self._torque[:, -3:] = self._torque[:, -3:] @ turn.T + added

    def _add_torque(self, covariance: Array) -> None:
        self._torque = self._torque.copy()  # a coasting copy shares the array
        self._torque[:, -3:] += covariance

    def decorrelate_torque(self) -> None:
        """Forget the torque's regression on the errors, which holds for one covariance only."""
        size = self._torque.shape[1] - 3
        self._torque = np.eye(3, size + 3, size) * self.torque_sigma**2
        if self._precession:
            self._add_torque(self._precession.covariance)

    def reversed(self) -> Self:
        """Return the same motion with time running backwards, which negates only the rate."""
        other = copy.deepcopy(self)
        other.state[4:7] *= -1
        other._torque[:, 3:6] *= -1  # noqa: SLF001
        other._precession = self._precession and self._precession.reversed()  # noqa: SLF001
        return other

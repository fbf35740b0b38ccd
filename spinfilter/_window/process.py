"""The multiplicative filter around a filterpy EKF, which holds the errors and their covariance."""

import math
from typing import NamedTuple

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from .._dynamics.dynamics import Dynamics, check_angle
from .._dynamics.marginalised_torque import hidden_corrected, hidden_transition
from .._dynamics.shapes import confine, reshaped
from .._dynamics.transition import corrected, transition
from .._math.rotations import IDENTITY
from .._math.types import Array
from .estimate import SpinEstimate, dynamics_of

_LEAST_NUTATION = 1e-4  # radians: even an exact fit leaves the filter something to learn from


class Belief(NamedTuple):
    """All that a filter knows at one time. Its arrays are never written to."""

    time: float
    state: Array  # the quaternion, the body rate, then the torque if there is one
    dynamics: Dynamics
    covariance: Array  # over δθ, δω, the inertia's shapes, then the torque


def belief_of(estimate: SpinEstimate, dynamics: Dynamics | None = None) -> Belief:
    """An estimate as a filter's start, under its own dynamics unless others are given."""
    rate, covariance = estimate.angular_velocity, estimate.covariance
    if dynamics is None or not dynamics.rigid:
        dynamics = dynamics_of(estimate)
        covariance = covariance if not len(dynamics.shapes) else estimate.joint_covariance  # type: ignore[assignment]
    elif len(dynamics.shapes) and (joint := estimate.joint_covariance) is not None:
        dynamics, covariance = dynamics._replace(tensor=dynamics_of(estimate).tensor), joint
    elif estimate.inertia is None:
        # A pure spin leaves nutation in its residuals, and claims to know that there is none.
        axis, nutation = estimate.spin_axis, max(estimate.residual_sigma, _LEAST_NUTATION)
        across = (IDENTITY - np.outer(axis, axis)) * nutation**2
        covariance[:3, :3] += across
        covariance[3:, 3:] += across * (rate @ rate)
    state = np.append(estimate.attitude.as_quat(), rate)
    return Belief(estimate.time, state, dynamics, with_shapes(covariance, dynamics))


def with_shapes(covariance: Array, dynamics: Dynamics) -> Array:
    """With the prior of a rough inertia, if it has no rows for that."""
    whole = np.eye(6 + len(dynamics.shapes)) * dynamics.sigma**2
    whole[: len(covariance), : len(covariance)] = covariance
    return whole


def with_torque(belief: Belief, sigma: float) -> Belief:
    """With a torque of which only the size is known."""
    if not sigma:
        return belief
    size = len(belief.covariance)
    covariance = np.eye(size + 3) * sigma**2
    covariance[:size, :size] = belief.covariance
    return belief._replace(state=np.append(belief.state, np.zeros(3)), covariance=covariance)


class ErrorFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    """filterpy's EKF with no control input, whose scalar product takes a tenth of a step."""

    def predict_x(self, u: object = 0) -> None:
        self.x: Array = self.F.dot(self.x)


class Navigation:
    """The nominal state. Each method takes the EKF, so that an EKF subclass can own one."""

    def __init__(
        self, kalman: ExtendedKalmanFilter, start: Belief, rate_noise: float, torque_sigma: float
    ) -> None:
        self.state, self.dynamics = start.state, start.dynamics
        self.rate_noise, self.torque_sigma = rate_noise, torque_sigma
        size = len(start.covariance)
        ExtendedKalmanFilter.__init__(kalman, dim_x=size, dim_z=2)
        # These shapes are those of an update, so that a Saver's lists stack.
        kalman.x, kalman.x_prior, kalman.x_post = np.zeros((3, size))
        kalman.P, kalman.P_prior, kalman.P_post = np.array([start.covariance] * 3)
        kalman.y, kalman.z = np.zeros((2, 2))
        kalman.K, kalman.Q = np.zeros((size, 2)), np.zeros((size, size))

    def propagate(self, kalman: ExtendedKalmanFilter, dt: float) -> None:
        self.state, kalman.F, kalman.Q = transition(
            self.state,
            self._tensor(dt),
            self.dynamics.shapes,
            kalman.P,
            dt,
            self.rate_noise,
            self.torque_sigma,
        )
        ExtendedKalmanFilter.predict(kalman)

    def correct(
        self, kalman: ExtendedKalmanFilter, misfit: Array, jacobian: Array, noise: Array
    ) -> None:
        kalman.dim_z = len(misfit)
        ExtendedKalmanFilter.update(kalman, misfit, lambda _: jacobian, jacobian.dot, noise)
        error = kalman.x
        if len(self.dynamics.shapes):
            confine(error, kalman.P, *self.dynamics[:2])
            tensor = reshaped(*self.dynamics[:2], error[6:])
            self.dynamics = self.dynamics._replace(tensor=tensor)
        self.state, kalman.P = self._corrected(error, kalman.P)
        kalman.x = np.zeros(len(error))

    def _corrected(self, error: Array, covariance: Array) -> tuple[Array, Array]:
        return corrected(self.state, error, covariance, self.torque_sigma > 0)

    def _tensor(self, dt: float) -> Array | None:
        if not self.dynamics.rigid:
            return None
        check_angle(dt * math.hypot(*self.state.tolist()[4:7]))
        return self.dynamics.tensor


class HiddenTorqueNavigation(Navigation):
    """For an EKF whose users see its matrices, which therefore have no rows for the torque."""

    def __init__(
        self, kalman: ExtendedKalmanFilter, start: Belief, rate_noise: float, torque_sigma: float
    ) -> None:
        super().__init__(kalman, start, rate_noise, torque_sigma)
        self.state = np.append(start.state, np.zeros(3))
        self._regression = np.eye(3, kalman.dim_x + 3, kalman.dim_x) * torque_sigma**2

    def propagate(
        self, kalman: ExtendedKalmanFilter, dt: float, noise: Array | None = None
    ) -> None:
        """A process noise that is given replaces all of the model's, the torque included."""
        model = self._tensor(dt), self.dynamics.shapes, kalman.P
        if noise is None:
            self.state, kalman.F, kalman.Q, self._regression = hidden_transition(
                self.state, *model, self._regression, dt, self.rate_noise, self.torque_sigma
            )
        else:
            state, kalman.F, _ = transition(self.state[:7], *model, dt, 0.0, 0.0)
            self.state, kalman.Q = np.append(state, self.state[7:]), noise
        ExtendedKalmanFilter.predict(kalman)

    def _corrected(self, error: Array, covariance: Array) -> tuple[Array, Array]:
        return hidden_corrected(self.state, error, covariance, self._regression)

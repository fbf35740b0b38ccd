"""A multiplicative EKF over every parameter of a fitted arc, which goes on from its end."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg.lapack import dposv

from .._dynamics.transition import reset_error
from .._math.rotations import IDENTITY, to_matrix
from .._math.types import Array
from .._model.equations import DynamicsParameters, shoot
from .._model.parameters import Gaussian, Layout
from .._model.sensor import Kinematics, Readings
from .._model.torques.torque import SLEW_TIME
from .arc import STEP_ANGLE, Arc
from .least_squares import Posterior
from .linearise import FIRST_STATE

_NO_TIMES = np.zeros(0)
_STEERING = 1e-3  # rad/s/√s: a controller may slew at any time, which only a gyro can follow
_SAME_STEP = 1e-5  # of a step: Unix times round it by less


class ModelFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    """`x` is the error of `state` and `values`, and is zero between steps. `layout` orders it."""

    x: Array

    def __init__(self, arc: Arc, posterior: Posterior, is_spin: bool) -> None:
        """A rigid body whose rate is steady `is_spin` too, and hides as much."""
        node, constants, self.motion = posterior.node, posterior.constants, arc.motion
        fixed = [block for block in constants.layout.blocks if block[0] != FIRST_STATE]
        self.layout, self._varying = Layout([*node.blocks, *fixed]), node.size
        super().__init__(self.layout.size, 3)
        names = [name for name, _ in fixed]
        coupling = posterior.couplings[-1][:, constants.layout.indices(names)]
        own, theirs = posterior.covariances[-1], constants.covariance_of(*names)
        self.P = np.block([[own, coupling], [coupling.T, theirs]])
        self.x, self.Q = np.zeros(self.layout.size), np.zeros_like(self.P)
        self.time, self.state = arc.edges.item(-2), arc.states[-1].copy()
        last = {name: v if v.ndim == 1 else v[-1] for name, v in arc.values.items()}
        self._values, self._acceleration = self.layout.pack(last), np.zeros((1, 3))
        self._sizes = arc.hyperparameters
        self._drifting = [each for each in arc.parameters if each.drifts]
        moving = [name for name in arc.motion_layout.names if name in self.layout]
        self._columns = arc.motion_layout.indices(moving), self.layout.indices(moving)
        self._spacecraft = self.layout.indices([name for name in moving if name in names])
        # The recent change of rate, and then its derivatives by the spacecraft's constants.
        self._slew, self._slew_peak = np.zeros((3, 1 + len(self._spacecraft))), 0.0
        self._coefficients = np.zeros((1, arc.motion.coefficients.size))
        self._step, self._walk = math.nan, np.zeros((6, 6))
        hidden = [name for each in arc.readings for name in each.sensor.hidden_by_a_spin]
        self._held = self.layout.indices(hidden if is_spin else [])
        self._held_covariance = self.P[np.ix_(self._held, self._held)]
        self._name_values()
        stored = arc.motion.stored_momentum(arc.values, arc.edges[-1:])
        self._move(
            arc.span[1], arc.surroundings[-2:], arc.motion.dynamics, stored, arc.process_noise[-1]
        )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._name_values()

    def copy(self) -> Self:
        other = copy.copy(self)
        other.P, other.F, other.Q = self.P.copy(), self.F.copy(), self.Q.copy()
        other.__setstate__({"_values": self._values.copy()})
        return other

    def estimate(self) -> Gaussian:
        return Gaussian(self.layout, self._values.copy(), self.P.copy())

    def advance(
        self, t: float, surroundings: Array, logs: Mapping[str, tuple[float, float]], missed: float
    ) -> None:
        """`surroundings` are those now and at `t`. Each log is its value now, and its rate.

        `missed` is the variance of the rate that the logs may have missed, at the most.
        """
        motion, stored = self.motion, None
        if motion.has_wheels:
            stored = motion.stored_momentum_at(
                self.values, {name: log[0] for name, log in logs.items()}
            )
        missed *= missed and self._sizes.get(motion.switching.name, motion.switching.typical) ** 2
        self._move(t, surroundings, motion.dynamics_at(self.time, logs), stored, missed)

    def slew(self) -> tuple[float, float]:
        """The greatest recent change of rate, and the sigma that the constants give the change."""
        slopes, own = self._slew[:, 1:], self._spacecraft
        variance = np.vdot(slopes.dot(self.P[own][:, own]), slopes)
        return self._slew_peak, math.sqrt(max(variance, 0.0))

    def predict(self, u: object = 0) -> None:
        """As filterpy's, but that it skips the constants, whose rows of `F` are the identity's."""
        p, rows = self.P, self._varying
        p[:rows] = self.F[:rows].dot(p)
        p[:, :rows] = p.dot(self.F[:rows].T)
        p[:rows] += self.Q[:rows]
        self.x_prior, self.P_prior = self.x.copy(), p.copy()

    def observe(
        self, readings: Sequence[Readings], is_accepted: Callable[[Readings, float], bool]
    ) -> float:
        """One reading of each sensor, if its squared innovation in sigmas is accepted.

        Returns the angle by which the first vector missed, or NaN.
        """
        state = self.state[None]
        motion = Kinematics(to_matrix(state[:, :4]).mT, state[:, 4:], self._acceleration)
        taken, angle, layout = [], math.nan, self.layout
        for each in readings:
            misfits, attitude_jacobian, rate_jacobian, parameter_jacobians = each.residuals(
                motion, self.values
            )
            slopes = np.zeros((1, len(misfit := misfits[0]), layout.size))
            for name, block in (
                ("attitude", attitude_jacobian),
                ("rate", rate_jacobian),
                *parameter_jacobians.items(),
            ):
                if block is not None:
                    slopes[..., layout[name]] = block
            variances = [self._sizes[each.sensor.noise.name] ** 2] * len(misfit)
            expected = slopes[0].dot(self.P).dot(slopes[0].T)
            expected.flat[:: len(misfit) + 1] += variances[0]
            if each.sensor.is_vector and attitude_jacobian is not None and math.isnan(angle):
                angle = math.sqrt(
                    2
                    * misfit.dot(misfit)
                    / (np.vdot(attitude_jacobian, attitude_jacobian) + 1e-300)
                )
            square = float(misfit.dot(dposv(expected, misfit)[1]))
            if is_accepted(each, square if square >= 0 else math.inf):
                taken.append((misfit, slopes[0], variances))
        if taken:
            self._correct(
                *(taken[0] if len(taken) == 1 else map(np.concatenate, zip(*taken, strict=True)))
            )
        return angle

    def _name_values(self) -> None:
        """`values` has a view of each parameter, with a row for the reading if it drifts."""
        self.values = {name: self._values[self.layout[name]] for name in self.layout.names[2:]}
        self.values |= {each.name: self.values[each.name][None] for each in self._drifting}

    def _move(
        self, t: float, ends: Array, law: DynamicsParameters, stored: Array | None, missed: float
    ) -> None:
        motion, step, (theirs, ours) = self.motion, t - self.time, self._columns
        if not abs(step - self._step) < _SAME_STEP * step:
            self._set_drifts(step)
        self._coefficients[0, theirs[6:] - 6] = self._values[ours[6:]]
        edges, state = np.array([self.time, t]), self.state[None]
        found, slopes = shoot(
            _NO_TIMES, edges, ends, state, self._coefficients, law, STEP_ANGLE, True
        )
        self.time, self.state, self._acceleration = t, found[0, :7], found[:, 7:]
        self.F[:6, ours] = slopes[0][:, theirs]
        if motion.logged_wheels:
            news = np.column_stack([found[0, 4:7] - state[0, 4:], self.F[3:6, self._spacecraft]])
            kept = math.exp(-step / SLEW_TIME)
            self._slew[:, 1:] = self.F[3:6, 3:6].dot(self._slew[:, 1:])
            self._slew = kept * self._slew + news
            self._slew_peak = max(kept * self._slew_peak, math.hypot(*self._slew[:, 0]))
        self._values[6 : self._varying] = self.F[6 : self._varying].dot(self._values)
        turns = motion.turning_directions(found[:, :7], self.values, stored)[0]
        self.Q[:6, :6] = (
            self._walk * (self._rate_variance + missed / step) + turns.dot(turns.T) * self._wander
        )
        self.predict()

    def _set_drifts(self, step: float) -> None:
        motion, sizes, self._step = self.motion, self._sizes, step
        for each in self._drifting:
            own, kept = self.layout.indices([each.name]), math.exp(-step / each.correlation_time)
            self.F[own, own] = kept
            if each.follows is None:
                self.Q[own, own] = (1 - kept**2) * each.sigmas(sizes) ** 2
            else:
                self.F[own, self.layout.indices([each.follows])] = 1 - kept
        blocks = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        self._walk = (blocks[:, None, :, None] * IDENTITY[:, None]).reshape(6, 6)
        self._rate_variance = sizes[motion.rate_noise.name] ** 2 + _STEERING**2 * motion.controlled
        self._wander = sizes[motion.angle_random_walk.name] ** 2 * step

    def _correct(self, misfit: Array, slopes: Array, variances: Array | list[float]) -> None:
        self._update(misfit, slopes, variances)
        if len(self._held):
            self._hold()
        self.state, self.P = reset_error(self.state, self.x, self.P, False)
        self._values[6:] += self.x[6:]
        self.x = np.zeros(self.layout.size)

    def _update(self, misfit: Array, slopes: Array, variances: Array | list[float]) -> None:
        """As filterpy's, with Joseph's form multiplied out so that it takes n² and not n³."""
        self.dim_z, self.R, seen = len(misfit), np.diag(variances), slopes.dot(self.P)
        self.S = seen.dot(slopes.T) + self.R
        self.SI = dposv(self.S, np.eye(self.dim_z))[1]
        self.K = gain = seen.T.dot(self.SI)
        self.y = self.z = misfit
        self.P -= np.hstack([gain, seen.T - gain.dot(self.S)]).dot(np.vstack([seen, gain.T]))
        self.x = self.x_post = gain.dot(misfit)
        self.P_post = self.P
        self._log_likelihood = self._likelihood = self._mahalanobis = None

    def _hold(self) -> None:
        """Keep what the update tells of all else, given the held parameters, and drop the rest.

        Each correction moves the point of linearisation, which would seem to show what a spin
        hides. So only a batch fit refines those parameters.
        """
        rows = self.P[self._held]
        own = rows[:, self._held]
        regression = dposv(own, rows)[1]
        self.x = self.x - self.x[self._held].dot(regression)
        self.P += regression.T.dot((self._held_covariance - own).dot(regression))

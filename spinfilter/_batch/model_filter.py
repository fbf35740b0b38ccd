"""A multiplicative EKF over every parameter of a fitted arc, which goes on from its end."""

import copy
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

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


class Innovation(NamedTuple):
    """One reading, against the prediction."""

    residual: Array
    jacobian: Array
    variances: list[float]
    nis: float

    @property
    def angle(self) -> float:
        """Return the least turn that would explain the residual of a vector."""
        by_attitude = self.jacobian[:, :3]
        slope = np.vdot(by_attitude, by_attitude) / 2 + 1e-300
        return math.sqrt(self.residual.dot(self.residual) / slope)


class ModelFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    """`x` is the error of `state` and `values`, and is zero between steps. `layout` orders it."""

    x: Array

    def __init__(self, arc: Arc, posterior: Posterior, is_spin: bool) -> None:
        """`is_spin` holds what a spin hides, which a rigid body at a steady rate hides too."""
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
        self._drifting = [block for block in arc.parameters if block.drifts]
        moving = [name for name in arc.motion_layout.names if name in self.layout]
        self._columns = arc.motion_layout.indices(moving), self.layout.indices(moving)
        self._spacecraft = self.layout.indices([name for name in moving if name in names])
        # The recent change of rate, and then its derivatives by the spacecraft's constants.
        self._slew, self._slew_peak = np.zeros((3, 1 + len(self._spacecraft))), 0.0
        self._coefficients = np.zeros((1, arc.motion.coefficients.size))
        self._step, self._walk = math.nan, np.zeros((6, 6))
        # On a steady spin, soft iron can hardly be told from a tilt of the axis. Each new point of
        # linearisation would seem to tell them apart, so updates leave it to the next fit.
        hidden = [name for own in arc.readings for name in own.sensor.hidden_by_a_spin]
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
        """Predict to `t`, with the `surroundings` of now and then, and each log's value and rate.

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
        """Return the greatest recent change of rate, and the sigma that the constants give it."""
        slopes, own = self._slew[:, 1:], self._spacecraft
        variance = np.vdot(slopes.dot(self.P[own][:, own]), slopes)
        return self._slew_peak, math.sqrt(max(variance, 0.0))

    def predict(self, u: object = 0) -> None:
        """Predict as filterpy does, but skip the constants, whose rows of `F` are trivial."""
        p, rows = self.P, self._varying
        p[:rows] = self.F[:rows].dot(p)
        p[:, :rows] = p.dot(self.F[:rows].T)
        p[:rows] += self.Q[:rows]
        self.x_prior, self.P_prior = self.x.copy(), p.copy()

    def innovations(self, readings: Sequence[Readings]) -> list[Innovation]:
        """Return that of one reading from each of some sensors. It changes nothing."""
        state, layout, found = self.state[None], self.layout, []
        motion = Kinematics(to_matrix(state[:, :4]).mT, state[:, 4:], self._acceleration)
        for reading in readings:
            (residual,), by_attitude, by_rate, by_others = reading.residuals(motion, self.values)
            jacobian = np.zeros((len(residual), layout.size))
            for name, block in ("attitude", by_attitude), ("rate", by_rate), *by_others.items():
                if block is not None:
                    jacobian[None, :, layout[name]] = block
            variance = self._sizes[reading.sensor.noise.name] ** 2
            expected = jacobian.dot(self.P).dot(jacobian.T)
            expected.flat[:: len(residual) + 1] += variance
            nis = float(residual.dot(dposv(expected, residual)[1]))
            nis = nis if nis >= 0 else math.inf
            found.append(Innovation(residual, jacobian, [variance] * len(residual), nis))
        return found

    def correct(self, innovations: Sequence[Innovation]) -> None:
        """Update with some innovations, and move the error into `state` and `values`."""
        parts = [innovation[:3] for innovation in innovations]
        self._update(*map(np.concatenate, zip(*parts, strict=True)))
        if len(self._held):
            self._hold()
        self.state, self.P = reset_error(self.state, self.x, self.P, False)
        self._values[6:] += self.x[6:]
        self.x = np.zeros(self.layout.size)

    def _name_values(self) -> None:
        """Make `values` a view of each parameter, with a row for the reading if it drifts."""
        self.values = {name: self._values[self.layout[name]] for name in self.layout.names[2:]}
        self.values |= {block.name: self.values[block.name][None] for block in self._drifting}

    def _move(
        self, t: float, ends: Array, law: DynamicsParameters, stored: Array | None, missed: float
    ) -> None:
        """Propagate the state and its covariance over one step."""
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
        """Set the decay and the noise of the drifting parameters."""
        motion, sizes, self._step = self.motion, self._sizes, step
        for block in self._drifting:
            own, kept = self.layout.indices([block.name]), math.exp(-step / block.correlation_time)
            self.F[own, own] = kept
            if block.follows is None:
                self.Q[own, own] = (1 - kept**2) * block.sigmas(sizes) ** 2
            else:
                self.F[own, self.layout.indices([block.follows])] = 1 - kept
        blocks = np.array([[step**3 / 3, step**2 / 2], [step**2 / 2, step]])
        self._walk = (blocks[:, None, :, None] * IDENTITY[:, None]).reshape(6, 6)
        self._rate_variance = sizes[motion.rate_noise.name] ** 2 + _STEERING**2 * motion.controlled
        self._wander = sizes[motion.angle_random_walk.name] ** 2 * step

    def _update(self, misfit: Array, slopes: Array, variances: Array | list[float]) -> None:
        """Update as filterpy does, with Joseph's form multiplied out to take n² and not n³."""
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

"""A multiplicative EKF over every parameter of a fitted arc, which goes on from its last node."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Self

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from .._base.rotations import IDENTITY, to_matrix
from .._base.types import Array
from .._kernels.geometry import compose, from_rotvec
from .._model.equations import shoot
from .._model.parameters import Layout
from .._model.sensor import Kinematics, Readings
from .arc import STEP_ANGLE, Arc
from .least_squares import Posterior
from .linearise import FIRST_STATE

_NO_TIMES = np.zeros(0)
_STEERING = 1e-3  # rad/s/√s: a controller may slew at any time, which only a gyro can follow


class ModelFilter(ExtendedKalmanFilter):  # type: ignore[misc]
    """`x` is the error of `state` and `values`, and is zero between steps. `layout` orders it."""

    x: Array

    def __init__(self, arc: Arc, posterior: Posterior) -> None:
        node, constants, self.motion = posterior.node, posterior.constants, arc.motion
        fixed = [block for block in constants.layout.blocks if block[0] != FIRST_STATE]
        self.layout = Layout([*node.blocks, *fixed])
        super().__init__(self.layout.size, 3)
        names = [name for name, _ in fixed]
        coupling = posterior.couplings[-1][:, constants.layout.indices(names)]
        own, theirs = posterior.covariances[-1], constants.covariance_of(*names)
        self.P = np.block([[own, coupling], [coupling.T, theirs]])
        self.time, self.state = arc.edges.item(-2), arc.states[-1].copy()
        last = {name: v if v.ndim == 1 else v[-1] for name, v in arc.values.items()}
        self._values, self._acceleration = self.layout.pack(last), np.zeros(3)
        self._sizes = arc.hyperparameters
        self._drifting = [each for each in arc.parameters if each.drifts]
        self._variances = self.layout.pack(
            {p.name: p.sigmas(self._sizes) ** 2 for p in self._drifting}
        )
        self._decay = self.layout.pack({p.name: 1 / p.correlation_time for p in self._drifting})
        moving = [name for name in arc.motion_layout.names if name in self.layout]
        self._columns = arc.motion_layout.indices(moving), self.layout.indices(moving)

    @property
    def values(self) -> dict[str, Array]:
        """Of the parameters, by name."""
        return {name: self._values[self.layout[name]] for name in self.layout.names[2:]}

    def copy(self) -> Self:
        other = copy.copy(self)
        other._values = self._values.copy()  # noqa: SLF001
        return other

    def advance(self, t: float, surroundings: Array, logs: Mapping[str, Array]) -> None:
        """`surroundings` are those now and at `t`. Each log is its value now, and its rate."""
        motion, step, values = self.motion, t - self.time, self.values
        if not step:
            return
        law = motion.law_under(self.time, logs)
        coefficients, edges = motion.coefficients.pack(values, (1,)), np.array([self.time, t])
        found, slopes = shoot(
            _NO_TIMES, edges, surroundings, self.state[None], coefficients, law, STEP_ANGLE, True
        )
        self.time, self.state, self._acceleration = t, found[0, :7].copy(), found[0, 7:]
        kept = np.exp(-step * self._decay)
        self.F, self.Q = np.diag(kept), np.diag((1 - kept**2) * self._variances)
        self.F[:6, self._columns[1]] = slopes[0][:, self._columns[0]]
        before, self._values = self._values, self._values * kept
        for each in self._drifting:
            if each.follows is not None:
                own, cause = self.layout.indices([each.name]), self.layout.indices([each.follows])
                self.F[own, cause], self.Q[own, own] = 1 - kept[own], 0
                self._values[own] += (1 - kept[own]) * before[cause]
        walk = self._sizes[motion.rate_noise.name] ** 2 + _STEERING**2 * motion.controlled
        stored = motion.stored_under(values, {name: log[0] for name, log in logs.items()})
        turns = motion.turning_directions(self.state[None], values, stored)[0]
        self.Q[:6, :6] = np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], walk * IDENTITY)
        self.Q[:6, :6] += turns @ turns.T * (self._sizes[motion.wander.name] ** 2 * step)
        self.predict()

    def observe(
        self, readings: Sequence[Readings], is_accepted: Callable[[Readings, float], bool]
    ) -> float:
        """One reading of each sensor, if its squared innovation in sigmas is accepted.

        Returns the angle by which the first vector missed, or NaN.
        """
        to_body = np.ascontiguousarray(to_matrix(self.state[None, :4]).swapaxes(1, 2))
        motion = Kinematics(to_body, self.state[None, 4:], self._acceleration[None])
        values, taken, angle = self.values, [], math.nan
        values |= {each.name: values[each.name][None] for each in self._drifting}
        for each in readings:
            found = each.residuals(motion, values)
            misfit, slopes = found.misfit[0], np.zeros((found.misfit.shape[1], self.layout.size))
            blocks = {"attitude": found.by_attitude, "rate": found.by_rate, **found.by_parameter}
            for name, block in blocks.items():
                if block is not None:
                    slopes[:, self.layout[name]] = block[0]
            variances = np.full(len(misfit), self._sizes[each.sensor.noise.name] ** 2)
            expected = slopes @ self.P @ slopes.T + np.diag(variances)
            if each.sensor.is_vector and math.isnan(angle):
                angle = float(np.linalg.norm(found.angles()[0]))
            if is_accepted(each, float(misfit @ np.linalg.solve(expected, misfit))):
                taken.append((misfit, slopes, variances))
        if taken:
            misfit, slopes, variances = map(np.concatenate, zip(*taken, strict=True))
            self.dim_z = len(misfit)
            self.update(misfit[:, None], lambda _: slopes, lambda x: slopes @ x, np.diag(variances))
            self._reset()
        return angle

    def _reset(self) -> None:
        """The covariance stays fixed in space, or the roll about the field would seem observed."""
        error, self.x = self.x[:, 0], np.zeros((self.layout.size, 1))
        turn = from_rotvec(*error[:3].tolist())
        x, y, z, w = self.state[:4].tolist()
        self.state = np.array([*compose((x, y, z, w), turn), *self.state[4:] + error[3:6]])
        self._values = self._values + error
        matrix = to_matrix(np.array(turn))
        self.P[:3] = matrix.T @ self.P[:3]
        self.P[:, :3] = self.P[:, :3] @ matrix

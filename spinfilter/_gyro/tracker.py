"""The filter in which a gyro carries the attitude. Its errors are δθ, and δω for the bias's."""

import math
from collections.abc import Sequence

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter

from .._data.epochs import Epoch
from .._data.records import Snapshot
from .._dynamics import gyro_integration as gyro
from .._dynamics.dynamics import STEADY
from .._loop.backend import Taken
from .._loop.vector_tracker import Revision, Tuning, VectorLock
from .._math.geometry import compose
from .._math.rotations import to_matrix
from .._math.types import Array
from .._window.process import Belief, ErrorFilter, Navigation
from .._window.systematic import floor_of, systematic_share
from .initializer import gyro_readings
from .solve import GyroSolution

_KEPT = 64  # readings: enough to reach back across a dropout as long as that
_AS_RATES = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # a greater bias is a lesser rate
_ANGLES, _MIXED, _RATES = (
    np.kron(each, np.eye(3)) for each in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
)


class _GyroNavigation(Navigation):
    """The state is the quaternion and the negative of the bias. `rate_noise` is the bias's walk."""

    readings: Array
    time: float
    walk: float

    def propagate(self, kalman: ExtendedKalmanFilter, dt: float) -> None:
        times, self.time = np.array([self.time, self.time + dt]), self.time + dt
        turns, table = gyro.intervals_of(*gyro.segments_of(self.readings, times), -self.state[4:])
        self.state = np.append(compose(self.state[:4].tolist(), turns[1].tolist()), self.state[4:])
        kalman.F, drift = np.eye(6), self.rate_noise**2 * dt
        kalman.F[:3, :3] = to_matrix(turns[1]).T
        kalman.F[:3, 3:] = table[1, gyro.BY_BIAS : gyro.DURATION].reshape(3, 3).T
        turning = table.item(1, gyro.VARIANCE) + self.walk * dt + drift * dt**2 / 3
        kalman.Q = turning * _ANGLES + drift * dt / 2 * _MIXED + drift * _RATES
        ExtendedKalmanFilter.predict(kalman)


class GyroLock(VectorLock):
    origin: GyroSolution
    navigation: _GyroNavigation
    settings = "sigma, gyro_noise, and the gyro's scale and axes"

    def __init__(self, solution: GyroSolution, raw: bytes, tuning: Tuning) -> None:
        estimate, kalman = solution.estimate, ErrorFilter(6, 2)
        assert solution.noise is not None
        state = np.append(estimate.attitude.as_quat(), -estimate.gyro_bias)
        start = Belief(estimate.time, state, STEADY, estimate.covariance * _AS_RATES)
        navigation = _GyroNavigation(kalman, start, tuning.rate_noise, 0.0)
        navigation.time, navigation.walk, navigation.readings = (
            start.time,
            solution.walk,
            np.zeros((0, 4)),
        )
        super().__init__(kalman, navigation, start.time, tuning.grading, solution.noise)
        self.origin, self.floor = solution, gyro_floor(solution)
        self._remember(raw)

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Taken | None:
        if epoch.raw:
            self._remember(epoch.raw)
        return super().take(epoch, verdicts)

    def revise(self, revision: tuple[Revision, float]) -> None:  # type: ignore[override]
        super().revise(revision[0])
        self.navigation.walk = revision[1]

    def snapshot(self) -> Snapshot:
        """The rate is the newest reading's, with its noise and what may have changed since."""
        found, (before, last) = super().snapshot(), self.navigation.readings[-2:]
        state, step = found.state.copy(), last[0] - before[0]
        state[4:] += last[1:]
        change = math.dist(last[1:], before[1:]) * (self.time - last[0]) / step
        covariance = found.covariance + (self.navigation.walk / step + change**2 / 3) * _RATES
        return found._replace(state=state, covariance=covariance, gyro_bias=-found.state[4:])

    def _remember(self, raw: bytes) -> None:
        rows = np.vstack([self.navigation.readings, gyro_readings(raw)])
        self.navigation.readings = rows[np.append(True, rows[1:, 0] > rows[:-1, 0])][-_KEPT:]


def gyro_floor(solution: GyroSolution) -> Array | None:
    """The attitude covariance that the vectors' systematic errors leave, in the inertial frame."""
    noise, used = solution.noise, solution.used
    assert noise is not None and used is not None
    epochs = len(np.unique(used.offsets))
    lasting = ((noise.inflation or 1.0) - 1) / epochs
    share = systematic_share(noise.level, max(noise.freedom, 1), lasting, noise.sigma_stated)
    return floor_of(used.reference, used.weights, epochs, share) if share else None

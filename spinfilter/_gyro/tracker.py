"""The filter in which a gyro carries the attitude. Its errors are δθ, and δω for the bias's."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._adaptive.process import GaussianState, Process
from .._data.epochs import Epoch, raw_rows
from .._data.records import Snapshot
from .._dynamics import gyro_integration as gyro
from .._dynamics.dynamics import STEADY
from .._loop.backend import Update
from .._loop.vector_tracker import VectorTracker
from .._math.geometry import compose
from .._math.rotations import to_matrix
from .._math.types import Array
from .._window.handover import handover_of
from .estimate import GyroEstimate
from .initializer import gyro_readings

_KEPT = 64  # readings: enough to reach back across a dropout as long as that
_AS_RATES = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # a greater bias is a lesser rate
_ANGLES, _MIXED, _RATES = (
    np.kron(each, np.eye(3)) for each in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
)


class GyroProcess(Process):
    """The state is the quaternion and the negative of the bias. `rate_noise` is the bias's walk."""

    def __init__(self, start: GaussianState, rate_noise: float, walk: float) -> None:
        super().__init__(start, rate_noise, 0.0)
        self.time, self.walk, self.readings = start.time, walk, np.zeros((0, 4))

    def remember(self, raw: bytes) -> None:
        rows = np.vstack([self.readings[-_KEPT:], gyro_readings(raw)])
        self.readings = rows[np.append(True, rows[1:, 0] > rows[:-1, 0])]

    def propagate(self, covariance: Array, dt: float, noise: Array | None) -> tuple[Array, Array]:
        times, self.time = np.array([self.time, self.time + dt]), self.time + dt
        turns, table = gyro.intervals_of(*gyro.segments_of(self.readings, times), -self.state[4:7])
        self.state = np.append(compose(self.state[:4].tolist(), turns[1].tolist()), self.state[4:])
        matrix, drift = np.eye(6), self.rate_noise**2 * dt
        matrix[:3, :3] = to_matrix(turns[1]).T
        matrix[:3, 3:] = table[1, gyro.BY_BIAS : gyro.DURATION].reshape(3, 3).T
        turning = table.item(1, gyro.VARIANCE) + self.walk * dt + drift * dt**2 / 3
        return matrix, turning * _ANGLES + drift * dt / 2 * _MIXED + drift * _RATES


class GyroTracker(VectorTracker):
    process: GyroProcess
    settings = "sigma, gyro_noise, and the gyro's scale and axes"

    def __init__(self, estimate: GyroEstimate, raw: bytes, rate_noise: float, monitor: Any) -> None:
        state, handover = (
            np.append(estimate.attitude.as_quat(), -estimate.gyro_bias),
            handover_of(estimate),
        )
        start = GaussianState(estimate.time, state, STEADY, estimate.covariance * _AS_RATES)
        super().__init__(start, GyroProcess(start, rate_noise, handover.extra), handover, monitor)
        self.process.remember(raw)

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        if epoch.raw:
            self.process.remember(epoch.raw)
        return super().take(epoch, verdicts)

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        if held:
            self.process.remember(raw_rows(held))
        return super().advance(t)

    def revise(self, estimate: GyroEstimate) -> bool:
        handover = handover_of(estimate)
        self.adaptation.floor, self.process.walk = handover.floor, handover.extra
        return False

    def snapshot(self) -> Snapshot:
        """Return the state with the newest reading's rate, its noise and its change since."""
        found, (before, last) = super().snapshot(), self.process.readings[-2:]
        state, step = found.state[:7].copy(), last[0] - before[0]
        state[4:] += last[1:]
        change = math.dist(last[1:], before[1:]) * (self.time - last[0]) / step
        covariance = found.covariance + (self.process.walk / step + change**2 / 3) * _RATES
        return found._replace(state=state, covariance=covariance, gyro_bias=-found.state[4:7])

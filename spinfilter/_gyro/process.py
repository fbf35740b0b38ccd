"""The process model in which a gyro carries the attitude.

The state is the quaternion and the negative of the bias, so its errors are a filter's δθ and δω.
"""

import math

import numpy as np

from .._adaptive.process import GaussianState, Process
from .._dynamics.gyro_integration import BY_BIAS, VARIANCE, intervals_of, segments_of
from .._math.geometry import compose, quaternion_at, rotate_back, unit_vector
from .._math.jit import kernel
from .._math.matrices import identity, zeros
from .._math.types import Array
from .readings import (
    BRIDGED,
    HISTORY,
    RECENT,
    missed_variances,
    unpacked,
    unseen_motion,
    usual_step,
)


class GyroProcess(Process):
    """`rate_noise` is the random walk of the bias, and `walk` that of the attitude, in rad²/s."""

    def __init__(self, start: GaussianState, rate_noise: float, walk: float) -> None:
        super().__init__(start, rate_noise, 0.0)
        self.walk, self._time, self._readings = walk, start.time, np.zeros((0, 4))
        self._step, self._missed_rate = 0.0, 0.0  # the readings' usual step, and a sigma in a gap

    def remember(self, raw: bytes) -> None:
        """Take in packed readings that are later than all so far."""
        self._readings = np.concatenate((self._readings[-RECENT:], unpacked(raw)))

    def newest_rate(self) -> tuple[list[float], float]:
        """Return the newest reading, and the variance of its noise and of its change since."""
        (earlier, *before), (time, *rate) = self._readings[-2:].tolist()
        change = math.dist(rate, before) * (self._time - time) / (time - earlier)
        return rate, self.walk / (time - earlier) + (self._missed_rate**2 or change**2 / 3)

    def propagate(self, covariance: Array, dt: float, noise: Array | None) -> tuple[Array, Array]:
        start, self._time = self._time, self._time + dt
        readings, missed = self._across_gaps(start)
        self.state, matrix, noise = _transition(
            self.state, readings, start, dt, missed + self.walk * dt, self.rate_noise**2 * dt
        )
        return matrix, noise

    def _across_gaps(self, start: float) -> tuple[Array, float]:
        """Return the readings to integrate from a time until now, and the variance of any gaps."""
        readings, times, self._missed_rate = self._readings, self._readings[:, 0], 0.0
        before = times.item(max(int(times.searchsorted(start, "right")) - 1, 0))
        if self._time - before <= BRIDGED * self._step:
            return readings, 0.0
        self._step = step = usual_step(times[-HISTORY:])
        missed = missed_variances(readings, step, np.array([start, self._time])).item()
        self._missed_rate = float(unseen_motion(readings, len(times) - 1, step, self._time)[1])
        if self._missed_rate:  # hold the last rate, where a polynomial would run away
            held = np.append(self._time, readings[-1, 1:])
            readings = np.vstack([readings[-1:] if before == times[-1] else readings, held])
        return readings, missed


@kernel
def _transition(
    state: Array, readings: Array, start: float, dt: float, turning: float, drift: float
) -> tuple[Array, Array, Array]:
    """Return the state after a step, F and Q, given the variances of the turn and of the bias."""
    times, bias, after = np.empty(2), np.empty(3), state.copy()
    times[0], times[1] = start, start + dt
    bias[0], bias[1], bias[2] = -state[4], -state[5], -state[6]
    segments, ends = segments_of(readings, times)
    turns, table = intervals_of(segments, ends, bias)
    turn, matrix, noise = quaternion_at(turns, 1), identity(6), zeros(6, 6)
    after[0], after[1], after[2], after[3] = compose((state[0], state[1], state[2], state[3]), turn)
    for k in range(3):
        matrix[0, k], matrix[1, k], matrix[2, k] = rotate_back(turn, unit_vector(k))
        for i in range(3):
            matrix[i, 3 + k] = table[1, BY_BIAS + 3 * k + i]
        noise[k, k], noise[3 + k, 3 + k] = table[1, VARIANCE] + turning + drift * dt**2 / 3, drift
        noise[k, 3 + k] = noise[3 + k, k] = drift * dt / 2
    return after, matrix, noise

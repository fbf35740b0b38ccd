"""The filter in which a gyro carries the attitude. Its errors are δθ, and δω for the bias's."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._adaptive.process import GaussianState, Process
from .._data.epochs import Epoch
from .._data.records import Snapshot
from .._data.screening import SAME_SENSOR
from .._dynamics import gyro_integration as gyro
from .._dynamics.dynamics import STEADY
from .._loop.backend import Update
from .._loop.vector_tracker import VectorTracker
from .._math.geometry import compose
from .._math.rotations import is_within, to_matrix
from .._math.types import Array, Vector
from .._window.handover import LINEAR_SIGMA, handover_of
from .estimate import GyroEstimate, Tuning
from .readings import (
    BRIDGED,
    HISTORY,
    RECENT,
    GyroScreen,
    missed_variances,
    unpacked,
    unseen_motion,
    usual_step,
)
from .search import PLAUSIBLE_BIAS

_AS_RATES = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # a greater bias is a lesser rate
_ANGLES, _MIXED, _RATES = (
    np.kron(each, np.eye(3)) for each in ([[1, 0], [0, 0]], [[0, 1], [1, 0]], [[0, 0], [0, 1]])
)


def _wary_of_the_prior(covariance: Array, bias_sigma: float) -> Array:
    """Return a start's covariance with the error that a bias at the edge of its prior would add.

    A short window cannot test `bias_sigma`. Where the wider start is still linear, it costs little.
    """
    pull = covariance[:, 3:] * (PLAUSIBLE_BIAS / bias_sigma)
    wider = covariance + pull @ pull.T
    return np.asarray(wider if is_within(wider, LINEAR_SIGMA) else covariance)


class GyroProcess(Process):
    """The state is the quaternion and the negative of the bias. `rate_noise` is the bias's walk."""

    def __init__(self, start: GaussianState, rate_noise: float, walk: float) -> None:
        super().__init__(start, rate_noise, 0.0)
        self.time, self.walk, self.readings = start.time, walk, np.zeros((0, 4))
        self.step, self.missed_rate = 0.0, 0.0  # the readings' usual step, and a sigma in a gap

    def remember(self, raw: bytes) -> None:
        """Take in packed readings that are later than all so far."""
        self.readings = np.concatenate((self.readings[-RECENT:], unpacked(raw)))

    def propagate(self, covariance: Array, dt: float, noise: Array | None) -> tuple[Array, Array]:
        times, self.time = np.array([self.time, self.time + dt]), self.time + dt
        readings, missed = self._across_gaps(times)
        turns, table = gyro.intervals_of(*gyro.segments_of(readings, times), -self.state[4:7])
        self.state = np.append(compose(self.state[:4].tolist(), turns[1].tolist()), self.state[4:])
        matrix, drift = np.eye(6), self.rate_noise**2 * dt
        matrix[:3, :3] = to_matrix(turns[1]).T
        matrix[:3, 3:] = table[1, gyro.BY_BIAS : gyro.DURATION].reshape(3, 3).T
        turning = table.item(1, gyro.VARIANCE) + missed + self.walk * dt + drift * dt**2 / 3
        return matrix, turning * _ANGLES + drift * dt / 2 * _MIXED + drift * _RATES

    def _across_gaps(self, times: Array) -> tuple[Array, float]:
        """Return the readings to integrate between two times, and the variance that gaps add."""
        readings, stamps, self.missed_rate = self.readings, self.readings[:, 0], 0.0
        before = stamps.item(max(stamps.searchsorted(times.item(0), "right") - 1, 0))
        if self.time - before <= BRIDGED * self.step:
            return readings, 0.0
        self.step = usual_step(stamps[-HISTORY:])
        missed = missed_variances(readings, self.step, times).item()
        self.missed_rate = float(
            unseen_motion(readings, len(readings) - 1, self.step, self.time)[1]
        )
        if self.missed_rate:  # hold the last rate, where a polynomial would run away
            held = np.append(self.time, readings[-1, 1:])
            readings = np.vstack([readings[-1:] if before == stamps[-1] else readings, held])
        return readings, missed


class GyroTracker(VectorTracker):
    process: GyroProcess
    settings = "sigma, gyro_noise, and the gyro's scale and axes"

    def __init__(
        self,
        estimate: GyroEstimate,
        raw: bytes,
        rate_noise: float,
        monitor: Any,
        screen: GyroScreen,
    ) -> None:
        state, handover = (
            np.append(estimate.attitude.as_quat(), -estimate.gyro_bias),
            handover_of(estimate),
        )
        self._tuning: Tuning = handover.extra
        covariance = _wary_of_the_prior(estimate.covariance, self._tuning.bias_sigma)
        start = GaussianState(estimate.time, state, STEADY, covariance * _AS_RATES)
        super().__init__(
            start, GyroProcess(start, rate_noise, self._tuning.walk), handover, monitor
        )
        self.process.remember(raw)
        self._screen = screen  # the loop's own, which has seen every reading taken so far
        self._used: list[tuple[float, Vector]] = []  # the times and references of the last interval

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        if epoch.raw:
            self.process.remember(epoch.raw)
        return super().take(epoch, verdicts)

    def _observe(
        self, body: Any, reference: Any, sigma: Any, projections: Any, is_repeat: bool
    ) -> float:
        """Return a vector's variance, or 0. One with the last one's error can only raise doubt."""
        if interval := self._tuning.interval:
            self._used = [used for used in self._used if self.time - used[0] < interval]
            for time, earlier in self._used:
                if time < self.time and math.dist(earlier, reference) < SAME_SENSOR:
                    found = self.adaptation.innovations(
                        self.mekf.P, body, reference, sigma, None, None
                    )[0]
                    self.adaptation.admits(found)
                    return found.noise.item(0) * (found.nis <= self._cusum.thresholds.limits(2)[1])
            self._used.append((self.time, reference))
        return super()._observe(body, reference, sigma, projections, is_repeat)

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        if held:
            screen = copy.deepcopy(self._screen)
            self.process.remember(b"".join([screen.screened(e.time, e.raw)[0] for e in held]))
        return super().advance(t)

    def revise(self, estimate: GyroEstimate) -> bool:
        handover, earlier = handover_of(estimate), self._tuning.bias_sigma
        self._tuning = handover.extra._replace(bias_sigma=earlier)
        self.adaptation.floor, self.process.walk = handover.floor, self._tuning.walk
        # A prior that was far too narrow has misled this filter, and the window is free of it.
        return bool(handover.extra.bias_sigma > 2 * earlier)

    def snapshot(self) -> Snapshot:
        """Return the state with the newest reading's rate, its noise and its change since."""
        found, (before, last) = super().snapshot(), self.process.readings[-2:]
        state, step = found.state[:7].copy(), last[0] - before[0]
        state[4:] += last[1:]
        change = math.dist(last[1:], before[1:]) * (self.time - last[0]) / step
        variance = self.process.walk / step + (self.process.missed_rate**2 or change**2 / 3)
        covariance = found.covariance + variance * _RATES
        return found._replace(state=state, covariance=covariance, gyro_bias=-found.state[4:7])

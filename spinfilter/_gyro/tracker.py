"""The vector loop's filter and monitor, with a gyro in place of the dynamics."""

import copy
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._adaptive.process import GaussianState
from .._data.epochs import Epoch
from .._data.records import Snapshot
from .._data.screening import SAME_SENSOR
from .._dynamics.dynamics import STEADY
from .._loop.backend import Update
from .._loop.vector_tracker import VectorTracker
from .._math.rotations import is_within
from .._math.types import Array, Vector
from .._window.handover import LINEAR_SIGMA, handover_of
from .estimate import GyroEstimate, Tuning
from .process import GyroProcess
from .readings import GyroScreen
from .search import PLAUSIBLE_BIAS

_AS_RATES = np.kron([[1, -1], [-1, 1]], np.ones((3, 3)))  # a greater bias is a lesser rate
_RATES = np.diag([0.0, 0.0, 0.0, 1.0, 1.0, 1.0])


class GyroTracker(VectorTracker):
    process: GyroProcess
    settings = "sigma, gyro_noise, and the gyro's scale and axes"

    def __init__(
        self, estimate: GyroEstimate, rate_noise: float, monitor: Any, screen: GyroScreen
    ) -> None:
        handover = handover_of(estimate)
        self._tuning: Tuning = handover.extra
        state = np.append(estimate.attitude.as_quat(), -estimate.gyro_bias)
        covariance = _with_prior_error(estimate.covariance, self._tuning.bias_sigma)
        start = GaussianState(estimate.time, state, STEADY, covariance * _AS_RATES)
        process = GyroProcess(start, rate_noise, self._tuning.walk)
        super().__init__(start, process, handover, monitor)
        self._screen = screen  # the loop's own, which has seen every reading taken so far
        self._used: list[tuple[float, Vector]] = []  # the times and references of the last interval

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        if epoch.raw:
            self.process.remember(epoch.raw)
        return super().take(epoch, verdicts)

    def _observe(
        self, body: Any, reference: Any, sigma: Any, projections: Any, is_repeat: bool
    ) -> float:
        """Return a vector's variance, or 0 if it fails the gate.

        One that comes so soon as to repeat its sensor's last error can only raise doubt.
        """
        if interval := self._tuning.interval:
            self._used = [used for used in self._used if self.time - used[0] < interval]
            for time, earlier in self._used:
                if time < self.time and math.dist(earlier, reference) < SAME_SENSOR:
                    found = self.adaptation.of_vector(self.mekf.P, body, reference, sigma)
                    self.adaptation.admits(found)
                    passes = found.nis <= self._cusum.thresholds.limits(2)[1]
                    return float(found.noise.item(0)) if passes else 0.0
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
        """Return the state with the body rate that the newest reading gives, and the bias."""
        rate, variance = self.process.newest_rate()
        found = self.adaptation.snapshot(self.mekf.P + variance * _RATES)
        state = found.state[:7].copy()
        state[4:] += rate
        return found._replace(state=state, gyro_bias=-found.state[4:7])


def _with_prior_error(covariance: Array, bias_sigma: float) -> Array:
    """Return a start's covariance with the error that a bias at the edge of its prior would add.

    A short window cannot test `bias_sigma`. Where the wider start is still linear, it costs little.
    """
    pull = covariance[:, 3:] * (PLAUSIBLE_BIAS / bias_sigma)
    wider = covariance + pull @ pull.T
    return np.asarray(wider if is_within(wider, LINEAR_SIGMA) else covariance)

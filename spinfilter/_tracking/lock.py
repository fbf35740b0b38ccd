"""One unbroken spell of tracking: a filter, its monitor, and the noise that they assume."""

import copy
import math
from collections import deque

from .._base.checks import Sample
from .._base.errors import LimitError
from .._base.rotations import widest_sigma
from .._base.tables import Row, direction_row
from .._base.types import Array, Vector
from .._fitting.noise import Noise
from .._kernels.measurement import VARIANCE, VECTOR
from .._kernels.stepping import weigh
from .innovations import NoiseLevel, Persistence
from .navigation import Belief, ErrorFilter, Navigation, with_torque
from .page_test import Grading, PageTest
from .records import Snapshot

MOST_SIGMA = math.radians(20)  # past this the next update may fall on the wrong turn
_TIMES_KEPT = 1000


class Lock:
    def __init__(
        self, start: Belief, rate_noise: float, torque_sigma: float, grading: Grading, noise: Noise
    ) -> None:
        self.time, self.noise, self.kalman = start.time, noise, ErrorFilter(6, 2)
        self.navigation = Navigation(
            self.kalman, with_torque(start, torque_sigma), rate_noise, torque_sigma
        )
        self.monitor = PageTest(grading.for_correlation(noise.inflation or 1.0))
        self.floor: Array | None = None  # the attitude covariance that systematic errors leave
        self.residual = self.residual_sigma = math.nan  # of the newest sample
        self._level, self._persistence = NoiseLevel(noise), Persistence()
        self._inflation = noise.scale / noise.scatter  # correlated samples each tell less
        self._times: deque[float] = deque(maxlen=_TIMES_KEPT)

    @property
    def onset(self) -> float:
        """When the misfit began that the monitor has declared."""
        return self._times[-min(self.monitor.since_onset, len(self._times))]

    def belief(self) -> Belief:
        return Belief(self.time, self.navigation.state, self.navigation.dynamics, self.kalman.P)

    def snapshot(self) -> Snapshot:
        """Systematic errors widen the covariance that is reported, and leave the gain alone: a
        lagging filter also has correlated innovations, and would only lag more."""
        widening = max(self._persistence.factor / self._inflation, 1.0)
        return Snapshot(
            self.navigation.state,
            self.kalman.P,
            self.residual,
            self.residual_sigma,
            widening,
            self.monitor.doubted,
            self.floor,
        )

    def advance(self, t: float) -> bool:
        """Predict to `t`. False if the attitude is then too uncertain to go on."""
        if not (dt := t - self.time):
            return True
        # Long gaps are judged before they are integrated, which could take seconds.
        if dt > 1e12 or (self.navigation.rate_noise * dt) ** 2 * dt / 3 > MOST_SIGMA**2:
            return False
        try:
            self.navigation.propagate(self.kalman, dt)
        except LimitError:
            return False
        self.time = t
        return (
            self._attitude_variance() <= MOST_SIGMA**2 or widest_sigma(self.kalman.P) <= MOST_SIGMA
        )

    def observe(self, sample: Sample, repeated: bool = False) -> float:
        """Gate a vector and update. Returns the variance that it was given, or 0 if left out.

        A `repeated` reading that fails the gate is the sensor's fault, and no evidence.
        """
        variance = self._level.scale * (sample.sigma or 1.0) ** 2
        row = direction_row(sample.body, sample.reference, variance)
        found = self._update(row, sample.reference, repeated)
        if found is None:
            return 0.0
        self._level.learn(found[0] / 2)
        self._persistence.learn(found[1])
        return variance * self._inflation

    def observe_projection(self, row: Row) -> float:
        x, y, z = row[VECTOR : VECTOR + 3]
        length = math.hypot(x, y, z)
        found = self._update(row, (x / length, y / length, z / length), False)
        return 0.0 if found is None else row[VARIANCE] * self._inflation

    def coasting(self) -> "Lock":
        """A copy that may be advanced, but not given samples."""
        other = copy.copy(self)
        # filterpy replaces its arrays, and never writes in them.
        other.kalman, other.navigation = copy.copy(self.kalman), copy.copy(self.navigation)
        other.residual = other.residual_sigma = math.nan
        return other

    def _update(self, row: Row, sensor: Vector, repeated: bool) -> tuple[float, Row] | None:
        kalman = self.kalman
        misfit, jacobian, noise, square, self.residual, self.residual_sigma, vector = weigh(
            row, self.navigation.state, kalman.P
        )
        if repeated and square > self.monitor.grading.limits(len(misfit))[1]:
            return None
        self._times.append(self.time)
        if not self.monitor.weigh(square, len(misfit), sensor):
            return None
        if self._inflation != 1:
            noise *= self._inflation
        self.navigation.correct(kalman, misfit, jacobian, noise)
        return square, vector

    def _attitude_variance(self) -> float:
        covariance = self.kalman.P
        return float(covariance.item(0, 0) + covariance.item(1, 1) + covariance.item(2, 2))

"""One unbroken spell of tracking: an MEKF, its monitor, and the noise that they assume."""

import copy
import math
from collections import deque

import numpy as np

from .._base.checks import Sample
from .._base.errors import LimitError
from .._base.rotations import widest_sigma
from .._fitting.noise import Noise
from .innovations import NoiseLevel, Persistence
from .mekf import SpinMEKF
from .monitor import DivergenceMonitor

MOST_SIGMA = math.radians(20)  # past this the next update may fall on the wrong turn
_TIMES_KEPT = 1000
_IDENTITY_2 = np.eye(2)


class Lock:
    def __init__(self, mekf: SpinMEKF, monitor: DivergenceMonitor, noise: Noise) -> None:
        self.mekf, self.monitor, self.time = mekf, copy.deepcopy(monitor), mekf.time
        self.monitor.reset()
        self.monitor._allow_for_correlation(noise.inflation or 1.0)
        self._level = NoiseLevel(noise)
        self._persistence = Persistence()
        self._inflation = noise.scale / noise.scatter  # correlated samples each tell less
        self._times: deque[float] = deque(maxlen=_TIMES_KEPT)
        self.residual = self.residual_sigma = math.nan  # of the newest sample

    @property
    def onset(self) -> float:
        """When the misfit began that the monitor has declared."""
        return self._times[-min(self.monitor.since_onset, len(self._times))]

    @property
    def widening(self) -> float:
        """What the reported covariance is multiplied by, for correlation found since the start.

        The gain is left alone: a lagging filter also has correlated innovations, and would only
        lag more.
        """
        return max(self._persistence.factor / self._inflation, 1.0)

    def advance(self, t: float) -> bool:
        """Predict to `t`. False if the attitude is then too uncertain to go on."""
        mekf, dt = self.mekf, t - self.time
        if not dt:
            return True
        # Long gaps are judged before they are integrated, which could take minutes.
        if dt > 1e12 or (mekf._rate_noise * dt) ** 2 * dt / 3 > MOST_SIGMA**2:
            return False
        if math.hypot(*mekf._rate) * dt > 100:
            along = np.array(mekf._rate) / math.hypot(*mekf._rate)
            if along @ mekf.P[3:, 3:] @ along * dt * dt > (4 * MOST_SIGMA) ** 2:
                return False
        try:
            mekf._propagate(dt)
        except LimitError:
            return False
        self.time, covariance = t, mekf.P
        trace = covariance.item(0) + covariance.item(7) + covariance.item(14)
        return trace <= MOST_SIGMA**2 or widest_sigma(covariance) <= MOST_SIGMA

    def observe(self, sample: Sample) -> float | None:
        """Gate a sample and update. Returns the variance that it was given, or None if wild."""
        mekf = self.mekf
        (first, second), rows = mekf._misfit(sample)
        jacobian = np.array(rows).reshape(2, 6)
        (a, b), (_, c) = jacobian.dot(mekf.P).dot(jacobian.T).tolist()
        variance = self._level.scale * (sample.sigma or 1.0) ** 2
        a, c = a + variance, c + variance
        determinant = max(a * c - b * b, variance * variance)
        square = (c * first * first - 2 * b * first * second + a * second * second) / determinant
        self.residual, self.residual_sigma = math.hypot(first, second), math.sqrt((a + c) / 2)
        self._times.append(self.time)
        if not self.monitor._weigh(square, 2, sample.reference):
            return None
        variance *= self._inflation
        mekf._correct(np.array((first, second)), jacobian, _IDENTITY_2 * variance)
        self._level.learn(square / 2)
        # The rows hold -v, then u: the axes of the two components.
        along_u, along_v = first / self.residual_sigma, -second / self.residual_sigma
        x, y, z = (along_u * rows[6 + i] + along_v * rows[i] for i in range(3))
        self._persistence.learn((x, y, z), mekf._quaternion)
        return variance

    def coasting(self) -> "Lock":
        """A copy that may be advanced, but not given samples."""
        other = copy.copy(self)
        other.mekf = copy.copy(self.mekf)  # filterpy replaces its arrays, and never writes in them
        other.residual = other.residual_sigma = math.nan
        return other

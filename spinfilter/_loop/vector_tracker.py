"""A lock on calibrated vectors: a filter, its monitor, and the noise that they assume."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from .._data.checks import Sample
from .._data.cusum import Grading, PageTest
from .._data.epochs import Epoch
from .._data.errors import LimitError
from .._data.measurement import VARIANCE, VECTOR
from .._data.records import Snapshot
from .._data.screening import HELD, REPEAT
from .._data.tables import Row, direction_row
from .._dynamics.torque_onset import OnsetTest, RaisedTorque
from .._dynamics.transition import weigh
from .._math.rotations import IDENTITY, is_within, widest_sigma
from .._math.types import Array, Vector
from .._window.conclude import Solution
from .._window.estimate import SpinEstimate
from .._window.innovations import NoiseLevel, Persistence
from .._window.noise import Noise
from .._window.options import Options
from .._window.process import Belief, ErrorFilter, Navigation, belief_of, with_torque
from .._window.systematic import systematic_floor
from .._window.unknown_inertia import unseen_nutation
from .backend import LINEAR_SIGMA, MISFIT, MOST_SIGMA, Lock, Loss, Taken

_TIMES_KEPT = 1000


class Tuning(NamedTuple):
    rate_noise: float
    grading: Grading
    torque_sigma: float = 0.0
    raised: RaisedTorque = RaisedTorque()  # by the latest torque that was beyond that

    def torque_at(self, t: float) -> float:
        return self.raised.at(t, self.torque_sigma)


class Revision(NamedTuple):
    floor: Array | None


class VectorLock(Lock):
    settings = "sigma, rate_noise, torque_sigma and the inertia"  # that a misfit may be due to

    def __init__(
        self, kalman: ErrorFilter, navigation: Navigation, t: float, grading: Grading, noise: Noise
    ) -> None:
        self.time = self.began = t
        self.kalman, self.navigation, self.noise = kalman, navigation, noise
        self.greatest_torque = navigation.torque_sigma
        self.monitor = PageTest(grading.for_correlation(noise.inflation or 1.0))
        self.floor: Array | None = None  # the attitude covariance that systematic errors leave
        self.residual = self.residual_sigma = math.nan  # of the newest sample
        self._level, self._persistence = NoiseLevel(noise), Persistence()
        self._inflation = noise.scale / noise.scatter  # correlated samples each tell less
        self._times: deque[float] = deque(maxlen=_TIMES_KEPT)

    @property
    def doubted(self) -> bool:
        return self.monitor.doubted

    def belief(self) -> Belief:
        return Belief(self.time, self.navigation.state, self.navigation.dynamics, self.kalman.P)

    def snapshot(self) -> Snapshot:
        """Systematic errors widen the covariance that is reported, and leave the gain alone: a
        lagging filter also has correlated innovations, and would only lag more."""
        return Snapshot(
            self.navigation.state,
            self.kalman.P,
            self.residual,
            self.residual_sigma,
            self._widening,
            self.monitor.doubted,
            self.floor,
        )

    def revise(self, revision: Revision) -> None:
        self.floor = revision.floor

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Taken | None:
        if not self.advance(epoch.time):
            return None
        variances = [0.0] * (len(verdicts) + len(epoch.projections))
        samples, rows, frozen, offered = [], [], 0, len(epoch.projections)
        for i, verdict in enumerate(verdicts):
            if verdict < HELD:
                variances[i] = self.observe(epoch.samples[i], verdict == REPEAT)
                if variances[i]:
                    samples.append(epoch.samples[i])
                elif verdict == REPEAT:
                    frozen += 1
                offered += 1
        for i, row in enumerate(epoch.projections, len(verdicts)):
            variances[i] = self.observe_projection(row)
            rows += [row] * bool(variances[i])
        monitor, offered = self.monitor, offered - frozen
        if monitor.diverged:
            self._diverge()
        if (used := len(samples) + len(rows)) < len(variances):
            epoch = Epoch(epoch.time, samples, rows, epoch.raw)
        return Taken(epoch, monitor.misfit_run >= offered, variances, offered - used, frozen)

    def advance(self, t: float) -> bool:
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
        return is_within(self.kalman.P, MOST_SIGMA)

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
        self._learn(found[1])
        return variance * self._inflation

    def observe_projection(self, row: Row) -> float:
        x, y, z = row[VECTOR : VECTOR + 3]
        length = math.hypot(x, y, z)
        found = self._update(row, (x / length, y / length, z / length), False)
        return 0.0 if found is None else row[VARIANCE] * self._inflation

    def coasting(self) -> Self:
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

    def _learn(self, misfit: Row) -> None:
        self._persistence.learn(misfit)

    def _diverge(self) -> None:
        onset = self._times[-min(self.monitor.since_onset, len(self._times))]
        self.loss = Loss(f"{MISFIT} If this recurs, check {self.settings}.", onset)

    @property
    def _widening(self) -> float:
        return max(self._persistence.factor / self._inflation, 1.0)


class SpinLock(VectorLock):
    """Under the dynamics of a spin or a rigid body."""

    origin: Solution

    def __init__(self, solution: Solution, options: Options, tuning: Tuning) -> None:
        self.raised, kalman = tuning.raised, ErrorFilter(6, 2)
        self._usual_torque = max(tuning.torque_sigma, solution.dipole_torque)
        torque_sigma = tuning.raised.at(solution.estimate.time, self._usual_torque)
        start = with_torque(belief_of(solution.estimate, options.dynamics), torque_sigma)
        navigation = Navigation(kalman, start, tuning.rate_noise, torque_sigma)
        super().__init__(kalman, navigation, start.time, tuning.grading, solution.noise)
        self.origin, self.floor = solution, systematic_floor(solution)
        if options.estimates_inertia and not start.dynamics.rigid:
            self.floor = allowing_nutation(self.floor, solution)
        self._onsets = OnsetTest(start.time, solution.noise.inflation or 1.0)

    def _learn(self, misfit: Row) -> None:
        self._persistence.learn(misfit)
        if self._onsets.weigh(self.time, (misfit[3], misfit[4], misfit[5])):
            self._follow_a_torque()
        elif self.navigation.torque_sigma > self._usual_torque:
            self.navigation.torque_sigma = self.raised.at(self.time, self._usual_torque)

    def _diverge(self) -> None:
        super()._diverge()
        if self._onsets.is_likely:
            self._follow_a_torque()

    def _follow_a_torque(self) -> None:
        """Allow for it from now on, and for what it has done."""
        if not self._usual_torque:
            return
        navigation, angle, added = self.navigation, self.residual, np.zeros(len(self.kalman.P))
        torque = self._onsets.torque(angle)
        added[:3], added[3:6], added[-3:] = angle, 2 * angle / self._onsets.span, torque
        self.kalman.P = self.kalman.P + np.diag(added**2)
        navigation.torque_sigma = math.hypot(navigation.torque_sigma, torque)
        self.raised = RaisedTorque(self.time, navigation.torque_sigma)
        self.greatest_torque = max(self.greatest_torque, navigation.torque_sigma)


def allowing_nutation(floor: Array | None, solution: Solution) -> Array:
    """A floor, with any nutation that the solution's samples were too few to show."""
    assert solution.search is not None
    unseen = IDENTITY * unseen_nutation(solution.search.used, solution.noise)
    return unseen if floor is None else floor + unseen


def is_linear(estimate: SpinEstimate) -> bool:
    """Return whether a filter can start from it: its error's second order is within the noise."""
    linear = max(LINEAR_SIGMA, math.sqrt(2 * estimate.residual_sigma))
    return widest_sigma(estimate.covariance) <= linear

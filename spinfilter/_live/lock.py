"""One lock on raw telemetry: the filter, its sensors and logs, and its test for divergence."""

import copy
import math
from collections import defaultdict
from typing import Self

import numpy as np

from .._base.types import Array
from .._environment.orbit import Orbit
from .._estimators.model_filter import ModelFilter
from .._model.environment import Environment
from .._model.sensor import Readings
from .._tracking.page_test import Grading, PageTest
from .._tracking.records import Snapshot
from .samples import Equipment, RawSample
from .window import WindowFit

_LONGEST_STEP = 20.0  # seconds, as between the nodes of a fit


class TelemetryLock:
    def __init__(self, start: WindowFit, equipment: Equipment, orbit: Orbit, grading: Grading):
        assert start.fit is not None
        arc = start.fit.arc
        self.mekf, self.reason = ModelFilter(arc, start.fit.posterior), start.reason
        self._environment, self._grading = Environment(orbit, start.clock), grading
        self._sensors = {each.sensor.name: each.sensor for each in arc.readings}
        self._actuators = arc.motion.logged
        self._logs = {name: each.value_at(self.mekf.time) for name, each in self._actuators.items()}
        idle = {name for name, each in self._actuators.items() if not each.is_known(*arc.span)}
        untried = {*equipment.wheels, *equipment.torquers} - self._actuators.keys() | idle
        self._untried = untried - start.ignored
        self._tests: dict[str, PageTest] = defaultdict(self._new_test)
        self._surroundings = self._surroundings_at(self.mekf.time)
        self._residual, self.fitted_until, self.onset = math.nan, arc.span[1], arc.span[1]
        self.newcomer: str | None = None  # an actuator at work that the fit has not seen

    @property
    def has_diverged(self) -> bool:
        return any(each.diverged for each in self._tests.values())

    @property
    def attitude_variance(self) -> float:
        return float(self.mekf.P[:3, :3].trace())

    def snapshot(self) -> Snapshot:
        doubted = any(each.doubted for each in self._tests.values())
        state, covariance = self.mekf.state.copy(), self.mekf.P[:6, :6].copy()
        return Snapshot(state, covariance, self._residual, math.nan, doubted=doubted)

    def predicted(self, t: float) -> Self:
        other = copy.copy(self)
        other.mekf = self.mekf.copy()
        other.advance(RawSample(t, {}))
        return other

    def advance(self, sample: RawSample) -> None:
        """In steps over which the surroundings change evenly."""
        start, logs = self.mekf.time, {}
        for name, actuator in self._actuators.items():
            value = sample.values[name].item() if name in sample.values else self._logs[name]
            logs[name] = actuator.log_over(sample.t - start, self._logs[name], value)
        for t in np.linspace(start, sample.t, 2 + int((sample.t - start) // _LONGEST_STEP))[1:]:
            ends, elapsed = (
                np.vstack([self._surroundings, self._surroundings_at(t)]),
                self.mekf.time - start,
            )
            now = {name: np.array([v + rate * elapsed, rate]) for name, (v, rate) in logs.items()}
            self.mekf.advance(float(t), ends, now)
            self._surroundings = ends[1:]
            if not self.attitude_variance < math.pi**2:
                break
        self._logs = self._logs | {n: sample.values[n].item() for n in logs if n in sample.values}

    def take(self, sample: RawSample) -> None:
        self.advance(sample)
        if sample.t <= self.fitted_until:
            return  # the fit has used these readings
        self.newcomer = next((n for n in self._untried if sample.values.get(n, 0)), self.newcomer)
        t, own = np.array([sample.t]), (n for n in self._sensors if n in sample.values)
        readings = (
            self._sensors[name].read_more(
                t, sample.values[name][None], self._environment, self._logs
            )
            for name in own
        )
        self._residual = self.mekf.observe([each for each in readings if len(each)], self._weigh)
        if not any(each.doubted for each in self._tests.values()):
            self.onset = sample.t

    def _weigh(self, readings: Readings, square: float) -> bool:
        """A shadow on a photodiode is no divergence, so only the vectors are monitored."""
        freedom = readings.values.shape[1]
        if readings.sensor.is_vector:
            return self._tests[readings.sensor.name].weigh(square, freedom, None)
        return square < self._grading.limits(freedom)[1]

    def _new_test(self) -> PageTest:
        return PageTest(self._grading)

    def _surroundings_at(self, t: float) -> Array:
        return self._environment.surroundings(np.array([t]))

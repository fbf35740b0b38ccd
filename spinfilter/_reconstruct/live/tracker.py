"""One lock on raw telemetry: the filter, its sensors and logs, and its test for divergence."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._batch.arc import Arc
from ..._batch.model_filter import ModelFilter
from ..._batch.priors.entries import CalibrationPrior
from ..._batch.priors.translation import Fitted
from ..._data.epochs import Epoch
from ..._data.records import FilterState, Snapshot
from ..._loop.backend import MAX_SIGMA, MISFIT, Loss, Tracker, Update
from ..._math.rotations import is_within
from ..._model.environment import Scene
from ..._model.sensor import Readings
from ..._model.torques.torque import SLEW_TIME
from ..._monitor import Cusum, Thresholds
from ..._telemetry.inputs import Covariate
from ..account import Account
from ..candidates import Candidate, is_steady
from ..teaching import with_assumed
from .samples import SensorConfiguration
from .scenes import Scenes

ORBIT_SECONDS = 6000.0
_LONGEST_STEP = 20.0  # seconds, as between the nodes of a fit
_LONGEST_GAP = 86400.0  # seconds, over which no torque is known well enough
_TO_SHOW = 40  # epochs in which an actuator's scale shows
_MIN_SLEW = math.radians(0.08)  # rad/s: a slower one turns by under 5° in a minute
_UNUSUAL = 4.0  # times the median change of rate: noise seldom reaches three
_KNOWN_SLEW = 0.05  # of its rate, as a sigma: 2° in a slew of 40°
_UNKNOWN_SLEW = "The wheels have begun a slew, and a fit must first find the inertia for it."


class TelemetryTracker(Tracker):
    scenes: Scenes
    """The loop's own, which are too large to come from another process."""

    def __init__(
        self,
        fit: Candidate,
        account: Account,
        equipment: SensorConfiguration,
        covariates: Sequence[Covariate],
    ) -> None:
        arc, self.assumed, self._equipment = fit.arc, account.assumptions, equipment
        is_spin = not arc.motion.is_rigid or is_steady(arc)
        self.mekf, self.origin = ModelFilter(arc, fit.posterior, is_spin), Fitted.of([arc])
        self.time = self._onset = self.mekf.time
        # Only a fit refines a spinner's calibration, so it needs more of them.
        self.audit_growth = 2.0 if arc.motion.is_rigid else 1.0
        self._clock = float(self.assumed.clock.at(self.time))
        self._surroundings = arc.surroundings[-1:].copy()
        self._sensors = {each.sensor.name: each.sensor for each in arc.readings}
        self._actuators = arc.motion.logged
        self._logs = {name: each.value_at(self.time) for name, each in self._actuators.items()}
        self._logs |= {each.name: np.asarray(each.values).item(-1) for each in covariates}
        self._applied = self._logs  # as far as the motion has felt them
        self._heard = {name: each.log.t.item(-1) for name, each in self._actuators.items()}
        idle = {name for name, each in self._actuators.items() if not each.is_known(*arc.span)}
        untried = {*equipment.wheels, *equipment.torquers} - self._actuators.keys() | idle
        if (main := account.intake.magnetometer) is not None:
            untried |= {*equipment.covariates} - main.sensor.covariates.keys()
        self._untried = {n: self._logs.get(n, 0.0) for n in untried - self.assumed.left_out.keys()}
        self._least_slew = _least_slew(arc) if arc.motion.logged_wheels else math.inf
        self._grading, self._residual = Thresholds.of(), math.nan
        self._tests = {n: Cusum(self._grading) for n, s in self._sensors.items() if s.is_vector}
        self._last: dict[str, list[float]] = {}  # each vector sensor's reading

    @property
    def doubted(self) -> bool:
        return any(each.doubted for each in self._tests.values())

    @property
    def knowledge(self) -> CalibrationPrior | None:
        return with_assumed(self.origin.knowledge(self.mekf.estimate(), self.time), self.assumed)

    def snapshot(self) -> Snapshot:
        mekf, bias = self.mekf, None
        for each in self._sensors.values():
            bias = each.rate_bias(mekf.values) if bias is None else bias
        covariance = mekf.P[:6, :6].copy()
        return Snapshot(
            mekf.state, covariance, self._residual, math.nan, 1.0, self.doubted, None, bias
        )

    def coasting(self) -> Self:
        other = copy.copy(self)
        other.mekf, other._residual = self.mekf.copy(), math.nan  # noqa: SLF001
        return other

    def audit_span(self, first: list[Epoch]) -> float:
        return ORBIT_SECONDS

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        for epoch in held if self._actuators else ():
            if epoch.raw:
                self._note_logs(epoch.time, self._equipment.rows(epoch.raw)[0, 1:].tolist())
                if self._advanced(epoch.time) is None:
                    return False
        return self._advanced(t) is not None

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        row, columns = self._equipment.rows(epoch.raw)[:, 1:], self._equipment.columns
        numbers = row[0].tolist()
        if self._logs or self._untried:
            self._note_logs(epoch.time, numbers)
        if (scene := self._advanced(epoch.time)) is None:
            return None
        t, readings = np.array([epoch.time]), []
        if self._actuators:
            heard = (n for n in self._heard if not math.isnan(numbers[columns[n].start]))
            self._heard = self._heard | dict.fromkeys(heard, epoch.time)
        if self.mekf.motion.logged_wheels:
            self._watch_for_a_slew(epoch.time)
        for name, sensor in self._sensors.items():
            if math.isnan((own := numbers[columns[name]])[0]):
                continue
            if sensor.is_vector and own == self._last.get(name):
                continue  # it is polled too fast or frozen, or at the least tells nothing new
            self._last[name] = own
            readings.append(sensor.read_more(t, row[:, columns[name]], scene, self._logs))
        readings, accepted = [r for r in readings if len(r)], []

        def is_accepted(own: Readings, square: float) -> bool:
            accepted.append(self._weigh(own, square))
            return accepted[-1]

        self._residual = self.mekf.observe(readings, is_accepted)
        tests = self._tests.values()
        if any(each.diverged for each in tests):
            self.loss = Loss(MISFIT, self._onset)
        elif not self.doubted:
            self._onset = epoch.time
        return Update(epoch, any(each.misfit_run for each in tests), rejected=accepted.count(False))

    def _note_logs(self, t: float, numbers: list[float]) -> None:
        columns = self._equipment.columns
        given = {name: numbers[columns[name].start] for name in (*self._logs, *self._untried)}
        self._logs = self._logs | {n: v for n, v in given.items() if n in self._logs and v == v}
        for name, idle in self._untried.items():
            if given[name] != idle and not math.isnan(given[name]):
                self._pause(f"{name!r} has begun to act, and a fit must first find its scale.", t)

    def _watch_for_a_slew(self, t: float) -> None:
        """A satellite that holds still shows too little of its inertia to keep a filter linear."""
        change, sigma = self.mekf.slew()
        if change > self._least_slew and sigma > _KNOWN_SLEW * change:
            self._pause(_UNKNOWN_SLEW, t)

    def _pause(self, reason: str, t: float) -> None:
        self.loss = Loss(
            reason, t, False, _TO_SHOW, FilterState(self.mekf.time, "", self.snapshot())
        )

    def _advanced(self, t: float) -> Scene | None:
        """In steps over which the surroundings change evenly. None if it is lost on the way."""
        start, whole, mekf, scene = self.time, t - self.time, self.mekf, None
        if whole > _LONGEST_GAP:
            return None
        changes = {name: (self._applied[name], self._logs[name]) for name in self._actuators}
        logs = {n: self._actuators[n].log_over(whole, *each) for n, each in changes.items()}
        missed = sum(
            self._actuators[name].unlogged_over(whole, *each, t - self._heard[name])
            for name, each in changes.items()
        )
        count = 1 + int(whole // _LONGEST_STEP)
        for step in range(1, count + 1):
            then = t if step == count else start + whole * step / count
            if (scene := self.scenes.at(then + self._clock)) is None:
                return None
            if whole:
                ends, elapsed = (
                    np.concatenate([self._surroundings, scene.surroundings]),
                    mekf.time - start,
                )
                now = {name: (value + rate * elapsed, rate) for name, (value, rate) in logs.items()}
                mekf.advance(then, ends, now, missed / count)
                self._surroundings, self._applied = scene.surroundings, self._logs
            if not is_within(mekf.P, MAX_SIGMA):
                return None
        self.time = t
        return scene

    def _weigh(self, readings: Readings, square: float) -> bool:
        """A shadow on a photodiode is no divergence, so only the vectors are monitored."""
        sensor = readings.sensor
        if sensor.is_vector:
            return self._tests[sensor.name].add(square, readings.values.shape[1], None)
        return square < self._grading.limits(readings.values.shape[1])[1]


def _least_slew(arc: Arc) -> float:
    """A change of rate far beyond those of the fit, which a tachometer's noise or a tumble sets."""
    t = arc.edges[:-1]
    earlier = arc.states_at(np.maximum(t - SLEW_TIME, t[0]))
    changes = np.linalg.norm(arc.states[:, 4:] - earlier[:, 4:], axis=1)
    return max(_UNUSUAL * float(np.median(changes)), _MIN_SLEW)

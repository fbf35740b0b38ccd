"""One lock on raw telemetry: the filter, its sensors and logs, and its test for divergence."""

import copy
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..._adaptive.innovations import Jump
from ..._batch.arc import Arc
from ..._batch.model_filter import Innovation, ModelFilter
from ..._batch.priors.entries import CalibrationPrior
from ..._batch.priors.translation import Fitted
from ..._data.epochs import Epoch
from ..._data.records import FilterState, Snapshot
from ..._loop.backend import MAX_SIGMA, MISFIT, Loss, Tracker, Update
from ..._math.rotations import is_within, to_matrix
from ..._model.environment import Scene
from ..._model.sensor import SensorModel
from ..._model.torques.torque import SLEW_TIME
from ..._monitor import Cusum, Thresholds
from ..._telemetry.inputs import Covariate
from ..candidates import Candidate, is_steady
from ..priors import with_assumed
from ..solution import RecordSolution
from .samples import SensorConfiguration
from .scenes import Scenes
from .wheel_log import followed

ORBIT_SECONDS = 6000.0
_MAX_STEP = 20.0  # seconds, as between the nodes of a fit
_MAX_GAP = 86400.0  # seconds, over which no torque is known well enough
_SCALE_EPOCHS = 40  # epochs in which an actuator's scale shows
_MIN_SLEW = math.radians(0.08)  # rad/s: a slower one turns by under 5° in a minute
_UNUSUAL = 4.0  # times the median change of rate: noise seldom reaches three
_KNOWN_SLEW = 0.05  # of its rate, as a sigma: 2° in a slew of 40°
_RECENT = 50  # values of a wheel's log, which show how it bends
_SEEN = 0.05  # of the weight of the best axis: a star tracker has more about its boresight
_NO_JUMP = Jump(0.0, None, 1.0)
_UNKNOWN_SLEW = "The wheels have begun a slew, and a fit must first find the inertia for it."


class TelemetryTracker(Tracker):
    """A `ModelFilter` that goes on from a fit. Its copies share the dicts, so it replaces them."""

    scenes: Scenes
    """The loop's own, which are too large to come from another process."""

    def __init__(
        self,
        fit: Candidate,
        solution: RecordSolution,
        equipment: SensorConfiguration,
        covariates: Sequence[Covariate],
    ) -> None:
        arc, self.assumed, self._equipment = fit.arc, solution.assumptions, equipment
        is_spin = not arc.motion.is_rigid or is_steady(arc)
        self.mekf, self.origin = ModelFilter(arc, fit.posterior, is_spin), Fitted.of([arc])
        self.time = self._sure_at = self._wheels_sure_at = self.mekf.time
        # Only a fit refines a spinner's calibration, so it needs more of them.
        # Fixes are so precise that they show a filter's linearisation, so they need more too.
        is_enough = arc.motion.is_rigid and solution.record.fixes is None
        self.audit_growth = 2.0 if is_enough else 1.0
        self._clock = float(self.assumed.clock.at(self.time))
        self._surroundings = arc.surroundings[-1:].copy()
        self._sensors = {readings.sensor.name: readings.sensor for readings in arc.readings}
        self._actuators = actuators = arc.motion.logged
        self._logs = {name: actuator.value_at(self.time) for name, actuator in actuators.items()}
        self._logs |= {log.name: np.asarray(log.values).item(-1) for log in covariates}
        self._applied = self._logs  # as far as the motion has felt them
        self._logged_at = {name: actuator.log.t.item(-1) for name, actuator in actuators.items()}
        self._wheels = {
            wheel.name: followed(wheel.unit * wheel.log.values[-_RECENT:])[0]
            for wheel in arc.motion.logged_wheels
        }
        idle = {name for name, actuator in actuators.items() if not actuator.is_known(*arc.span)}
        unfitted = {*equipment.wheels, *equipment.torquers} - actuators.keys() | idle
        if (main := solution.prepared.magnetometer) is not None:
            unfitted |= {*equipment.covariates} - main.sensor.covariates.keys()
        self._idle = {n: self._logs.get(n, 0.0) for n in unfitted - self.assumed.left_out.keys()}
        self._min_slew = _min_slew(arc) if self._wheels else math.inf
        self._thresholds, self._residual, self._jump = Thresholds.of(), math.nan, _NO_JUMP
        self._cusums = {n: Cusum(self._thresholds) for n, s in self._sensors.items() if s.is_vector}
        self._last: dict[str, list[float]] = {}  # each vector sensor's reading

    @property
    def knowledge(self) -> CalibrationPrior | None:
        return with_assumed(self.origin.knowledge(self.mekf.estimate(), self.time), self.assumed)

    def snapshot(self) -> Snapshot:
        """Return the present state, with any jump that is suspected."""
        mekf, bias, added = self.mekf, None, None
        for sensor in self._sensors.values():
            bias = sensor.rate_bias(mekf.values) if bias is None else bias
        if jumps := [jump for jump in (self._jump, self._wheel_jump()) if jump.angle]:
            added = np.sum([jump.covariance(to_matrix(mekf.state[:4]).T) for jump in jumps], axis=0)
        is_doubted = bool(jumps) or any(cusum.doubted for cusum in self._cusums.values())
        state, covariance = mekf.state, mekf.P[:6, :6].copy()
        return Snapshot(
            state, covariance, self._residual, math.nan, 1.0, is_doubted, None, bias, added
        )

    def coasting(self) -> Self:
        other = copy.copy(self)
        other.mekf, other._residual = self.mekf.copy(), math.nan  # noqa: SLF001
        return other

    def audit_span(self, first: list[Epoch]) -> float:
        return ORBIT_SECONDS

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        for epoch in held if self._logs or self._idle else ():
            if epoch.raw and (self._follow(epoch) is None or self.loss):
                return False
        return t == self.time or self._predict(t) is not None

    def weigh(self, epoch: Epoch) -> None:
        if (scene := self.scenes.at(epoch.time + self._clock)) is not None:
            for sensor, innovation in self._innovations(epoch, scene):
                if sensor.is_vector and not self._is_within_the_gate(innovation):
                    self._note_a_jump(innovation)

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        """Return what the filter made of an epoch, or None if it cannot predict that far."""
        wheels = self._wheels
        if (scene := self._follow(epoch)) is None:
            return None
        rejected = sum(
            log.suspect is not None and log is not wheels[name]
            for name, log in self._wheels.items()
        )
        used, self._residual = [], math.nan
        for sensor, innovation in self._innovations(epoch, scene):
            if self._is_within_the_gate(innovation):
                used.append(innovation)
            else:
                rejected += 1
            if sensor.is_vector:  # a shadow on a photodiode is no divergence
                cusum = self._cusums[sensor.name]
                cusum.add(innovation.nis, len(innovation.residual), None)
                if cusum.doubted:
                    self._note_a_jump(innovation)
                if math.isnan(self._residual):
                    self._residual = innovation.angle
        if used:
            self.mekf.correct(used)
        cusums = self._cusums.values()
        if any(cusum.diverged for cusum in cusums):
            self.loss = Loss(MISFIT, self._sure_at)
        elif not any(cusum.doubted for cusum in cusums):
            self._sure_at, self._jump = epoch.time, _NO_JUMP
        return Update(epoch, any(cusum.misfit_run for cusum in cusums), rejected=rejected)

    def _innovations(self, epoch: Epoch, scene: Scene) -> list[tuple[SensorModel, Innovation]]:
        """Return those of an epoch's readings, each with its sensor."""
        row, columns, readings = self._equipment.rows(epoch.raw), self._equipment.columns, []
        t, values, numbers = row[:, 0], row[:, 1:], row[0, 1:].tolist()
        for name, sensor in self._sensors.items():
            # Even an honest repeat tells nothing new, since it has the same error.
            if math.isnan((own := numbers[columns[name]])[0]) or own == self._last.get(name):
                continue
            if sensor.is_vector:
                self._last = self._last | {name: own}
            if len(found := sensor.read_more(t, values[:, columns[name]], scene, self._logs)):
                readings.append(found)
        return list(zip([r.sensor for r in readings], self.mekf.innovations(readings), strict=True))

    def _is_within_the_gate(self, innovation: Innovation) -> bool:
        return innovation.nis <= self._thresholds.limits(len(innovation.residual))[1]

    def _note_a_jump(self, innovation: Innovation) -> None:
        """Keep the turn that a vector's misfit suggests, if it is the greatest of this doubt."""
        by_attitude, angle, unseen = innovation.jacobian[:, :3], innovation.angle, None
        _, sizes, axes = np.linalg.svd(by_attitude)
        if len(sizes) == 3 and sizes[2] > _SEEN * sizes[0]:
            angle = float(np.linalg.norm(np.linalg.solve(by_attitude, innovation.residual)))
        else:  # the vector's own direction
            x, y, z = to_matrix(self.mekf.state[:4]) @ axes[-1]
            unseen = x, y, z
        if (angle := min(angle, math.pi)) > self._jump.angle:
            self._jump = Jump(angle, unseen, self.time - self._sure_at or 1.0)

    def _wheel_jump(self) -> Jump:
        """Return the turn that has been missed if the wheels' suspect speeds are true."""
        suspects = {n: log.suspect for n, log in self._wheels.items() if log.suspect is not None}
        if not suspects or not (seconds := self.time - self._wheels_sure_at):
            return _NO_JUMP
        leaps = {n: (suspects.get(n, self._logs[n]) - self._logs[n]) for n in self._actuators}
        scaled = {name: leap / self._actuators[name].unit for name, leap in leaps.items()}
        rate = np.linalg.norm(self.mekf.motion.stored_momentum_at(self.mekf.values, scaled))
        return Jump(min(float(rate) * seconds, math.pi), None, seconds)

    def _follow(self, epoch: Epoch) -> Scene | None:
        """Return the scene of an epoch, after predicting to it with its logs, or None if lost."""
        t, columns, before = epoch.time, self._equipment.columns, self._wheels
        if not (self._logs or self._idle):
            return self._predict(t)
        numbers = self._equipment.rows(epoch.raw)[0, 1:].tolist()
        values = ((name, numbers[columns[name].start]) for name in (*self._logs, *self._idle))
        given = {name: value for name, value in values if not math.isnan(value)}
        for name, idle in self._idle.items():
            if given.get(name, idle) != idle:
                self._pause(f"{name!r} has begun to act, and a fit must first find its scale.", t)
        self._wheels = {n: log.after(given[n]) if n in given else log for n, log in before.items()}
        given |= {name: log.speed for name, log in self._wheels.items() if name in given}
        self._logs = {name: given.get(name, value) for name, value in self._logs.items()}
        rate, lag = self.mekf.state[4:7], self.time - self._wheels_sure_at
        if (scene := self._predict(t)) is None:
            return None
        self._logged_at = {n: t if n in given else then for n, then in self._logged_at.items()}
        if any(log.confirms(before[name]) for name, log in self._wheels.items()):
            missed = (self.mekf.state[4:7] - rate) * lag  # since the change came that much sooner
            self.mekf.P[:3, :3] += np.outer(missed, missed)
        if all(log.suspect is None for log in self._wheels.values()):
            self._wheels_sure_at = t
        if self._wheels:
            # A satellite that holds still shows too little of its inertia to keep a filter linear.
            change, sigma = self.mekf.slew()
            if change > self._min_slew and sigma > _KNOWN_SLEW * change:
                self._pause(_UNKNOWN_SLEW, t)
        return scene

    def _pause(self, reason: str, t: float) -> None:
        state = FilterState(self.mekf.time, "", self.snapshot()._replace(jump=None))
        self.loss = Loss(reason, t, False, _SCALE_EPOCHS, state)

    def _predict(self, t: float) -> Scene | None:
        """Return the scene at `t` after predicting to it, or None if it is lost on the way."""
        start, whole, mekf, scene = self.time, t - self.time, self.mekf, None
        if whole > _MAX_GAP:
            return None
        logs, missed = {}, 0.0
        for name, actuator in self._actuators.items():
            change = self._applied[name], self._logs[name]
            logs[name] = actuator.log_over(whole, *change)
            missed += actuator.unlogged_over(whole, *change, t - self._logged_at[name])
        count = 1 + int(whole // _MAX_STEP)  # over each, the surroundings change evenly
        for step in range(1, count + 1):
            then = t if step == count else start + whole * step / count
            if (scene := self.scenes.at(then + self._clock)) is None:
                return None
            if whole:
                ends = np.concatenate([self._surroundings, scene.surroundings])
                elapsed = mekf.time - start
                now = {name: (value + rate * elapsed, rate) for name, (value, rate) in logs.items()}
                mekf.advance(then, ends, now, missed / count)
                self._surroundings, self._applied = scene.surroundings, self._logs
            if not is_within(mekf.P, MAX_SIGMA):
                return None
        self.time = t
        return scene


def _min_slew(arc: Arc) -> float:
    """Return a change of rate far beyond the fit's, which come from noise or from a tumble."""
    t = arc.edges[:-1]
    earlier = arc.states_at(np.maximum(t - SLEW_TIME, t[0]))
    changes = np.linalg.norm(arc.states[:, 4:] - earlier[:, 4:], axis=1)
    return max(_UNUSUAL * float(np.median(changes)), _MIN_SLEW)

"""The loop on raw telemetry: the batch fit of a window starts a filter over the same model."""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ..._batch.arc import Arc
from ..._batch.priors.entries import CalibrationPrior
from ..._data.epochs import Epoch, raw_rows
from ..._data.errors import SpinfilterWarning
from ..._environment.orbit import Orbit
from ..._loop.backend import Backend, Job
from ..._math.rotations import is_within
from ..._math.types import Array
from ..._model.inertia import SHAPE_STEP
from ..._model.motion import RigidBody
from ..._model.sensors.low_pass import averaged
from ..._telemetry.samples import MAGNETOMETER
from ..._telemetry.settings import Settings
from ..._telemetry.star_trackers import MISREAD, UnknownConvention
from ..._window.estimate import Status
from ..._window.growing_window import Effort, GrowingWindow, Limits
from ..._window.handover import LINEAR_SIGMA, Handover, handover_of
from ..._window.noise import WHITE
from ..candidates import Candidate, fitted
from ..notes import dropped_model
from ..pipeline import solve_record
from ..report import parts_of
from ..starts.propose import MIN_TUMBLE, SLOW
from .samples import SensorConfiguration
from .scenes import Scenes
from .screen import TelemetryScreen
from .tracker import ORBIT_SECONDS, TelemetryTracker

# Seconds in which the field turns by a third of a radian, which shows the magnetometer's gain. With
# a model that is known, and the field need only turn by far more than its own error.
_FIRST_WINDOW, _WITH_A_MODEL = 150.0, 45.0
_MIN_FIXES = 3  # any two fit some spin, even if one is false
_MET = 10.0  # times the stated or the usual noise of a fix, which covers the coarsest trackers
_FEW_FIXES = "The first star tracker defines the body's axes, and has too few fixes so far."
_SMOOTHED = (
    "The magnetometer's readings are smoothed, as by a low-pass filter or an average, and only "
    "reconstruct can allow for their lag."
)
_UNSURE = "The attitude is still uncertain by over 5°, and more of the orbit will settle it."
_ENDS_EARLY = "The newest readings do not fit the motion of the earlier ones."
_NOT_FREE = "It turns too slowly to tell yet whether it is free or under control."
_CONTROLLED = (
    "The satellite is under control, and a slew could go unseen. Give its gyro or its wheels."
)


class Problem(NamedTuple):
    """What a window's fit needs besides its rows."""

    orbit: Orbit
    equipment: SensorConfiguration
    settings: Settings
    model: CalibrationPrior | None
    has_steady_wheel: bool = False  # a search without it would fail, and take long to


@dataclass(frozen=True, eq=False)
class TelemetryEstimate:
    """The end of a window's fit, with the members that the supervisor reads of any estimate."""

    status: Status
    reason: str
    time: float = math.nan
    attitude: Rotation | None = None
    covariance: Array | None = None
    arc: Arc | None = None
    rivals: tuple[()] = ()
    _handover: Handover | None = None

    @property
    def ok(self) -> bool:
        return self.status == "ok"

    def attitude_at(self, t: float) -> Rotation | None:
        if self.arc is None or t < self.arc.span[0]:
            return None
        return Rotation.from_quat(self.arc.states_at(np.array([t]))[0, :4])


class TelemetryBackend(Backend):
    """Fits windows as `reconstruct` would, each with what the locks so far have learnt."""

    has_hidden_faults = False
    _fixes: int  # of the first star tracker, in the window
    _fixes_due: int

    def __init__(self, problem: Problem) -> None:
        self.scenes, self._was_given = Scenes(problem.orbit), problem.model is not None
        # A window holds an orbit at most. A fit takes seconds, however short its window.
        limits = Limits(MIN_TUMBLE, 20_000, max_span=ORBIT_SECONDS, wait_share=0.4)
        self.window = GrowingWindow(limits, spacing=6)
        self._set_problem(problem)
        self.reset()
        self.forget()

    def screened(self, epoch: Epoch) -> tuple[Epoch, dict[str, int]]:
        found = self._screen.screened(epoch)
        self.is_blind = self._screen.is_blind
        return found

    def forget(self) -> None:
        self._screen, self.is_blind = TelemetryScreen(self.problem.equipment, self.scenes), False

    def add(self, epoch: Epoch) -> None:
        """Add an epoch. A few fixes are worth a try at once, and so is each third more."""
        super().add(epoch)
        equipment = self.problem.equipment
        if equipment.star_trackers and epoch.raw:
            self._fixes += equipment.count_fixes(epoch.raw)
            if self._fixes >= self._fixes_due:
                self._fixes_due = math.ceil(self._fixes * 4 / 3)
                self.window.hasten()

    def reset(self) -> None:
        super().reset()
        self._fixes, self._fixes_due = 0, _MIN_FIXES

    def solve(self, epochs: list[Epoch], effort: Effort, is_shared: bool) -> Job:
        return functools.partial(_solve, self.problem, raw_rows(epochs))

    def solve_again(self, epochs: list[Epoch], tracker: TelemetryTracker) -> Job:
        problem = self.problem._replace(has_steady_wheel=tracker.assumed.has_steady_wheel)
        return functools.partial(_solve, problem, raw_rows(epochs))

    def start(self, estimate: TelemetryEstimate, epochs: list[Epoch]) -> TelemetryTracker:
        tracker: TelemetryTracker = handover_of(estimate).extra
        tracker.scenes = self.scenes
        for finding in dropped_model(tracker.assumed):
            self._set_problem(self.problem._replace(model=tracker.assumed.model))
            if self._was_given:
                warnings.warn(finding.as_a_warning, SpinfilterWarning, stacklevel=2)
        return tracker

    def learn(self, tracker: TelemetryTracker) -> None:
        self._set_problem(self.problem._replace(model=tracker.knowledge))

    def _set_problem(self, problem: Problem) -> None:
        self.problem = problem
        self.window.limits.min_span = _FIRST_WINDOW if problem.model is None else _WITH_A_MODEL


def _solve(problem: Problem, raw: bytes) -> TelemetryEstimate:
    """Return the estimate at the end of some raw rows, from the batch fit of them all."""
    orbit, equipment, settings, model, has_steady_wheel = problem
    rows = equipment.rows(raw)
    knows_axes = model is not None and any(
        entry.key == (MAGNETOMETER, "mounting") for entry in model.constants
    )
    needs_fixes = bool(equipment.star_trackers) and not knows_axes
    if needs_fixes and equipment.count_fixes(raw) < _MIN_FIXES:
        return TelemetryEstimate("unobservable", _FEW_FIXES)
    telemetry = equipment.telemetry(rows, orbit)
    try:
        solution = solve_record(telemetry, settings, model=model, has_steady_wheel=has_steady_wheel)
        faults = [str(found) for found in solution.prepared.findings if found.kind is MISREAD]
    except UnknownConvention as error:
        faults = [f"No lock is safe: {error}"]
    else:
        if solution.assumptions.lag or averaged(solution.correlations) > 1:
            faults.append(_SMOOTHED)
    if faults:
        handover = Handover(fault=faults[0], needs_longer=True)  # a short window may mimic either
        return TelemetryEstimate("poor_fit", faults[0], _handover=handover)
    last = parts_of(solution)[-1]
    if (fit := last.fit) is None:
        # A longer window may yet fit, and an open question after a break is none of the lock's.
        is_open = last.verdict.status == "ambiguous" and len(parts_of(solution)) == 1
        return TelemetryEstimate("ambiguous" if is_open else "unobservable", last.verdict.reason)
    if fit.span[1] < rows[-1, 0]:
        return TelemetryEstimate("unobservable", _ENDS_EARLY)
    fixes = solution.record.between(*fit.span).fixes
    has_fixes = fixes is not None and len(fixes[0]) >= _MIN_FIXES
    if needs_fixes and not has_fixes:
        return TelemetryEstimate("unobservable", _FEW_FIXES)
    if fit.arc.motion.controlled and solution.record.rates is None:
        # Fixes correct a free body's law, and a controlled one's would lose the attitude between.
        free = has_fixes and fitted(
            fit.arc.with_motion(settings.rigid), settings, solution.settings.known
        )
        if not free:
            return TelemetryEstimate("unobservable", _CONTROLLED)
        fit = free
    if not has_fixes and _may_be_held(fit):
        return TelemetryEstimate("unobservable", _NOT_FREE)
    tracker = TelemetryTracker(fit, solution, equipment, telemetry.covariates)
    mekf = tracker.mekf
    if last.segment.neighbours or not is_within(mekf.P, LINEAR_SIGMA):
        return TelemetryEstimate("unobservable", _UNSURE)
    # A search of a short window can miss the truth, unless separate parts of it agree.
    is_unproved = not ((has_fixes and _meets_fixes(fit)) or last.segment.agreement.is_independent)
    handover = Handover(WHITE, is_unproved=is_unproved, extra=tracker)
    state = mekf.time, Rotation.from_quat(mekf.state[:4]), mekf.P[:6, :6].copy()
    return TelemetryEstimate("ok", last.verdict.reason, *state, fit.arc, (), handover)


def _meets_fixes(fit: Candidate) -> bool:
    """Return whether the fixes' residuals are a tracker's: a wrong optimum takes them for noise."""
    fixes = (each for each in fit.arc.readings if each.sensor.attitudes(each) is not None)
    return all(fit.arc.noise_of(each) < _MET * each.sensor.noise.typical for each in fixes)


def _may_be_held(fit: Candidate) -> bool:
    """Return whether a slow motion has yet to show its inertia: with some, any looks free."""
    motion, constants = fit.arc.motion, fit.posterior.constants
    if not isinstance(motion, RigidBody) or motion.logged_wheels:
        return False
    if motion.shapes not in constants.layout:
        return False
    widest = np.linalg.eigvalsh(constants.covariance_of(motion.shapes))[-1]
    return bool(fit.arc.speed < SLOW and widest > SHAPE_STEP**2)

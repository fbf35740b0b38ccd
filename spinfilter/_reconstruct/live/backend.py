"""The loop on raw telemetry: the batch fit of a window starts a filter over the same model."""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._batch.priors.entries import Knowledge
from ..._data.epochs import Epoch, raw_rows
from ..._data.errors import InputError, SpinfilterWarning
from ..._data.records import Snapshot
from ..._environment.orbit import Orbit
from ..._loop.backend import LINEAR_SIGMA, Attempt, Method, Review
from ..._loop.vector_audit import agrees
from ..._loop.vector_backend import unsolvable
from ..._model.inertia import SHAPE_STEP
from ..._model.motion import RigidBody
from ..._telemetry.settings import Settings
from ..._window.growing_window import UNCONFIRMED, Effort, Limits, Outcome
from ..candidates import Candidate
from ..notes import dropped_model
from ..pipeline import account_of
from ..report import Part, parts_of
from ..starts.propose import LEAST_TUMBLE, SLOW
from .samples import Equipment
from .scenes import Scenes
from .tracker import Answer, TelemetryLock

# Seconds in which the field turns by a third of a radian, which shows the magnetometer's gain. With
# a model that is known, and the field need only turn by far more than its own error.
_FIRST_WINDOW, _WITH_A_MODEL = 150.0, 45.0
_UNSURE = "The attitude is still uncertain by over 5°, and more of the orbit will settle it."
_ENDS_EARLY = "The newest readings do not fit the motion of the earlier ones."
_NOT_FREE = "It turns too slowly to tell yet whether it is free or under control."
_CONTROLLED = (
    "The satellite is under control, and a slew could go unseen. Give its gyro or its wheels."
)


class Problem(NamedTuple):
    orbit: Orbit
    equipment: Equipment
    settings: Settings
    model: Knowledge | None
    has_steady_wheel: bool = False  # a search without it would fail, and take long to


class TelemetryMethod(Method):
    def __init__(self, problem: Problem) -> None:
        self.scenes, self._was_given = Scenes(problem.orbit), problem.model is not None
        # A window holds an orbit at most. A fit takes seconds, however short its window.
        self.limits = Limits(LEAST_TUMBLE, 20_000, max_span=6000.0, wait_share=0.4)
        self._pose(problem)

    def attempt(self, epochs: list[Epoch], effort: Effort) -> Callable[[], Attempt]:
        return functools.partial(_attempt, self.problem, raw_rows(epochs), effort.unconfirmed)

    def audit_length(self, lock: TelemetryLock, first: list[Epoch]) -> int:
        step = float(np.median(np.diff([each.time for each in first[-100:]])))
        return min(max(int(self.limits.max_span / step), len(first) + 1), self.limits.max_window)

    def audit_growth(self, lock: TelemetryLock) -> float:
        """Only a fit refines a spinner's calibration, so it needs more of them."""
        return 2.0 if lock.mekf.motion.is_rigid else 1.0

    def review(self, epochs: list[Epoch], lock: TelemetryLock) -> Callable[[], Review]:
        problem = self.problem._replace(has_steady_wheel=lock.assumed.has_steady_wheel)
        return functools.partial(
            _review, problem, raw_rows(epochs), len(epochs), lock.snapshot(), lock.began
        )

    def adopt(self, lock: TelemetryLock) -> None:
        lock.scenes = self.scenes
        for finding in dropped_model(lock.assumed):
            self._pose(self.problem._replace(model=lock.assumed.model))
            if self._was_given:
                warnings.warn(finding.as_a_warning, SpinfilterWarning, stacklevel=2)

    def learn(self, lock: TelemetryLock) -> None:
        self._pose(self.problem._replace(model=lock.knowledge))

    def _pose(self, problem: Problem) -> None:
        self.problem = problem
        self.limits.min_span = _FIRST_WINDOW if problem.model is None else _WITH_A_MODEL


def _attempt(problem: Problem, raw: bytes, earlier: Answer | None) -> Attempt:
    """A search of a short window can miss the truth, so its answer must be found twice: from
    separate parts of the window, or in the window or the lock before it."""
    attempt, part = _solved(problem, raw)
    if not isinstance(lock := attempt.lock, TelemetryLock) or part is None or part.fit is None:
        return attempt
    if part.stretch.agreement.is_independent:
        return attempt
    if earlier is not None and part.fit.span[0] <= earlier.time:
        then = part.fit.arc.states_at(np.array([earlier.time]))[0]
        if agrees(earlier.snapshot, then[:4], lock.mekf.P, 0.0):
            return attempt
    return Attempt(UNCONFIRMED, outcome=Outcome(unconfirmed=lock.answer()))


def _solved(problem: Problem, raw: bytes) -> tuple[Attempt, Part | None]:
    orbit, equipment, settings, model, has_steady_wheel = problem
    rows = equipment.rows(raw)
    try:
        telemetry = equipment.telemetry(rows, orbit)
        account = account_of(telemetry, settings, model=model, has_steady_wheel=has_steady_wheel)
    except InputError as error:
        return unsolvable(error), None
    last = parts_of(account)[-1]
    if last.fit is None:
        return Attempt(last.verdict.reason), last
    if last.fit.span[1] < rows[-1, 0]:
        return Attempt(_ENDS_EARLY), last
    if last.fit.arc.motion.controlled and account.record.rates is None:
        return Attempt(_CONTROLLED), last
    if _may_be_held(last.fit):
        return Attempt(_NOT_FREE), last
    lock = TelemetryLock(last.fit, account, equipment, telemetry.covariates)
    if last.stretch.neighbours or not lock.mekf.P[:3, :3].trace() < LINEAR_SIGMA**2:
        return Attempt(_UNSURE), last
    return Attempt(last.verdict.reason, lock), last


def _may_be_held(fit: Candidate) -> bool:
    """Some inertia makes any slow motion look free, so the motion must have shown which."""
    motion, constants = fit.arc.motion, fit.posterior.constants
    if not isinstance(motion, RigidBody) or motion.logged_wheels:
        return False
    if motion.shapes not in constants.layout:
        return False
    widest = np.linalg.eigvalsh(constants.covariance_of(motion.shapes))[-1]
    return bool(fit.arc.speed < SLOW and widest > SHAPE_STEP**2)


def _review(problem: Problem, raw: bytes, epochs: int, ours: Snapshot, began: float) -> Review:
    """A fit that fails leaves the filter as it is: only another attitude refutes it."""
    (attempt, part), fit = _solved(problem, raw), f"A fit of {epochs} epochs"
    if isinstance(lock := attempt.lock, TelemetryLock) and part is not None:
        if agrees(ours, lock.mekf.state[:4], lock.mekf.P, 0.0):
            return Review(successor=attempt)
        successor = attempt if part.stretch.agreement.is_independent else None
        return Review(f"{fit} finds another attitude.", successor, epochs, True)
    if part is not None and part.verdict.status == "ambiguous" and part.stretch.span[0] < began:
        return Review(f"{fit} puts the lock in doubt. {attempt.reason}", None, epochs, True)
    return Review()

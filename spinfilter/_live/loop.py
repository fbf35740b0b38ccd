"""Gather a window, start a filter from its fit, audit that as the window grows, and start again."""

import heapq
import itertools
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor, Future

import numpy as np
from scipy.spatial.transform import Rotation

from .._environment.orbit import Orbit
from .._environment.tabulated import TabulatedOrbit
from .._reconstruction.candidates import are_apart
from .._record.settings import Settings
from .._tracking.lock import MOST_SIGMA
from .._tracking.loop import Tally
from .._tracking.page_test import make_grading
from .._tracking.records import TRACKING, FilterEvent, Report
from .lock import TelemetryLock
from .samples import Equipment, RawSample
from .window import WindowFit, fit_window

_FIRST_WINDOW, _LEAST_SAMPLES = 150.0, 30  # seconds in which the field turns by a third of a radian
_LONGEST_WINDOW, _MOST_SAMPLES = 6000.0, 20_000  # an orbit
_GROWTH, _GROWTH_IN_LOCK = 1.5, 2.0  # of the window, between its fits
_CATCHING_UP = 8  # samples that a new filter takes in each step, with an executor

_GATHERING = "Gathering a window of readings."
_MISFIT = "The readings keep contradicting the filter, as after a jump."
_UNCERTAIN = f"The attitude has become uncertain by more than {math.degrees(MOST_SIGMA):.0f}°."
_REFUTED = "A fit of a longer window gives another attitude."


class TelemetryLoop:
    def __init__(
        self,
        orbit: Orbit,
        equipment: Equipment,
        settings: Settings,
        executor: Executor | None,
        delay: float,
    ) -> None:
        self._problem, self._executor, self._delay = (equipment, orbit, settings), executor, delay
        self._orbit, self.tally = TabulatedOrbit(orbit), Tally()
        self.lock: TelemetryLock | None = None
        self._taken = self.latest = -math.inf
        self.restart("")

    def restart(self, reason: str) -> None:
        if self.lock is not None:
            self._lose(self._taken, reason, self._taken)
        self._held: list[tuple[float, int, RawSample]] = []
        self._order, self._taken, self.latest = itertools.count(), -math.inf, -math.inf
        self._begin(math.inf, _GATHERING)

    def add(self, sample: RawSample) -> None:
        """Samples wait for as long as an earlier one may still come."""
        if sample.t < max(self._taken, self.latest - self._delay):
            self.tally.skipped += 1
            return
        self.latest = max(self.latest, sample.t)
        heapq.heappush(self._held, (sample.t, next(self._order), sample))
        while self._held and self._held[0][0] <= self.latest - self._delay:
            self._take(heapq.heappop(self._held)[2])

    def report(self, t: float) -> Report:
        if (lock := self.lock) is None:
            return Report(self._reason)
        if t > lock.mekf.time:
            lock = lock.predicted(t)
        is_sure = lock.attitude_variance < MOST_SIGMA**2
        return Report(TRACKING, lock.snapshot()) if is_sure else Report(_UNCERTAIN)

    def _begin(self, keep_from: float, reason: str) -> None:
        kept = [] if keep_from == math.inf else [e for e in self._window if e.t >= keep_from]
        self._window: deque[RawSample] = deque(kept, _MOST_SAMPLES)
        self._solving: Callable[[], WindowFit | None] | None = None
        self._successor: TelemetryLock | None = None
        self._backlog: deque[RawSample] = deque()
        self._reason, self._due = reason, -math.inf

    def _take(self, sample: RawSample) -> None:
        self._taken, window = sample.t, self._window
        if self.lock is not None:
            self._track(self.lock, sample)
            window = self._window
        window.append(sample)
        while window[0].t < sample.t - _LONGEST_WINDOW:
            window.popleft()
        span = sample.t - window[0].t
        if self._solving is not None or self._successor is not None:
            self._backlog.append(sample)
        elif sample.t >= self._due and span >= _FIRST_WINDOW and len(window) >= _LEAST_SAMPLES:
            self._solving, self._backlog = self._solver(list(window)), deque()
        if self._solving is not None and (found := self._solving()) is not None:
            self._solving, self._reason = None, found.reason
            growth = _GROWTH if found.fit is None and self.lock is None else _GROWTH_IN_LOCK
            self._due = sample.t + span * (growth - 1)
            if found.fit is not None:
                self._successor = TelemetryLock(
                    found, self._problem[0], self._orbit, make_grading()
                )
                fitted = (e for e in window if self._successor.mekf.time < e.t <= found.fit.span[1])
                later = (e for e in window if e.t > found.fit.span[1])
                self._backlog = deque([*fitted, *later])
        if self._successor is not None:
            self._catch_up(self._successor)

    def _solver(self, samples: list[RawSample]) -> Callable[[], WindowFit | None]:
        if self._executor is None:
            return lambda: fit_window(samples, *self._problem)
        future: Future[WindowFit] = self._executor.submit(fit_window, samples, *self._problem)
        return lambda: future.result() if future.done() else None

    def _catch_up(self, successor: TelemetryLock) -> None:
        count = len(self._backlog) if self._executor is None else _CATCHING_UP
        for _ in range(min(count, len(self._backlog))):
            successor.take(self._backlog.popleft())
        if self._backlog:
            return
        self._successor, t = None, self._taken
        if successor.has_diverged or successor.newcomer:
            return
        if self.lock is not None and _contradict(self.lock, successor):
            self._lose(t, _REFUTED, self.lock.fitted_until)
        if self.lock is None:
            self.tally.note(FilterEvent(t, "lock", successor.reason, t))
        self.lock = successor

    def _track(self, lock: TelemetryLock, sample: RawSample) -> None:
        lock.take(sample)
        if lock.newcomer is not None:
            reason = f"{lock.newcomer!r} has begun to act, and a fit must first find its scale."
            self._lose(sample.t, reason, sample.t)
            self._begin(-math.inf, reason)
            self._due = sample.t + _FIRST_WINDOW / 2
        elif lock.has_diverged or not lock.attitude_variance < MOST_SIGMA**2:
            reason = _MISFIT if lock.has_diverged else _UNCERTAIN
            self._lose(sample.t, reason, lock.onset if lock.has_diverged else sample.t)
            self._begin(lock.onset, reason)

    def _lose(self, t: float, reason: str, onset: float) -> None:
        self.lock = None
        self.tally.note(FilterEvent(t, "lost", reason, onset))


def _contradict(one: TelemetryLock, other: TelemetryLock) -> bool:
    first, second = (Rotation.from_quat(each.mekf.state[:4]) for each in (one, other))
    covariance = one.mekf.P[:3, :3] + other.mekf.P[:3, :3]
    return bool(are_apart(np.atleast_2d((first.inv() * second).as_rotvec()), covariance[None])[0])

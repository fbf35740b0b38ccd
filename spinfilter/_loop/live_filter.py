"""What the public filters share: samples go in, in order of time, and states come out."""

import copy
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from typing import Any

from .._data import checks, clock
from .._data.epochs import Epoch
from .._data.records import FilterEvent, FilterState, Report
from .._math.types import Array
from .backend import Backend, Tracker
from .jobs import checked_executor
from .order import MAX_STRAYS, ReorderBuffer, Timeline
from .run import Run
from .supervisor import UNCERTAIN, Supervisor

_STRAY = "The last times were stray: the samples go on from before them."


class LiveFilter:
    """Puts epochs in order for a supervisor.

    An epoch that leaps ahead is taken like any other, but the loop is copied first. If the next
    ones go on from before it, its time was stray, and the copy takes over.
    """

    _backend: Any

    def __init__(
        self,
        backend: Backend,
        executor: Executor | None,
        max_delay: float | None,
        auto_restart: bool = True,
    ) -> None:
        self._supervisor = Supervisor(backend, auto_restart, checked_executor(executor))
        self._buffer, self._skipped, self._skips_late = ReorderBuffer(), 0, max_delay is not None
        self._delay = 0.0 if max_delay is None else checks.number("max_delay", max_delay, 0)
        first = backend.window.newest(1)
        self._times = Timeline(first[-1].time if first else -math.inf)
        self._coasting: Tracker | None = None

    @property
    def tracking(self) -> bool:
        return self._supervisor.tracker is not None

    @property
    def events(self) -> list[FilterEvent]:
        """The locks and losses so far, oldest first. The newest 10,000 are kept."""
        return list(self._supervisor.events)

    @property
    def skipped(self) -> int:
        """The number of samples skipped for NaN or infinity, or as later than `max_delay`."""
        return self._skipped

    @property
    def rejected(self) -> int:
        """The number of samples that the gate kept out while tracking."""
        return self._supervisor.rejected

    @property
    def left_out(self) -> dict[str, int]:
        """How many readings were no measurement or had a stray time, by cause."""
        return dict(self._supervisor.left_out)

    def at(self, t: float) -> FilterState:
        """Return the prediction for a time at or after the last step. It changes nothing."""
        t = clock.time("t", t)
        checks.not_before(t, self._times.latest)
        return FilterState(t, *self._predicted(t))

    def restart(self) -> None:
        """Drop the answer, the samples and the time so far, and start from the samples to come."""
        self._supervisor.restart("A restart was asked for.")
        self._times, self._buffer, self._coasting = Timeline(), ReorderBuffer(), None

    def _step(self, epoch: Epoch, skipped: int) -> FilterState:
        """Return the state at the latest time so far, after taking or holding an epoch."""
        t, times = epoch.time, self._times
        is_late = t < times.latest - self._delay or t < self._supervisor.time
        if is_late and not self._skips_late and times.stray_leap(t, 0.0) is None:
            checks.not_before(t, times.latest)
        self._check(epoch)
        self._skipped += skipped
        if is_late and not self._undo_strays(t):
            times.add_late()
            self._skipped += max(len(epoch.samples), 1)
            return FilterState(times.latest, *self._predicted(times.latest))
        if self._skips_late or epoch.has_vector or epoch.raw:
            self._note_time(t)
        if not self._delay:
            return FilterState(t, *self._take(epoch))
        self._buffer.add(epoch)
        for due in self._buffer.released(times.latest - self._delay):
            self._supervisor.take(due)
        self._coasting = None
        return FilterState(times.latest, *self._predicted(times.latest))

    def _run(
        self, time: Array, epochs: Iterator[tuple[Epoch, int]], progress: Callable[[float], object]
    ) -> Run:
        """Return the run through a record's epochs, each with a count of skipped samples.

        No sample and no job is held back, since a record's results must not depend on speed.
        """
        if len(time) and time[0] < self._times.latest and not self._undo_strays(time.item(0)):
            checks.not_before(time.item(0), self._times.latest)
        supervisor, is_checked, remaining = self._supervisor, False, len(time)

        def take(epoch: Epoch, skipped: int) -> Report:
            nonlocal is_checked, remaining
            if not is_checked:  # the rest of a record is like its first sample
                self._check(epoch)
                is_checked = epoch.has_vector
            self._skipped, remaining = self._skipped + skipped, remaining - 1
            if epoch.has_vector or epoch.raw:
                self._note_time(epoch.time, may_be_stray=remaining < MAX_STRAYS)
            return self._take(epoch)

        executor, supervisor.jobs.executor = supervisor.jobs.executor, None
        try:
            while supervisor.is_busy:
                supervisor.go_on(wait=True)
            for epoch in self._buffer.released(math.inf):
                self._take(epoch)
            run = Run(supervisor, time)
            run.follow(epochs, take, progress)
        finally:
            supervisor.jobs.executor = executor
        return run

    def _check(self, epoch: Epoch) -> None:
        """Refuse an epoch that the back end could not take."""

    def _take(self, epoch: Epoch) -> Report:
        """Return the state after an epoch that comes in order."""
        supervisor, t = self._supervisor, epoch.time
        if supervisor.take(epoch):
            self._coasting = None
            return supervisor.report(supervisor.tracker)
        # A time with no sample leaves no trace on later results.
        if supervisor.tracker is not None and (self._coasting is None or t < self._coasting.time):
            self._coasting = supervisor.tracker.coasting()
        return self._predicted(t, self._coasting)

    def _predicted(self, t: float, coasting: Tracker | None = None) -> Report:
        """Return the state at `t`. The newest vectors that are held may cast doubt on it."""
        supervisor = self._supervisor
        if supervisor.tracker is None or supervisor.is_unseen:
            return supervisor.report(supervisor.tracker)
        coasting, held = coasting or supervisor.tracker.coasting(), self._buffer.held()
        is_known = t >= coasting.time
        if count := max((n for n, epoch in enumerate(held, 1) if epoch.has_vector), default=0):
            is_known = is_known and coasting.advance(held[count - 1].time, held[:count])
            if is_known:
                coasting.weigh(held[count - 1])
        if is_known and coasting.advance(t, held[count:]):
            return supervisor.report(coasting)
        return Report(coasting.loss.reason if coasting.loss else UNCERTAIN)

    def _note_time(self, t: float, may_be_stray: bool = True) -> None:
        if (leap := self._times.add(t)) is not None and leap.count and may_be_stray:
            supervisor, jobs = self._supervisor, self._supervisor.jobs
            # These never change, or cannot be copied.
            shared = jobs.executor, *(jobs.pending or ())[:2], *supervisor.events
            memo = {id(part): part for part in shared}
            leap.checkpoint = copy.deepcopy((supervisor, self._buffer), memo)

    def _undo_strays(self, t: float) -> bool:
        """Return whether a late time shows the latest ones to be stray, after taking those back."""
        if (leap := self._times.stray_leap(t, self._delay)) is None:
            return False
        count, executor = self._times.count - leap.count, self._supervisor.jobs.executor
        self._times.take_back(leap)
        self._coasting = None
        if leap.checkpoint is None:
            self._supervisor.restart(_STRAY, keeps_halted=True)
            self._buffer = ReorderBuffer()
        else:
            self._supervisor.jobs.cancel()
            self._supervisor, self._buffer = leap.checkpoint
            self._backend, jobs = self._supervisor.backend, self._supervisor.jobs
            jobs.executor = executor
            if (pending := jobs.pending) is not None and pending[0].cancelled():
                jobs.pending = None
                jobs.start(*pending[1:])
        self._supervisor.left_out["stray time"] += count
        # A record may have taken samples that `max_delay` would still have held.
        return t >= self._supervisor.time

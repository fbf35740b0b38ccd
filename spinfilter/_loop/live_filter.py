"""What the public filters share: samples go in, in order of time, and states come out."""

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import Executor

from .._data import checks, clock
from .._data.epochs import Epoch
from .._data.records import FilterEvent, FilterState, Report
from .._math.types import Array
from .backend import Backend, Tracker
from .jobs import checked_executor
from .order import ReorderBuffer, Times
from .run import Run
from .supervisor import UNCERTAIN, Supervisor

_STRAY = "The last time was stray: the samples go on from before it."


class LiveFilter:
    def __init__(
        self,
        backend: Backend,
        executor: Executor | None,
        max_delay: float | None,
        auto_restart: bool = True,
    ) -> None:
        self._supervisor = Supervisor(backend, auto_restart, checked_executor(executor))
        self._buffer, self._skipped = None, 0
        if max_delay is not None:
            self._buffer = ReorderBuffer(checks.number("max_delay", max_delay, at_least=0))
        first = backend.window.newest(1)
        self._times = Times(first[-1].time if first else -math.inf)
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
        """How many readings were no measurement, by cause."""
        return dict(self._supervisor.left_out)

    def at(self, t: float) -> FilterState:
        """Return the prediction for a time at or after the last step. It changes nothing."""
        t = clock.time("t", t)
        checks.not_before(t, (self._buffer.times if self._buffer else self._times).latest)
        return FilterState(t, *self._predicted(t, None))

    def restart(self) -> None:
        """Drop the answer, the samples and the time so far, and start from the samples to come."""
        self._supervisor.restart("A restart was asked for.")
        self._times, self._coasting = Times(), None
        if self._buffer is not None:
            self._buffer.clear()

    def _step(self, epoch: Epoch, skipped: int) -> FilterState:
        """Return the state at the latest time so far, after taking or holding an epoch."""
        if self._buffer is None:
            self._check_time(epoch.time)
        self._check(epoch)
        if self._buffer is None:
            return FilterState(epoch.time, *self._take(epoch, skipped))
        due = self._buffer.add(epoch)
        self._skipped += skipped + (max(len(epoch.samples), 1) if due is None else 0)
        t, report = self._buffer.times.latest, None
        for released in due or ():
            report = self._take(released, 0)
        if not (report and due and due[-1].time == t):
            report = self._predicted(t, None)
        return FilterState(t, *report)

    def _run(
        self, time: Array, epochs: Iterator[tuple[Epoch, int]], progress: Callable[[float], object]
    ) -> Run:
        """Return the run through a record's epochs, each with a count of skipped samples."""
        is_checked = False

        def take(epoch: Epoch, skipped: int) -> Report:
            nonlocal is_checked
            if not is_checked:  # the rest of a record is like its first sample
                self._check_time(epoch.time)
                self._check(epoch)
                is_checked = epoch.has_vector
            return self._take(epoch, skipped)

        with self._offline():
            run = Run(self._supervisor, time)
            run.follow(epochs, take, progress)
        return run

    def _check(self, epoch: Epoch) -> None:
        """Refuse an epoch that the back end could not take."""

    def _check_time(self, t: float) -> None:
        if t < self._times.latest and not self._times.shows_a_stray(t):
            checks.not_before(t, self._times.latest)

    def _take(self, epoch: Epoch, skipped: int) -> Report:
        """Return the state after an epoch that comes in order."""
        supervisor, t, self._skipped = self._supervisor, epoch.time, self._skipped + skipped
        if epoch.has_vector or epoch.raw:
            if t < self._times.latest:
                supervisor.restart(_STRAY, keeps_halted=True)
                self._times = Times()
            self._times.add(t)
        if supervisor.take(epoch):
            self._coasting = None
            return supervisor.report(supervisor.tracker)
        # A time with no sample leaves no trace on later results.
        if supervisor.tracker is not None and (self._coasting is None or t < self._coasting.time):
            self._coasting = supervisor.tracker.coasting()
        return self._predicted(t, self._coasting)

    def _predicted(self, t: float, copy: Tracker | None) -> Report:
        supervisor = self._supervisor
        if supervisor.tracker is None or supervisor.is_unseen:
            return supervisor.report(supervisor.tracker)
        held = self._buffer.held() if self._buffer and copy is None else ()
        copy = copy or supervisor.tracker.coasting()
        is_known = t >= copy.time and copy.advance(t, held)
        return supervisor.report(copy) if is_known else Report(UNCERTAIN)

    @contextlib.contextmanager
    def _offline(self) -> Iterator[None]:
        """Hold back no sample and no job, since a record's results must not depend on speed."""
        supervisor, buffer, self._buffer = self._supervisor, self._buffer, None
        executor, supervisor.jobs.executor = supervisor.jobs.executor, None
        try:
            while supervisor.is_busy:
                supervisor.go_on(wait=True)
            for epoch in buffer.released(math.inf) if buffer else ():
                self._take(epoch, 0)
            yield
        finally:
            self._buffer, supervisor.jobs.executor = buffer, executor
            if buffer is not None:
                buffer.times.add(self._times.latest)

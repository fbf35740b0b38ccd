"""The one loop of every filter: gather, start, track, audit, notice divergence, start again."""

import contextlib
import functools
import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from .._data import checks
from .._data.epochs import Epoch
from .._data.errors import InputError
from .._data.faults import FAULTS, Screen, faults_sentence
from .._data.records import TRACKING, TRACKING_WIDENED, FilterEvent, Report
from .._data.screening import CLIPPED, FROZEN, REPEAT
from .acquisition import Acquisition
from .audit import Audit
from .backend import MOST_SIGMA, Attempt, Lock, Loss, Method, Review
from .jobs import Jobs
from .order import ReorderBuffer, Times

_EVENTS_KEPT = 10_000
_CATCHING_UP = 6  # epochs that a new filter takes in each step, until it has taken all

_UNCERTAIN = (
    f"The attitude has become uncertain by more than {math.degrees(MOST_SIGMA):.0f}°: a gap in "
    "the samples, or a spell with one reference only, was too long to know the spin phase."
)
_TOO_WIDE = (
    "With its systematic errors, the attitude is for now uncertain by more than "
    f"{math.degrees(MOST_SIGMA):.0f}°."
)
_UNSEEN = "No sensor is measuring, so the attitude cannot be confirmed."
_STRAY = "The last time was stray: the samples go on from before it."
_BEHIND = "A window is solved, and the filter is catching up."


class Tally:
    """What has happened so far."""

    def __init__(self) -> None:
        self.events: deque[FilterEvent] = deque(maxlen=_EVENTS_KEPT)
        self.event_count = self.skipped = self.rejected = 0
        self.left_out: Counter[str] = Counter()

    def note(self, event: FilterEvent) -> None:
        self.events.append(event)
        self.event_count += 1


class _Successor(NamedTuple):
    """A lock that has yet to take the epochs which came while its window was solved."""

    lock: Lock
    reason: str
    audit: Audit | None  # None if it goes on with that of the present lock


class Loop:
    def __init__(
        self,
        method: Method,
        first: Sequence[Epoch] = (),
        auto_restart: bool = True,
        executor: Executor | None = None,
        max_delay: float | None = None,
    ) -> None:
        self.method, self.tally, self.jobs = method, Tally(), Jobs(executor)
        self.acquisition = Acquisition(method)
        for epoch in first:
            self.acquisition.add(epoch)
        self.lock: Lock | None = None
        self.origin: Any = None  # of the latest lock
        self.variances: Sequence[float] = ()  # that the lock gave the newest epoch's samples, or 0
        self._buffer = None if max_delay is None else ReorderBuffer(max_delay)
        self._audit: Audit | None = None
        self._successor: _Successor | None = None
        self._backlog: deque[tuple[Epoch, list[int]]] = deque()
        self._coasting: Lock | None = None
        self._screen, self._times = Screen(), Times(first[-1].time if first else -math.inf)
        self._sigma_stated: bool | None = None
        self._auto_restart, self._halted, self._is_unseen = auto_restart, False, False

    def step(self, epoch: Epoch, skipped: int = 0) -> tuple[float, Report]:
        """The latest time so far, and the state then."""
        self.check(epoch)
        if self._buffer is None:
            return epoch.time, self.take(epoch, skipped)
        due = self._buffer.add(epoch)
        self.tally.skipped += skipped + (due is None) * max(len(epoch.samples), 1)
        t, report = self._buffer.times.latest, None
        for each in due or ():
            report = self.take(each, 0)
        return t, report if report and due and due[-1].time == t else self._predicted(t, None)

    def at(self, t: float) -> Report:
        checks.not_before(t, (self._buffer.times if self._buffer else self._times).latest)
        return self._predicted(t, None)

    def check(self, epoch: Epoch) -> None:
        """Refuse what `take` must not be given."""
        t, times = epoch.time, self._times
        if self._buffer is None and t < times.latest and not times.shows_a_stray(t):
            checks.not_before(t, times.latest)
        if epoch.samples and self._sigma_stated == (epoch.samples[0].sigma is None):
            raise InputError("sigma must be given for every sample or for none")
        if self.lock is None:
            self.acquisition.epochs.check(self.method.bounded(epoch))
        if epoch.samples:
            self._sigma_stated = epoch.samples[0].sigma is not None

    def take(self, epoch: Epoch, skipped: int) -> Report:
        t, self.tally.skipped = epoch.time, self.tally.skipped + skipped
        self.variances = [0.0] * (len(epoch.samples) + len(epoch.projections))
        if not self.variances and not epoch.raw:
            return self._coast(t)
        if t < self._times.latest:
            self._begin_again(_STRAY)
        self._times.add(t)
        verdicts = [self._screen.verdict(t, sample) for sample in epoch.samples]
        usable = self._usable(epoch, verdicts) if verdicts and max(verdicts) > REPEAT else epoch
        if usable is not epoch and not usable.has_vector and not usable.raw:
            self._is_unseen = FROZEN in verdicts or (self.lock is not None and self.lock.doubted)
            return self._coast(t)
        self._coasting, self._is_unseen = None, False
        if self.jobs.pending or self._successor:
            self._backlog.append((epoch, verdicts))
        if self.lock is None or not self._track(self.lock, epoch, usable, verdicts):
            self._gather(usable)
        if self.jobs.pending or self._successor:
            self._go_on()
        return self._report(self.lock)

    def restart(self) -> None:
        self._begin_again("A restart was asked for.")
        self._halted = False
        if self._buffer is not None:
            self._buffer.clear()

    @contextlib.contextmanager
    def offline(self) -> Iterator[None]:
        """For a record, whose results must not depend on how long a job takes."""
        buffer, executor, self._buffer = self._buffer, self.jobs.executor, None
        self.jobs.executor = None
        try:
            while self.jobs.pending or self._successor:
                self._go_on(wait=True)
            for each in buffer.released(math.inf) if buffer else ():
                self.take(each, 0)
            yield
        finally:
            self._buffer, self.jobs.executor = buffer, executor
            if buffer is not None:
                buffer.times.add(self._times.latest)

    # Starting

    def _usable(self, epoch: Epoch, verdicts: list[int]) -> Epoch:
        self.tally.left_out.update(FAULTS[v] for v in verdicts if v > REPEAT)
        # A window needs its clipped readings, to find the first ones that slipped through.
        pairs = zip(epoch.samples, verdicts, strict=True)
        kept = [s for s, v in pairs if v <= REPEAT or (v == CLIPPED and self.lock is None)]
        return epoch._replace(samples=kept)

    def _gather(self, epoch: Epoch) -> None:
        if self._halted:
            return
        self.acquisition.add(self.method.bounded(epoch))
        is_free = epoch.has_vector and not (self.jobs.pending or self._successor)
        if is_free and (job := self.acquisition.job()) is not None:
            self._backlog.clear()
            self.jobs.start(job, self._conclude)

    def _conclude(self, attempt: Attempt) -> None:
        self.acquisition.note(attempt)
        self._succeed(attempt, self.acquisition.solved)

    def _succeed(self, attempt: Attempt, first: list[Epoch] | None) -> None:
        if (lock := attempt.lock) is not None:
            method, audit = self.method, None
            method.adopt(lock)
            if first is not None:
                audit = Audit(first, method.audit_length(lock, first), method.audit_growth(lock))
            self._successor = _Successor(lock, attempt.reason, audit)

    def _go_on(self, wait: bool = False) -> None:
        self.jobs.finish(wait)
        if self._successor is None:
            return
        lock, reason, audit = self._successor
        for _ in range(min(_CATCHING_UP, len(self._backlog))):
            if (taken := lock.take(*self._backlog.popleft())) is None or lock.loss is not None:
                self._successor = None
                self.acquisition.reason = _UNCERTAIN if lock.loss is None else lock.loss.reason
                return
            if audit is not None:
                audit.add(taken.epoch)
        if self._backlog:
            return
        self.lock, self._successor = lock, None
        if audit is not None:
            self._audit, self.origin = audit, lock.origin
            self.tally.note(FilterEvent(lock.time, "lock", self._with_faults(reason), lock.time))
            self.acquisition.begin(keep=0)

    # Tracking

    def _track(self, lock: Lock, epoch: Epoch, usable: Epoch, verdicts: list[int]) -> bool:
        """False if the epoch is left for a window."""
        audit, misfits = self._audit, self.acquisition.epochs
        assert audit is not None
        if (taken := lock.take(epoch, verdicts)) is None:
            self._lose(_UNCERTAIN, epoch.time)
            return False
        self.variances = taken.variances
        self.tally.rejected += taken.rejected
        if taken.frozen:
            self.tally.left_out[FAULTS[FROZEN]] += taken.frozen
            if not (taken.rejected or taken.epoch.has_vector or epoch.raw):
                self._is_unseen = True
                return True
        if not taken.is_misfit and usable.has_vector:
            misfits.keep(0)  # only an unbroken run of misfits is sure to postdate a fault
        if lock.loss is not None:
            self._end(lock, lock.loss, audit)
            return False
        if taken.is_misfit or not usable.has_vector:
            misfits.add(self.method.bounded(usable))
        if audit.add(taken.epoch) and not (self.jobs.pending or self._successor):
            self._backlog.clear()
            self.jobs.start(self.method.review(audit.begin(), lock), self._heed)
        return True

    def _heed(self, review: Review) -> None:
        lock, audit = self.lock, self._audit
        assert lock is not None and audit is not None
        if review.refutation is None:
            if review.revision is not None:
                lock.revise(review.revision)
            if review.successor is not None:
                self._succeed(review.successor, None)
            return
        # All that the lock said is in doubt, as far back as the audit looked.
        since = sum(epoch.has_vector for epoch, _ in self._backlog)
        epochs = audit.epochs.newest(review.epochs + since)
        self._lose(review.refutation, max(epochs[0].time, lock.began), is_refuted=True)
        if review.successor is not None and self._auto_restart:
            self._succeed(review.successor, epochs[: max(len(epochs) - since, 2)])
        elif review.needs_them:
            self._take_up(epochs, review.refutation)

    def _end(self, lock: Lock, loss: Loss, audit: Audit) -> None:
        epochs = audit.epochs.newest(len(audit.epochs))
        self._lose(loss.reason, loss.onset, len(self.acquisition.epochs), not loss.is_divergence)
        if not loss.is_divergence:
            self._take_up(epochs, loss.reason, loss.lacking, loss.unconfirmed)
        elif (job := self.method.hidden_cause(epochs, lock)) is not None:
            self._backlog.clear()
            self.jobs.start(job, functools.partial(self._explain, epochs))

    def _explain(self, epochs: list[Epoch], review: Review) -> None:
        if review.refutation is not None:
            events = self.tally.events
            events[-1] = replace(events[-1], reason=self._with_faults(review.refutation))
            later = [epoch for epoch, _ in self._backlog]
            self._take_up(epochs[-review.epochs :] + later, review.refutation)

    def _take_up(
        self, epochs: list[Epoch], reason: str, more: int = 0, unconfirmed: object = None
    ) -> None:
        """Try no window that is shorter than these epochs."""
        self.acquisition.epochs.keep(0)
        for epoch in epochs:
            self.acquisition.epochs.add(self.method.bounded(epoch))
        count = len(self.acquisition.epochs)
        self.acquisition.begin(count, count + more, unconfirmed)
        self.acquisition.reason = reason

    def _lose(self, reason: str, onset: float, keep: int = 0, is_refuted: bool = False) -> None:
        if not is_refuted:
            self.method.learn(self.lock)
        self.lock = self._coasting = self._audit = self._successor = None
        self._halted = not self._auto_restart
        self.jobs.cancel()
        self.tally.note(FilterEvent(self._times.latest, "lost", self._with_faults(reason), onset))
        self.acquisition.begin(keep)

    def _begin_again(self, reason: str) -> None:
        if self.lock is not None:
            self._lose(reason, self._times.latest)
        self.jobs.cancel()
        self.acquisition.begin(keep=0)
        self._times, self._screen, self._successor = Times(), Screen(), None

    # Reporting

    def _coast(self, t: float) -> Report:
        """The prediction for a time with no sample. It leaves no trace on later results."""
        if self.lock is not None and (self._coasting is None or t < self._coasting.time):
            self._coasting = self.lock.coasting()
        return self._predicted(t, self._coasting)

    def _predicted(self, t: float, copy: Lock | None) -> Report:
        if self.lock is None or self._is_unseen:
            return self._report(self.lock)
        copy = copy or self.lock.coasting()
        return self._report(copy) if t >= copy.time and copy.advance(t) else Report(_UNCERTAIN)

    def _report(self, lock: Lock | None) -> Report:
        if lock is None and self._halted:
            return Report(f"{self.tally.events[-1].reason} Call restart() to start again.")
        if lock is None:
            reason = _BEHIND if self._successor else self.acquisition.reason
            return Report(self._with_faults(reason))
        if self._is_unseen:
            return Report(self._with_faults(_UNSEEN))
        snapshot = lock.snapshot()
        if snapshot.widening == 1 and snapshot.floor is None:
            return Report(TRACKING, snapshot)
        if snapshot.is_within(MOST_SIGMA):
            return Report(TRACKING_WIDENED, snapshot)
        return Report(_TOO_WIDE)  # the filter itself is still linear, so it goes on

    def _with_faults(self, reason: str) -> str:
        sentence = faults_sentence(self.tally.left_out, " so far")
        return reason if "as no measurement" in reason else reason + sentence

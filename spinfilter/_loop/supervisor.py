"""The one loop of every filter: gather, start, track, audit, notice divergence, start again."""

import enum
import functools
import logging
import math
from collections import Counter, deque
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, NamedTuple

from .._data.epochs import Epoch, Epochs
from .._data.errors import InputError, SolverError, SpinfilterError
from .._data.faults import FAULTS, Screen, faults_sentence
from .._data.records import TRACKING, TRACKING_WIDENED, FilterEvent, FilterState, Report
from .._data.screening import CLIPPED, FROZEN, REPEAT
from .._window.acceptance import as_a_start, is_linear
from .._window.growing_window import PATIENCE, Outcome
from .._window.handover import handover_of
from .audit import Audit, Verdict
from .backend import MAX_SIGMA, Backend, Job, Loss, Tracker
from .jobs import Jobs

_logger = logging.getLogger(__name__)
_EVENTS_KEPT = 10_000
_CATCHING_UP = 6  # epochs that a new filter takes in each step, until it has taken all
_GAP = 10  # usual steps

UNCERTAIN = (
    f"The attitude has become uncertain by more than {math.degrees(MAX_SIGMA):.0f}°: a gap in "
    "the samples, or a spell with one reference only, was too long to know the spin phase."
)
_TOO_WIDE = (
    "With its systematic errors, the attitude is for now uncertain by more than "
    f"{math.degrees(MAX_SIGMA):.0f}°."
)
_UNSEEN = "No sensor is measuring, so the attitude cannot be confirmed."
_BEHIND = "A window is solved, and the filter is catching up."


class Mode(enum.Enum):
    ACQUIRING = "gathering samples, and solving them"
    CATCHING_UP = "a new filter takes the samples that came while its window was solved"
    TRACKING = "a filter has the attitude"
    HALTED = "lost, and not to start again by itself"


class _Successor(NamedTuple):
    """A tracker that has yet to take the epochs which came while its window was solved."""

    tracker: Tracker
    estimate: Any
    reason: str
    audit: Audit | None  # None if it goes on with the present lock


class Supervisor:
    """Takes epochs in time order."""

    def __init__(self, backend: Backend, auto_restart: bool, executor: Executor | None) -> None:
        self.backend, self.jobs, self._auto_restart = backend, Jobs(executor), auto_restart
        self.mode, self.time = Mode.ACQUIRING, -math.inf
        self.tracker: Tracker | None = None
        self.estimate: Any = None  # that the latest lock began from
        self.refusal: SpinfilterError | None = None  # why no window so far could be solved
        self.variances: Sequence[float] = ()  # that the newest epoch's samples were given, or 0
        self.events: deque[FilterEvent] = deque(maxlen=_EVENTS_KEPT)
        self.event_count = self.rejected = 0
        self.left_out: Counter[str] = Counter()
        self.is_unseen = False  # every reading of the newest epoch was no measurement
        self._is_blind = False  # the newest vectors were frozen, which no gyro makes up for
        self._screen, self._ever_solved, self._reason = Screen(), False, self._gathering
        self._audit: Audit | None = None
        self._successor: _Successor | None = None
        self._backlog: deque[tuple[Epoch, list[int]]] = deque()
        self._misfits = Epochs(backend.window.limits.max_window)  # the unbroken run, if any

    def take(self, epoch: Epoch) -> bool:
        """Return whether an epoch held a measurement, after acting on it."""
        epoch, faults = self.backend.screened(epoch)
        if faults:
            self.left_out.update(faults)
        self.variances = [0.0] * (len(epoch.samples) + len(epoch.projections))
        verdicts = [self._screen.verdict(epoch.time, sample) for sample in epoch.samples]
        usable = self._usable(epoch, verdicts) if verdicts and max(verdicts) > REPEAT else epoch
        if verdicts or epoch.projections:
            self._is_blind = FROZEN in verdicts and not usable.has_vector
        if not usable.has_vector and not usable.raw:
            if usable is not epoch:
                is_doubted = self.tracker is not None and self.tracker.snapshot().doubted
                self.is_unseen = FROZEN in verdicts or is_doubted
            if faults and self.tracker is not None and not self.is_unseen:
                self.is_unseen = not self.tracker.coasting().advance(epoch.time)
            return False
        self.time, self.is_unseen = epoch.time, False
        if self.is_busy:
            self._backlog.append((epoch, verdicts))
        is_taken = self.tracker is not None and self._track(self.tracker, epoch, usable, verdicts)
        if not is_taken and self.mode is not Mode.HALTED:
            self._gather(usable)
        if self.is_busy:
            self.go_on()
        return True

    @property
    def is_busy(self) -> bool:
        """Whether a job is under way, or a new filter is catching up."""
        return self.jobs.pending is not None or self._successor is not None

    def go_on(self, wait: bool = False) -> None:
        """Take the result of a job that has ended, and bring any new filter further up to date."""
        self.jobs.finish(wait)
        if self._successor is None:
            return
        tracker, estimate, reason, audit = self._successor
        for _ in range(min(_CATCHING_UP, len(self._backlog))):
            if (update := tracker.take(*self._backlog.popleft())) is None or tracker.loss:
                self._successor = None
                if self.mode is Mode.CATCHING_UP:
                    self.mode = Mode.ACQUIRING
                    self._reason = tracker.loss.reason if tracker.loss else UNCERTAIN
                return
            if audit is not None:
                audit.add(update.epoch)
        if self._backlog:
            return
        self.tracker, self._successor, self.mode = tracker, None, Mode.TRACKING
        if audit is not None:
            self._audit, self.estimate = audit, estimate
            self._note("lock", reason, tracker.time, tracker.time)
            self.backend.reset()

    def restart(self, reason: str, keeps_halted: bool = False) -> None:
        """Drop the lock and every sample."""
        if self.tracker is not None:
            self._lose(reason, self.time)
        self.jobs.cancel()
        self._successor, self._screen, self.time = None, Screen(), -math.inf
        self.backend.forget()
        self._acquire([])
        if not (keeps_halted and self.mode is Mode.HALTED):
            self.mode = Mode.ACQUIRING

    def report(self, tracker: Tracker | None) -> Report:
        """Return the state of the tracker or of a prediction from it, or why there is none."""
        if self.mode is Mode.HALTED:
            return Report(f"{self.events[-1].reason} Call restart() to start again.")
        if tracker is None:
            return Report(self._with_faults(_BEHIND if self._successor else self._reason))
        if self.is_unseen or self._is_blind or self.backend.is_blind:
            return Report(self._with_faults(_UNSEEN))
        snapshot = tracker.snapshot()
        if snapshot.widening == 1 and snapshot.floor is None:
            return Report(TRACKING, snapshot)
        if snapshot.is_within(MAX_SIGMA):
            return Report(TRACKING_WIDENED, snapshot)
        return Report(_TOO_WIDE)  # the filter itself is still linear, so it goes on

    # Acquiring

    def _usable(self, epoch: Epoch, verdicts: list[int]) -> Epoch:
        self.left_out.update(FAULTS[v] for v in verdicts if v > REPEAT)
        # A window needs its clipped readings, to find the first ones that slipped through.
        pairs = zip(epoch.samples, verdicts, strict=True)
        kept = [s for s, v in pairs if v <= REPEAT or (v == CLIPPED and self.tracker is None)]
        return epoch._replace(samples=kept)

    def _gather(self, epoch: Epoch) -> None:
        backend = self.backend
        backend.add(epoch)
        if epoch.has_vector and not self.is_busy and (due := backend.window.due()) is not None:
            job = backend.solve(*due, is_shared=self.jobs.executor is not None)
            self._run(job, functools.partial(self._consider, due[0]))

    def _run(self, job: Job, then: Any) -> None:
        self._backlog.clear()
        self.jobs.start(functools.partial(_estimate_or_error, job), then)

    def _consider(self, epochs: list[Epoch], estimate: Any) -> None:
        """Start a filter from a window's estimate if it may, and set the next try."""
        window = self.backend.window
        if isinstance(estimate, SpinfilterError):
            # The samples are good and must not be lost, and a later window may do.
            self.refusal = None if self._ever_solved else estimate
            self._reason = f"The window cannot be solved: {estimate}"
            window.conclude(Outcome.of_error(estimate))
            return
        estimate, outcome = as_a_start(estimate, window.unconfirmed)
        _logger.info("%d epochs to t = %.15g: %s", len(epochs), epochs[-1].time, estimate.reason)
        self.refusal, self._ever_solved, self._reason = None, True, estimate.reason
        window.conclude(outcome)
        if estimate.ok:
            self._succeed(estimate, epochs, f"Solved {len(epochs)} epochs. {estimate.reason}")
        elif outcome.is_misfit and window.misfits > PATIENCE:
            self._reason += (
                f" No window has fitted in {window.misfits} tries, so they are now rarer."
            )

    def _succeed(self, estimate: Any, epochs: list[Epoch], reason: str) -> None:
        """Start a filter. It begins a new lock, unless it takes over from the present tracker."""
        tracker, audit = self.backend.start(estimate, epochs), None
        if self.tracker is None:
            audit = Audit(epochs, tracker, self.backend.window.limits.max_window)
            self.mode = Mode.CATCHING_UP
        self._successor = _Successor(tracker, estimate, reason, audit)

    def _acquire(self, epochs: list[Epoch], reason: str | None = None, **demands: Any) -> None:
        """Begin a window from some epochs. With a `reason`, try none that is shorter."""
        self.backend.reset()
        for epoch in epochs:
            self.backend.add(epoch)
        window, self._reason = self.backend.window, reason or self._gathering
        if reason is not None:
            count = len(window.epochs)
            window.begin(count, count + demands.get("lacking", 0), demands.get("last_state"))

    @property
    def _gathering(self) -> str:
        return f"Gathering the first {self.backend.first_window()}."

    # Tracking

    def _track(self, tracker: Tracker, epoch: Epoch, usable: Epoch, verdicts: list[int]) -> bool:
        """Return whether the tracker took an epoch, which is otherwise left for a window."""
        audit = self._audit
        assert audit is not None
        if (update := tracker.take(epoch, verdicts)) is None:
            earlier = audit.epochs.newest(len(audit.epochs))
            self._lose(UNCERTAIN, epoch.time)
            # The samples are sound, so unless a gap parts them they serve the next window.
            if epoch.time - earlier[-1].time <= _GAP * _usual_step(earlier):
                self._acquire(earlier)
            return False
        self.variances, self.rejected = update.variances, self.rejected + update.rejected
        if update.frozen:
            self.left_out[FAULTS[FROZEN]] += update.frozen
            if not (update.rejected or update.epoch.has_vector or epoch.raw):
                self.is_unseen = True
                return True
        if not update.is_misfit and usable.has_vector:
            self._misfits.keep(0)  # only an unbroken run of misfits is sure to postdate a fault
        if tracker.loss is not None:
            self._end(tracker, tracker.loss, audit)
            return False
        if update.is_misfit or not usable.has_vector:
            self._misfits.add(usable)
        if audit.add(update.epoch) and not self.is_busy:
            epochs = audit.begin()
            state = FilterState(
                tracker.time, "", tracker.snapshot()._replace(floor=None, jump=None)
            )
            job = self.backend.solve_again(epochs, tracker)
            self._run(job, functools.partial(self._heed, epochs, state))
        return True

    def _heed(self, epochs: list[Epoch], state: FilterState, estimate: Any) -> None:
        """Act on an audit."""
        tracker, audit = self.tracker, self._audit
        assert tracker is not None and audit is not None
        if isinstance(estimate, SpinfilterError):
            return
        verdict = audit.judge(estimate, epochs, state)
        _logger.info("Audit of %d epochs: %s. %s", len(epochs), verdict.value, estimate.reason)
        is_misfit = estimate.status == "poor_fit"
        if verdict is Verdict.CONFIRMED:
            if tracker.revise(estimate) and not is_misfit and is_linear(estimate):
                self._succeed(estimate, epochs, estimate.reason)
        elif verdict is Verdict.REFUTED:
            later, fault = [epoch for epoch, _ in self._backlog], handover_of(estimate).fault
            reason = f"An audit of {len(epochs)} epochs refutes the lock. {_cause(estimate)}"
            # All that the lock said is in doubt, as far back as the audit looked. A richer motion
            # that fits is the exception, since the lock's covariance allowed for one.
            onset = self.time if fault and estimate.ok else max(epochs[0].time, audit.began)
            self._lose(reason, onset, is_refuted=True)
            if self.mode is Mode.HALTED:
                return
            if as_a_start(estimate, None)[0].ok:
                self._succeed(estimate, epochs, f"Corrected by the audit. {estimate.reason}")
            elif fault or not is_misfit:  # which may be a drift that a shorter window escapes
                self._acquire(epochs + later, reason)

    def _end(self, tracker: Tracker, loss: Loss, audit: Audit) -> None:
        """End a lock that its tracker has given up."""
        epochs = audit.epochs.newest(len(audit.epochs))
        misfits = self._misfits.newest(len(self._misfits)) + self._misfits.latest_rows()
        self._lose(loss.reason, loss.onset, is_refuted=not loss.is_divergence)
        if not loss.is_divergence:
            self._acquire(epochs, loss.reason, lacking=loss.lacking, last_state=loss.last_state)
            return
        self._acquire(misfits)
        if self.backend.has_hidden_faults:
            job = self.backend.solve_again(epochs, tracker)
            self._run(job, functools.partial(self._explain, epochs))

    def _explain(self, epochs: list[Epoch], estimate: Any) -> None:
        """Keep a lost lock's samples if they show a fault that a new, short window would hide."""
        if not isinstance(estimate, SpinfilterError) and handover_of(estimate).fault:
            self.events[-1] = replace(self.events[-1], reason=self._with_faults(_cause(estimate)))
            self._acquire(epochs + [epoch for epoch, _ in self._backlog], _cause(estimate))

    def _lose(self, reason: str, onset: float, is_refuted: bool = False) -> None:
        """End the lock. What its filter has learnt is kept, unless it is refuted."""
        if not is_refuted:
            self.backend.learn(self.tracker)
        self.tracker = self._audit = self._successor = None
        self.mode = Mode.ACQUIRING if self._auto_restart else Mode.HALTED
        self.jobs.cancel()
        self._misfits.keep(0)
        self._note("lost", reason, self.time, onset)
        self._acquire([])

    def _note(self, kind: Any, reason: str, time: float, onset: float) -> None:
        self.events.append(FilterEvent(time, kind, self._with_faults(reason), onset))
        self.event_count += 1
        _logger.info("%s at t = %.15g: %s", kind, time, reason)

    def _with_faults(self, reason: str) -> str:
        return reason + faults_sentence(self.left_out, " so far")


def _usual_step(epochs: list[Epoch]) -> float:
    return (epochs[-1].time - epochs[0].time) / max(len(epochs) - 1, 1)


def _cause(estimate: Any) -> str:
    return str(handover_of(estimate).fault or estimate.reason)


def _estimate_or_error(job: Job) -> Any:
    try:
        return job()
    except (InputError, SolverError) as error:
        return error.with_traceback(None)

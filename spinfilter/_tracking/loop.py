"""The whole loop: gather, start, track, notice divergence, start again."""

import math
from collections import Counter, deque
from typing import NamedTuple

from .._base import checks
from .._base.errors import InputError
from .._fitting.conclude import Solution
from .._fitting.health import FAULTS, Screen, faults_sentence
from .._fitting.systematic import systematic_floor
from .._kernels.screening import CLIPPED, FROZEN, HELD, REPEAT
from .acquisition import Acquisition
from .audit import Audit, Finding
from .epochs import Epoch, Epochs
from .initializer import SlidingWindow
from .lock import MOST_SIGMA, Lock
from .navigation import belief_of
from .page_test import Grading
from .records import TRACKING, TRACKING_WIDENED, FilterEvent, Report

_EVENTS_KEPT = 10_000
_LEAP = 1000  # a time this many steps ahead is stray, if the next sample comes from before it

_MISFIT = (
    "The measurements keep contradicting the filter, as after a jump. If this recurs, check "
    "sigma, rate_noise, torque_sigma and the inertia."
)
_UNCERTAIN = (
    f"The attitude has become uncertain by more than {math.degrees(MOST_SIGMA):.0f}°: a gap in "
    "the samples, or a spell with one reference only, was too long to know the spin phase."
)
_UNSEEN = "No sensor is measuring, so the attitude cannot be confirmed."
_STRAY = "The last time was stray: the samples go on from before it."


class Settings(NamedTuple):
    rate_noise: float
    grading: Grading
    max_window: int
    auto_restart: bool


class Tally:
    """What has happened so far."""

    def __init__(self) -> None:
        self.events: deque[FilterEvent] = deque(maxlen=_EVENTS_KEPT)
        self.event_count = self.skipped = self.rejected = 0
        self.left_out: Counter[str] = Counter()

    def note(self, event: FilterEvent) -> None:
        self.events.append(event)
        self.event_count += 1


class Loop:
    def __init__(self, window: SlidingWindow, settings: Settings) -> None:
        self.window, self.settings, self.tally = window, settings, Tally()
        epochs = Epochs(settings.max_window, window.epochs.newest(window.size))
        self.acquisition = Acquisition(window.options, window.size, epochs)
        self.lock: Lock | None = None
        self.solution: Solution | None = None  # that the latest lock began from
        self.variances: list[float] = []  # that the lock gave the newest epoch's samples, or 0
        self._audit: Audit | None = None
        self._coasting: Lock | None = None
        self._screen = Screen()
        self._times = (-math.inf, -math.inf, window.latest)  # of the three newest epochs
        self._sigma_stated: bool | None = None
        self._halted = False

    @property
    def torque_sigma(self) -> float:
        return self.window.options.policy.torque_sigma

    def check(self, epoch: Epoch) -> None:
        """Refuse what `take` must not be given."""
        before, last, latest = self._times
        step = last - before if before > -math.inf else 100.0
        if epoch.time < latest and not (last <= epoch.time < latest - _LEAP * step):
            checks.not_before(epoch.time, latest)
        if epoch.samples and self._sigma_stated == (epoch.samples[0].sigma is None):
            raise InputError("sigma must be given for every sample or for none")
        if self.lock is None:
            self.acquisition.epochs.check(self.window.bounded(epoch))

    def take(self, epoch: Epoch, skipped: int) -> Report:
        t, self.tally.skipped = epoch.time, self.tally.skipped + skipped
        self.variances = [0.0] * (len(epoch.samples) + len(epoch.projections))
        if not self.variances:
            return self._coast(t)
        if t < self._times[2]:
            self.restart(_STRAY)
        if t != self._times[2]:
            self._times = *self._times[1:], t
        if epoch.samples:
            self._sigma_stated = epoch.samples[0].sigma is not None
        verdicts = [self._screen.verdict(t, sample) for sample in epoch.samples]
        usable = epoch
        if verdicts and max(verdicts) > REPEAT:
            self.tally.left_out.update(FAULTS[v] for v in verdicts if v > REPEAT)
            # A window needs its clipped readings, to find the first ones that slipped through.
            pairs = zip(epoch.samples, verdicts, strict=True)
            kept = [s for s, v in pairs if v <= REPEAT or (v == CLIPPED and self.lock is None)]
            usable = epoch._replace(samples=kept)
            if not kept and not epoch.projections:
                doubted = self.lock is not None and self.lock.monitor.doubted
                return self._unseen() if doubted or FROZEN in verdicts else self._coast(t)
        self._coasting = None
        if self.lock is not None and (report := self._track(self.lock, epoch, usable, verdicts)):
            return report
        if not self._halted and (solution := self.acquisition.add(self.window.bounded(usable))):
            first = self.acquisition.epochs.newest(self.acquisition.size)
            return _tracking(self._start(solution, self.acquisition.reason, first))
        return self._waiting()

    def restart(self, reason: str) -> None:
        if self.lock is not None:
            self._lose(self._times[2], reason, self._times[2])
        self.acquisition.begin(keep=0)
        self._times, self._screen = (-math.inf,) * 3, Screen()
        self._halted = self._halted and reason == _STRAY

    def _track(self, lock: Lock, epoch: Epoch, usable: Epoch, verdicts: list[int]) -> Report | None:
        t, variances, audit = epoch.time, self.variances, self._audit
        assert audit is not None
        if not lock.advance(t):
            self._lose(t, _UNCERTAIN, t)
            return None
        taken, rows, frozen = [], [], 0
        for i, verdict in enumerate(verdicts):
            if verdict < HELD:
                variances[i] = lock.observe(epoch.samples[i], verdict == REPEAT)
                if variances[i]:
                    taken.append(epoch.samples[i])
                elif verdict == REPEAT:
                    frozen += 1
        for i, row in enumerate(epoch.projections, len(verdicts)):
            variances[i] = lock.observe_projection(row)
            rows += [row] * bool(variances[i])
        offered = len(usable.samples) + len(usable.projections) - frozen
        self.tally.rejected += offered - len(taken) - len(rows)
        if frozen:
            self.tally.left_out[FAULTS[FROZEN]] += frozen
            if not offered:
                return self._unseen()
        # Only an unbroken run of misfits is sure to postdate a fault.
        misfits, unbroken = self.acquisition.epochs, lock.monitor.misfit_run >= offered
        if not unbroken:
            misfits.keep(0)
        if lock.monitor.diverged:
            if (finding := audit.hidden_cause(lock)) is not None:
                self._drop(t, finding, lock.onset)
            else:
                self._lose(t, _MISFIT, lock.onset, keep=len(misfits))
            return None
        if unbroken:
            misfits.add(self.window.bounded(usable))
        if (taken or rows) and audit.add(Epoch(t, taken, rows)) and (finding := audit.review(lock)):
            return self._refute(t, finding, audit)
        return _tracking(lock)

    def _refute(self, t: float, finding: Finding, audit: Audit) -> Report:
        """All that the lock said is in doubt, as far back as the audit looked."""
        assert self.solution is not None
        first = audit.epochs.newest(finding.epochs)
        onset = max(first[0].time, self.solution.estimate.time)
        if not finding.solution.estimate.ok or not self.settings.auto_restart:
            self._drop(t, finding, onset)
            return self._waiting()
        self._lose(t, finding.reason, onset)
        reason = f"Corrected by the audit. {finding.solution.estimate.reason}"
        return _tracking(self._start(finding.solution, reason, first))

    def _drop(self, t: float, finding: Finding, onset: float) -> None:
        """Lose the lock, and try no window shorter than the one that refuted it."""
        assert self._audit is not None
        epochs = self._audit.epochs.newest(finding.epochs)
        self._lose(t, finding.reason, onset)
        # A plain misfit may be the rate's drift, which a shorter window does escape.
        if finding.solution.contradiction or finding.solution.estimate.status != "poor_fit":
            for epoch in epochs:
                self.acquisition.epochs.add(self.window.bounded(epoch))
            self.acquisition.begin(len(epochs), len(epochs), finding.reason)

    def _coast(self, t: float) -> Report:
        """The prediction for a time with no sample. It leaves no trace on later results."""
        if self.lock is None:
            return self._waiting()
        if self._coasting is None or t < self._coasting.time:
            self._coasting = self.lock.coasting()
        if t >= self.lock.time and self._coasting.advance(t):
            return _tracking(self._coasting)
        return Report(_UNCERTAIN)

    def _start(self, solution: Solution, reason: str, first: list[Epoch]) -> Lock:
        estimate, (rate_noise, grading, max_window, _) = solution.estimate, self.settings
        start = belief_of(estimate, self.window.options.dynamics)
        self.lock = Lock(start, rate_noise, self.torque_sigma, grading, solution.noise)
        self.solution = solution
        self._audit = Audit(self.window.options, self.lock, first, max_window)
        self.lock.floor = self._audit.allowing_nutation(systematic_floor(solution), solution)
        self.tally.note(
            FilterEvent(estimate.time, "lock", self._with_faults(reason), estimate.time)
        )
        self.acquisition.begin(keep=0)
        return self.lock

    def _lose(self, t: float, reason: str, onset: float, keep: int = 0) -> None:
        self.lock = self._coasting = self._audit = None
        self._halted = not self.settings.auto_restart
        self.tally.note(FilterEvent(t, "lost", self._with_faults(reason), onset))
        self.acquisition.begin(keep)

    def _unseen(self) -> Report:
        return self._waiting() if self.lock is None else Report(self._with_faults(_UNSEEN))

    def _waiting(self) -> Report:
        if self._halted:
            return Report(f"{self.tally.events[-1].reason} Call restart() to start again.")
        return Report(self._with_faults(self.acquisition.reason))

    def _with_faults(self, reason: str) -> str:
        sentence = faults_sentence(self.tally.left_out, " so far")
        return reason if "as no measurement" in reason else reason + sentence


def _tracking(lock: Lock) -> Report:
    snapshot = lock.snapshot()
    return Report(
        TRACKING if snapshot.widening == 1 and snapshot.floor is None else TRACKING_WIDENED,
        snapshot,
    )

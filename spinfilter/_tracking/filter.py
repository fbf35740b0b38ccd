"""The whole loop: gather, start, track, notice divergence, start again."""

import copy
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks
from .._base.checks import Sample
from .._base.errors import InputError
from .._base.rigid_body import RigidBody
from .._base.rotations import align_signs
from .._fitting.estimate import SpinEstimate
from .._fitting.noise import Noise
from .._fitting.options import SpinOptions
from .acquisition import Acquisition
from .initializer import Initializer, SpinInitializer, check_initializer
from .lock import MOST_SIGMA, Lock
from .mekf import DEFAULT_RATE_NOISE, SpinMEKF
from .monitor import DivergenceMonitor
from .recording import Recording, empty_track, withdraw_doubted_rows, write_row
from .records import TRACKING, TRACKING_WIDENED, FilterEvent, FilterState, Snapshot, Track, spells
from .smoother import Smoother

DEFAULT_MAX_WINDOW = 5000
_EVENTS_KEPT = 10_000

_MISFIT = (
    "The measurements keep contradicting the filter, as after a jump. If this recurs, check "
    "sigma, rate_noise and the inertia."
)
_UNCERTAIN = (
    f"The attitude has become uncertain by more than {math.degrees(MOST_SIGMA):.0f}°: a gap in "
    "the samples, or a spell with one reference only, was too long to know the spin phase."
)


class SpinFilter:
    """Finds the attitude from nothing, tracks it, and finds it again when it is lost.

    Args:
        initializer: Sets the window, the default sigma and the options of each start. It is
            copied. The default is `SpinInitializer()`.
        inertia: Three principal moments or a tensor, to follow Euler's equations. By default it
            is the initializer's.
        rate_noise: The random walk of each component of the body rate, in rad/s/√s.
        monitor: Sets the gate and the false-alarm probability. It is copied.
        max_window: The most epochs that an undecided window may grow to.
        auto_restart: If false, a lost filter stays lost until `restart` is called.
    """

    def __init__(
        self,
        initializer: Initializer | None = None,
        *,
        inertia: ArrayLike | None = None,
        rate_noise: float = DEFAULT_RATE_NOISE,
        monitor: DivergenceMonitor | None = None,
        max_window: int | None = None,
        auto_restart: bool = True,
    ) -> None:
        source = SpinInitializer() if initializer is None else check_initializer(initializer)
        if not isinstance(monitor, DivergenceMonitor | None):
            raise InputError(f"monitor must be a DivergenceMonitor, not {monitor!r:.60}")
        self._initializer, self._monitor = copy.deepcopy((source, monitor or DivergenceMonitor()))
        self._rate_noise = checks.number("rate_noise", rate_noise, at_least=0)
        self._auto_restart = bool(auto_restart)
        most = max(DEFAULT_MAX_WINDOW, source.window)
        if max_window is not None:
            most = checks.count("max_window", max_window, at_least=source.window)
        self._body = self._adopt_inertia(inertia)
        self._acquisition = Acquisition(
            self._initializer._options, source.window, source._epochs.resized(most)
        )
        self._latest = source._latest
        self._sigma_stated: bool | None = None
        self._lock: Lock | None = None
        self._coasting: Lock | None = None
        self._halted = False
        self._events: deque[FilterEvent] = deque(maxlen=_EVENTS_KEPT)
        self._event_log: list[FilterEvent] | None = None  # of the run in progress
        self._estimate: SpinEstimate | None = None
        self._variances: list[float] = []
        self._skipped = self._rejected = 0

    @property
    def tracking(self) -> bool:
        return self._lock is not None

    @property
    def events(self) -> list[FilterEvent]:
        """The locks and losses so far, oldest first. The newest 10,000 are kept."""
        return list(self._events)

    @property
    def estimate(self) -> SpinEstimate | None:
        """What the latest lock started from."""
        return self._estimate

    @property
    def skipped(self) -> int:
        """The number of samples skipped for NaN or infinity."""
        return self._skipped

    @property
    def rejected(self) -> int:
        """The number of samples that the gate kept out while tracking."""
        return self._rejected

    def step(
        self, t: float, body: ArrayLike, reference: ArrayLike, sigma: ArrayLike | None = None
    ) -> FilterState:
        """Take in vectors of shape (3,) or (k, 3), and return the state at `t`."""
        t = checks.number("t", t)
        checks.not_before(t, self._latest)
        noise = self._initializer._sigma if sigma is None else sigma
        samples, skipped = checks.samples(body, reference, noise, skip_missing=True)
        if samples:
            self._check_epoch(t, samples)
        return self._take(t, samples, skipped)

    def run(
        self,
        t: ArrayLike,
        body: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike | None = None,
        *,
        smooth: bool = False,
        progress: Callable[[float], object] | None = None,
    ) -> Track:
        """`step` through arrays (n,), (n, 3) and (n, 3) in time order.

        With `smooth`, each row uses all the samples of its lock, earlier and later, and the rows
        before a lock are filled in. `progress` is called often, with the share of the work done.
        """
        recording = Recording(
            t, body, reference, self._initializer._sigma if sigma is None else sigma
        )
        track = empty_track(recording.time, None if self._body is None else self._body.tensor)
        if len(track):
            checks.not_before(float(track.time[0]), self._latest)
        done = 0.0

        def tick(work: float) -> None:
            nonlocal done
            done += work / (len(track) * (2 if smooth else 1))
            if progress is not None:
                progress(min(done, 1.0))

        events: list[FilterEvent] = []
        self._event_log = events
        try:
            starts = self._fill(track, recording, tick)
        finally:
            self._event_log = None
        track = replace(track, events=tuple(events))
        if smooth:
            withdraw_doubted_rows(track)
            smoother = Smoother(recording, track, self._body, self._rate_noise, self._monitor, tick)
            earliest = 0
            for rows in spells(track):
                smoother.smooth(rows, starts.get(rows.start), earliest)
                earliest = rows.stop
        track.covariance[:] *= recording.widening[:, None, None]
        align_signs(track.quaternion_xyzw)
        return track

    def restart(self) -> None:
        """Drop the answer and the samples so far, and start again from those to come."""
        if self._lock is not None:
            self._lose(self._latest, "A restart was asked for.", self._latest, keep=0)
        self._acquisition.begin(keep=0)
        self._halted = False

    def _adopt_inertia(self, inertia: ArrayLike | None) -> RigidBody | None:
        options = self._initializer._options
        if inertia is None:
            return options.body
        body = RigidBody(inertia)
        if options.body is None:
            assert isinstance(options, SpinOptions)
            options.follow(body)
            if self._initializer._error_bounds is not None:
                options.check_error_bounds()
        elif not np.allclose(*(b.tensor / b.tensor.trace() for b in (body, options.body))):
            raise InputError("inertia differs from the initializer's; give it once")
        return body

    def _check_epoch(self, t: float, samples: list[Sample]) -> None:
        if self._sigma_stated == (samples[0].sigma is None):
            raise InputError("sigma must be given for every sample or for none")
        if self._lock is None:
            self._acquisition.epochs.check(t, self._initializer._bounded(samples))

    def _fill(
        self, track: Track, recording: Recording, tick: Callable[[float], None]
    ) -> dict[int, Noise]:
        """Run the filter into a track. Returns the row of each lock, with the noise it found."""
        starts: dict[int, Noise] = {}
        segment, current, checked = -1, None, False
        for row in range(len(track)):
            t, (indices, samples, skipped) = track.time.item(row), recording.epoch(row)
            if samples and not checked:
                self._check_epoch(t, samples)
                checked = True
            before = self._estimate
            state = self._take(t, samples, skipped)
            track._reasons[row] = state.reason
            if state._snapshot is not None:
                recording.widening[row] = state._snapshot.widening
                if self._lock is not current:
                    segment, current = segment + 1, self._lock
                if self._estimate is not None and self._estimate is not before:
                    starts[row] = self._estimate._noise
                else:
                    for index, variance in zip(indices, self._variances, strict=False):
                        recording.variances[index] = variance
                write_row(track, row, segment, state._snapshot)
            tick(1)
        return starts

    def _take(self, t: float, samples: list[Sample], skipped: int) -> FilterState:
        self._skipped += skipped
        if not samples:
            return self._coast(t)
        self._latest, self._coasting = t, None
        self._sigma_stated = samples[0].sigma is not None
        if self._lock is not None and self._track(self._lock, t, samples):
            return _tracking_state(t, self._lock)
        if not self._halted:
            estimate = self._acquisition.add(t, self._initializer._bounded(samples))
            if estimate is not None:
                return _tracking_state(t, self._start(estimate))
        return self._waiting_state(t)

    def _track(self, lock: Lock, t: float, samples: list[Sample]) -> bool:
        if not lock.advance(t):
            self._lose(t, _UNCERTAIN, t, keep=0)
            return False
        self._variances = [lock.observe(sample) or 0.0 for sample in samples]
        self._rejected += self._variances.count(0.0)
        epochs, misfits = self._acquisition.epochs, lock.monitor._misfit_run
        # Only an unbroken run of misfits is sure to postdate a fault.
        if misfits < len(samples):
            epochs.keep(0)
        if lock.monitor.diverged:
            self._lose(t, _MISFIT, lock.onset, keep=len(epochs))
            return False
        if misfits >= len(samples):
            epochs.add(t, self._initializer._bounded(samples))
        return True

    def _coast(self, t: float) -> FilterState:
        """The prediction for a time with no sample. It leaves no trace on later results."""
        if self._lock is None:
            return self._waiting_state(t)
        if self._coasting is None or t < self._coasting.time:
            self._coasting = self._lock.coasting()
        if self._coasting.advance(t):
            return _tracking_state(t, self._coasting)
        return FilterState(t, _UNCERTAIN)

    def _start(self, estimate: SpinEstimate) -> Lock:
        mekf = SpinMEKF._from_checked(
            estimate.time,
            estimate.attitude.as_quat(),
            estimate.angular_velocity,
            estimate.covariance,
            self._body,
            self._rate_noise,
        )
        self._lock, self._estimate = Lock(mekf, self._monitor, estimate._noise), estimate
        self._note(FilterEvent(estimate.time, "lock", self._acquisition.reason, estimate.time))
        self._acquisition.begin(keep=0)
        return self._lock

    def _lose(self, t: float, reason: str, onset: float, keep: int) -> None:
        self._lock, self._coasting, self._halted = None, None, not self._auto_restart
        self._note(FilterEvent(t, "lost", reason, onset))
        self._acquisition.begin(keep)

    def _note(self, event: FilterEvent) -> None:
        self._events.append(event)
        if self._event_log is not None:
            self._event_log.append(event)

    def _waiting_state(self, t: float) -> FilterState:
        if self._halted:
            return FilterState(t, f"{self._events[-1].reason} Call restart() to start again.")
        return FilterState(t, self._acquisition.reason)


def _tracking_state(t: float, lock: Lock) -> FilterState:
    mekf, widening = lock.mekf, lock.widening
    snapshot = Snapshot(
        mekf._quaternion, mekf._rate, mekf.P, lock.residual, lock.residual_sigma, widening
    )
    return FilterState(t, TRACKING if widening == 1 else TRACKING_WIDENED, snapshot)

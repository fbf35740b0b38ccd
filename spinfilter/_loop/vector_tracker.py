"""A `SpinMEKF` under a `DivergenceMonitor`, on calibrated vectors."""

import copy
import math
from collections import deque
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._adaptive.process import GaussianState, Process
from .._data.epochs import Epoch
from .._data.errors import LimitError
from .._data.records import Snapshot
from .._data.screening import HELD, REPEAT
from .._data.tables import CheckedRows
from .._math.rotations import is_within
from .._math.types import Array
from .._mekf import SpinMEKF
from .._monitor import Cusum, allow_correlation
from .._window.handover import Handover, handover_of, steady_span
from .backend import MAX_SIGMA, MISFIT, Loss, Tracker, Update

_TIMES_KEPT = 1000


class VectorTracker(Tracker):
    settings = "sigma, rate_noise, torque_sigma and the inertia"  # that a misfit may be due to
    usual_torque = math.inf  # that needs no precession to explain it

    def __init__(
        self, start: GaussianState, process: Process, handover: Handover, monitor: Any
    ) -> None:
        assert handover.noise is not None
        self.time, self.process, self.rate_noise = start.time, process, process.rate_noise
        self._handover, self._pristine, self._monitor = handover, monitor, copy.deepcopy(monitor)
        self._monitor.reset()
        gate = allow_correlation(self._monitor, handover.noise.inflation or 1.0)
        self.mekf = SpinMEKF._of(start, process, handover, gate)
        self.adaptation = self.mekf._adaptation
        assert self.adaptation.cusum is not None
        self.adaptation.is_supervised, self._cusum = True, self.adaptation.cusum
        self._scatter = handover.noise.scatter
        self._times: deque[float] = deque(maxlen=_TIMES_KEPT)

    def take(self, epoch: Epoch, verdicts: Sequence[int]) -> Update | None:
        """Return what the filter made of an epoch, or None if it cannot predict that far."""
        if not self.advance(epoch.time):
            return None
        variances = [0.0] * (len(verdicts) + len(epoch.projections))
        samples, rows, frozen, offered = [], [], 0, len(epoch.projections)
        for i, verdict in enumerate(verdicts):
            if verdict < HELD:
                sample, offered = epoch.samples[i], offered + 1
                variances[i] = self._observe(*sample[:3], None, verdict == REPEAT)
                if variances[i]:
                    samples.append(sample)
                elif verdict == REPEAT:
                    frozen += 1
        for i, row in enumerate(epoch.projections, len(verdicts)):
            variances[i] = self._observe(None, None, None, CheckedRows((row,)), False)
            if variances[i]:
                rows.append(row)
        if self._monitor.diverged:
            self._diverge()
        if (used := len(samples) + len(rows)) < len(variances):
            epoch = Epoch(epoch.time, samples, rows, epoch.raw)
        offered -= frozen
        return Update(epoch, self._cusum.misfit_run >= offered, variances, offered - used, frozen)

    def _observe(
        self, body: Any, reference: Any, sigma: Any, projections: Any, is_repeat: bool
    ) -> float:
        """Return the variance that a measurement was used with, or 0 if the monitor kept it out."""
        mekf, adaptation = self.mekf, self.adaptation
        innovation, covariance = mekf.innovation(body, reference, sigma, projections=projections)
        latest = adaptation.latest
        if is_repeat and latest.nis > self._cusum.thresholds.limits(2)[1]:
            return 0.0  # that is the sensor's fault, and no evidence against the filter
        self._times.append(self.time)
        if not self._monitor.check(innovation, covariance, latest.reference):
            adaptation.admits(latest)
            return 0.0
        mekf.update(body, reference, sigma, projections=projections)
        return float(latest.noise.item(0) * adaptation.inflation)

    def _diverge(self) -> None:
        count = max(getattr(self._monitor, "since_onset", 1), 1)
        onset = self._times[-min(count, len(self._times))] if self._times else self.time
        self.loss = Loss(f"{MISFIT} If this recurs, check {self.settings}.", onset)
        self.adaptation.note_a_loss(self.mekf.P)

    def advance(self, t: float, held: Sequence[Epoch] = ()) -> bool:
        """Return whether the attitude is still known, after predicting it to `t`."""
        if not (dt := t - self.time):
            return True
        # Long gaps are judged before they are integrated, which could take seconds.
        if dt > 1e12 or (self.rate_noise * dt) ** 2 * dt / 3 > MAX_SIGMA**2:
            return False
        try:
            self.mekf.predict(float(dt))
        except LimitError:
            return False
        self.time = t
        return is_within(self.mekf.P, MAX_SIGMA)

    def coasting(self) -> Self:
        other = copy.copy(self)
        other.mekf = copy.copy(self.mekf)
        other.adaptation = other.mekf._adaptation
        other.process = other.adaptation.process
        return other

    def weigh(self, epoch: Epoch) -> None:
        adaptation, thresholds = self.adaptation, self._cusum.thresholds
        for sample in epoch.samples:
            self.mekf.innovation(*sample[:3])
            if adaptation.latest.nis > thresholds.limits(2)[1]:
                adaptation.cusum = Cusum(thresholds)  # the original keeps its own evidence
                adaptation.admits(adaptation.latest)

    def snapshot(self) -> Snapshot:
        return self.adaptation.snapshot(self.mekf.P)

    def gaussian_state(self) -> GaussianState:
        return GaussianState(self.time, self.process.state[:7], self.process.dynamics, self.mekf.P)

    def reversed(self) -> "VectorTracker":
        """Return a tracker that goes back from here, on samples whose times are negated."""
        process, signs = self.process.reversed(), np.ones(len(self.mekf.P))
        signs[3:6] = -1
        covariance = self.mekf.P * np.outer(signs, signs)
        start = GaussianState(-self.time, process.state[:7], process.dynamics, covariance)
        return VectorTracker(start, process, self._handover._replace(torque=0.0), self._pristine)

    def audit_span(self, first: list[Epoch]) -> float:
        sigma = min((sample.sigma or 1.0 for epoch in first for sample in epoch.samples), default=1)
        return steady_span(self._scatter * sigma**2, self.rate_noise)

    def revise(self, estimate: Any) -> bool:
        self.adaptation.floor = floor_after(self.adaptation.floor, estimate)
        # The filter only allows for a precession, which the window has measured.
        return handover_of(estimate).torque > self.usual_torque


def floor_after(present: Array | None, estimate: Any) -> Array | None:
    """Return the covariance of systematic errors, given a new estimate of the same motion."""
    handover = handover_of(estimate)
    if present is None or handover.noise is None:
        return handover.floor
    if handover.floor is None:  # in a long audit, the rate's wander may hide them
        return present if handover.noise.inflation or not estimate.ok else None
    # One that is not ok has not been tested for a nutation.
    return handover.floor if estimate.ok else max(present, handover.floor, key=np.trace)

"""A gyro's readings (m, 4), each a time and a rate: which to leave out, and what a gap may hide."""

import math
import struct
from collections import deque

import numpy as np

from .._math.types import Array

SILENT, REPEATED, FROZEN, CLIPPED = "silent gyro", "repeated gyro", "frozen gyro", "clipped gyro"

BRIDGED = 2.0  # usual steps: across one lost reading, the interpolation knows its own error
_OVERDUE = BRIDGED + 0.5  # with room for jitter
# Unseen, a body may begin a brisk slew, in rad/s². But whoever reads a gyro seldom knows that it
# turns smoothly, so an acceleration is never taken to add over 1° to the turn of one usual step.
_ACCELERATION, _MAX_STEP_ERROR = math.radians(2), math.radians(1)
_MAX_MISSED = math.radians(10)  # of sigma: a turn that is less sure links no two vectors
HISTORY = 24  # readings, enough to show their noise and their usual step
RECENT = 256  # readings that show how the rate was changing before a gap
_MIN_COUNTS = 10  # in a fourth difference, which is a noise of about two counts
_RAIL_TIES = 3  # a noisy axis has a few percent of a chance of each
_RAIL_SHARE = 0.99  # of the greatest reading: the two ends of a converter's range differ slightly


def unpacked(raw: bytes) -> Array:
    """Return the readings of packed rows."""
    return np.frombuffer(raw).reshape(-1, 4)


def usual_step(times: Array) -> float:
    """Return the upper quartile of the steps, which neither bursts nor a few gaps move."""
    steps = np.sort(np.diff(times))
    return float(steps[3 * (len(steps) - 1) // 4])


def unseen_motion(readings: Array, last: int, step: float, t: Array | float) -> tuple[Array, Array]:
    """Return the sigmas of the turn and of the rate that are missed by times after a reading."""
    overdue = np.clip(t - readings[last, 0] - BRIDGED * step, 0, 1e15)
    recent = readings[max(last - RECENT, 0) : last + 2]
    slopes = np.abs(np.diff(recent[:, 1:], axis=0)).max(axis=1) / np.diff(recent[:, 0])
    # The rate may go on changing as fast as it did, over the range that it had.
    seen = np.minimum(slopes.max() * overdue, np.ptp(recent[:, 1:], axis=0).max())
    rate = np.hypot(seen, min(_ACCELERATION, 2 * _MAX_STEP_ERROR / step**2) * overdue)
    return rate * overdue / 2, rate


def missed_variances(readings: Array, step: float, times: Array) -> Array:
    """Return the variance of the turn that gaps hide between each two of some ascending times."""
    starts, ends = readings[:, 0], np.append(readings[1:, 0], max(times[-1], readings[-1, 0]))
    variances = np.zeros(len(times) - 1)
    for gap in np.flatnonzero((ends - starts > BRIDGED * step) & (ends > times[0])).tolist():
        first, last = times.searchsorted([starts[gap], ends[gap]])
        first = max(first - 1, 0)
        turns = unseen_motion(readings, gap, step, times[first : last + 1].clip(max=ends[gap]))[0]
        variances[first:last] += np.diff(turns**2)
    return variances


def last_long_gap(readings: Array, end: float) -> tuple[float, float]:
    """Return the start and the stop of the last gap up to a time that no window may span."""
    times, step = readings[:, 0], usual_step(readings[:, 0])
    stops = np.append(times[1:], end)
    for gap in np.flatnonzero(stops - times > BRIDGED * step)[::-1].tolist():
        if unseen_motion(readings, gap, step, stops[gap])[0] > _MAX_MISSED:
            return times[gap], stops[gap]
    return -math.inf, times[0] - BRIDGED * step


class GyroScreen:
    """Tells a gyro's measurements from repeated, frozen and clipped readings, and counts gaps."""

    def __init__(self) -> None:
        self._latest: tuple[float, ...] = (-math.inf, math.nan, math.nan, math.nan)
        self._times: deque[float] = deque(maxlen=HISTORY)
        self._changes: deque[tuple[float, ...]] = deque(maxlen=HISTORY)  # readings that were new
        self._is_noisy: bool | None = None  # None until a repeat needs to know
        self._extremes, self._ties = [0.0] * 6, 0
        self._step, self._missed = 0.0, 0

    def screened(self, t: float, raw: bytes) -> tuple[bytes, dict[str, int]]:
        """Return the packed reading at `t` if it is a measurement, and the new faults by name."""
        if t <= self._latest[0]:
            return b"", {}
        faults = self._silence(t)
        if raw:
            reading = struct.unpack("4d", raw)
            if fault := self._fault(reading):
                raw, faults[fault] = b"", 1
            elif reading[1:] != self._latest[1:]:
                self._changes.append(reading)
                self._is_noisy = None
            self._times.append(t)
            self._latest, self._missed = reading, 0
        return raw, faults

    def _silence(self, t: float) -> dict[str, int]:
        """Return how many more readings have failed to come by `t`."""
        gap = t - self._latest[0]
        if len(self._times) > 1 and gap > _OVERDUE * self._step:
            self._step = usual_step(np.array(self._times))
            missed = round(min(gap / self._step, 1e15)) - 1
            if gap > _OVERDUE * self._step and missed > self._missed:
                count, self._missed = missed - self._missed, missed
                return {SILENT: count}
        return {}

    def _fault(self, reading: tuple[float, ...]) -> str | None:
        rate, before = reading[1:], self._latest[1:]
        if rate == before and not self._may_repeat():
            times = np.array([change[0] for change in self._changes])
            return FROZEN if reading[0] - times[-1] > _OVERDUE * usual_step(times) else REPEATED
        axis = rate.index(peak := max(rate, key=abs))
        end, extremes = 2 * axis + (peak < 0), self._extremes
        self._ties = self._ties + 1 if peak == before[axis] and abs(peak) == extremes[end] else 0
        extremes[end] = max(extremes[end], abs(peak))
        is_at_a_rail = self._ties >= _RAIL_TIES and abs(peak) >= _RAIL_SHARE * max(extremes)
        return CLIPPED if is_at_a_rail and not self._may_repeat() else None

    def _may_repeat(self) -> bool:
        """Return whether no axis jitters by several counts, as in a coarse or a noise-free gyro."""
        if self._is_noisy is None and len(self._changes) == HISTORY:
            rates = np.array(self._changes)[:, 1:]
            bends = np.diff(rates, 4, axis=0)  # in which the noise outweighs the motion
            sizes = np.abs(bends)
            count = sizes[sizes > 1e-9 * np.abs(rates).max()].min(initial=math.inf)
            jitters = (bends[1:] * bends[:-1] < 0).mean(axis=0) > 0.5
            self._is_noisy = bool((jitters & (np.median(sizes, 0) >= _MIN_COUNTS * count)).any())
        return not self._is_noisy

"""What the spacing of pulses says of the spin, though some are lost and some false."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._math.statistics import rows_between
from .._math.types import Array
from .measurement import KIND, PROJECTION, REFERENCE, TIME, VALUE, VARIANCE, VECTOR

_MIN_GAPS, _GAPS = 5, 21  # that show a period, and that are judged together
_SHORT = 0.3  # this quantile of the gaps is one turn, unless 70% are lost or 15% false
_JITTER = 0.15  # of a turn: coning moves a pulse by less
_REGULAR = 0.6  # the share of gaps that are whole turns. Random times give a quarter.
_SPREAD = 0.2  # by which the rate of a coning body may differ from that of its pulses
_EXACT = 0.02  # of the noise: a number that scatters less was not measured
_STILL = 0.05  # radians: from one turn to the next, the Sun's aspect and the limb move by less
_CLOCK = 1e-5  # of a gap: pulses jitter by more, and times on a grid by less


class PulseRates(NamedTuple):
    """The rate of spin at some pulses, in time order."""

    t: Array
    rates: Array
    may_be_double: bool = False  # it is not known whether a turn gives two pulses or one

    def between(self, start: float, stop: float) -> "PulseRates | None":
        rows = rows_between(self.t, start, stop)
        found = self._replace(t=self.t[rows], rates=self.rates[rows])
        return found if len(found.t) else None

    @property
    def slowest(self) -> float:
        """Return the least speed of a body that gives most of these pulses."""
        return (1 - _SPREAD) * float(np.median(self.rates))

    def bands(self, step: float) -> list[tuple[float, float]]:
        """Return the likely ranges of speed, each free of aliases for samples `step` apart."""
        rates = float(np.median(self.rates)) * np.arange(1, 2 + self.may_be_double)
        halves = np.minimum(_SPREAD * rates, math.pi / 2 / step)
        return list(zip((rates - halves).tolist(), (rates + halves).tolist(), strict=True))


def pulse_rates(t: Array, per_turn: int | None = 1) -> PulseRates | None:
    """Return the rates at those ascending times that are regular, or None if none is.

    `per_turn` is None where it may be 1 or 2.
    """
    t, stride = np.unique(t), per_turn or 2
    gaps = t[stride:] - t[:-stride]
    if len(gaps) < _MIN_GAPS:
        return None
    size = min(_GAPS, len(gaps))
    windows = sliding_window_view(gaps, size)
    turns = windows / np.quantile(windows, _SHORT, axis=1, method="lower", keepdims=True)
    whole = turns.round()
    # Over several turns, or with two pulses a turn, a lost pulse blurs the count.
    is_whole = (np.abs(turns - whole) < _JITTER) & (whole >= 1)
    counted = is_whole & (whole <= (3 if stride == 1 else 1))
    rates = math.tau * (whole * counted).sum(axis=1) / (windows * counted).sum(axis=1)
    own = (np.arange(len(gaps)) - size // 2).clip(0, len(windows) - 1)
    is_regular = is_whole.mean(axis=1)[own] >= _REGULAR
    if not is_regular.any():
        return None
    return PulseRates(t[:-stride][is_regular], rates[own][is_regular], per_turn is None)


def joined(trains: Iterable[PulseRates | None]) -> PulseRates | None:
    """Return the rates of several trains as one. Those that know their count come first."""
    found = [train for train in trains if train is not None]
    if not (found := [train for train in found if not train.may_be_double] or found):
        return None
    t, rates = (np.concatenate([train[part] for train in found]) for part in (0, 1))
    order = t.argsort(kind="stable")
    return PulseRates(t[order], rates[order], found[0].may_be_double)


def pulses_in_projections(table: Array, vector_times: Array) -> tuple[PulseRates | None, Array]:
    """Return the rates of the projections that are pulses, and a mask of those rows.

    A pulse's value is stated and not measured, so it has no noise, and no clock gives its time.
    """
    is_pulse, trains = np.zeros(len(table), bool), []
    normals, groups = np.unique(table[:, VECTOR:REFERENCE], axis=0, return_inverse=True)
    for group in np.flatnonzero(np.bincount(groups, minlength=len(normals)) > _MIN_GAPS):
        rows = np.flatnonzero((groups == group) & (table[:, KIND] == PROJECTION))
        if len(rows) > _MIN_GAPS and _are_stated(table[rows], vector_times):
            trains.append(pulse_rates(table[rows, TIME], None))
            is_pulse[rows] = trains[-1] is not None
    return joined(trains), is_pulse


def pulses_in_vectors(t: Array, body: Array) -> PulseRates | None:
    """Return the rates if one sensor's unit vectors are a slit's: noisy in a plane, and only there.

    A body at rest would give the same vectors, but with noise across the plane too.
    """
    if len(t) <= _MIN_GAPS or 2 * len(np.unique(body, axis=0)) < len(t):
        return None  # coarse counts can lie in a plane by chance
    _, along, across = (body @ np.linalg.eigh(body.T @ body)[1][:, ::-1]).T
    steps = np.diff(along)
    step, bend = (float(np.median(np.abs(part))) for part in (steps, np.diff(steps)))
    is_planar = np.abs(across).max() < _EXACT * step
    return pulse_rates(t) if is_planar and step < min(bend, _STILL) else None


def _are_stated(rows: Array, vector_times: Array) -> bool:
    """Return whether one normal's projections have values that were known beforehand."""
    t, values = rows[:, TIME], rows[:, VALUE]
    gaps, steps = np.diff(t), np.diff(values)
    unevenness = np.median(np.abs(np.diff(gaps))) / (np.median(gaps) or math.inf)
    is_shared, is_clocked = np.isin(t, vector_times).mean() > 0.5, unevenness < _CLOCK
    if not values.any():
        return not (is_shared and is_clocked)
    if is_shared or is_clocked or not gaps.all():
        return False
    if np.mean(steps == 0) > 0.5:  # coarse counts at rest, unless the two limbs alternate
        return bool(not steps.any() and unevenness > _JITTER)
    size = np.linalg.norm(rows[0, VECTOR:REFERENCE]) * np.linalg.norm(rows[0, REFERENCE:])
    bends = np.diff(steps / gaps) * np.minimum(gaps[1:], gaps[:-1])
    is_smooth = np.median(np.abs(bends)) < _EXACT * math.sqrt(np.median(rows[:, VARIANCE]))
    return bool(is_smooth and np.median(np.abs(steps)) < _STILL * size)

"""The steps that mend the merged rows of all tables. No step knows of another."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._math.types import Array

_SAME_SAMPLE = 0.1  # of a step: axes that are stamped further apart saw different attitudes
_MAX_DELAY = 300.0  # seconds between two stations' stamps of one frame
_MIN_COPIES = 8  # at one delay: readings with any noise do not recur so by chance


class Merged(NamedTuple):
    """The readings of all tables, in the order of the tables and of their lines."""

    t: Array
    sensor: Array  # as a number
    vectors: Array  # six columns; a narrower sensor's are filled out with ones
    time_text: Array
    table: Array
    line: Array

    def take(self, rows: Array | slice) -> "Merged":
        return Merged(*(part[rows] for part in self))

    def without(self, rows: Array) -> "Merged":
        return self.take(np.delete(np.arange(len(self.t)), rows)) if len(rows) else self

    def by_sensor(self) -> Iterator[Array]:
        return (np.flatnonzero(self.sensor == index) for index in np.unique(self.sensor))


def join_axes(rows: Merged) -> Array:
    """Return which rows were used up in completing, in place, the rows of each first axis."""
    lone, used = np.asarray(np.isnan(rows.vectors).any(axis=1)), np.zeros(len(rows.t), bool)
    for own in rows.by_sensor() if lone.any() else ():
        own = own[lone[own]]
        own = own[rows.t[own].argsort(kind="stable")]
        missing = np.isnan(rows.vectors[own])
        anchors = own[~missing[:, 0]]
        times, steps = rows.t[anchors], np.diff(np.unique(rows.t[anchors]))
        reach = _SAME_SAMPLE * float(np.median(steps)) if len(steps) else 0.0
        ties = np.arange(len(times)) - times.searchsorted(times)
        for axis in np.flatnonzero(missing.any(axis=0) & ~missing.all(axis=0)):
            others = own[~missing[:, axis]]
            nearest = rows.t[others[nearest_rows(rows.t[others], times)]]
            places = rows.t[others].searchsorted(nearest) + ties
            partners = others[places.clip(max=len(others) - 1)]
            found = (places < len(others)) & (rows.t[partners] == nearest) & (axis > 0)
            found &= (np.abs(nearest - times) <= reach) & (
                times[nearest_rows(times, nearest)] == times
            )
            rows.vectors[anchors[found], axis] = rows.vectors[partners[found], axis]
            used[partners[found]] = True
    return used


def nearest_rows(ascending: Array, times: Array) -> Array:
    return np.asarray(((ascending[1:] + ascending[:-1]) / 2).searchsorted(times))


def undated_stretches(rows: Merged, covered: tuple[float, float], min_rows: int) -> Iterator[Array]:
    """Yield the runs of lines whose dates the elements do not cover, if they cover others."""
    outside = (rows.t < covered[0]) | (rows.t > covered[1])
    for table in np.unique(rows.table[outside]) if not outside.all() else ():
        own = np.flatnonzero(rows.table == table)
        own = own[rows.line[own].argsort(kind="stable")]
        edges = np.flatnonzero(np.diff(outside[own], prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2):
            if len(np.unique(rows.t[own[start:stop]])) >= min_rows:
                yield own[start:stop]


def delayed_copies(rows: Merged) -> tuple[Array, float]:
    """Return the rows that repeat a frame later, as from a second station, and the delay."""
    for own in rows.by_sensor():
        vectors, t = rows.vectors[own, :3], rows.t[own]
        if (vectors[:, 1:] == 1).all() or (rows.vectors[own, 3] != 1).any():
            continue  # a scalar recurs by chance, and a quaternion is held until the next
        order = np.lexsort((t, *vectors.T))
        delays = np.diff(t[order])
        same = (vectors[order[1:]] == vectors[order[:-1]]).all(axis=1)
        pairs = np.flatnonzero(same & (delays > 0) & (delays < _MAX_DELAY))
        # A sensor that is held, at rest or noiseless repeats itself more than once or twice.
        if len(pairs) < _MIN_COPIES or 2 * (np.diff(pairs) == 1).sum() > len(pairs):
            continue
        delay = float(np.median(delays[pairs]))
        close = pairs[np.abs(delays[pairs] - delay) <= 1.0]  # stations stamp whole seconds
        originals = np.unique(np.delete(t, order[close + 1]))
        step = float(np.median(np.diff(originals)))
        polled = 0.45 * step < delay < step  # twice as often as it is updated
        if len(close) >= max(_MIN_COPIES, 0.8 * len(pairs), 0.02 * len(t)) and not polled:
            keys = rows.table * (rows.line.max() + 1) + rows.line
            return np.flatnonzero(np.isin(keys, keys[own[order[close + 1]]])), delay
    return np.zeros(0, int), 0.0


def unsigned_bits(counts: Array) -> int:
    """Return the bits of signed counts (n, 3) that were logged as unsigned, or else 0."""
    if (counts < 0).any() or not 2**5 <= counts.max(initial=0) <= 2**64 or (counts % 1).any():
        return 0
    bits = min(int(counts.max()).bit_length(), 64)
    # A wheel's two speeds can lie near zero and near any power of two by chance.
    needs_proof = bits % 8 > 0 and bool((counts[:, 1:] == 1).all())
    return bits * any(_wraps(axis, 2.0**bits, needs_proof) for axis in counts.T)


def _wraps(counts: Array, modulus: float, needs_proof: bool) -> bool:
    """Return whether counts pass through zero, and keep clear of half the range. Glitches aside."""
    low, high = counts[counts < modulus / 2], counts[counts >= modulus / 2]
    if min(len(np.unique(low)), len(np.unique(high))) < max(3, min(0.02 * len(counts), 10)):
        return False
    steps, crosses = np.abs(np.diff(counts)), np.diff(counts < modulus / 2)
    across = float(np.median(steps[crosses]))
    # The proof is that a step through zero is like the others.
    usual = max(np.quantile(np.append(steps[~crosses], 0), 0.95), 1)
    if across < modulus / 2 or (needs_proof and modulus - across > 3 * usual):
        return False
    (least, below), (above, most) = (np.quantile(half, [0.05, 0.95]) for half in (low, high))
    return bool(above - below > 4 * (least + modulus - most))

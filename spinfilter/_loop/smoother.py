"""Filtering and smoothing a table of samples, a block at a time so that memory stays bounded."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._data.cusum import Grading, PageTest
from .._data.measurement import KIND, PROJECTION, REFERENCE, TIME, VECTOR
from .._data.track import Track
from .._dynamics.dynamics import MAX_ANGLE
from .._math.rotations import widest_sigma
from .._math.types import Array
from .._window.process import Belief, with_torque
from .._window.verdict import MOST_SIGMA
from . import backend as method
from . import sweeps

_BLOCK = 2000
_FORGETTING = 100.0  # the second pass counts the data behind its start again, at this discount
_FORGETTING_SHAPES = 10.0  # the motion is far from linear in an inertia
_LINEAR_SHAPE = 0.2  # of the least moment: a wider sigma would make the filter doubt its model
_NO_GATES = np.full(3, math.inf)
_MOST_DOUBT = 1.5 * method.MOST_SIGMA**2  # over three axes, of which one is usually far the worst


class Reach(NamedTuple):
    """How far samples agree with a start. The arrays have a row for each of those."""

    belief: Belief  # after the last of them
    used: Array  # whether each passed the gate
    residuals: tuple[Array, Array]  # its misfit, and what was expected of a component
    lost: bool  # a misfit ended it, and not a gap or the table's end


class Block(NamedTuple):
    """Smoothed rows."""

    rows: slice
    table: Array
    states: Array
    tensors: Array
    covariances: Array

    def epochs(self, times: Array) -> tuple[Array, Array]:
        """The places among `times` of this block's epochs, and a row of the block for each."""
        lasts = np.flatnonzero(np.diff(self.table[:, TIME], append=np.inf))
        return times.searchsorted(self.table[lasts, TIME]), lasts

    def write(self, track: Track, epochs: Array, rows: Array) -> None:
        track.quaternion_xyzw[epochs] = self.states[rows, :4]
        track.angular_velocity[epochs] = self.states[rows, 4:7]
        track.covariance[epochs] = self.covariances[rows, :6, :6]


class Smoother(NamedTuple):
    rate_noise: float
    torque_sigma: float

    def sweep(
        self,
        table: Array,
        start: Belief,
        gates: Array = _NO_GATES,
        most_doubt: float = math.inf,
    ) -> tuple[Array, Belief]:
        """Filter through rows in either order of time: the notes on each, and the last belief."""
        if not len(table):
            return np.zeros((0, sweeps.NOTES)), start
        notes, states, tensors, covariances = self._sweep(table, start, gates, most_doubt, False)
        dynamics = start.dynamics._replace(tensor=tensors[0])
        return notes, Belief(float(table[-1, TIME]), states[0], dynamics, covariances[0])

    def reach(self, table: Array, start: Belief, grading: Grading, correlation: float) -> Reach:
        """Filter until the samples contradict the filter, or leave the attitude too uncertain."""
        monitor, gates = PageTest(grading.for_correlation(correlation)), gates_of(grading)
        if start.dynamics.rigid:
            turns = np.abs(np.diff(table[:, TIME], prepend=start.time)) * math.hypot(
                *start.state[4:7]
            )
            table = table[: np.append(turns > MAX_ANGLE, True).argmax()]
        beliefs, parts, weighed = [start], [np.zeros((0, sweeps.NOTES))], []
        for first in range(0, len(table), _BLOCK):
            rows = table[first : first + _BLOCK]
            notes, belief = self.sweep(rows, beliefs[-1], gates, _MOST_DOUBT)
            parts.append(notes)
            sensors = np.where(
                rows[:, KIND, None] < PROJECTION, rows[:, REFERENCE:], rows[:, VECTOR:REFERENCE]
            )
            sensors /= np.linalg.norm(sensors, axis=1, keepdims=True)
            measured = np.flatnonzero(notes[:, sweeps.COMPONENTS])
            grades = notes[measured][:, [sweeps.SQUARE, sweeps.COMPONENTS]].tolist()
            for row, (square, components), sensor in zip(
                measured.tolist(), grades, sensors[measured].tolist(), strict=True
            ):
                weighed.append(first + row)
                monitor.weigh(square, int(components), sensor)
                if monitor.diverged:
                    break
            if monitor.diverged or len(notes) < len(rows):
                break
            beliefs.append(belief)
        notes = np.concatenate(parts)
        used = notes[:, sweeps.SQUARE] <= gates[notes[:, sweeps.COMPONENTS].astype(int)]
        used &= notes[:, sweeps.COMPONENTS] > 0
        stop = weighed[-monitor.since_onset] if monitor.diverged else len(notes)
        # End on a sample that agreed, at the end of an epoch that holds no misfit.
        if monitor.diverged:
            stop = int(np.argmax(table[: stop + 1, TIME] == table[stop, TIME]))
        stop = int(np.flatnonzero(used[:stop]).max(initial=-1)) + 1
        while 0 < stop < len(notes) and table[stop, TIME] == table[stop - 1, TIME]:
            stop += 1
        block = stop // _BLOCK
        belief = self.sweep(table[block * _BLOCK : stop], beliefs[block], gates)[1]
        sizes, expected = np.sqrt(notes[:stop, [sweeps.SIZE, sweeps.EXPECTED]].T)
        residuals = np.where(expected > 0, sizes, np.nan), np.where(expected > 0, expected, np.nan)
        return Reach(belief, used[:stop], residuals, monitor.diverged)

    def smooth(self, table: Array, start: Belief) -> Iterator[Block]:
        """The smoothed rows, last block first. Each is filtered twice, to keep only its start."""
        firsts = range(0, len(table), _BLOCK)
        beliefs = [start]
        for first in firsts[:-1]:
            beliefs.append(self.sweep(table[first : first + _BLOCK], beliefs[-1])[1])
        later: list[Array] = []
        for first, belief in zip(firsts[::-1], beliefs[::-1], strict=True):
            rows = table[first : first + _BLOCK + 1]  # one more, which is smoothed already
            states, tensors, covariances = self._sweep(rows, belief, _NO_GATES, math.inf, True)[1:]
            if later:
                states[-1], tensors[-1], covariances[-1] = later
            times, shapes = rows[:, TIME].copy(), start.dynamics.shapes
            sweeps.smooth_back(
                times, states, tensors, shapes, covariances, self.rate_noise, self.torque_sigma
            )
            later = [states[0], tensors[0], covariances[0]]
            parts = (part[:_BLOCK] for part in (rows, states, tensors, covariances))
            yield Block(slice(first, first + _BLOCK), *parts)

    def _sweep(
        self, table: Array, start: Belief, gates: Array, most_doubt: float, keep: bool
    ) -> tuple[Array, Array, Array, Array]:
        return sweeps.sweep(
            np.ascontiguousarray(table),
            start.time,
            start.state,
            *start.dynamics[:2],
            start.covariance,
            self.rate_noise,
            self.torque_sigma,
            gates,
            most_doubt,
            keep,
        )


def gates_of(grading: Grading) -> Array:
    """The squared distance past which a sample is left out, by its number of components."""
    return np.array([0.0, *(grading.limits(components)[1] for components in (1, 2))])


def forgetful(belief: Belief, torque_sigma: float) -> Belief:
    """A start for filtering the same samples again, so that they hardly count twice."""
    room = (MOST_SIGMA / max(widest_sigma(belief.covariance), 1e-100)) ** 2
    most, (tensor, shapes) = _FORGETTING, belief.dynamics[:2]
    if len(shapes):
        loosest = np.linalg.eigvalsh(belief.covariance[6:11, 6:11])[-1] + 1e-200
        linear = _LINEAR_SHAPE * np.linalg.eigvalsh(tensor)[0]
        most, room = _FORGETTING_SHAPES, min(room, linear**2 / loosest)
    size = 6 + len(shapes)
    covariance = belief.covariance[:size, :size] * min(most, max(room, 1.0))
    return with_torque(belief._replace(state=belief.state[:7], covariance=covariance), torque_sigma)

"""Starts from crossings alone, by a search of the spin axis over the sphere.

Given the axis, each crossing gives the phase of the spin. The right axis is that for which the
phases of neighbouring crossings differ by what the rate turns between them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from ..._batch.arc import Arc
from ..._data.pulses import PulseRates
from ..._math.rotations import frame_about
from ..._math.statistics import running_median, subsample
from ..._math.types import Array
from ..._model.motion import Motion
from ..._telemetry.record import Record
from .follow import node_times, sampled

_AXES = 4000  # 3° apart
_MAX_PAIRS, _MAX_TURNS = 150, 2.5  # over more, the error of the spacing's rate would add up
_SCALE = math.radians(2)  # of what the search leaves out: heights, delays and precession
_REFINED, _MAX_STARTS = 8, 6
_PLAUSIBLE = 1.0  # of the mean cost, which is a further misfit of 2.6°
_SAME = math.cos(math.radians(4))
_BROKEN, _RUNNING = math.radians(10), 15  # a misfit that lasts for so many crossings is a break
_ALONG = math.sin(math.radians(10))  # a sensor that looks closer along the axis shows no phase


class _Crossings(NamedTuple):
    """The cones of all sensors in time order, about one axis of the body."""

    t: Array
    azimuths: Array  # of the sensors
    heights: Array  # and the cosines of their angles from the axis
    references: Array
    angles: Array
    sides: Array
    turned: Array  # by the rate of the pulses, since the segment began

    def take(self, rows: Array) -> "_Crossings":
        return _Crossings(*(part[rows] for part in self))

    def phases(self, axes: Array) -> tuple[Array, Array]:
        """Return the phases (2, m, n) for inertial axes (m, 3), and by how far the cones miss.

        The phases are less `turned`. The two are the same where the side is known.
        """
        first = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=1)])
        first /= np.linalg.norm(first, axis=1, keepdims=True)
        x, y, z = (part @ self.references.T for part in (first, np.cross(axes, first), axes))
        sines = np.hypot(x, y) * np.sqrt(1 - self.heights**2) + 1e-12
        half = np.arccos(((np.cos(self.angles) - z * self.heights) / sines).clip(-1, 1))
        reached = np.arccos((z * self.heights + sines * np.cos(half)).clip(-1, 1))
        sides = np.where(self.sides == 0, [[1], [-1]], self.sides)[:, None]
        middle = np.arctan2(y, x) - self.azimuths - self.turned
        return middle - sides * half, reached - self.angles


class _Search:
    """For one sense of spin."""

    def __init__(self, record: Record, rates: PulseRates, axis: Array) -> None:
        self.axis, self._record, self._rates = axis, record, rates
        every = _crossings(record, rates, axis)
        is_timed = 1 - every.heights**2 > _ALONG**2
        self._timed, self._aspects = every.take(is_timed), every.take(~is_timed)
        self._pairs = np.flatnonzero(np.diff(self._timed.turned) < _MAX_TURNS * math.tau)
        few = subsample(self._pairs, _MAX_PAIRS)
        aspects = subsample(np.arange(len(self._aspects.t)), _MAX_PAIRS // 2)
        self._few = self._timed.take(few), self._timed.take(few + 1), self._aspects.take(aspects)

    def minima(self) -> list[tuple[float, Array]]:
        """Return the cost and the inertial axis of the best local minima."""
        if not len(self._pairs):
            return []
        axes, neighbours = _sphere()
        costs = self._costs(axes)
        lowest = np.flatnonzero(costs <= costs[neighbours].min(axis=1))
        return [self._refined(axes[row]) for row in lowest[costs[lowest].argsort()][:_REFINED]]

    def span(self, inertial: Array) -> tuple[float, float]:
        """Return the longest span in which the crossings keep to an axis."""
        earlier, later = self._timed.take(self._pairs), self._timed.take(self._pairs + 1)
        misfits = _misfits(earlier, later, inertial[None])[0]
        is_broken = running_median(misfits, _RUNNING) > _BROKEN
        if is_broken.all():
            return self._record.span
        rows = np.flatnonzero(~is_broken)
        run = max(np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1), key=len)
        start, stop = self._record.span
        return (
            earlier.t.item(run[0]) if run[0] else start,
            later.t.item(run[-1]) if run[-1] < len(misfits) - 1 else stop,
        )

    def arc(self, inertial: Array, motion: Motion, span: tuple[float, float]) -> Arc:
        """Return the spin about an inertial axis, with each node at the phase of its crossings."""
        timed, rates, record = self._timed, self._rates, self._record.between(*span)
        turns = np.exp(1j * timed.phases(inertial[None])[0][:, 0])
        # A running median passes over false crossings, and over the wrong one of two sides.
        phases = np.unwrap(np.angle(_modes(turns)))
        phases = median_filter(phases, _RUNNING, mode="nearest")
        edges = node_times(*span, float(np.median(rates.rates)))
        turned = _turned(rates, self._record.span[0], edges)
        angles = turned + np.interp(edges, timed.t, phases)
        first = np.cross(inertial, np.eye(3)[np.abs(inertial).argmin()])
        first /= np.linalg.norm(first)
        frame = np.column_stack([first, np.cross(inertial, first), inertial])
        attitudes = Rotation.from_matrix(frame @ frame_about(self.axis))
        attitudes *= Rotation.from_rotvec(np.outer(angles[:-1], self.axis))
        speeds = np.diff(angles) / np.diff(edges)
        return Arc(
            motion=motion,
            readings=sampled(record, len(edges)),
            edges=edges,
            surroundings=record.surroundings(edges) * bool(motion.disturbances.torque_sigma),
            states=np.hstack([attitudes.as_quat(), np.outer(speeds, self.axis)]),
            process_noise=np.zeros(len(speeds)),
        )

    def _costs(self, axes: Array) -> Array:
        earlier, later, aspects = self._few
        misfits = np.hstack([_misfits(earlier, later, axes), aspects.phases(axes)[1]])
        return np.asarray(np.log1p((misfits / _SCALE) ** 2).mean(axis=1))

    def _refined(self, axis: Array) -> tuple[float, Array]:
        """Return the least cost near a spin axis, and the axis that has it."""

        def moved(step: Array) -> Array:
            found = axis + _SCALE * step @ frame_about(axis)[:2]
            return np.asarray(found / np.linalg.norm(found))

        simplex = [[0, 0], [1, 0], [0, 1]]
        best = minimize(
            lambda step: self._costs(moved(step)[None]).item(),
            np.zeros(2),
            method="Nelder-Mead",
            options={"initial_simplex": simplex, "xatol": 0.1, "fatol": 0.01},
        )
        return float(best.fun), moved(best.x)


def spins_from_crossings(record: Record, motion: Motion) -> list[Arc]:
    """Return the spins that may fit, over one span, with the best first."""
    assert record.spin_axis is not None and record.pulse_rates is not None
    searches = [_Search(record, record.pulse_rates, sign * record.spin_axis) for sign in (1, -1)]
    minima = [(cost, axis, search) for search in searches for cost, axis in search.minima()]
    minima.sort(key=lambda entry: entry[0])
    kept: list[tuple[Array, _Search]] = []
    for cost, axis, search in minima:
        is_new = all(own is not search or other @ axis < _SAME for other, own in kept)
        if is_new and cost < minima[0][0] + _PLAUSIBLE:
            kept.append((axis, search))
    if not kept:
        return []
    span = kept[0][1].span(kept[0][0])
    return [search.arc(axis, motion, span) for axis, search in kept[:_MAX_STARTS]]


def _crossings(record: Record, rates: PulseRates, axis: Array) -> _Crossings:
    parts = []
    for readings in record.readings:
        if (cones := readings.sensor.cones(readings, axis)) is not None:
            x, y, z = frame_about(axis) @ np.broadcast_to(cones.direction, (len(cones.t), 3)).T
            own = np.arctan2(y, x), z.clip(-1, 1)
            parts.append((cones.t, *own, *cones[2:], _turned(rates, record.span[0], cones.t)))
    found = _Crossings(*map(np.concatenate, zip(*parts, strict=True)))
    return found.take(found.t.argsort(kind="stable"))


def _turned(pulses: PulseRates, start: float, times: Array) -> Array:
    """Return the integral of the pulses' rates from `start` to each of the times."""
    t, rates = pulses.t, pulses.rates
    angles = np.append(0.0, (np.diff(t) * (rates[1:] + rates[:-1]) / 2).cumsum())
    every = np.append(start, times)
    beyond = (every - every.clip(t[0], t[-1])) * np.interp(every, t, rates)
    found = np.interp(every, t, angles) + beyond
    return np.asarray(found[1:] - found[0])


def _misfits(earlier: _Crossings, later: _Crossings, axes: Array) -> Array:
    """Return the angles (m, n) by which pairs of crossings contradict each axis."""
    (first, early), (second, late) = earlier.phases(axes), later.phases(axes)
    gaps = (second[:, None] - first) / math.tau
    gaps = math.tau * np.abs(gaps - gaps.round()).min(axis=(0, 1))
    return np.asarray(np.sqrt(gaps**2 + early**2 + late**2))


def _modes(turns: Array) -> Array:
    """Return for each crossing the unit number of (2, n) that most of its neighbours' are near."""
    count = turns.shape[1]
    rows = (np.arange(count)[:, None] + np.arange(_RUNNING) - _RUNNING // 2).clip(0, count - 1)
    near = np.concatenate(list(turns[:, rows]), axis=1)
    votes = (np.abs(near[:, :, None] - near[:, None]) < _BROKEN).sum(axis=2)
    return np.asarray(near[np.arange(count), votes.argmax(axis=1)])


@functools.cache
def _sphere() -> tuple[Array, Array]:
    """Return Fibonacci's even points on the sphere, and the neighbours of each."""
    rows = np.arange(_AXES) + 0.5
    z, azimuths = 1 - 2 * rows / _AXES, rows * math.pi * (3 - math.sqrt(5))
    radii = np.sqrt(1 - z**2)
    points = np.column_stack([radii * np.cos(azimuths), radii * np.sin(azimuths), z])
    return points, KDTree(points).query(points, 9)[1]

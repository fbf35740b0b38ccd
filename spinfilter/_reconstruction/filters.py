"""Extended Kalman filters over a record: a start, how far it can be followed, and its arc."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from .._base.statistics import scatter, thinned
from .._base.types import Array
from .._kernels import bank
from .._kernels.bank import BIASES, KIND, READING, REFERENCE, SIGMA, SURROUNDINGS, TIME, run_bank
from .._sensors.gyro import RateGyro
from .._trajectory.arc import Arc
from .._trajectory.motion import SLEW_TIME, Motion, Spin
from .record import Record, Vectors, rows_between

# The filters only find the way for a fit, so they are given room for a rough calibration.
_NOISE_MARGIN, _LEAST_SIGMA = 2.0, math.radians(0.7)
_GYRO_SIGMA, _GYRO_SCALE, _GYRO_BIAS = 1e-3, 0.03, 0.02  # rad/s, a share of the rate, and rad/s
_NODE_TIME, _NODE_ANGLE, _LEAST_NODES = 20.0, 30.0, 12  # the motion is linear in the state so far
_CHANGED = 21.0  # χ² of 3 components at 10000 to 1
_MOST_ROWS, _ROW_TIME = 1500, 2.0  # a filter takes this many rows, or a row in this many seconds
# Of Page's test. A burst of up to 15 outliers may be the sensor's fault, if the filter recovers.
_LOST, _LOST_AT_THE_END = 250.0, 60.0


class Start(NamedTuple):
    """A filter's mean and covariance: see `_kernels.bank`."""

    motion: Motion
    time: float
    mean: Array
    covariance: Array
    gyro: bool = False  # whether its filter believes the gyro

    @property
    def speed(self) -> float:
        return math.hypot(*self.mean[4:7])


def estimated_count(motion: Motion) -> int:
    """A filter estimates the law's coefficients as far as the damping."""
    if isinstance(motion, Spin):
        return 0 if motion.held else 3
    return 9


def prior_covariance(record: Record, motion: Motion, gyro: bool) -> Array:
    """Of a filter, with none yet for the state."""
    typical: dict[str, Any] = {
        each.name: getattr(each.sigma, "typical", each.sigma) for each in motion.parameters()
    }
    coefficients = motion.coefficients.pack(typical)[: estimated_count(motion)]
    biases = [record.bias_sigma] * 3 + [_GYRO_BIAS] * 3 * gyro
    return np.diag(np.r_[np.zeros(6), coefficients, biases] ** 2)


def make_start(
    record: Record, motion: Motion, time: float, state: Array, sigmas: Array, gyro: bool = False
) -> Start:
    """From a state, maybe with coefficients after it, and the sigmas of as many errors."""
    mean = np.zeros(7 + motion.coefficients.size + BIASES)
    covariance = prior_covariance(record, motion, gyro)
    mean[: len(state)], covariance[range(len(sigmas)), range(len(sigmas))] = state, sigmas**2
    return Start(motion, time, mean, covariance, gyro)


def filter_table(
    record: Record, motion: Motion, vectors: Vectors, gyro: bool, edges: Array
) -> tuple[Array, Array]:
    """Rows in time order, and the places among them of the empty rows at `edges`."""
    rows = np.zeros((len(edges) + len(vectors.t), bank.WIDTH))
    rows[:, TIME], own = np.append(edges, vectors.t), rows[len(edges) :]
    own[:, KIND] = np.where(vectors.is_field, bank.FIELD, bank.DIRECTION)
    own[:, SIGMA] = np.maximum(_NOISE_MARGIN * vectors.sigma, _LEAST_SIGMA)
    own[:, READING : READING + 3], own[:, REFERENCE : REFERENCE + 3] = vectors[1:3]
    sensor = record.gyro if gyro else None
    if sensor is not None:
        rows = np.vstack([rows, _gyro_rows(sensor.between(edges[0], edges[-1]), len(rows))])
    order = rows[:, TIME].argsort(kind="stable")
    table = rows[order]
    table[:, bank.DRIFT] = record.bias_drift**2
    if motion.torques.sigma:
        table[:, SURROUNDINGS:] = record.surroundings(table[:, TIME])
    if sensor is not None and motion.held:
        table[:, bank.WALK] = np.interp(table[:, TIME], *_changes(sensor))
    return table, np.flatnonzero(order < len(edges))


def node_times(start: float, stop: float, speed: float) -> Array:
    step = min(_NODE_TIME, _NODE_ANGLE / (speed + 1e-9))
    return np.linspace(start, stop, 1 + max(math.ceil((stop - start) / step), _LEAST_NODES))


def follow(record: Record, start: Start, rate_noise: float, agreeing: float = 0.0) -> Arc | None:
    """The arc of a filter that is run both ways from a start, as far as the vectors agree.

    With a share that must be `agreeing`, it is the whole record's or none.
    """
    vectors, motion = record.vectors, start.motion
    edges = node_times(record.epochs[0], record.epochs[-1], start.speed)
    carried = start.gyro and motion.held and record.gyro is not None
    if carried:
        edges = _between_readings(record)
    few = vectors.thinned(max(_MOST_ROWS, int(vectors.span / _ROW_TIME)))
    table, places = filter_table(record, motion, few, start.gyro, edges)
    here = table[[table[:, TIME].searchsorted(start.time).clip(max=len(table) - 1)]]
    here[:, TIME], here[:, KIND] = start.time, bank.NOTHING
    split = int(table[:, TIME].searchsorted(start.time))
    back, forth = (
        _trail(np.vstack([here, rows]), start, rate_noise)
        for rows in (table[:split][::-1], table[split:])
    )
    if agreeing:
        squares = np.append(back[:, -1], forth[:, -1])
        if len(squares) < len(table) or (squares > bank.USUAL).sum() > (1 - agreeing) * len(few.t):
            return None
    else:
        back, forth = _until_lost(back), _until_lost(forth)
    first, stop, means = split - len(back), split + len(forth), np.vstack([back[::-1], forth])
    seen = table[first:stop, TIME][np.isin(table[first:stop, KIND], (bank.DIRECTION, bank.FIELD))]
    nodes = places[(places >= first) & (places < stop)]
    if len(seen) < 3 or len(nodes) < 2:
        return None
    begin = record.epochs[0] if first == 0 else max(seen[0], table[nodes[0], TIME])
    end = record.epochs[-1] if stop == len(table) else seen[-1]
    nodes = nodes[table[nodes, TIME] < end]
    if not len(nodes) or end <= begin:
        return None
    edges, states = np.append(table[nodes, TIME], end), means[nodes - first, :7]
    coefficients, layout = max(back, forth, key=len)[-1, 7:], motion.coefficients
    arc = Arc(
        motion=motion,
        sensors=tuple(each.take(_fit_rows(len(each.t), len(places))) for each in record.sensors),
        edges=edges,
        surroundings=record.surroundings(edges) * bool(motion.torques.sigma),
        states=states,
        kicks=np.maximum(table[nodes, bank.WALK], np.append(table[nodes[1:], bank.WALK], 0))
        * np.diff(edges),
        values={name: coefficients[layout[name]] for name in layout.names if name != "torque"},
    )
    return arc.cut(begin, end)


def with_motion(arc: Arc, motion: Motion) -> Arc:
    """The same trajectory under another law, whose own unknowns start afresh."""
    own = {*arc.motion.coefficients.names, arc.motion.rate_noise.name, arc.motion.wander.name}
    values, levels = (
        {name: value for name, value in each.items() if name not in own}
        for each in (arc.values, arc.levels)
    )
    return replace(arc, motion=motion, values=values, levels=levels)  # type: ignore[arg-type]


def _fit_rows(count: int, nodes: int) -> Array:
    """Alternatives are compared on enough readings for every node, and only the winner gets all."""
    return thinned(np.arange(count), max(_MOST_ROWS, 4 * nodes))


def _trail(table: Array, start: Start, rate_noise: float) -> Array:
    """At each row but the first: the filter's mean, and a vector's squared innovation."""
    trail = np.full((len(table), len(start.mean) + 1), np.inf)
    run_bank(
        np.ascontiguousarray(table),
        start.mean[None].copy(),
        start.covariance[None].copy(),
        np.array([rate_noise]),
        start.motion.base_tensor,
        estimated_count(start.motion),
        trail,
    )
    trail[table[:, KIND] == bank.RATE, -1] = np.nan
    return trail[1 : int(np.isfinite(trail[:, 0]).sum())]


def _until_lost(trail: Array) -> Array:
    total = np.append(0.0, np.nan_to_num(np.minimum(trail[:, -1], bank.WILD) - bank.USUAL).cumsum())
    rises = total - np.minimum.accumulate(total)
    lost = np.flatnonzero(np.append(rises[:-1] > _LOST, rises[-1] > _LOST_AT_THE_END))
    return trail[: int(total[: lost[0]].argmin())] if len(lost) else trail


def _gyro_rows(gyro: RateGyro, most: int) -> Array:
    gyro = gyro.take(thinned(np.arange(len(gyro.t)), 2 * most))
    rows = np.zeros((len(gyro.t), bank.WIDTH))
    rows[:, TIME], rows[:, KIND], rows[:, READING : READING + 3] = gyro.t, bank.RATE, gyro.readings
    rows[:, SIGMA] = _GYRO_SIGMA + _GYRO_SCALE * np.linalg.norm(gyro.readings, axis=1)
    return rows


def _changes(gyro: RateGyro) -> tuple[Array, Array]:
    """The variance that the rate gains in a second, where the gyro shows a change beyond its noise.

    A manoeuvre begins and ends more gently than can be seen, so each change covers its neighbours.
    """
    t, rates = gyro.t, gyro.readings
    if len(t) < 5:
        return t, np.zeros(len(t))
    noise = scatter(np.diff(rates, 2, axis=0)) / math.sqrt(6)
    walks = _walks(rates[2:] - rates[:-2], math.sqrt(2) * noise, t[2:] - t[:-2], 5)
    # A gentle one shows only in the means of many readings, against their Allan deviation.
    sums, size = np.cumsum(np.vstack([np.zeros(3), rates]), axis=0), 2
    while 8 * size < len(t) and np.median(spans := t[size:] - t[:-size]) <= SLEW_TIME:
        means = (sums[size:] - sums[:-size]) / size
        changes = means[size:] - means[:-size]
        found = _walks(changes, scatter(changes), spans[: len(changes)], 2 * size + 3)
        walks, size = np.maximum(walks, np.pad(found, (size - 1, size - 2), "edge")), 2 * size
    return t[1:-1], walks


def _walks(changes: Array, sigma: float, spans: Array, width: int) -> Array:
    squares = np.vecdot(changes, changes)
    walks = squares * (squares > _CHANGED * sigma**2) / 3 / np.maximum(spans, 1e-3)
    return np.asarray(maximum_filter1d(walks, width))


def _between_readings(record: Record) -> Array:
    """Nodes halfway between a gyro's readings, so that each interval has the rate of its middle."""
    assert record.gyro is not None
    (start, stop), t = record.epochs[[0, -1]], np.unique(record.gyro.t)
    middles = (t[1:] + t[:-1]) / 2
    middles = middles[np.unique(middles // 1.0, return_index=True)[1]]  # a second apart at least
    grid = node_times(start, stop, 0.0)
    near = np.abs(grid - np.append(middles, stop)[middles.searchsorted(grid)]) < 3 * _NODE_TIME / 2
    inner = np.union1d(middles, grid[~near])
    return np.unique([start, *inner[rows_between(inner, start, stop)], stop])

"""Extended Kalman filters over a record: a start, how far it can be followed, and its arc."""

import math
from typing import NamedTuple

import numpy as np

from ..._batch import filter_bank as bank
from ..._batch.arc import Arc
from ..._batch.filter_bank import BIASES, KIND, READING, REFERENCE, SIGMA, SURROUNDINGS, TIME
from ..._math.statistics import rows_between, subsample
from ..._math.types import Array
from ..._model.motion import Motion
from ..._model.parameters import Gaussian, Layout
from ..._model.sensor import Readings, Vectors
from ..._telemetry.record import Rates, Record
from .rate_changes import rate_changes

# The filters only find the way for a fit, so they are given room for a rough calibration.
_NOISE_MARGIN, _MIN_SIGMA = 2.0, math.radians(0.7)
_GYRO_SIGMA, _GYRO_SCALE, _GYRO_BIAS = 1e-3, 0.03, 0.02  # rad/s, a share of the rate, and rad/s
_NODE_TIME, _NODE_ANGLE, _MIN_NODES = 20.0, 30.0, 12  # the motion is linear in the state so far
_AGREEING = 0.8  # of the vectors, for a start to be worth a fit over a given span
_MAX_ROWS, _ROW_TIME = 1500, 2.0  # a filter takes this many rows, or a row in this many seconds
# Of Page's test. A burst of up to 15 outliers may be the sensor's fault, if the filter recovers.
_LOST, _LOST_AT_THE_END = 250.0, 60.0


class FilterStart(NamedTuple):
    """A filter's mean and covariance: see `_batch.filter_bank`."""

    motion: Motion
    time: float
    mean: Array
    covariance: Array
    gyro: bool = False  # whether its filter believes the gyro
    origin: tuple[float, float] = (-math.inf, math.inf)  # the span of the readings that it is from

    @property
    def speed(self) -> float:
        return math.hypot(*self.mean[4:7])


def prior_covariance(record: Record, motion: Motion, gyro: bool) -> Array:
    """Return a filter's first covariance, with none yet for the state."""
    typical = motion.filtered.pack({each.name: each.prior_sigmas for each in motion.parameters()})
    biases = [record.bias_allowance[0]] * 3 + [_GYRO_BIAS] * 3 * gyro
    return np.diag(np.r_[np.zeros(6), typical, biases] ** 2)


def make_start(
    record: Record, motion: Motion, time: float, state: Array, sigmas: Array, gyro: bool = False
) -> FilterStart:
    """Return a start from a state, maybe with coefficients, and as many sigmas."""
    mean = np.zeros(7 + motion.coefficients.size + BIASES)
    covariance = prior_covariance(record, motion, gyro)
    mean[: len(state)], covariance[range(len(sigmas)), range(len(sigmas))] = state, sigmas**2
    return FilterStart(motion, time, mean, covariance, gyro)


def filter_table(
    record: Record, motion: Motion, vectors: Vectors, gyro: bool, edges: Array
) -> tuple[Array, Array]:
    """Return a filter's rows in time order, and the places of the empty ones at `edges`."""
    rows = np.zeros((len(edges) + len(vectors.t), bank.WIDTH))
    rows[:, TIME], own = np.append(edges, vectors.t), rows[len(edges) :]
    own[:, KIND] = np.where(vectors.is_field, bank.FIELD, bank.DIRECTION)
    own[:, SIGMA] = np.maximum(_NOISE_MARGIN * vectors.sigma, _MIN_SIGMA)
    own[:, READING : READING + 3], own[:, REFERENCE : REFERENCE + 3] = vectors[1:3]
    sensor = record.rates if gyro else None
    if sensor is not None:
        rows = np.vstack([rows, _gyro_rows(sensor, edges, len(rows))])
    order = rows[:, TIME].argsort(kind="stable")
    table = rows[order]
    table[:, bank.DRIFT] = record.bias_allowance[1] ** 2
    if motion.disturbances.torque_sigma:
        table[:, SURROUNDINGS:] = record.surroundings(table[:, TIME])
    if sensor is not None and motion.controlled:
        table[:, bank.WALK] = np.interp(table[:, TIME], *rate_changes(sensor))
    return table, np.flatnonzero(order < len(edges))


def node_times(start: float, stop: float, speed: float) -> Array:
    step = min(_NODE_TIME, _NODE_ANGLE / (speed + 1e-9))
    return np.linspace(start, stop, 1 + max(math.ceil((stop - start) / step), _MIN_NODES))


def _follow(
    record: Record, start: FilterStart, rate_noise: float, agreeing: float = 0.0
) -> Arc | None:
    """Return the arc of a filter that is run both ways from a start, as far as the vectors agree.

    With a share that must be `agreeing`, it is the whole record's or none.
    """
    vectors, motion = record.vectors, start.motion
    edges = node_times(record.epochs[0], record.epochs[-1], start.speed)
    carried = start.gyro and motion.controlled and record.rates is not None
    if carried:
        edges = _between_readings(record)
    few = vectors.subsample(max(_MAX_ROWS, int(vectors.span / _ROW_TIME)))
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
        readings=sampled(record, len(places)),
        edges=edges,
        surroundings=record.surroundings(edges) * bool(motion.disturbances.torque_sigma),
        states=states,
        process_noise=np.maximum(table[nodes, bank.WALK], np.append(table[nodes[1:], bank.WALK], 0))
        * np.diff(edges),
        values={name: coefficients[layout[name]] for name in motion.filtered.names},
    )
    return arc.cut(begin, end)


def followed(record: Record, start: FilterStart) -> Arc | None:
    """Return a start's arc with little rate noise, or with more if that goes further."""
    noise = _rate_noise(start)
    tight = _follow(record, start, noise)
    if tight is not None and vectors_in(record, tight) == len(record.vectors.t):
        return tight
    loose = _follow(record, start, 8 * noise)
    if tight is None or (loose and vectors_in(record, loose) > 1.5 * vectors_in(record, tight)):
        return loose
    return tight


def carried_across(record: Record, start: FilterStart) -> Arc | None:
    """Return the start's arc over the whole record, if its filter follows most of it."""
    arc = _follow(record, start, 2 * _rate_noise(start), _AGREEING)
    return arc if arc is not None and arc.span == record.span else None


def restart(arc: Arc, fitted: Gaussian, record: Record, sigma: float) -> FilterStart:
    """Return a start from the middle of a fit, whose attitude may be off by `sigma`."""
    motion, t = arc.motion, record.vectors.between(*arc.span).t
    middle = t[[len(t) // 2]]
    node = int(arc.owners(middle)[0])
    constants = {name: value for name, value in arc.values.items() if value.ndim == 1}
    speed = math.hypot(*arc.states[node, 4:]) * motion.is_rigid
    sigmas = sigma * np.repeat([1.0, 0.01 + 0.05 * speed], 3)
    state = np.append(arc.states[node], motion.coefficients.pack(constants))
    gyro = bool(arc.process_noise.any())
    start = make_start(record, motion, float(arc.edges[node]), state, sigmas, gyro)
    # A filter must not let go of these: it gets what the fit leaves open, and little more.
    sizes = motion.nonlinear_sizes(constants)
    places = 6 + motion.filtered.indices(sizes)
    room = Layout(b for b in motion.filtered.blocks if b[0] in sizes).pack(sizes) * sigma / 10
    start.covariance[np.ix_(places, places)] = np.diag(room**2) + fitted.covariance_of(*sizes)
    return start


def vectors_in(record: Record, arc: Arc) -> int:
    rows = rows_between(record.vectors.t, *arc.span)
    return int(rows.stop - rows.start)


def _rate_noise(start: FilterStart) -> float:
    """Return the rate noise of a filter whose inertia is a little off."""
    if start.motion.controlled:
        return 3e-7
    return float(max(2e-4 * start.speed**1.5, 3e-6))


def sampled(record: Record, nodes: int) -> tuple[Readings, ...]:
    """Return enough readings for every node. Only the winner of a search gets all."""
    most = max(_MAX_ROWS, 4 * nodes)
    return tuple(each.take(subsample(np.arange(len(each)), most)) for each in record.readings)


def _trail(table: Array, start: FilterStart, rate_noise: float) -> Array:
    """Return the filter's mean and a vector's squared innovation, at each row but the first."""
    trail = np.full((len(table), len(start.mean) + 1), np.inf)
    bank.run_bank(
        np.ascontiguousarray(table),
        start.mean[None].copy(),
        start.covariance[None].copy(),
        np.array([rate_noise]),
        start.motion.dynamics,
        start.motion.filtered.size,
        trail,
    )
    trail[table[:, KIND] == bank.RATE, -1] = np.nan
    return trail[1 : int(np.isfinite(trail[:, 0]).sum())]


def _until_lost(trail: Array) -> Array:
    total = np.append(0.0, np.nan_to_num(np.minimum(trail[:, -1], bank.WILD) - bank.USUAL).cumsum())
    rises = total - np.minimum.accumulate(total)
    lost = np.flatnonzero(np.append(rises[:-1] > _LOST, rises[-1] > _LOST_AT_THE_END))
    return trail[: int(total[: lost[0]].argmin())] if len(lost) else trail


def _gyro_rows(gyro: Rates, edges: Array, most: int) -> Array:
    kept = subsample(np.arange(len(gyro.t))[rows_between(gyro.t, edges[0], edges[-1])], 2 * most)
    rows, rates = np.zeros((len(kept), bank.WIDTH)), gyro.values[kept]
    rows[:, TIME], rows[:, KIND], rows[:, READING : READING + 3] = gyro.t[kept], bank.RATE, rates
    rows[:, SIGMA] = _GYRO_SIGMA + _GYRO_SCALE * np.linalg.norm(rates, axis=1)
    return rows


def _between_readings(record: Record) -> Array:
    """Return nodes halfway between a gyro's readings, so that each has one rate."""
    assert record.rates is not None
    (start, stop), t = record.epochs[[0, -1]], np.unique(record.rates.t)
    middles = (t[1:] + t[:-1]) / 2
    middles = middles[np.unique(middles // 1.0, return_index=True)[1]]  # a second apart at least
    grid = node_times(start, stop, 0.0)
    near = np.abs(grid - np.append(middles, stop)[middles.searchsorted(grid)]) < 3 * _NODE_TIME / 2
    inner = np.union1d(middles, grid[~near])
    return np.unique([start, *inner[rows_between(inner, start, stop)], stop])

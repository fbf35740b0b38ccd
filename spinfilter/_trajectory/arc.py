"""An unbroken stretch of one motion: a state at each node, and what was measured along it."""

import functools
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._base.rotations import skew, to_matrix
from .._base.statistics import interpolated
from .._base.types import Array
from .._kernels.torques import shoot
from .motion import Motion
from .parameters import Layout, Level, Parameter
from .sensor import Residuals, SensorModel

STATE = (("attitude", 3), ("rate", 3))
STEP_ANGLE = 0.2  # radians: Runge and Kutta then damp a nutation by under 1% in a thousand turns
_BATCH = 20_000  # samples whose sensitivities are held at once


class Shot(NamedTuple):
    """The trajectory over some nodes, each followed to its samples and to the next node."""

    nodes: slice
    times: Array
    owners: Array  # each time's node
    states: Array
    sensitivities: Array  # by the node's state and the law's coefficients
    ends: Array
    end_sensitivities: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Arc:
    motion: Motion
    sensors: tuple[SensorModel, ...]
    edges: Array
    """The times of the nodes, and the end of the last interval."""
    surroundings: Array
    """At each edge."""
    states: Array
    """At each node, the quaternion and the body rate."""
    kicks: Array
    """The variance of the rate that each interval adds, beyond the rate noise."""
    values: dict[str, Array] = field(default_factory=dict)
    """Of each parameter: (size,), or (nodes, size) if it drifts."""
    levels: dict[str, float] = field(default_factory=dict)

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        """Those that drift, then the arc's own constants, then the shared ones."""
        found = self.motion.parameters()
        found += [each for sensor in self.sensors for each in sensor.parameters(self.levels)]
        distinct = {each.name: each for each in found}.values()
        return sorted(distinct, key=lambda each: (not each.drifts, each.shared))

    @functools.cached_property
    def priors(self) -> dict[str, Level]:
        """Of each level."""
        found = [
            self.motion.rate_noise,
            self.motion.wander,
            *(sensor.noise for sensor in self.sensors),
        ]
        found += [each.sigma for each in self.parameters if isinstance(each.sigma, Level)]
        return {each.name: each for each in found}

    @functools.cached_property
    def times(self) -> Array:
        """Of all readings."""
        return np.unique(np.concatenate([np.zeros(0), *(sensor.t for sensor in self.sensors)]))

    @property
    def motion_layout(self) -> Layout:
        """Of the columns of a sensitivity."""
        law = self.motion.coefficients
        return Layout([*STATE, *((name, len(law.indices([name]))) for name in law.names)])

    def owners(self, times: Array) -> Array:
        return np.asarray(self.edges[1:-1].searchsorted(times, "right"))

    def shots(self, times: Array, sensitive: bool = True) -> Iterator[Shot]:
        """Follow every node, with ascending `times`, a batch at a time."""
        owners, count = self.owners(times), len(self.states)
        coefficients = self.motion.coefficients.pack(self.values, (count,))
        cuts = np.unique([0, *owners[_BATCH::_BATCH], count]).tolist()
        for first, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            rows, nodes = slice(*owners.searchsorted([first, stop])), slice(first, stop)
            states, sensitivities = shoot(
                np.ascontiguousarray(times[rows]),
                self.edges[first : stop + 1],
                self.surroundings[first : stop + 1],
                self.states[nodes],
                coefficients[nodes],
                self.motion.base_tensor,
                STEP_ANGLE,
                sensitive,
            )
            n = rows.stop - rows.start
            found = states[:n], sensitivities[:n], states[n:], sensitivities[n:]
            yield Shot(nodes, times[rows], owners[rows], *found)

    def states_at(self, times: Array) -> Array:
        return np.concatenate([shot.states for shot in self.shots(times, sensitive=False)])

    def values_at(self, owners: Array) -> dict[str, Array]:
        return {name: v if v.ndim == 1 else v[owners] for name, v in self.values.items()}

    def residuals(self, sensor: SensorModel, states: Array) -> Residuals:
        """Of a sensor, from the states at its times."""
        values = self.values_at(self.owners(sensor.t))
        return sensor.residuals(to_body(states), states[:, 4:], values)

    def batches(self, sensor: SensorModel) -> Iterator[Residuals]:
        """A sensor's residuals, in parts that are small enough to hold."""
        states = self.states_at(sensor.t)
        for start in range(0, len(sensor.t), _BATCH):
            rows = slice(start, start + _BATCH)
            yield self.residuals(sensor.take(rows), states[rows])

    def misfits(self, sensor: SensorModel) -> Array:
        return np.concatenate([each.misfit for each in self.batches(sensor)])

    def with_sensors(self, sensors: Iterable[SensorModel]) -> Self:
        """With those of their readings that it spans."""
        spanned = (each.between(self.edges[0], self.edges[-1]) for each in sensors)
        return replace(self, sensors=tuple(each for each in spanned if len(each.t)))

    def cut(self, start: float, stop: float) -> Self:
        """The part between two times."""
        first, last = self.owners(np.array([start, np.nextafter(stop, -np.inf)])).tolist()
        edges = np.array([start, *self.edges[first + 1 : last + 1], stop])
        return self.with_edges(edges).with_sensors(self.sensors)

    def with_edges(self, edges: Array) -> Self:
        """The same trajectory from other nodes."""
        return replace(
            self,
            edges=edges,
            surroundings=interpolated(edges, self.edges, self.surroundings),
            states=self.states_at(edges[:-1]),
            kicks=np.diff(np.interp(edges, self.edges, np.append(0, self.kicks.cumsum()))).clip(0),
            values=self.values_at(self.owners(edges[:-1])),
        )

    def completed(self) -> Self:
        """With first values for the parameters and levels that have none, and no others."""
        values, levels = dict(self.values), dict(self.levels)
        fresh = [sensor for sensor in self.sensors if sensor.noise.name not in levels]
        states = [self.states_at(sensor.t) for sensor in fresh]
        for sensor, own in zip(fresh, states, strict=True):
            values = sensor.first_values(to_body(own), own[:, 4:]) | values
        for each in self.parameters:
            shape = (len(self.states), each.size) if each.drifts else (each.size,)
            values[each.name] = np.array(np.broadcast_to(values.get(each.name, each.mean), shape))
            if isinstance(each.sigma, Level) and each.sigma.name not in levels:
                departure = float(np.mean((values[each.name] - each.mean) ** 2))
                levels[each.sigma.name] = each.sigma.estimate(departure, 0.0)
        arc = replace(self, values={each.name: values[each.name] for each in self.parameters})
        for sensor, own in zip(fresh, states, strict=True):
            misfit = arc.residuals(sensor, own).misfit
            for name, drift in sensor.first_drifts(misfit).items():
                arc.values[name] += interpolated(self.edges[:-1], sensor.t, drift)
                levels[name] = self.priors[name].estimate(float(np.mean(drift**2)), 0.0)
                misfit = arc.residuals(sensor, own).misfit
            # Generous, so that the worst part of a rough start is not taken for outliers.
            sizes = (misfit**2).mean(axis=1)
            squares = float(np.quantile(sizes, 0.8)) * len(sizes)
            levels[sensor.noise.name] = sensor.noise.estimate(squares, len(sizes))
        priors = self.priors.items()
        return replace(arc, levels={name: levels.get(name, each.typical) for name, each in priors})


def to_body(states: Array) -> Array:
    return np.ascontiguousarray(to_matrix(states[:, :4]).swapaxes(1, 2))


def wander_directions(states: Array) -> Array:
    """The changes (n, 6, 3) of δθ and δω as the body turns, and its inertial rate stays."""
    return np.concatenate([np.broadcast_to(np.eye(3), (len(states), 3, 3)), skew(states[:, 4:])], 1)

"""An unbroken stretch of one motion: a state at each node, and what was measured along it."""

import functools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._math.rotations import to_matrix
from .._math.statistics import interpolated
from .._math.types import Array
from .._model.environment import Environment
from .._model.equations import shoot
from .._model.motion import Motion
from .._model.parameters import Hyperparameter, Layout, Parameter
from .._model.sensor import Kinematics, Readings, Residuals

STATE = (("attitude", 3), ("rate", 3))
STEP_ANGLE = 0.2  # radians: Runge and Kutta then damp a nutation by under 1% in a thousand turns
RUNAWAY = 1e6  # no state or step of a real motion is so large, in any unit of the model
_BATCH = 2000  # samples whose sensitivities are held at once
_SHORT_DELAY = 0.03  # radians of turn, over which a delay is linear to a thousandth of a radian


class Diverged(Exception):
    """The motion from a wrong start has run away."""


class Shot(NamedTuple):
    """The trajectory over some nodes, each followed to its samples and to the next node."""

    nodes: slice
    times: Array
    owners: Array  # each time's node
    states: Array
    accelerations: Array
    sensitivities: Array  # by the node's state and the law's coefficients
    ends: Array
    end_sensitivities: Array

    def kinematics(self) -> Kinematics:
        if not np.abs(self.states).max(initial=0) < RUNAWAY:
            raise Diverged
        to_body = np.ascontiguousarray(to_matrix(self.states[:, :4]).swapaxes(1, 2))
        return Kinematics(to_body, self.states[:, 4:], self.accelerations)


@dataclass(frozen=True, eq=False, kw_only=True)
class Arc:
    motion: Motion
    readings: tuple[Readings, ...]
    edges: Array
    """The times of the nodes, and the end of the last interval."""
    surroundings: Array
    """At each edge."""
    states: Array
    """At each node, the quaternion and the body rate."""
    process_noise: Array
    """The variance of the rate that each interval adds, beyond the rate noise."""
    values: dict[str, Array] = field(default_factory=dict)
    """Of each parameter: (size,), or (nodes, size) if it drifts."""
    hyperparameters: dict[str, float] = field(default_factory=dict)
    typical: Mapping[str, float] = field(default_factory=dict)
    """Those that a model of the spacecraft expects."""

    @property
    def span(self) -> tuple[float, float]:
        return float(self.edges[0]), float(self.edges[-1])

    @property
    def speed(self) -> float:
        return float(np.median(np.linalg.norm(self.states[:, 4:], axis=1)))

    @property
    def constants(self) -> dict[str, Array]:
        return {name: value for name, value in self.values.items() if value.ndim == 1}

    @functools.cached_property
    def parameters(self) -> list[Parameter]:
        """Return the drifting parameters, the arc's own constants, and the shared ones."""
        found = self.motion.parameters()
        found += [p for each in self.readings for p in each.parameters(self.hyperparameters)]
        distinct = {each.name: each for each in found}.values()
        return sorted(distinct, key=lambda each: (not each.drifts, each.shared))

    @functools.cached_property
    def priors(self) -> dict[str, Hyperparameter]:
        """Return the prior of each hyperparameter."""
        found = [
            self.motion.rate_noise,
            self.motion.angle_random_walk,
            *[self.motion.switching] * bool(self.motion.unlogged(self.edges).any()),
            *(each.sensor.noise for each in self.readings),
        ]
        found += [each.sigma for each in self.parameters if isinstance(each.sigma, Hyperparameter)]
        return {e.name: e._replace(typical=self.typical.get(e.name, e.typical)) for e in found}

    @functools.cached_property
    def times(self) -> Array:
        """Return the times of all readings."""
        return np.unique(np.concatenate([np.zeros(0), *(each.t for each in self.readings)]))

    @property
    def motion_layout(self) -> Layout:
        """Return the layout of the columns of a sensitivity."""
        return Layout([*STATE, *self.motion.coefficients.blocks])

    def owners(self, times: Array) -> Array:
        return np.asarray(self.edges[1:-1].searchsorted(times, "right"))

    def shots(self, times: Array, sensitive: bool = True, is_whole: bool = True) -> Iterator[Shot]:
        """Yield the trajectory at ascending times, a batch at a time.

        With sensitivities, it is followed from every node if it `is_whole`.
        """
        owners, count = self.owners(times), len(self.states)
        coefficients = self.motion.coefficients.pack(self.values, (count,))
        is_whole = (sensitive and is_whole) or not len(times)
        begin, end = (0, count) if is_whole else (owners[0], owners[-1] + 1)
        cuts = np.unique([begin, *owners[_BATCH::_BATCH], end]).tolist()
        for first, stop in zip(cuts, cuts[1:], strict=False):  # noqa: RUF007
            rows, nodes = slice(*owners.searchsorted([first, stop])), slice(first, stop)
            states, sensitivities = shoot(
                np.ascontiguousarray(times[rows]),
                self.edges[first : stop + 1],
                self.surroundings[first : stop + 1],
                self.states[nodes],
                coefficients[nodes],
                self.motion.dynamics,
                STEP_ANGLE,
                sensitive,
            )
            n = rows.stop - rows.start
            within = states[:n, :7], states[:n, 7:], sensitivities[:n]
            yield Shot(nodes, times[rows], owners[rows], *within, states[n:, :7], sensitivities[n:])

    def states_at(self, times: Array) -> Array:
        return np.concatenate([shot.states for shot in self.shots(times, sensitive=False)])

    def kinematics_at(self, times: Array) -> Kinematics:
        parts = [shot.kinematics() for shot in self.shots(times, sensitive=False)]
        return Kinematics(*map(np.concatenate, zip(*parts, strict=True)))

    def momenta(self) -> Array:
        """Return each node's angular momentum over the mean moment, in the inertial frame."""
        own = self.states[:, 4:] @ self.motion.inertia(self.values)
        total = own + self.motion.stored_momentum(self.values, self.edges[:-1])
        return np.asarray((to_matrix(self.states[:, :4]) @ total[..., None])[..., 0])

    def values_at(self, times: Array) -> dict[str, Array]:
        owners = self.owners(times)
        return {name: v if v.ndim == 1 else v[owners] for name, v in self.values.items()}

    def lag(self, readings: Readings) -> float:
        """Return the delay by which the motion is followed back, or 0 if it is short."""
        if not readings.sensor.delayed:
            return 0.0
        delay = self.values[readings.sensor.delay.name].item()
        return delay if abs(delay) * np.abs(self.states[:, 4:]).max() > _SHORT_DELAY else 0.0

    def residuals(self, readings: Readings, motion: Kinematics | None = None) -> Residuals:
        """Return the readings' residuals.

        `motion` is that at their times less the lag, if it is at hand.
        """
        t = readings.t - (lag := self.lag(readings))
        values, blends = self.values_at(t), []
        # A smooth drift goes on between the nodes. As a staircase, it would pass for a rate.
        for each in reversed(self.parameters):
            if (cause := each.follows) is not None:
                share = -np.expm1((self.edges[self.owners(t)] - t) / each.correlation_time)[:, None]
                values[each.name] = (1 - share) * values[each.name] + share * values[cause]
                blends.append((each.name, cause, share[..., None]))
        found = readings.residuals(motion or self.kinematics_at(t), values, lag)
        jacobians = found.parameter_jacobians
        for name, cause, share in (each for each in reversed(blends) if each[0] in jacobians):
            jacobians[cause] = jacobians[cause] + share * jacobians[name]
            jacobians[name] = (1 - share) * jacobians[name]
        return found

    def batches(self, readings: Readings) -> Iterator[Residuals]:
        """Yield the residuals, in parts that are small enough to hold."""
        for start in range(0, len(readings), _BATCH):
            part = readings.take(slice(start, start + _BATCH))
            yield self.residuals(part)

    def misfits(self, readings: Readings) -> Array:
        return np.concatenate([each.residual for each in self.batches(readings)])

    def noise_of(self, readings: Readings) -> float:
        return self.hyperparameters[readings.sensor.noise.name]

    def with_readings(self, readings: Iterable[Readings]) -> Self:
        """Return the arc with those of the readings that it spans."""
        spanned = (each.between(*self.span) for each in readings)
        return replace(self, readings=tuple(each for each in spanned if len(each)))

    def in_detail(self, environment: Environment | None) -> Self:
        if environment is None:
            return self
        readings = (each.sensor.in_detail(each, environment) for each in self.readings)
        return replace(self, readings=tuple(readings))

    def with_motion(self, motion: Motion) -> Self:
        """Return the same trajectory under another law, whose own unknowns start afresh."""
        old = self.motion
        own = {*old.coefficients.names, old.rate_noise.name, old.angle_random_walk.name}
        return replace(
            self,
            motion=motion,
            values={name: v for name, v in self.values.items() if name not in own},
            hyperparameters={n: v for n, v in self.hyperparameters.items() if n not in own},
        )

    def cut(self, start: float, stop: float) -> Self:
        """Return the part between two times."""
        first, last = self.owners(np.array([start, np.nextafter(stop, -np.inf)])).tolist()
        edges = np.array([start, *self.edges[first + 1 : last + 1], stop])
        return self.with_edges(edges).with_readings(self.readings)

    def with_edges(self, edges: Array) -> Self:
        """Return the same trajectory from other nodes."""
        return replace(
            self,
            edges=edges,
            surroundings=interpolated(edges, self.edges, self.surroundings),
            states=self.states_at(edges[:-1]),
            process_noise=np.diff(
                np.interp(edges, self.edges, np.append(0, self.process_noise.cumsum()))
            ).clip(0),
            values=self.values_at(edges[:-1]),
        )

    def completed(self) -> Self:
        """Return the arc with first values for the unknowns that have none, and no others."""
        values, hyperparameters = dict(self.values), dict(self.hyperparameters)
        fresh = [each for each in self.readings if each.sensor.noise.name not in hyperparameters]
        for own in self.readings:
            values = {**own.sensor.first, **values}
        for own in fresh:
            values = own.sensor.first_values(own, self.kinematics_at(own.sensed_times)) | values
        for each in self.parameters:
            shape = (len(self.states), each.size) if each.drifts else (each.size,)
            values[each.name] = np.array(np.broadcast_to(values.get(each.name, each.mean), shape))
            if isinstance(each.sigma, Hyperparameter) and each.sigma.name not in hyperparameters:
                departure = float(np.mean((values[each.name] - each.mean) ** 2))
                hyperparameters[each.sigma.name] = each.sigma.estimate(departure, 0.0)
        arc = replace(self, values={each.name: values[each.name] for each in self.parameters})
        for own in fresh:
            misfit, noise = arc.misfits(own), own.sensor.noise
            for name, drift in own.sensor.first_drifts(misfit).items():
                arc.values[name] += interpolated(self.edges[:-1], own.t, drift)
                hyperparameters[name] = self.priors[name].estimate(float(np.mean(drift**2)), 0.0)
                misfit = arc.misfits(own)
            # Generous, so that the worst part of a rough start is not taken for outliers.
            sizes = (misfit**2).mean(axis=1)
            squares = float(np.quantile(sizes, 0.8)) * len(sizes)
            hyperparameters[noise.name] = noise.estimate(squares, len(sizes))
        found = {n: hyperparameters.get(n, each.typical) for n, each in self.priors.items()}
        return replace(arc, hyperparameters=found)

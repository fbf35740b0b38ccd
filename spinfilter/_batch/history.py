"""A fitted arc's state and covariance at any time, within it and beyond its ends."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.errors import InputError
from .._math.types import Array
from .._model.equations import shoot
from .arc import STEP_ANGLE, Arc
from .least_squares import Posterior

_STEP = 20.0  # seconds, as between nodes
_STEPS_AT_ONCE = 256


class Neighbour(NamedTuple):
    """Another optimum of a flat valley, with its probability. It widens the covariance."""

    arc: Arc
    weight: float


class History:
    """It keeps no readings. `covariances` are over each node's state and the law's coefficients."""

    def __init__(
        self, arc: Arc, posterior: Posterior, neighbours: Sequence[Neighbour] = ()
    ) -> None:
        self._neighbours = [
            each._replace(arc=replace(each.arc, readings=())) for each in neighbours
        ]
        self.arc = replace(arc, readings=())
        motion, constants = arc.motion_layout, posterior.constants
        varying, fixed = (
            [name for name in motion.names if name in layout]
            for layout in (posterior.node, constants.layout)
        )
        a, b = motion.indices(varying), motion.indices(fixed)
        own, theirs = posterior.node.indices(varying), constants.layout.indices(fixed)
        self.covariances = np.zeros((len(arc.states), motion.size, motion.size))
        self.covariances[:, a[:, None], a] = posterior.covariances[:, own[:, None], own]
        self.covariances[:, a[:, None], b] = couplings = posterior.couplings[
            :, own[:, None], theirs
        ]
        self.covariances[:, b[:, None], a] = couplings.swapaxes(1, 2)
        self.covariances[:, b[:, None], b] = constants.covariance_of(*fixed)

    @property
    def start(self) -> float:
        return float(self.arc.edges[0])

    @property
    def stop(self) -> float:
        return float(self.arc.edges[-1])

    @property
    def rate_noise(self) -> float:
        return self.arc.hyperparameters[self.arc.motion.rate_noise.name]

    def within(self, times: Array, out: Array | None = None) -> tuple[Array, Array]:
        """Return the states (n, 7) and covariances (n, 6, 6) at ascending times."""
        arc, done = self.arc, 0
        states = np.empty((len(times), 7))
        covariances = np.empty((len(times), 6, 6)) if out is None else out
        steps = np.diff(arc.edges)
        more = np.column_stack([arc.process_noise / steps, arc.motion.slewing(arc.edges)])
        for shot in arc.shots(times, is_whole=False):
            rows, slopes = slice(done, done := done + len(shot.times)), shot.sensitivities
            part = slopes @ self.covariances[shot.owners] @ slopes.swapaxes(1, 2)
            # The nodes hold the random walk at the ends of an interval, and this is the rest.
            step = steps[shot.owners]
            share = (shot.times - arc.edges[shot.owners]) / step
            part += self._walk(
                shot.states, shot.times, step * share, 1 - share, *more[shot.owners].T
            )
            states[rows], covariances[rows] = shot.states, _with_curvature(part)
            for other, weight in self._neighbours if len(shot.times) else ():
                theirs = other.states_at(shot.times)
                turns = Rotation.from_quat(shot.states[:, :4]).inv() * Rotation.from_quat(
                    theirs[:, :4]
                )
                gaps = np.hstack([turns.as_rotvec(), theirs[:, 4:] - shot.states[:, 4:]])
                covariances[rows] += weight * gaps[:, :, None] * gaps[:, None]
        return states, covariances

    def beyond(
        self, times: Array, surroundings: Callable[[Array], Array], most_sigma: float
    ) -> tuple[Array, Array]:
        """Return the states and covariances at times that lead away from one end.

        They are NaN past `most_sigma` of attitude, and where the orbit does not reach.
        """
        arc, forward = self.arc, times[0] > self.start
        node, layout, sign = -int(forward), arc.motion_layout, 1 if forward else -1
        states, covariances = np.full((len(times), 7), np.nan), np.full((len(times), 6, 6), np.nan)
        state, covariance, now = arc.states[node], self.covariances[node], arc.edges[:-1][[node]]
        coefficients, done = arc.motion.coefficients.pack(arc.values_at(now), (1,)), 0
        kept, renewed = np.ones(layout.size), np.zeros(layout.size)
        for each in arc.motion.parameters():
            if each.drifts:
                kept[layout[each.name]] = share = math.exp(-_STEP / each.correlation_time)
                renewed[layout[each.name]] = (1 - share**2) * each.sigmas(arc.hyperparameters) ** 2
        if self._neighbours:
            return states, covariances  # each would lead somewhere else
        for edges, around in _steps(now.item(), times[-1], surroundings):
            if not covariance[:3, :3].trace() < most_sigma**2:
                break
            stop = int((sign * times).searchsorted(sign * edges[1], "right"))
            own = np.ascontiguousarray(times[done:stop])
            found, slopes = shoot(
                own, edges, around, state[None], coefficients, arc.motion.dynamics, STEP_ANGLE, True
            )
            found = np.ascontiguousarray(found[:, :7])
            walks = self._walk(found, ends := np.append(own, edges[1]), ends - edges[0])
            part = slopes[:-1] @ covariance @ slopes[:-1].swapaxes(1, 2) + walks[:-1]
            states[done:stop], covariances[done:stop] = found[:-1], _with_curvature(part)
            transition = np.diag(kept)
            transition[:6] = slopes[-1]
            state, done = found[-1], stop
            covariance = transition @ covariance @ transition.T + np.diag(renewed)
            covariance[:6, :6] += walks[-1]
            coefficients *= kept[6:]
        return states, covariances

    def _walk(
        self,
        states: Array,
        at: Array,
        times: Array,
        share: Array | float = 1.0,
        process_noise: Array | float = 0.0,
        slewing: Array | float = 0.0,
    ) -> Array:
        """Return a share of the covariance that the random walks add in `times` up to `at`."""
        blocks = np.array([[times**2 / 3, times / 2], [times / 2, np.ones_like(times)]])
        rates = np.einsum("abn,ij->naibj", blocks * (self.rate_noise**2 + process_noise), np.eye(3))
        wander = np.sqrt(
            self.arc.hyperparameters[self.arc.motion.angle_random_walk.name] ** 2 + slewing
        )
        turns = self.arc.motion.random_walk_directions(states, self.arc.values, at) * np.reshape(
            wander, (-1, 1, 1)
        )
        return np.asarray(
            (rates.reshape(-1, 6, 6) + turns @ turns.mT) * (np.abs(times) * share)[:, None, None]
        )


def _steps(
    start: float, stop: float, surroundings: Callable[[Array], Array]
) -> Iterator[tuple[Array, Array]]:
    """Yield the ends of each step and the surroundings there, as far as the orbit reaches."""
    step, count = math.copysign(_STEP, stop - start), int(abs(stop - start) // _STEP) + 1
    done, size = 0, _STEPS_AT_ONCE
    while size and done < count:
        edges = start + step * np.arange(done, min(done + size, count) + 1)
        try:
            around = surroundings(edges)
        except InputError:
            size //= 2
            continue
        yield from ((edges[k : k + 2], around[k : k + 2]) for k in range(len(edges) - 1))
        done += len(edges) - 1


def _with_curvature(covariances: Array) -> Array:
    """Return the covariances to second order, in place.

    Attitudes that fit lie along a curve, and not on the ellipsoid's axis.
    So an error of variance s along it moves the attitude by about s across it.
    """
    variances = np.einsum("nii->ni", covariances[:, :3, :3])
    variances += variances.sum(axis=1, keepdims=True) ** 2
    return covariances

"""A fitted arc's state and covariance at any time, within it and beyond its ends."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.torque import TORQUE_TIME
from .._base.types import Array
from .._kernels.torques import shoot
from .arc import STEP_ANGLE, Arc, wander_directions
from .smoother import Posterior

_STEP = 20.0  # seconds, as between nodes


class History:
    """It keeps no readings. `spreads` are over each node's state and the law's coefficients."""

    def __init__(self, arc: Arc, posterior: Posterior) -> None:
        self.arc = replace(arc, sensors=())
        motion, constants = arc.motion_layout, posterior.constants
        varying, fixed = (
            [name for name in motion.names if name in layout]
            for layout in (posterior.node, constants.layout)
        )
        a, b = motion.indices(varying), motion.indices(fixed)
        own, theirs = posterior.node.indices(varying), constants.layout.indices(fixed)
        self.spreads = np.zeros((len(arc.states), motion.size, motion.size))
        self.spreads[:, a[:, None], a] = posterior.covariances[:, own[:, None], own]
        self.spreads[:, a[:, None], b] = couplings = posterior.couplings[:, own[:, None], theirs]
        self.spreads[:, b[:, None], a] = couplings.swapaxes(1, 2)
        self.spreads[:, b[:, None], b] = constants.spread(*fixed)

    @property
    def start(self) -> float:
        return float(self.arc.edges[0])

    @property
    def stop(self) -> float:
        return float(self.arc.edges[-1])

    @property
    def rate_noise(self) -> float:
        return self.arc.levels[self.arc.motion.rate_noise.name]

    def within(self, times: Array, out: Array | None = None) -> tuple[Array, Array]:
        """States (n, 7) and covariances (n, 6, 6) at ascending times."""
        arc, done = self.arc, 0
        states = np.empty((len(times), 7))
        covariances = np.empty((len(times), 6, 6)) if out is None else out
        steps = np.diff(arc.edges)
        more = np.column_stack([arc.kicks / steps, arc.motion.slewing(arc.edges)])
        for shot in arc.shots(times):
            rows, slopes = slice(done, done := done + len(shot.times)), shot.sensitivities
            part = slopes @ self.spreads[shot.owners] @ slopes.swapaxes(1, 2)
            # The nodes hold the random walk at the ends of an interval, and this is the rest.
            step = steps[shot.owners]
            share = (shot.times - arc.edges[shot.owners]) / step
            part += self._walk(shot.states, step * share, 1 - share, *more[shot.owners].T)
            states[rows], covariances[rows] = shot.states, _with_curvature(part)
        return states, covariances

    def beyond(
        self, times: Array, surroundings: Callable[[Array], Array], most_sigma: float
    ) -> tuple[Array, Array]:
        """At times that lead away from one end. Past `most_sigma` of attitude, they are NaN."""
        arc, forward = self.arc, times[0] > self.start
        node, layout, sign = -int(forward), arc.motion_layout, 1 if forward else -1
        states, covariances = np.full((len(times), 7), np.nan), np.full((len(times), 6, 6), np.nan)
        state, spread, now = arc.states[node], self.spreads[node], float(arc.edges[:-1][node])
        values, torque = arc.values_at(np.array([node])), layout.indices(["torque"])
        coefficients = arc.motion.coefficients.pack(values, (1,))
        kept, done = math.exp(-_STEP / TORQUE_TIME), 0
        while done < len(times):
            edges = now + sign * _STEP * np.arange(min(abs(times[-1] - now) // _STEP + 2, 257))
            around = surroundings(edges)
            for k in range(len(edges) - 1):
                if not spread[:3, :3].trace() < most_sigma**2:
                    return states, covariances
                stop = int((sign * times).searchsorted(sign * edges[k + 1], "right"))
                found, slopes = shoot(
                    np.ascontiguousarray(times[done:stop]),
                    edges[k : k + 2],
                    around[k : k + 2],
                    state[None],
                    coefficients,
                    arc.motion.base_tensor,
                    STEP_ANGLE,
                    True,
                )
                leads = np.append(times[done:stop], edges[k + 1]) - edges[k]
                walks = self._walk(found, leads)
                part = slopes[:-1] @ spread @ slopes[:-1].swapaxes(1, 2) + walks[:-1]
                states[done:stop], covariances[done:stop] = found[:-1], _with_curvature(part)
                transition = np.eye(len(spread))
                transition[:6], transition[torque, torque] = slopes[-1], kept
                state, spread, done = found[-1], transition @ spread @ transition.T, stop
                spread[:6, :6] += walks[-1]
                spread[torque, torque] += (1 - kept**2) * arc.levels.get("torque", 0.0) ** 2
                coefficients[0, torque - 6] *= kept
            now = float(edges[-1])
        return states, covariances

    def _walk(
        self,
        states: Array,
        times: Array,
        share: Array | float = 1.0,
        kicks: Array | float = 0.0,
        slewing: Array | float = 0.0,
    ) -> Array:
        """A share of the covariance that the rate's random walks add over these times."""
        blocks = np.array([[times**2 / 3, times / 2], [times / 2, np.ones_like(times)]])
        rates = np.einsum("abn,ij->naibj", blocks * (self.rate_noise**2 + kicks), np.eye(3))
        wander = np.sqrt(self.arc.levels[self.arc.motion.wander.name] ** 2 + slewing)
        turns = wander_directions(states) * np.reshape(wander, (-1, 1, 1))
        return np.asarray(
            (rates.reshape(-1, 6, 6) + turns @ turns.mT) * (np.abs(times) * share)[:, None, None]
        )


def _with_curvature(covariances: Array) -> Array:
    """To second order. Attitudes that fit lie along a curve, and not on the ellipsoid's axis.

    So an error of variance s along it moves the attitude by about s across it.
    """
    variances = np.einsum("nii->ni", covariances[:, :3, :3])
    variances += variances.sum(axis=1, keepdims=True) ** 2
    return covariances

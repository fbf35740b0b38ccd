"""A fitted arc's state and covariance at any time, within it and beyond its ends."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._base.torque import TORQUE_TIME
from .._base.types import Array
from .._kernels.torques import shoot
from .arc import STEP_ANGLE, Arc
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
        for shot in arc.shots(times):
            rows, slopes = slice(done, done := done + len(shot.times)), shot.sensitivities
            part = slopes @ self.spreads[shot.owners] @ slopes.swapaxes(1, 2)
            # The nodes hold the random walk at the ends of an interval, and this is the rest.
            step = steps[shot.owners]
            share = (shot.times - arc.edges[shot.owners]) / step
            variance = self.rate_noise**2 * step + arc.kicks[shot.owners]
            part += _walk(variance * share * (1 - share), step * share)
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
                )
                leads = np.append(times[done:stop], edges[k + 1]) - edges[k]
                walks = _walk(self.rate_noise**2 * np.abs(leads), leads)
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


def _walk(variances: Array, times: Array) -> Array:
    """The covariance of a rate's random walk, of these variances over these times."""
    blocks = np.array([[times**2 / 3, times / 2], [times / 2, np.ones_like(times)]]) * variances
    return np.einsum("abn,ij->naibj", blocks, np.eye(3)).reshape(-1, 6, 6)


def _with_curvature(covariances: Array) -> Array:
    """To second order. Attitudes that fit lie along a curve, and not on the ellipsoid's axis.

    So an error of variance s along it moves the attitude by about s across it.
    """
    variances = np.einsum("nii->ni", covariances[:, :3, :3])
    variances += variances.sum(axis=1, keepdims=True) ** 2
    return covariances

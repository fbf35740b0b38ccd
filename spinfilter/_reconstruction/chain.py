"""Choosing between each pass's rivals by how little the angular momentum must move.

Theory equation (24). The drift is unknown, so every plausible one is tried.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from .._base.rotations import IDENTITY, skew
from .._base.types import Array
from .._fitting.conclude import Solution
from .._fitting.estimate import SpinEstimate

_MANOEUVRE = 0.05  # the chance, between any two passes, that the axis goes anywhere at all
_DRIFTS = np.radians(np.geomspace(0.003, 100, 19)) / 3600  # rad/s, from a hover to no memory
_UNSEEN = math.radians(0.2)  # per axis: errors of the field model, which leave no residual


class Rivals(NamedTuple):
    """The solutions of one pass."""

    time: float
    directions: Array  # (k, 3), of the angular momentum
    covariances: Array  # (k, 3, 3)
    costs: Array  # negative log likelihoods, as far as they can be trusted


def rivals_of(solution: Solution) -> Rivals:
    best, noise = solution.estimate, solution.noise
    estimates = (best, *best.rivals)
    directions, covariances = zip(*map(_momentum, estimates), strict=True)
    costs = np.array([each.cost - best.cost for each in estimates]) / noise.scale
    # With systematic errors, the mirror often fits better than the truth.
    return Rivals(
        best.time, np.array(directions), np.array(covariances), costs * (noise.inflation is None)
    )


def choose(passes: list[Rivals], odds: float) -> list[tuple[int, float] | None]:
    """For each pass, the solution that wins beyond the odds, with its odds."""
    totals = [np.full(len(each.costs), -np.inf) for each in passes]
    for drift in _DRIFTS:
        steps = [_log_density(a, b, drift) for a, b in itertools.pairwise(passes)]
        forward, backward = [-passes[0].costs], [np.zeros(len(passes[-1].costs))]
        for step, later in zip(steps, passes[1:], strict=True):
            forward.append(logsumexp(forward[-1][:, None] + step, axis=0) - later.costs)
        for step, later in zip(steps[::-1], passes[:0:-1], strict=True):
            backward.append(logsumexp(step + backward[-1] - later.costs, axis=1))
        totals = [
            np.logaddexp(t, f + b) for t, f, b in zip(totals, forward, backward[::-1], strict=True)
        ]
    choices: list[tuple[int, float] | None] = []
    for total in totals:
        best = int(total.argmax())
        lead = total[best] - logsumexp(np.append(np.delete(total, best), total[best] - 700))
        choices.append((best, math.exp(lead)) if lead >= math.log(odds) else None)
    return choices


def _momentum(estimate: SpinEstimate) -> tuple[Array, Array]:
    tensor = IDENTITY if estimate.inertia is None else estimate.inertia
    momentum, matrix = tensor @ estimate.angular_velocity, estimate.attitude.as_matrix()
    size = max(float(np.linalg.norm(momentum)), 1e-100)
    along = momentum / size
    slopes = matrix @ np.hstack([-skew(along), (IDENTITY - np.outer(along, along)) @ tensor / size])
    return matrix @ along, slopes @ estimate.covariance @ slopes.T + IDENTITY * _UNSEEN**2


def _log_density(earlier: Rivals, later: Rivals, drift: float) -> Array:
    """Of each step from one pass's solutions to the next's, on the sphere."""
    gaps = later.directions - earlier.directions[:, None]
    spread = earlier.covariances[:, None] + later.covariances
    spread = spread + IDENTITY * (drift * (later.time - earlier.time)) ** 2
    squares = np.vecdot(gaps, np.linalg.solve(spread, gaps[..., None])[..., 0])
    # The two greatest variances lie across the axis. A spread past the sphere's own is uniform.
    area = math.tau * np.sqrt(np.linalg.eigvalsh(spread)[..., 1:].prod(axis=-1))
    steady = math.log(1 - _MANOEUVRE) - squares / 2 - np.log(np.minimum(area, 2 * math.tau))
    return np.asarray(np.logaddexp(steady, math.log(_MANOEUVRE / (2 * math.tau))))

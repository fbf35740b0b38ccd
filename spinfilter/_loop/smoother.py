"""Smoothing a run's locks, a block at a time so that memory stays bounded."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._adaptive.process import GaussianState
from .._data.measurement import BY_ATTITUDE, LINEARISED, MISFIT, VARIANCE, measure
from .._data.records import TRACKING, Snapshot
from .._data.track import Track, spells
from .._dynamics.dynamics import Dynamics, shapes_of
from .._dynamics.shapes import reshaped
from .._dynamics.transition import transition
from .._math.geometry import compose, difference, from_rotvec, quaternion_at, vector_at
from .._math.jit import kernel
from .._math.kalman_smoother import filter_forward, smooth_backward
from .._math.matrices import assign, zeros
from .._math.types import Array
from .recording import Recording
from .run import Lock, Run
from .vector_tracker import VectorTracker

_BLOCK = 2000
_FORGETTING = 100.0  # the smoother counts the data behind its prior again, at this discount
_LINEAR = math.radians(2)  # after a greater correction, the motion is linearised again


def smooth_run(run: Run, recording: Recording, progress: Callable[[float], object]) -> None:
    """Smooth each lock, from as far before its start as the samples agree with it."""
    track, table, earliest = run.track, recording.for_smoothing(run.variances), 0
    stops = {int(track.segment[rows.start]): rows.stop for rows in spells(track.segment)}
    for segment, stop in stops.items():
        lock = run.locks[segment]
        opening = lock.opening
        assert isinstance(opening, VectorTracker)
        first, prior = lock.row, opening.gaussian_state()
        if lock.is_new:
            first, prior = _reach_back(track, recording, table, lock, earliest)
            track.segment[first : lock.row + 1] = segment
            run.floors = sorted(
                [*run.floors, (first, opening.snapshot().floor)], key=lambda f: f[0]
            )
        else:
            table[recording.rows_of(first), VARIANCE] = 0  # they are in the prior already
        trackers = [tracker for tracker in lock.trackers if isinstance(tracker, VectorTracker)]
        torque_sigma = max(tracker.adaptation.greatest_torque for tracker in trackers)
        model = _Model(trackers[-1].process.dynamics, opening.rate_noise, torque_sigma)
        rows = first + np.flatnonzero(track.segment[first:stop] == segment)
        for _ in range(2):
            turn, model = _smooth(track, rows, table, recording.starts, prior, model)
            if turn < _LINEAR and not len(model.dynamics.shapes):
                break
        earliest = stop
        progress(stop / len(track))


def _reach_back(
    track: Track, recording: Recording, table: Array, lock: Lock, earliest: int
) -> tuple[int, GaussianState]:
    """Return the first row that agrees with a lock and a prior there, after filling in the rest."""
    assert isinstance(lock.opening, VectorTracker)
    tracker = lock.opening.reversed()
    found: list[tuple[Sequence[float], GaussianState, Snapshot]] = []
    for row in range(lock.row, earliest - 1, -1):
        epoch, verdicts = recording.reversed_epoch(row)
        if (update := tracker.take(epoch, verdicts)) is None:
            break
        if tracker.loss is not None:
            found = [entry for entry in found if entry[1].time < tracker.loss.onset]
            break
        found.append((update.variances, tracker.gaussian_state(), tracker.snapshot()))
    while found and (found[-1][2].doubted or not any(found[-1][0])):  # end on samples that agree
        found.pop()
    prior = lock.opening.gaussian_state()
    for row, (variances, state, snapshot) in zip(range(lock.row, -1, -1), found, strict=False):
        table[recording.rows_of(row), VARIANCE] = variances
        track.quaternion_xyzw[row], track.angular_velocity[row] = state.state[:4], -state.state[4:]
        track.residual[row], track.residual_sigma[row] = snapshot.residual, snapshot.residual_sigma
        track.reasons[row] = TRACKING if row < lock.row else track.reasons[row]
    if found:
        (time, last, dynamics, covariance), signs = found[-1][1], np.ones(len(prior.covariance))
        signs[3:6] = -1
        forwards = np.append(last[:4], -last[4:])
        prior = GaussianState(-time, forwards, dynamics, covariance * np.outer(signs, signs))
    first = lock.row - max(len(found) - 1, 0)
    return first, prior._replace(covariance=prior.covariance * _FORGETTING)


class _Model(NamedTuple):
    dynamics: Dynamics
    rate_noise: float
    torque_sigma: float


def _smooth(
    track: Track, rows: Array, table: Array, starts: Array, prior: GaussianState, model: _Model
) -> tuple[float, _Model]:
    """Return the greatest correction and the refined model, after a Gauss-Newton step."""
    states = np.hstack([track.quaternion_xyzw[rows], track.angular_velocity[rows]])
    (tensor, shapes), own = model.dynamics[:2], len(prior.covariance)
    mean, covariance = np.zeros((own + 3, 1)), np.eye(own + 3) * model.torque_sigma**2
    mean[:3, 0] = difference(states[0, :4].tolist(), prior.state[:4].tolist())
    mean[3:6, 0], covariance[:own, :own] = prior.state[4:] - states[0, 4:], prior.covariance
    mean[6:own, 0] = shapes_of(prior.dynamics.tensor - tensor)[: own - 6]

    def filtered(first: int, mean: Array, covariance: Array) -> tuple[Array, ...]:
        """Return a block's chain with the next block's first node, whose prior is in its place."""
        part = slice(first, first + _BLOCK + 1)
        edges = np.column_stack([starts[rows[part]], starts[rows[part] + 1]])
        samples = track.time[rows[part]], states[part], table, edges
        chain = _linearise(*samples, tensor, shapes, own + 3, *model[1:])
        chain[1][0], chain[2][0] = mean, covariance
        if len(edges) > _BLOCK:
            chain[3][-1] = chain[4][-1] = 0.0
        return chain[0], chain[3], *filter_forward(*chain)[1:4]

    firsts, priors = range(0, len(rows), _BLOCK), [(mean, covariance)]
    for first in firsts[:-1]:
        _, _, means, _, covariances = filtered(first, *priors[-1])
        priors.append((means[-1], covariances[-1]))
    later, errors = None, np.empty((len(rows), own + 3))
    for first, start in zip(firsts[::-1], priors[::-1], strict=True):
        transitions, information, means, innovations, covariances = filtered(first, *start)
        if later is not None:  # a node with no covariance passes on the later block's adjoint
            (innovations[-1], information[-1]), covariances[-1] = later, 0.0
        adjoints = smooth_backward(transitions, information, innovations, means, covariances)
        later, part = (adjoints[0][0], adjoints[1][0]), slice(first, first + _BLOCK)
        errors[part], track.covariance[rows[part]] = (
            means[:_BLOCK, :, 0],
            covariances[:_BLOCK, :6, :6],
        )
    track.quaternion_xyzw[rows] = _turned(states, errors)
    track.angular_velocity[rows] += errors[:, 3:6]
    dynamics = model.dynamics._replace(tensor=reshaped(tensor, shapes, errors[-1, 6:own]))
    return float(np.linalg.norm(errors[:, :3], axis=1).max()), model._replace(dynamics=dynamics)


@kernel
def _linearise(
    times: Array,
    states: Array,
    table: Array,
    edges: Array,
    tensor: Array,
    shapes: Array,
    size: int,
    rate_noise: float,
    torque_sigma: float,
) -> tuple[Array, Array, Array, Array, Array]:
    """Return the arguments of `filter_forward` about some states, with the MEKF's own F and Q."""
    count, out, state = len(times), zeros(2, LINEARISED), np.zeros(10)
    transitions, noises = np.zeros((count, size, size)), np.zeros((count, size, size))
    inputs, vectors = np.zeros((count, size, 1)), np.zeros((count, size, 1))
    information, certain = np.zeros((count, size, size)), zeros(size, size)
    for n in range(count):
        here = quaternion_at(states, n)
        if n:
            ahead, matrix, noise = transition(
                state, tensor, shapes, certain, times[n] - times[n - 1], rate_noise, torque_sigma
            )
            assign(transitions[n], matrix)
            assign(noises[n], noise)
            defect = difference(here, (ahead[0], ahead[1], ahead[2], ahead[3]))
            for i in range(3):
                inputs[n, i, 0], inputs[n, 3 + i, 0] = defect[i], ahead[4 + i] - states[n, 4 + i]
        for i in range(7):
            state[i] = states[n, i]
        for row in range(edges[n, 0], edges[n, 1]):
            variance = table[row, VARIANCE]
            for c in range(measure(table, row, here, out) if variance > 0 else 0):
                for i in range(3):
                    vectors[n, i, 0] += out[c, BY_ATTITUDE + i] * out[c, MISFIT] / variance
                    for j in range(3):
                        information[n, i, j] += (
                            out[c, BY_ATTITUDE + i] * out[c, BY_ATTITUDE + j] / variance
                        )
    return transitions, inputs, noises, information, vectors


@kernel
def _turned(states: Array, errors: Array) -> Array:
    turned = zeros(len(states), 4)
    for n in range(len(states)):
        attitude = compose(quaternion_at(states, n), from_rotvec(*vector_at(errors, n, 0)))
        turned[n, 0], turned[n, 1], turned[n, 2], turned[n, 3] = attitude
    return turned

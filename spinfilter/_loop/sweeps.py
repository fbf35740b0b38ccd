"""The filter and the smoother over a block of a record."""

import math

import numpy as np

from .._data.measurement import BY_TURN, LINEARISED, MISFIT, TIME, VARIANCE, measure
from .._dynamics.shapes import confine, reshaped
from .._dynamics.transition import corrected, transition
from .._math.geometry import difference, quaternion_at
from .._math.jit import kernel
from .._math.matrices import assign, product, sandwich, solve_positive, transposed, zeros
from .._math.types import Array

# What a sweep notes of each sample.
SQUARE, COMPONENTS, SIZE, EXPECTED, DOUBT, NOTES = 0, 1, 2, 3, 4, 5


@kernel
def sweep(
    table: Array,
    time: float,
    state: Array,
    tensor: Array,
    shapes: Array,
    covariance: Array,
    rate_noise: float,
    torque_sigma: float,
    gates: Array,
    most_doubt: float,
    keep: bool,
) -> tuple[Array, Array, Array, Array]:
    """Filter through rows in either order of time, until the attitude's variance is `most_doubt`.

    A row with no positive variance is only predicted, and one past the gate for its number of
    components is left out. Returns the notes, then the states, tensors and covariances: after
    every row if `keep`, else after the last.
    """
    size, count = len(covariance), len(table)
    kept = count if keep else 1
    states, notes = zeros(kept, len(state)), zeros(count, NOTES)
    tensors, covariances = np.zeros((kept, 3, 3)), np.zeros((kept, size, size))
    out, slopes, lever, error = zeros(2, LINEARISED), np.zeros(size), np.zeros(size), state
    for row in range(count):
        dt, time = table[row, TIME] - time, table[row, TIME]
        if dt:
            state, matrix, noise = transition(
                state, tensor, shapes, covariance, dt, rate_noise, torque_sigma
            )
            covariance = sandwich(matrix, covariance, noise)
        notes[row, DOUBT] = covariance[0, 0] + covariance[1, 1] + covariance[2, 2]
        if most_doubt < math.inf and not notes[row, DOUBT] <= most_doubt:
            return notes[:row], states, tensors, covariances
        variance = table[row, VARIANCE]
        if variance > 0 and notes[row, DOUBT] < 1e6:  # an update from there would be nonsense
            attitude = state[0], state[1], state[2], state[3]
            components = measure(table, row, attitude, out)
            error, updated = np.zeros(size), zeros(size, size)
            assign(updated, covariance)
            for c in range(components):
                for k in range(3):
                    slopes[k] = out[c, BY_TURN + k]
                misfit, spread = out[c, MISFIT], 0.0
                for i in range(size):
                    lever[i] = 0.0
                for j in range(size):
                    for i in range(size if slopes[j] else 0):
                        lever[i] += updated[j, i] * slopes[j]
                for i in range(size):
                    misfit, spread = misfit - slopes[i] * error[i], spread + slopes[i] * lever[i]
                spread = max(spread, 0.0) + variance
                for i in range(size):
                    gain = lever[i] / spread
                    error[i] += gain * misfit
                    for j in range(size):
                        updated[i, j] -= gain * lever[j]
                notes[row, SQUARE] += misfit * misfit / spread
                notes[row, SIZE] += out[c, MISFIT] ** 2
                notes[row, EXPECTED] += spread / components
            notes[row, COMPONENTS] = components
            if notes[row, SQUARE] <= gates[components]:
                confine(error, updated, tensor, shapes)
                state, covariance = corrected(state, error, updated, len(state) > 7)
                tensor = reshaped(tensor, shapes, error[6:])
        if keep or row == count - 1:
            at = row if keep else 0
            for i in range(len(state)):
                states[at, i] = state[i]
            assign(tensors[at], tensor)
            assign(covariances[at], covariance)
    return notes, states, tensors, covariances


@kernel
def smooth_back(
    times: Array,
    states: Array,
    tensors: Array,
    shapes: Array,
    covariances: Array,
    rate_noise: float,
    torque_sigma: float,
) -> None:
    """Rauch-Tung-Striebel in place, from a last row that is smoothed: theory equation (22)."""
    size, own = covariances.shape[1], states.shape[1] - 7
    for row in range(len(times) - 2, -1, -1):
        dt, covariance, later = times[row + 1] - times[row], covariances[row], row + 1
        state, tensor, smoothed = states[later], tensors[later], covariances[later]
        if dt:
            ahead, matrix, noise = transition(
                states[row], tensors[row], shapes, covariance, dt, rate_noise, torque_sigma
            )
            prior = sandwich(matrix, covariance, noise)
            gain = transposed(solve_positive(prior, product(matrix, covariance)))
            gap = zeros(size, 1)
            predicted = ahead[0], ahead[1], ahead[2], ahead[3]
            gap[0, 0], gap[1, 0], gap[2, 0] = difference(predicted, quaternion_at(states, later))
            for i in range(4, 7 + own):
                gap[i - 1 if i < 7 else i - 1 + len(shapes), 0] = states[later, i] - ahead[i]
            for i in range(3):
                for j in range(3):
                    for k in range(len(shapes)):
                        gap[6 + k, 0] += shapes[k, i, j] * (
                            tensors[later, i, j] - tensors[row, i, j]
                        )
            for i in range(size):
                for j in range(size):
                    prior[i, j] = covariances[later, i, j] - prior[i, j]
            error = transposed(product(gain, gap))[0]
            state = corrected(states[row], error, covariance, own > 0)[0]
            smoothed = sandwich(gain, prior, covariance)
            tensor = reshaped(tensors[row], shapes, error[6:])
        for i in range(len(state)):
            states[row, i] = state[i]
        assign(tensors[row], tensor)
        assign(covariance, smoothed)

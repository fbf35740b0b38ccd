"""A bank of small extended Kalman filters under torques, each from its own guess.

A filter's `mean` is the state, the law's coefficients, then the biases of the magnetometer and the
gyro. Its errors are δθ, δω, the first `estimated` coefficients, and as many biases as remain.
"""

import math

import numpy as np

from .._math.geometry import compose, cross, from_rotvec, rotate_back, unit_vector, vector_at
from .._math.jit import heavy_kernel, in_place_helper
from .._math.matrices import zeros
from .._math.types import Array
from .._model.equations import DynamicsParameters, advance, reset, workspace
from .._model.inertia import set_inertia

# The columns of a table of rows, and the kinds of row. DRIFT and WALK are the variances that the
# magnetometer's bias and the rate gain in a second.
TIME, KIND, SIGMA, READING, REFERENCE, DRIFT, WALK = 0, 1, 2, 3, 6, 9, 10
SURROUNDINGS, WIDTH = 11, 20
NOTHING, DIRECTION, FIELD, RATE = 0, 1, 2, 3
BIASES = 6
LOST = 1e12  # the score of a filter that has run away
_RUNAWAY = 4.0  # times the speed that it began with
# Page's test on squared innovations, whose mean is under 3, ends a trail that is lost for good.
USUAL, WILD, _HOPELESS = 8.0, 25.0, 400.0
_STEP_ANGLE = 0.5
_FREEDOM = 6.0  # of Student's t, so that an outlier neither drags a filter nor ruins its score
_THINNEST = 0.03  # determinant of a tensor of trace 3: a rod with a ratio of moments of 1 to 100


@heavy_kernel
def run_bank(
    table: Array,
    means: Array,
    covariances: Array,
    noises: Array,
    law: DynamicsParameters,
    estimated: int,
    trail: Array,
) -> Array:
    """Filter in place from the first row's time, in either order of time, and score each filter
    by −2 log likelihood. `trail`, if it has rows, gets each mean and squared innovation."""
    size, width, rigid = covariances.shape[1], means.shape[1], law.tensor[0, 0] != 0
    columns, scores = 6 + estimated, np.zeros(len(means))
    work = workspace(columns)
    sensitivity, spare = zeros(6, columns), zeros(6, size)
    for n in range(len(means)):
        mean, covariance = means[n], covariances[n]
        p, misfit = mean[7 : width - BIASES], 0.0
        fastest = _RUNAWAY * (abs(mean[4]) + abs(mean[5]) + abs(mean[6]) + 0.05)
        for row in range(len(table)):
            earlier = max(row - 1, 0)
            dt = table[row, TIME] - table[earlier, TIME]
            if dt != 0:
                if rigid:
                    _keep_real(law.tensor, p, work.body)
                reset(sensitivity)
                for i in range(WIDTH - SURROUNDINGS):
                    work.ends[0, i] = table[earlier, SURROUNDINGS + i]
                    work.ends[1, i] = table[row, SURROUNDINGS + i]
                start, stop = table[earlier, TIME], table[row, TIME]
                advance(mean, sensitivity, p, law, start, stop, _STEP_ANGLE, work)
                walk = noises[n] ** 2 + max(table[row, WALK], table[earlier, WALK])
                _predict(covariance, sensitivity, walk * abs(dt), dt, spare)
            for i in range(columns, min(columns + 3, size)):
                covariance[i, i] += table[row, DRIFT] * abs(dt)
            square = math.nan
            if table[row, KIND] != NOTHING:
                square, score = _update(table, row, mean, covariance, columns, spare)
                scores[n] += score
                if len(trail) and table[row, KIND] != RATE:
                    misfit = max(misfit + min(square, WILD) - USUAL, 0.0)
            speed = abs(mean[4]) + abs(mean[5]) + abs(mean[6])
            if not (scores[n] < LOST and speed < fastest and misfit < _HOPELESS):
                scores[n] = LOST
                break
            if len(trail):
                for i in range(width):
                    trail[row, i] = mean[i]
                trail[row, width] = square
    return scores


@in_place_helper
def _keep_real(tensor: Array, p: Array, body: Array) -> None:
    """Draw an estimated tensor toward a sphere until a body could have it."""
    for _ in range(200):
        square = p[0] ** 2 + p[1] ** 2 + p[2] ** 2 + p[3] ** 2 + p[4] ** 2
        if (set_inertia(tensor, p, body) > _THINNEST and square < 1.5) or not square:
            return
        for k in range(5):
            p[k] *= 0.97


@in_place_helper
def _predict(covariance: Array, sensitivity: Array, variance: float, dt: float, f: Array) -> None:
    """Propagate a covariance in place, and add a random walk of the rate."""
    size, columns = len(covariance), sensitivity.shape[1]
    for i in range(6):
        for j in range(size):
            f[i, j] = 0.0
        for k in range(columns):
            factor = sensitivity[i, k]
            for j in range(size):
                f[i, j] += factor * covariance[k, j]
    for i in range(6):
        for j in range(6, size):
            covariance[i, j] = covariance[j, i] = f[i, j]
        for j in range(i + 1):
            total = 0.0
            for k in range(columns):
                total += f[i, k] * sensitivity[j, k]
            covariance[i, j] = covariance[j, i] = total
    for i in range(3):
        covariance[i, i] += variance * dt * dt / 3
        covariance[3 + i, 3 + i] += variance
        covariance[i, 3 + i] = covariance[3 + i, i] = covariance[i, 3 + i] + variance * dt / 2


@in_place_helper
def _update(
    table: Array, row: int, mean: Array, covariance: Array, columns: int, spare: Array
) -> tuple[float, float]:
    """Return the squared innovation in sigmas, and its score.

    `spare` holds the gain and the error.
    """
    size, kind, variance = len(covariance), table[row, KIND], table[row, SIGMA] ** 2
    attitude, square, score = (mean[0], mean[1], mean[2], mean[3]), 0.0, 0.0
    expected = rotate_back(attitude, vector_at(table, row, REFERENCE))
    shift = 3 * (kind == RATE)
    biased, biases = kind != DIRECTION and columns + shift < size, len(mean) - BIASES
    for j in range(size):
        spare[1, j] = 0.0
    for i in range(3):
        a, b, c = unit_vector(i) if kind == RATE else cross(unit_vector(i), expected)
        miss = table[row, READING + i] - (mean[4 + i] if kind == RATE else expected[i])
        miss -= a * spare[1, shift] + b * spare[1, shift + 1] + c * spare[1, shift + 2]
        for j in range(size):
            spare[0, j] = (
                a * covariance[shift, j]
                + b * covariance[shift + 1, j]
                + c * covariance[shift + 2, j]
            )
        total, own = 0.0, columns + shift + i
        if biased:
            miss -= mean[biases + shift + i] + spare[1, own]
            for j in range(size):
                spare[0, j] += covariance[own, j]
            total = spare[0, own]
        total += a * spare[0, shift] + b * spare[0, shift + 1] + c * spare[0, shift + 2]
        total = max(total, 0.0) + variance
        square += miss * miss / total
        score += math.log(total / variance)
        score += (_FREEDOM + 1) * math.log(1 + miss * miss / (total * _FREEDOM))
        total *= max(miss * miss / (total * _FREEDOM), 1.0)
        for j in range(size):
            gain = spare[0, j] / total
            spare[1, j] += gain * miss
            for k in range(size):
                covariance[j, k] -= gain * spare[0, k]
    turn = from_rotvec(spare[1, 0], spare[1, 1], spare[1, 2])
    mean[0], mean[1], mean[2], mean[3] = compose(attitude, turn)
    for j in range(3, size):
        mean[j + 1 if j < columns else j - columns + biases] += spare[1, j]
    # The covariance stays fixed in space, or the roll about the field would seem observed.
    for j in range(size):
        turned = rotate_back(turn, (covariance[0, j], covariance[1, j], covariance[2, j]))
        covariance[0, j], covariance[1, j], covariance[2, j] = turned
    for j in range(size):
        covariance[j, 0], covariance[j, 1], covariance[j, 2] = rotate_back(
            turn, vector_at(covariance, j, 0)
        )
    return square, score

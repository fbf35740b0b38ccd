"""The best gain over all three components of the rate. The `weights` sum to 1."""

import math

import numpy as np

from .._dynamics.euler import euler_coefficients, integrate
from .._dynamics.gyro_integration import turn_of
from .._math.geometry import compose, dot, from_rotvec, quaternion_at, rotate, vector_at
from .._math.jit import heavy_kernel, helper, kernel
from .._math.matrices import transposed, zeros
from .._math.types import Array, Vector
from .._math.wahba import add_to_profile, best_attitude, best_gain

_MAX_DEPTH = 40
# A gyro's segments, how many come before each sample, and the curvature of the bias's prior.
Turns = tuple[Array, Array, float]


@heavy_kernel
def tumble_gains(
    rates: Array, offsets: Array, body: Array, reference: Array, weights: Array, tensor: Array
) -> Array:
    """Return roughly the best gain of a rigid body that has each of these rates at offset 0."""
    count, coefficients = len(offsets), euler_coefficients(tensor, np.zeros((0, 3, 3)))
    gains, path = np.empty(len(rates)), zeros(count + 1, 7)
    path[count, 3] = 1.0
    for k in range(len(rates)):
        path[count, 4], path[count, 5], path[count, 6] = vector_at(rates, k, 0)
        integrate(offsets, coefficients, 1e-2, path)
        profile = zeros(3, 3)
        for n in range(count):
            despun = rotate(quaternion_at(path, n), vector_at(body, n, 0))
            add_to_profile(profile, weights[n], vector_at(reference, n, 0), despun)
        gains[k] = best_gain(profile)
    return gains


@helper
def _spin_gain(rate: Vector, times: Array, body: Array, reference: Array, weights: Array) -> float:
    profile = zeros(3, 3)
    for n in range(len(times)):
        turn = from_rotvec(rate[0] * times[n], rate[1] * times[n], rate[2] * times[n])
        despun = rotate(turn, vector_at(body, n, 0))
        add_to_profile(profile, weights[n], vector_at(reference, n, 0), despun)
    return best_gain(profile)


@helper
def _bias_gain(bias: Vector, body: Array, reference: Array, weights: Array, gyro: Turns) -> float:
    (segments, ends, precision), profile, turn = gyro, zeros(3, 3), (0.0, 0.0, 0.0, 1.0)
    for n in range(len(weights)):
        for row in range(ends[max(n - 1, 0)], ends[n]):
            turn = compose(turn, from_rotvec(*turn_of(segments, row, bias)))
        carried = rotate(turn, vector_at(body, n, 0))
        add_to_profile(profile, weights[n], vector_at(reference, n, 0), carried)
    return best_gain(profile) - precision * dot(bias, bias) / 2


@heavy_kernel
def bias_gains(biases: Array, body: Array, reference: Array, weights: Array, gyro: Turns) -> Array:
    """Return the best gain for each bias of a gyro, less the cost of its prior."""
    gains = np.empty(len(biases))
    for k in range(len(biases)):
        gains[k] = _bias_gain(vector_at(biases, k, 0), body, reference, weights, gyro)
    return gains


@heavy_kernel
def bound_over_shell(
    times: Array,
    body: Array,
    reference: Array,
    weights: Array,
    curvature: float,
    speeds: tuple[float, float],
    target: float,
    budget: int,
    gyro: Turns | None,
) -> tuple[float, Vector]:
    """Return a gain of at most `target` that no rate of these speeds exceeds.

    Failing that, return infinity and a rate that beats the target, or NaN if the budget of
    evaluations ran out. It is branch and bound over cubes of rates, or of a gyro's biases, by
    theory equation (11).
    """
    cubes = zeros(7 * _MAX_DEPTH + 8, 12)  # the least corner, the side, and the 8 corners' gains
    nodes, upper_bound, held, first = np.empty(27), -math.inf, 1, True
    cubes[0, 0] = cubes[0, 1] = cubes[0, 2] = -speeds[1]
    cubes[0, 3] = 2 * speeds[1]
    while held:
        held -= 1
        (x, y, z), half = vector_at(cubes, held, 0), cubes[held, 3] / 2
        budget -= 19
        if budget < 0 or half < speeds[1] * 0.5**_MAX_DEPTH:
            return math.nan, (x, y, z)
        for node in range(27):
            i, j, k = node // 9, node // 3 % 3, node % 3
            if not first and i != 1 and j != 1 and k != 1:
                nodes[node] = cubes[held, 4 + 2 * i + j + k // 2]
                continue
            rate = x + i * half, y + j * half, z + k * half
            if gyro is None:
                nodes[node] = _spin_gain(rate, times, body, reference, weights)
            else:
                nodes[node] = _bias_gain(rate, body, reference, weights, gyro)
            if nodes[node] > target and speeds[0] ** 2 <= dot(rate, rate) <= speeds[1] ** 2:
                return math.inf, rate
        first = False
        for child in range(8):
            i, j, k = child // 4, child // 2 % 2, child % 2
            corner = x + i * half, y + j * half, z + k * half
            nearest = furthest = 0.0
            for axis in range(3):
                nearest += max(corner[axis], -corner[axis] - half, 0.0) ** 2
                furthest += max(-corner[axis], corner[axis] + half) ** 2
                cubes[held, axis] = corner[axis]
            if nearest > speeds[1] ** 2 or furthest < speeds[0] ** 2:
                continue
            bound = -math.inf
            for c in range(8):
                cubes[held, 4 + c] = nodes[9 * (i + c // 4) + 3 * (j + c // 2 % 2) + k + c % 2]
                bound = max(bound, cubes[held, 4 + c])
            bound += 3 * curvature * half * half / 8
            if bound > target:
                cubes[held, 3], held = half, held + 1
            else:
                upper_bound = max(upper_bound, bound)
    return upper_bound, (0.0, 0.0, 0.0)


@helper
def _profile_about(
    frame: Array, real: Array, imaginary: Array, steady: Array, sign: float
) -> Array:
    """Return Wahba's matrix for a spin about the last column of `frame`, from sums of r bᵀ."""
    profile = zeros(3, 3)
    for i in range(3):
        for j in range(3):
            profile[i, 0] += real[i, j] * frame[j, 0] - sign * imaginary[i, j] * frame[j, 1]
            profile[i, 1] += sign * imaginary[i, j] * frame[j, 0] + real[i, j] * frame[j, 1]
            profile[i, 2] += steady[i, j] * frame[j, 2]
    return profile


@helper
def _nearest_rotation(profile: Array) -> tuple[Array, float]:
    (quaternion, gain), matrix = best_attitude(profile), zeros(3, 3)
    for j in range(3):
        column = rotate(quaternion, (1.0 * (j == 0), 1.0 * (j == 1), 1.0 * (j == 2)))
        matrix[0, j], matrix[1, j], matrix[2, j] = column
    return matrix, gain


@kernel
def axis_gains(real: Array, imaginary: Array, steady: Array, frames: Array) -> Array:
    """Return the best gain at each speed (rows) about each frame's axis (columns)."""
    gains = zeros(len(real), len(frames))
    for k in range(len(real)):
        for f in range(len(frames)):
            gains[k, f] = best_gain(_profile_about(frames[f], real[k], imaginary[k], steady, 1.0))
    return gains


@kernel
def improve_axes(
    real: Array, imaginary: Array, steady: Array, frames: Array
) -> tuple[Array, Array]:
    """Return better gains and axes, for a speed and a frame a row.

    Given the frame about the axis in the body, the one in space is Wahba's problem, and back.
    """
    gains, axes, still = np.empty(len(frames)), zeros(len(frames), 3), transposed(steady)
    for k in range(len(frames)):
        frame, cosines, sines = frames[k], transposed(real[k]), transposed(imaginary[k])
        for _ in range(6):
            space = _nearest_rotation(_profile_about(frame, real[k], imaginary[k], steady, 1.0))[0]
            frame, gains[k] = _nearest_rotation(_profile_about(space, cosines, sines, still, -1.0))
        axes[k, 0], axes[k, 1], axes[k, 2] = frame[0, 2], frame[1, 2], frame[2, 2]
    return gains, axes

"""How an unknown torque, fixed in space, moves a motion away from the free one.

Torques are over the mean moment of inertia, in the inertial frame. See "Torques" in the theory.
The physical torques, such as the gravity gradient, are in `_model/torques`.
"""

import math

from .._math.geometry import compose, dot, from_rotvec, quaternion_at, rotate_back, vector_at
from .._math.jit import helper, kernel
from .._math.matrices import identity, product, solve_positive, zeros
from .._math.types import Array, Quaternion, Vector
from .motion import cross_polynomial, stumpff

TORQUE_TIME = 1000.0  # seconds for which it lasts: the field of low orbit turns by two radians
TORQUE_TERMS = 9  # of its course through a window
# A spin averages out the torque along its axis, all but that of eddy currents. One that is slower
# than this turns too little, in the minute or so that a filter remembers, to average anything.
_ALONG, _SLOW = 0.1, 0.05


def drift_of(speed: float, span: float) -> float:
    """Return about the angle by which a unit torque moves a motion in a span of time."""
    return span**2 / 2 * (1 - _averaged(speed**2)) + span**2 / max(speed * span, 2)


@helper
def _averaged(speed_squared: float) -> float:
    return (1 - _ALONG) * speed_squared / (speed_squared + _SLOW**2)


@helper
def _acting(rate: Vector, tensor: Array | None) -> Array:
    """Return the part of a torque in the body frame that acts, as a matrix."""
    momentum = _momentum(rate, tensor)
    size, lost, matrix = dot(momentum, momentum) + 1e-300, _averaged(dot(rate, rate)), identity(3)
    for i in range(3):
        for j in range(3):
            matrix[i, j] -= lost * momentum[i] * momentum[j] / size
    return matrix


@helper
def _momentum(rate: Vector, tensor: Array | None) -> Vector:
    if tensor is None or not tensor[0, 0]:
        return rate
    return (
        dot(vector_at(tensor, 0, 0), rate),
        dot(vector_at(tensor, 1, 0), rate),
        dot(vector_at(tensor, 2, 0), rate),
    )


@helper
def _acceleration(attitude: Quaternion, rate: Vector, tensor: Array | None) -> Array:
    """Return dω/dt for a unit of each inertial component of the torque."""
    to_body = identity(3)
    for j in range(3):
        column = rotate_back(attitude, (to_body[0, j], to_body[1, j], to_body[2, j]))
        to_body[0, j], to_body[1, j], to_body[2, j] = column
    matrix = product(_acting(rate, tensor), to_body)
    if tensor is not None and tensor[0, 0]:
        matrix = solve_positive(tensor, matrix)
        mean = (tensor[0, 0] + tensor[1, 1] + tensor[2, 2]) / 3
        for i in range(3):
            for j in range(3):
                matrix[i, j] *= mean
    return matrix


@helper
def add_torque(
    step: Array,
    noise: Array,
    before: tuple[Quaternion, Vector],
    after: tuple[Quaternion, Vector],
    tensor: Array | None,
    dt: float,
    sigma: float,
) -> None:
    """Complete a step's F and Q with the torque, which is the last three errors."""
    last, effect, rate = len(step) - 3, zeros(6, 3), after[1]
    late = _acceleration(after[0], rate, tensor)
    if tensor is not None and tensor[0, 0]:  # the step is short: the trapezoidal rule
        early = _acceleration(before[0], before[1], tensor)
        for i in range(6):
            for j in range(3):
                for k in range(3):
                    effect[i, j] += (
                        dt / 2 * (step[i, 3 + k] * early[k, j] + (i == 3 + k) * late[k, j])
                    )
    else:
        turn = rate[0] * dt, rate[1] * dt, rate[2] * dt
        c2, c3, c4, _ = stumpff(math.sqrt(dot(turn, turn)))
        for i in range(3):
            for j in range(3):
                effect[i, j] = dt * dt * cross_polynomial(turn, i, j, 0.5, c3, c4)
                effect[3 + i, j] = dt * cross_polynomial(turn, i, j, 1.0, c2, c3)
        effect = product(effect, late)
    # Over the step the torque is the mean of those at its ends.
    decay = math.exp(-abs(dt) / TORQUE_TIME)
    variance = -sigma * sigma * math.expm1(-2 * abs(dt) / TORQUE_TIME)
    for j in range(3):
        step[last + j, last + j], noise[last + j, last + j] = decay, variance
        for i in range(6):
            step[i, last + j] = effect[i, j] * (1 + decay) / 2
            noise[i, last + j] = noise[last + j, i] = effect[i, j] * variance / 2
            for k in range(6):
                noise[i, k] += effect[i, j] * effect[k, j] * variance / 4


@kernel
def perturbed_path(
    path: Array,
    offsets: Array,
    rate: Array,
    tensor: Array,
    sigma: float,
    span: float,
    amounts: Array,
) -> Array:
    """Return a window's path under a torque that is quadratic in time, with errors for that.

    `amounts` are in sigmas, in the newest body frame: of the torque then, of what is new in it at
    the window's start, and of what is new at its middle. A rigid body is moved as a spin about its
    momentum would be.
    """
    own, width = (rate[0], rate[1], rate[2]), path.shape[1]
    acting, axis = _acting(own, tensor), _momentum(own, tensor)
    size = math.sqrt(dot(own, own) / (dot(axis, axis) + 1e-300))
    decay, middle = math.exp(-span / TORQUE_TIME), math.sqrt(math.tanh(span / 2 / TORQUE_TIME))
    result, sensitivities = zeros(len(path), width + 6 * TORQUE_TERMS), zeros(TORQUE_TERMS, 3)
    for n in range(len(path)):
        s, turn = offsets[n], quaternion_at(path, n)
        spin = axis[0] * size * s, axis[1] * size * s, axis[2] * size * s
        theta2 = dot(spin, spin)
        _, c3, c4, c5 = stumpff(math.sqrt(theta2))
        c6 = (1 / 24 - c4) / theta2 if theta2 > 0.01 else (1 - theta2 / 56) / 720
        for j in range(3):
            for i in range(3):
                steady = ramp = quadratic = 0.0
                for k in range(3):
                    steady += cross_polynomial(spin, i, k, 0.5, c3, c4) * acting[k, j]
                    ramp -= cross_polynomial(spin, i, k, 1 / 6, c4, c5) * acting[k, j] * s / span
                    quadratic += cross_polynomial(spin, i, k, 1 / 24, c5, c6) * acting[k, j]
                sensitivities[6 + j, i] = (
                    sigma * s * s * middle * 4 * (ramp - 2 * quadratic * (s / span) ** 2)
                )
                sensitivities[j, i] = sigma * s * s * (steady - (1 - decay) * ramp)
                sensitivities[3 + j, i] = sigma * s * s * math.sqrt(1 - decay * decay) * ramp
        x = y = z = 0.0
        for j in range(TORQUE_TERMS):
            x, y, z = (
                x + amounts[j] * sensitivities[j, 0],
                y + amounts[j] * sensitivities[j, 1],
                z + amounts[j] * sensitivities[j, 2],
            )
        turn = compose(from_rotvec(x, y, z), turn)
        for i in range(width):
            result[n, i] = turn[i] if i < 4 else path[n, i]
        for j in range(TORQUE_TERMS):
            at = width + 6 * j
            result[n, at], result[n, at + 1], result[n, at + 2] = rotate_back(
                turn, vector_at(sensitivities, j, 0)
            )
    return result

"""How the attitude and its errors move: at a constant body rate, or as a rigid body."""

import math
from typing import NamedTuple

import numpy as np

from .rigid_body import RigidBody, check_angle
from .rotations import IDENTITY, compose, from_rotvec, skew, to_matrix
from .types import Array, Quaternion, Vector

_PROBE = 1e-30  # complex step: derivatives with no differencing error
_PERSISTENCE = 6  # a rate error lasts about this many times σ(attitude) / σ(rate)
_PIECE_ANGLE = 0.5  # the constant-rate form of the process noise holds over so short a turn


class Transition(NamedTuple):
    turn: Quaternion  # new attitude = old attitude * turn
    rate: Vector
    matrix: Array  # of the error state (δθ, δω)
    noise: Array  # for a rate random walk of unit density


def trajectory(rate: Array, offsets: Array, body: RigidBody | None) -> tuple[Array, Array]:
    """Quaternions from the body at each offset to the body at 0, and the body rates there."""
    if body is not None:
        states = body.states_at(rate[:, None], offsets)[:, :, 0]
        return states[:, :4], states[:, 4:]
    halves = offsets * (math.hypot(*rate) / 2)
    vector_parts = np.outer(offsets * np.sinc(halves / np.pi) / 2, rate)
    return np.column_stack([vector_parts, np.cos(halves)]), np.tile(rate, (len(offsets), 1))


def turns_about(axis: Array, angles: Array) -> Array:
    """Rotation matrices about one unit axis."""
    cross = skew(axis)
    weights = np.array((np.sin(angles), 1 - np.cos(angles))).T
    basis = np.array((cross, cross.dot(cross))).reshape(2, 9)
    return np.asarray(weights.dot(basis).reshape(-1, 3, 3) + IDENTITY)


def turns_and_levers(rate: Array, offsets: Array, body: RigidBody | None) -> tuple[Array, Array]:
    """The rotations Φ of `trajectory`, and the levers W of theory equation (11)."""
    if body is not None:
        return _euler_sensitivity(rate, offsets, body)[2:4]
    speed = math.hypot(*rate)
    axis = rate / speed if speed else IDENTITY[0]
    angles, cross = offsets * speed, skew(axis)
    first = angles / 2 * np.sinc(angles / (2 * np.pi)) ** 2
    second = 1 - np.sinc(angles / np.pi)
    means = IDENTITY + first[:, None, None] * cross + second[:, None, None] * (cross @ cross)
    return turns_about(axis, angles), offsets[:, None, None] * means


def transition(rate: Vector, dt: float, body: RigidBody | None) -> Transition:
    """One step of the filter's model, of any length."""
    if body is None:
        return _constant_rate_transition(rate, dt)
    angle = math.hypot(*rate) * dt
    check_angle(angle)
    pieces = max(1, math.ceil(angle / _PIECE_ANGLE))
    turn: Quaternion = (0.0, 0.0, 0.0, 1.0)
    matrix, noise = np.eye(6), np.zeros((6, 6))
    for _ in range(pieces):
        quaternion, new_rate, rotation, lever, rate_gain = (
            part[0] for part in _euler_sensitivity(np.array(rate), np.array([dt / pieces]), body)
        )
        step = np.zeros((6, 6))
        step[:3, :3], step[:3, 3:], step[3:, 3:] = rotation.T, rotation.T @ lever, rate_gain
        matrix = step @ matrix
        noise = step @ noise @ step.T + _constant_rate_transition(rate, dt / pieces).noise
        turn, rate = compose(turn, quaternion.tolist()), tuple(new_rate.tolist())
    return Transition(turn, rate, matrix, noise)


def process_noise(
    step: Transition, covariance: Array, dt: float, body: RigidBody | None, rate_noise: float
) -> Array:
    """The rate's random walk, and the part of Euler's equations that linearising leaves out.

    That part is quadratic in the rate error. It is tiny, but with little rate noise a tumbler's
    energy soon seems known better still. Theory equation (17).
    """
    noise = step.noise * rate_noise**2
    if body is not None and (spread := covariance[3:, 3:].trace()) > 0:
        products = body.curvature @ covariance[3:, 3:]
        means = products.trace(axis1=1, axis2=2)
        square = 2 * np.einsum("iab,jba->ij", products, products) + np.outer(means, means)
        memory = math.sqrt(max(covariance[:3, :3].trace(), 0) / spread)
        noise[3:, 3:] += square * (dt * (dt + _PERSISTENCE * memory))
    return noise


def _euler_sensitivity(
    rate: Array, offsets: Array, body: RigidBody
) -> tuple[Array, Array, Array, Array, Array]:
    """Quaternions, rates, rotations, levers, and the derivative of the rates by the first rate."""
    states = body.states_at(rate[:, None] + 1j * _PROBE * IDENTITY, offsets)
    values, slopes = states[:, :, 0].real, states.imag / _PROBE
    vector, scalar = values[:, :3], values[:, 3, None, None]
    # Twice the vector part of dq * conj(q).
    levers = 2 * (
        (scalar * IDENTITY + skew(vector)) @ slopes[:, :3] - vector[:, :, None] * slopes[:, 3:4]
    )
    return values[:, :4], values[:, 4:], to_matrix(values[:, :4]), levers, slopes[:, 4:]


def _constant_rate_transition(rate: Vector, dt: float) -> Transition:
    """Theory equations (15) and (16): each 3×3 block is a quadratic in [ω dt ×]."""
    x, y, z = rate[0] * dt, rate[1] * dt, rate[2] * dt
    c1, c2, c3, c4, c5 = _stumpff(math.hypot(x, y, z))
    xx, yy, zz, xy, xz, yz = x * x, y * y, z * z, x * y, x * z, y * z
    dt2, dt3 = dt * dt, dt * dt * dt
    # fmt: off
    powers = np.array((
        1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 0.0, 1.0,
        0.0, -z, y, z, 0.0, -x, -y, x, 0.0,
        -yy - zz, xy, xz, xy, -xx - zz, yz, xz, yz, -xx - yy,
    )).reshape(3, 9)
    weights = np.array((
        1.0, -c1, c2,                   dt, -dt * c2, dt * c3,
        0.0, 0.0, 0.0,                  1.0, 0.0, 0.0,
        dt3 / 3, 0.0, 2 * dt3 * c5,     dt2 / 2, -dt2 * c3, dt2 * c4,
        dt2 / 2, dt2 * c3, dt2 * c4,    dt, 0.0, 0.0,
    )).reshape(8, 3)
    # fmt: on
    both = weights.dot(powers).reshape(4, 2, 3, 3).transpose(0, 2, 1, 3).reshape(12, 6)
    return Transition(from_rotvec(x, y, z), rate, both[:6], both[6:])


def _stumpff(angle: float) -> tuple[float, float, float, float, float]:
    """c_k = Σ_j (-θ²)^j / (k + 2j)! for k = 1..5, without cancellation at small θ."""
    s = angle * angle
    if angle < 0.25:
        c4 = (1 - s / 30 * (1 - s / 56 * (1 - s / 90 * (1 - s / 132)))) / 24
        c5 = (1 - s / 42 * (1 - s / 72 * (1 - s / 110 * (1 - s / 156)))) / 120
        c3 = 1 / 6 - s * c5
        return 1 - s * c3, 0.5 - s * c4, c3, c4, c5
    c1, c2 = math.sin(angle) / angle, (1 - math.cos(angle)) / s
    c3 = (1 - c1) / s
    return c1, c2, c3, (0.5 - c2) / s, (1 / 6 - c3) / s

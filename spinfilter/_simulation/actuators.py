"""A body with three wheels under a simple controller, or with three magnetorquers."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._math.types import Array
from .torques import TorqueFunction

_STIFFNESS, _DAMPING = 0.005, 0.1  # 1/s² and 1/s: a slew settles in a minute or two
_STEP_ANGLE = 0.1
_TESLA = 1e-9


class Actuators(NamedTuple):
    """Along the body's axes. Both act on whole seconds, and hold their commands between."""

    target: Callable[[Array], Rotation] | None = None
    """The attitudes that the wheels steer for. With none, they keep their momentum."""
    momentum: tuple[float, float, float] = (0.0, 0.0, 0.0)
    """Of the wheels at first, in N m s."""
    dipole: Callable[[float, Array], Array] | None = None
    """From the time and the field in the body, in nT, to the torquers' dipole in A m²."""


class ActuatedFlight(NamedTuple):
    """A row for each whole second."""

    attitude: Rotation
    rate: Array
    momentum: Array
    dipole: Array


def fly_actuated(
    field: Array,
    attitude: Rotation,
    rate: Array,
    tensor: Array,
    passive: TorqueFunction | None,
    given: Actuators,
) -> ActuatedFlight:
    """Return the true motion under the actuators, by Runge-Kutta steps.

    `field` is the inertial one in nT, at each whole second.
    """
    count, inverse = len(field), np.linalg.inv(tensor)
    states, dipoles = np.empty((count, 10)), np.zeros((count, 3))
    states[0] = np.r_[attitude.as_quat(), rate, given.momentum]
    if given.target is not None:
        aims = given.target(np.arange(count + 1.0))
        aim_rates, aim_quaternions = (aims[:-1].inv() * aims[1:]).as_rotvec(), aims.as_quat()

    def derivative(t: float, x: Array, second: int, motors: Array) -> Array:
        """Return the rate of change of the quaternion, the body rate and the wheels' momentum."""
        v, s, w = x[:3], x[3], x[4:7]
        torque = -motors - _cross(w, tensor @ w + x[7:])
        if passive is not None:
            torque += passive(t, x[:7])
        if dipoles[second].any():
            outside = field[second] + (t - second) * (field[second + 1] - field[second])
            torque += _cross(dipoles[second], _in_body(x, outside)) * _TESLA
        return np.concatenate([(s * w + _cross(v, w)) / 2, [-v @ w / 2], inverse @ torque, motors])

    for second in range(count - 1):
        x, motors = states[second], np.zeros(3)
        if given.target is not None:
            v, s = aim_quaternions[second, :3], aim_quaternions[second, 3]
            error = (s * x[:3] - x[3] * v - _cross(v, x[:3])) * np.sign(s * x[3] + v @ x[:3])
            motors = tensor @ (_STIFFNESS * error + _DAMPING * (x[4:7] - aim_rates[second]))
        if given.dipole is not None:
            dipoles[second] = given.dipole(second, _in_body(x, field[second]))
        pieces = 1 + int((math.hypot(*x[4:7]) + math.hypot(*inverse @ x[7:])) / _STEP_ANGLE)
        for t, h in ((second + piece / pieces, 1 / pieces) for piece in range(pieces)):
            a = derivative(t, x, second, motors)
            b = derivative(t + h / 2, x + h / 2 * a, second, motors)
            c = derivative(t + h / 2, x + h / 2 * b, second, motors)
            x = x + h / 6 * (a + 2 * b + 2 * c + derivative(t + h, x + h * c, second, motors))
        states[second + 1] = np.r_[x[:4] / np.linalg.norm(x[:4]), x[4:]]
    return ActuatedFlight(Rotation.from_quat(states[:, :4]), states[:, 4:7], states[:, 7:], dipoles)


def earth_pointing(position: Callable[[Array], Array], slews: Array) -> Callable[[Array], Rotation]:
    """Return the function that gives attitudes with z to the nadir.

    Each of the `slews` is a time, and a change of the yaw over 100 s.
    """

    def target(t: Array) -> Rotation:
        down, normal = -position(t), np.cross(position(t), position(t + 1))
        axes = np.stack([np.cross(down, normal), -normal, down], axis=2)
        done = (1 - np.cos(np.pi * ((t[:, None] - slews[:, 0]) / 100).clip(0, 1))) / 2
        yaw = Rotation.from_rotvec(np.outer(done @ slews[:, 1], [0, 0, 1]))
        return Rotation.from_matrix(axes / np.linalg.norm(axes, axis=1, keepdims=True)) * yaw

    return target


def spin_control(duration: float, size: float) -> Callable[[float, Array], Array]:
    """Return the torquers' command for a spin about z.

    It is a spin-up in the second fifth of the duration, and a precession in the fourth.
    """

    def dipole(t: float, field: Array) -> Array:
        fifth = int(5 * t / duration)
        across = np.array([field[1], -field[0], 0]) / math.hypot(*field[:2])
        return np.asarray(size * (across / 3 * (fifth == 1) + np.array([0, 0, 1]) * (fifth == 3)))

    return dipole


def _in_body(state: Array, vector: Array) -> Array:
    twice = 2 * _cross(vector, state[:3])
    return np.asarray(vector + state[3] * twice + _cross(twice, state[:3]))


def _cross(a: Array, b: Array) -> Array:
    (x, y, z), (p, q, r) = a.tolist(), b.tolist()
    return np.array([y * r - z * q, z * p - x * r, x * q - y * p])

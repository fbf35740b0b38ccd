"""The true motion, by SciPy's integrator."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks
from .._data.errors import LimitError
from .._math.types import Array
from .torques import TorqueFunction

if TYPE_CHECKING:
    from .._environment.orbit import Orbit

MAX_ANGLE = 1e6  # radians turned: minutes of integration


@dataclass(frozen=True, eq=False)
class Disturbance:
    """A sudden turn of the body (a rotation vector) and change of its rate, in the body frame."""

    time: float
    _: KW_ONLY
    turn: ArrayLike = (0.0, 0.0, 0.0)
    rate_change: ArrayLike = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True)
class Flight:
    """All that decides the truth. Its times count from `start`."""

    duration: float
    attitude: Rotation
    rate: Array
    tensor: Array
    disturbances: Sequence[Disturbance]
    torque: TorqueFunction | None
    orbit: "Orbit | None"
    start: float
    end: float
    """The integration always goes this far, so its steps do not depend on the times asked for."""

    def at(self, t: Array) -> tuple[Rotation, Array]:
        """Return the true attitudes and rates at one or more times, in any order."""
        times, rows = np.unique(np.append(t, self.end), return_inverse=True)
        attitudes, rates = _fly(
            times, self.attitude, self.rate, self.tensor, self.disturbances, self.torque
        )
        return attitudes[rows[:-1]], rates[rows[:-1]]


def _fly(
    t: Array,
    attitude: Rotation,
    rate: Array,
    tensor: Array,
    disturbances: Sequence[Disturbance],
    torque: TorqueFunction | None,
) -> tuple[Rotation, Array]:
    """Return the true attitudes and rates at sorted times.

    A sample at the time of a disturbance comes after it.
    """
    states, now = np.empty((len(t), 7)), 0.0
    state = np.concatenate([attitude.as_quat(), rate])
    timed = [
        (checks.number("time", disturbance.time, at_least=0), disturbance)
        for disturbance in disturbances
    ]
    for time, disturbance in sorted(timed, key=lambda pair: pair[0]):
        turn = checks.finite_array("turn", disturbance.turn, (3,))
        change = checks.finite_array("rate_change", disturbance.rate_change, (3,))
        if time <= t[-1]:
            rows = (t >= now) & (t < time)
            *_, state = path = _integrate(
                state, now, np.append(t[rows], time) - now, tensor, torque
            )
            states[rows], now = path[:-1], time
            turned = Rotation.from_quat(state[:4]) * Rotation.from_rotvec(
                turn.copy()
            )  # SciPy refuses a read-only array
            state = np.concatenate([turned.as_quat(), state[4:] + change])
    states[t >= now] = _integrate(state, now, t[t >= now] - now, tensor, torque)
    return Rotation.from_quat(states[:, :4]), states[:, 4:]


def _integrate(
    state: Array, start: float, times: Array, tensor: Array, torque: TorqueFunction | None
) -> Array:
    """Return the quaternion and the rate at each of the `times` after `start`."""
    from scipy.integrate import solve_ivp

    if times[-1] == 0:
        return np.tile(state, (len(times), 1))
    if np.linalg.norm(state[4:]) * times[-1] > MAX_ANGLE:
        raise LimitError(f"duration × the spin rate is past the limit of {MAX_ANGLE:g} rad")
    inverse = np.linalg.inv(tensor)

    def derivative(elapsed: float, now: Array) -> list[float]:
        """Return the state's rate of change, by the kinematics and Euler's equations."""
        x, y, z, w, p, q, r = now.tolist()
        a, b, c = tensor.dot(now[4:]).tolist()
        change = b * r - c * q, c * p - a * r, a * q - b * p
        total = change if torque is None else torque(start + elapsed, now) + change
        return [
            (w * p + y * r - z * q) / 2,
            (w * q + z * p - x * r) / 2,
            (w * r + x * q - y * p) / 2,
            -(x * p + y * q + z * r) / 2,
            *inverse.dot(total).tolist(),
        ]

    distinct, rows = np.unique(times, return_inverse=True)
    solution = solve_ivp(
        derivative, (0, times[-1]), state, "DOP853", distinct, rtol=1e-11, atol=1e-13
    )
    return np.asarray(solution.y.T[rows])

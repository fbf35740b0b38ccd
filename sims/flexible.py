"""Bodies that are not quite rigid, or that the field magnetises. SciPy integrates them."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from spinfilter._simulation.telemetry import START

from . import fleet
from .campaign import Array, Random
from .raw import ORBIT
from .scenes import any_attitude, directions
from .scoring import Case

_FUEL = 0.005  # kg m², as a sphere in a viscous bearing
_OPENING = 8.0  # seconds in which the panels swing out


def with_fuel(random: Random) -> Case:
    """Return a spin about the least axis, which the fuel takes toward a flat spin."""
    rate = np.r_[0.3, 0.04 * directions(random, 1)[0, :2]]
    return _fly(random, (0.04, 0.1, 0.11), rate, viscosity=1e-4).case().warning_of("")


def with_rods(random: Random) -> Case:
    """Return a slender tumbler with soft magnetic rods across it, which do not saturate."""
    rate = 0.08 * directions(random, 1)[0]
    return _fly(random, (0.03, 0.032, 0.008), rate, induced=(1500, 1500, 0)).case().warning_of("")


def with_panels(random: Random) -> Case:
    """Return a brick that opens its panels in mid-pass."""
    rate, moments = 0.1 * directions(random, 1)[0], fleet.KINDS["brick"].moments
    return _fly(random, moments, rate, opened=(0.02, 0, 0.02), seconds=1600).case()


def _fly(
    random: Random,
    moments: tuple[float, float, float],
    rate: Array,
    viscosity: float = 0.0,
    induced: tuple[float, float, float] = (0, 0, 0),
    opened: tuple[float, float, float] = (0, 0, 0),
    seconds: int = 1200,
) -> fleet.Flight:
    """`viscosity` is in N m s, `induced` in A m²/T, and `opened` is what the moments gain."""
    start, t = START + float(random.integers(86400)), np.arange(0.0, seconds, 2)
    field = CubicSpline(t, 1e-9 * ORBIT.magnetic_field(start + t))

    def inertia(time: Array | float) -> Array:
        share = np.clip((time - seconds / 2) / _OPENING, 0, 1)
        return np.asarray(moments + np.multiply.outer(share, opened))

    def slope(time: float, state: Array) -> Array:
        """Return the rates of the quaternion, the body's momentum and the fuel's."""
        (v, s), momentum, fuel = (state[:3], state[3]), state[4:7], state[7:]
        w, b = momentum / inertia(time), Rotation.from_quat(state[:4]).apply(field(time), True)
        turning, torque, ours, theirs = np.cross([v, induced * b, momentum, fuel], [w, b, w, w])
        friction = viscosity * (w - fuel / _FUEL)
        torques = torque + ours - friction, theirs + friction
        return np.hstack([(s * w + turning) / 2, -v @ w / 2, *torques])

    first = np.r_[any_attitude(random).as_quat(), inertia(0) * rate, _FUEL * rate]
    states = solve_ivp(slope, (0, t[-1]), first, "DOP853", t, rtol=1e-7, atol=1e-10).y.T
    attitude = Rotation.from_quat(states[:, :4])
    return fleet.measured(start, t, attitude, states[:, 4:7] / inertia(t), random)

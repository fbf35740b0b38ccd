"""A torque-free spacecraft and its sensors. It shares no propagation code with the estimators."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from ._base import checks
from ._base.errors import InputError, LimitError
from ._base.inertia import inertia_tensor
from ._base.types import Array

MAX_SAMPLES = 5_000_000
MAX_ANGLE = 1e6  # radians turned: minutes of integration


@dataclass(frozen=True, eq=False)
class Sensor:
    """A sensor of one direction, sampled every `period` seconds from `offset`."""

    name: str
    reference: ArrayLike | Callable[[Array], ArrayLike] | None = None
    """An inertial vector, a function from times (n,) to vectors (n, 3), or None for random ones."""
    _: KW_ONLY
    period: float = 1.0
    offset: float = 0.0
    sigma: float = 0.01
    jitter: float = 0.0
    """Each sample is taken, and stamped, up to this many seconds late."""
    wild: float = 0.0
    """The share of samples that point in a random direction."""
    eclipses: Sequence[tuple[float, float]] = ()
    """Spans (start, end) with no samples."""


@dataclass(frozen=True, eq=False)
class Disturbance:
    """A sudden turn of the body (a rotation vector) and change of its rate, in the body frame."""

    time: float
    _: KW_ONLY
    turn: ArrayLike = (0.0, 0.0, 0.0)
    rate_change: ArrayLike = (0.0, 0.0, 0.0)


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Simulation:
    """Measurements and the truth, a row a sample, in time order."""

    t: Array
    sensor: Array
    body: Array
    reference: Array
    sigma: Array
    wild: Array
    attitude: Rotation
    angular_velocity: Array


def simulate(
    duration: float,
    sensors: Sequence[Sensor] | None = None,
    *,
    spin_rate: float = 0.5,
    inertia: ArrayLike = (15.0, 11.0, 10.0),
    nutation: float = 0.0,
    angular_velocity: ArrayLike | None = None,
    attitude: Rotation | None = None,
    disturbances: Sequence[Disturbance] = (),
    seed: int | Sequence[int] | np.random.Generator = 0,
) -> Simulation:
    """Simulate the times from 0 up to `duration`.

    Args:
        sensors: By default one sensor of random directions, at 1 Hz.
        spin_rate: The first rate about the major axis of `inertia`, which by default is x.
        nutation: The first angle between the angular momentum and that axis.
        angular_velocity: Any first body rate, in place of `spin_rate` and `nutation`.
        attitude: The first attitude, by default a random one.
    """
    duration = checks.number("duration", duration, above=0)
    tensor = inertia_tensor(inertia)
    try:
        random = np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r:.60}") from None
    first = random.normal(size=4) if attitude is None else checks.rotation("attitude", attitude)
    if angular_velocity is None:
        rate = _spin(tensor, checks.number("spin_rate", spin_rate), nutation)
    else:
        rate = checks.finite_array("angular_velocity", angular_velocity, (3,))
    sensors = [Sensor("vector")] if sensors is None else list(sensors)
    if not sensors or not all(isinstance(sensor, Sensor) for sensor in sensors):
        raise InputError("sensors must be a list of one or more Sensor objects")

    parts = [_schedule(sensor, duration, random) for sensor in sensors]
    t, names, reference, sigma, wild = map(np.concatenate, zip(*parts, strict=True))
    if not len(t):
        raise InputError("duration is too short for any of the sensors to take a sample")
    order = t.argsort(kind="stable")
    t, names, reference, sigma, wild = (a[order] for a in (t, names, reference, sigma, wild))
    attitudes, rates = _fly(t, Rotation.from_quat(first), rate, tensor, disturbances)
    true_body = attitudes.apply(reference, inverse=True)
    # Only the part of this turn across the vector moves it, by sigma on each axis.
    turns = random.normal(size=(len(t), 3)) * sigma[:, None]
    turns -= true_body * np.vecdot(turns, true_body)[:, None]
    body = Rotation.from_rotvec(turns).apply(true_body)
    body[wild] = _random_directions(random, int(wild.sum()))
    return Simulation(
        t=t,
        sensor=names,
        body=body,
        reference=reference,
        sigma=sigma,
        wild=wild,
        attitude=attitudes,
        angular_velocity=rates,
    )


def _spin(tensor: Array, spin_rate: float, nutation: float) -> Array:
    if checks.number("nutation", nutation, at_least=0) >= math.pi / 2:
        raise InputError("nutation must be below a right angle; give angular_velocity instead")
    negated, axes = np.linalg.eigh(-tensor)
    major, minor = (axis * np.sign(axis[np.abs(axis).argmax()]) for axis in axes.T[[0, 2]])
    return np.asarray(spin_rate * (major + minor * math.tan(nutation) * negated[0] / negated[2]))


def _schedule(sensor: Sensor, duration: float, random: np.random.Generator) -> tuple[Array, ...]:
    """The times, names, references, sigmas and wild flags of one sensor."""
    period = checks.number("period", sensor.period, above=0)
    offset, sigma, jitter, wild = (
        checks.number(name, getattr(sensor, name), at_least=0)
        for name in ("offset", "sigma", "jitter", "wild")
    )
    if wild > 1:
        raise InputError(f"wild is a share and must be at most 1, but is {wild:g}")
    if duration / period > MAX_SAMPLES:
        raise LimitError(f"duration / period is past the limit of {MAX_SAMPLES} samples a sensor")
    t = offset + period * np.arange(max(math.ceil((duration - offset) / period - 1e-9), 0))
    t = t + jitter * random.random(len(t))
    for eclipse in sensor.eclipses:
        start, end = checks.finite_array("each of eclipses", eclipse, (2,))
        if end < start:
            raise InputError(f"eclipses must be (start, end), but {start:g} is after {end:g}")
        t = t[(t < start) | (t >= end)]
    if sensor.reference is None:
        reference = _random_directions(random, len(t))
    elif callable(sensor.reference):
        reference = checks.unit_vectors("reference", sensor.reference(t), len(t))
    else:
        reference = np.tile(checks.direction("reference", sensor.reference), (len(t), 1))
    rows = len(t)
    return (
        t,
        np.full(rows, sensor.name),
        reference,
        np.full(rows, sigma),
        random.random(rows) < wild,
    )


def _random_directions(random: np.random.Generator, count: int) -> Array:
    vectors = random.normal(size=(count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def _fly(
    t: Array, attitude: Rotation, rate: Array, tensor: Array, disturbances: Sequence[Disturbance]
) -> tuple[Rotation, Array]:
    """The truth at sorted times. A sample at the time of a disturbance comes after it."""
    states, now = np.empty((len(t), 7)), 0.0
    state = np.concatenate([attitude.as_quat(), rate])
    timed = [(checks.number("time", each.time, at_least=0), each) for each in disturbances]
    for time, each in sorted(timed, key=lambda pair: pair[0]):
        turn = checks.finite_array("turn", each.turn, (3,))
        change = checks.finite_array("rate_change", each.rate_change, (3,))
        if time <= t[-1]:
            rows = (t >= now) & (t < time)
            *_, state = path = _integrate(state, np.append(t[rows], time) - now, tensor)
            states[rows], now = path[:-1], time
            turned = Rotation.from_quat(state[:4]) * Rotation.from_rotvec(turn)
            state = np.concatenate([turned.as_quat(), state[4:] + change])
    states[t >= now] = _integrate(state, t[t >= now] - now, tensor)
    return Rotation.from_quat(states[:, :4]), states[:, 4:]


def _integrate(state: Array, times: Array, tensor: Array) -> Array:
    from scipy.integrate import solve_ivp

    if times[-1] == 0:
        return np.tile(state, (len(times), 1))
    if np.linalg.norm(state[4:]) * times[-1] > MAX_ANGLE:
        raise LimitError(f"duration × the spin rate is past the limit of {MAX_ANGLE:g} rad")
    inverse = np.linalg.inv(tensor)

    def slope(_: float, now: Array) -> list[float]:
        x, y, z, w, p, q, r = now.tolist()
        a, b, c = tensor.dot(now[4:]).tolist()
        return [
            (w * p + y * r - z * q) / 2,
            (w * q + z * p - x * r) / 2,
            (w * r + x * q - y * p) / 2,
            -(x * p + y * q + z * r) / 2,
            *inverse.dot((b * r - c * q, c * p - a * r, a * q - b * p)).tolist(),
        ]

    distinct, rows = np.unique(times, return_inverse=True)
    solution = solve_ivp(slope, (0, times[-1]), state, "DOP853", distinct, rtol=1e-11, atol=1e-13)
    return np.asarray(solution.y.T[rows])

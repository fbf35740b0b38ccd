"""The spacecraft that `demo` and `simulate` fly: a sun sensor and a magnetometer in low orbit."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from .._data.errors import InputError
from .._data.inertia import inertia_tensor
from .._math.types import Array
from .._simulation.actuators import Actuators, earth_pointing, fly_actuated, spin_control
from .._simulation.faults import Faults
from .._simulation.flight import Disturbance
from .._simulation.sensors import Sensor
from .._simulation.simulate import Simulation
from .._simulation.torques import law_of

if TYPE_CHECKING:
    from .._environment.orbit import Orbit
    from .scene import Scene

Path = Callable[[Array], Array]
_FIELD = 30_000.0  # nT
_SUN = (0.2, 0.9, 0.4)
_FIELD_PERIOD = 2800.0  # seconds: the field turns twice in a polar orbit
_ROTOR = 2e-5  # kg m²
_RADIUS = 6816.0  # km: of a circular orbit with that period


def sensors(
    sigma: float | dict[str, float],
    period: float = 1.0,
    jitter: float = 0.0,
    wild: float = 0.0,
    eclipses: Sequence[tuple[float, float]] = (),
    faults: Faults | None = None,
) -> list[Sensor]:
    """Return a magnetometer, with any faults, and a Sun sensor. They are read in turns."""
    sigmas = dict.fromkeys(("mag", "sun"), sigma) if isinstance(sigma, float) else sigma
    if sorted(sigmas) != ["mag", "sun"]:
        raise InputError(f"--sigma-deg must name mag and sun, not {', '.join(sigmas)}")
    return [
        Sensor(
            "mag",
            _field,
            period=period,
            sigma=sigmas["mag"],
            jitter=jitter,
            wild=wild,
            faults=faults,
        ),
        Sensor(
            "sun",
            _SUN,
            period=period,
            offset=period / 3,  # at half a period, a second rate would fit nearly as well
            sigma=sigmas["sun"],
            jitter=jitter,
            wild=wild,
            eclipses=eclipses,
        ),
    ]


def knock(time: float) -> Disturbance:
    """Return a turn of 70°, with 0.15 rad/s more about x."""
    return Disturbance(time, turn=(0.3, -1.0, 0.63), rate_change=(0.15, 0.0, 0.0))


def surroundings(orbit: "Orbit | None", start: float) -> tuple[Path, Path]:
    """Return the position in km and the field in nT, as functions of the time from `start`."""
    if orbit is None:
        return _position, lambda t: _FIELD * _field(t)
    return lambda t: orbit.position(start + t), lambda t: orbit.magnetic_field(start + t)


def raw_flight(
    scene: "Scene", seed: int, wheels: bool, torquers: bool
) -> tuple[Simulation, Array, dict[str, Array], dict[str, Array]]:
    """Return the truth, the counts of a magnetometer and of photodiodes, and the logs.

    A circular orbit has no elements, so its positions are logged.
    """
    from .._simulation.telemetry import raw_telemetry

    truth, logs = scene.simulate(seed, [replace(scene.sensors()[0], raw=False)]), dict[str, Array]()
    if wheels or torquers:
        truth, logs = _steered(truth, scene, wheels, torquers)
    random, sigma = np.random.default_rng([seed, 1]), float(truth.sigma[0])
    raw = raw_telemetry(truth.t, truth.attitude, sigma, scene.wild, random, orbit=scene.orbit)
    if scene.orbit is not None and scene.altitude is not None:
        logs |= dict(zip(("x_km", "y_km", "z_km"), scene.orbit.position(truth.t).T, strict=True))
    return truth, raw.magnetometer, raw.diodes, logs


def _steered(
    free: Simulation, scene: "Scene", wheels: bool, torquers: bool
) -> tuple[Simulation, dict[str, Array]]:
    """Return the flight with its actuators at work, and their logs.

    The wheels hold a tenth of a radian a second of the body's momentum, and slew every 800 s.
    """
    position, field = surroundings(scene.orbit, scene.first_time)
    rows, torques = np.rint(free.t - scene.first_time).astype(int), scene.torques()
    tensor, seconds = inertia_tensor(scene.inertia), float(rows[-1] + 1)
    moment, given, first = (
        tensor.trace() / 3,
        Actuators(),
        (free.attitude[0], free.angular_velocity[0]),
    )
    if torquers:
        given = given._replace(dipole=spin_control(seconds, 12 * moment))
    if wheels:
        starts = np.arange(600, seconds, 800)
        target = earth_pointing(position, np.column_stack([starts, np.cos(starts) + 0.5]))
        given = given._replace(
            target=target, momentum=(0.05 * moment, -0.08 * moment, 0.03 * moment)
        )
        first = target(np.zeros(1))[0], np.zeros(3)
    law = None if torques is None else law_of(torques, tensor, seconds)
    flight = fly_actuated(field(np.arange(seconds + 1)), *first, tensor, law, given)
    logs: dict[str, Array] = {}
    for name, values, on in (
        ("wheel", flight.momentum / _ROTOR, wheels),
        ("torquer", flight.dipole, torquers),
    ):
        logs |= {f"{name}_{axis}": values[rows, n] for n, axis in enumerate("xyz") if on}
    return replace(free, attitude=flight.attitude[rows], angular_velocity=flight.rate[rows]), logs


def _position(t: Array) -> Array:
    angles = math.pi * t / _FIELD_PERIOD
    return np.column_stack([_RADIUS * np.cos(angles), np.zeros(len(t)), _RADIUS * np.sin(angles)])


def _field(t: Array) -> Array:
    angles = math.tau * t / _FIELD_PERIOD
    return np.column_stack([np.cos(angles), np.full(len(t), -0.3), np.sin(angles)])

"""The spacecraft that `demo` and `simulate` fly: a sun sensor and a magnetometer in low orbit."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._simulation.faults import Faults
from .._simulation.flight import Disturbance
from .._simulation.sensors import Sensor

_SUN = (0.2, 0.9, 0.4)
_FIELD_PERIOD = 2800.0  # seconds: the field turns twice in a polar orbit
_RADIUS = 6816.0  # km: of a circular orbit with that period


def sensors(
    sigma: float | dict[str, float],
    period: float = 1.0,
    jitter: float = 0.0,
    wild: float = 0.0,
    eclipses: Sequence[tuple[float, float]] = (),
    faults: Faults | None = None,
) -> list[Sensor]:
    """The two sensors take turns. The faults are the magnetometer's."""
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
    """A turn of 70°, and 0.15 rad/s more about x."""
    return Disturbance(time, turn=(0.3, -1.0, 0.63), rate_change=(0.15, 0.0, 0.0))


def surroundings(raw: bool) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """The position in km and the field in nT: those of the TLE for `raw` telemetry."""
    from .._environment.orbit import Orbit
    from .._simulation.telemetry import FIELD, START, TLE

    if not raw:
        return _position, lambda t: FIELD * _field(t)
    orbit = Orbit.from_tle(TLE)
    return lambda t: orbit.position(START + t), lambda t: orbit.magnetic_field(START + t)


def _position(t: Array) -> Array:
    angles = math.pi * t / _FIELD_PERIOD
    return np.column_stack([_RADIUS * np.cos(angles), np.zeros(len(t)), _RADIUS * np.sin(angles)])


def _field(t: Array) -> Array:
    angles = math.tau * t / _FIELD_PERIOD
    return np.column_stack([np.cos(angles), np.full(len(t), -0.3), np.sin(angles)])

"""Sun pulses and horizon crossings: checked, screened, and paired with their models."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks, clock
from .._data.errors import InputError
from .._data.findings import Finding, FindingKind
from .._data.pulses import PulseRates, joined, pulse_rates
from .._environment.orbit import has_position
from .._math.types import Array
from .._model.environment import Environment
from .._model.sensor import Readings
from .._model.sensors.horizon_scanner import HorizonScanner
from .._model.sensors.sun_slit import SunAspect, SunSlit
from .inputs import HorizonCrossings, SunPulses
from .samples import check_dated, stray

_IN_THE_PLANE = 1e-4  # radians: what a file's rounding leaves
_NONE_USABLE = FindingKind(
    "None of the times of {name!r} can be used: they are isolated, in the Earth's shadow for a "
    "slit, or have no position."
)


class Crossings(NamedTuple):
    readings: list[Readings]
    rates: PulseRates | None
    axis: Array | None  # of the first slit
    times: Array  # all that were given
    findings: list[Finding]


def read_crossings(
    given: Sequence[SunPulses | HorizonCrossings], environment: Environment | None
) -> Crossings:
    """Return the readings, with the slits first, since the first sensor defines the time."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    readings, rates, axes, times, findings = [], [], [], [np.zeros(0)], []
    for item in sorted(items, key=lambda item: not isinstance(item, SunPulses)):
        if not isinstance(item, SunPulses | HorizonCrossings):
            raise InputError(
                f"crossings must be a list of SunPulses and HorizonCrossings, not {item!r:.60}"
            )
        if environment is None:
            raise InputError("crossings need an Orbit as the reference, for the Sun and the Earth")
        if len(t := clock.times(item.t)):
            check_dated(float(np.median(t)))
        rows = np.unique(t, return_index=True)[1]  # a logger may repeat the last pulse
        rows = rows[~stray(t[rows]) & has_position(environment.orbit, t[rows])]
        if isinstance(item, SunPulses):
            axes.append(axis := checks.body_axis(f"the axis of {item.name!r}", item.axis))
            own, train = _slit(item, axis, t, rows, environment)
        else:
            own, train = _scanner(item, t, rows, environment)
        readings += own
        rates.append(train)
        times.append(t)
        findings += [] if len(own[0]) else [_NONE_USABLE(name=item.name)]
    axis_of_first = axes[0] if axes else None
    return Crossings(readings, joined(rates), axis_of_first, np.concatenate(times), findings)


def slit_of_vectors(given: Readings, rates: PulseRates, axis: Array) -> list[Readings] | None:
    """Return a slit's vectors as its pulses and aspects, or None if it is not along the axis."""
    heights = given.values @ axis
    across = given.values - np.outer(heights, axis)
    front = across.mean(axis=0) / (np.linalg.norm(across.mean(axis=0)) + 1e-300)
    if not np.abs(given.values @ np.cross(axis, front)).max() < _IN_THE_PLANE:
        return None
    name, sun = given.sensor.name, {"sun": given.context["reference"]}
    slit = SunSlit(name, None, _typical(rates), axis, front, delayed=True)
    aspect = SunAspect(f"{name} aspect", None, slit.rate, axis)
    values = np.zeros((len(given), 1)), np.arccos(heights.clip(-1, 1))[:, None]
    return [Readings(*own, sun) for own in zip((slit, aspect), (given.t,) * 2, values, strict=True)]


def _slit(
    pulses: SunPulses, axis: Array, times: Array, rows: Array, environment: Environment
) -> tuple[list[Readings], PulseRates | None]:
    name = pulses.name
    boresight = checks.direction(f"the boresight of {name!r}", pulses.boresight)
    front = boresight - (boresight @ axis) * axis
    if np.linalg.norm(front) < 1e-3:
        raise InputError(f"the boresight of {name!r} is along its axis, so they span no half-plane")
    rows = rows[environment.in_full_sun(times[rows])]  # in the shadow, a clock may stand in
    t, front = times[rows], front / np.linalg.norm(front)
    rates, sun = pulse_rates(t), {"sun": environment.sun(t)}
    slit = SunSlit(name, _sigma(pulses), _typical(rates), axis, front, delayed=True)
    found = [Readings(slit, t, np.zeros((len(t), 1)), sun)]
    if pulses.aspect is not None:
        aspect = _column(f"the aspect of {name!r}", pulses.aspect, len(times))[rows]
        is_angle = (aspect >= 0) & (aspect <= math.pi)
        if 2 * is_angle.sum() < np.isfinite(aspect).sum():
            raise InputError(f"the aspect of {name!r} must be in radians, from 0 to π off its axis")
        sensor = SunAspect(f"{name} aspect", None, slit.rate, axis)
        found.append(Readings(sensor, t, aspect[:, None], sun).take(is_angle))
    return found, rates


def _scanner(
    crossings: HorizonCrossings, times: Array, rows: Array, environment: Environment
) -> tuple[list[Readings], PulseRates | None]:
    name, t, sides = crossings.name, times[rows], np.zeros(len(rows))
    boresight = checks.direction(f"the boresight of {name!r}", crossings.boresight)
    if crossings.entering is not None:
        entering = _column(f"entering of {name!r}", crossings.entering, len(times))[rows]
        if not np.isin(entering[~np.isnan(entering)], (0, 1)).all():
            raise InputError(f"entering of {name!r} must be true or false, or 1 or 0")
        sides = np.nan_to_num(2 * entering - 1)
    rates = joined(pulse_rates(t[sides == side], 1 if side else 2) for side in (1, -1, 0))
    sensor = HorizonScanner(name, _sigma(crossings), _typical(rates), boresight, delayed=True)
    return [Readings(sensor, t, sides[:, None], {"position": environment.position(t)})], rates


def _column(title: str, given: ArrayLike, rows: int) -> Array:
    if getattr(given, "dtype", None) == np.bool_ or isinstance(given, bool):
        given = np.asarray(given, float)
    elif isinstance(given, list | tuple):
        given = [float(value) if isinstance(value, bool | np.bool_) else value for value in given]
    if (values := checks.real_array(title, given)).shape not in ((), (rows,)):
        raise InputError(f"{title} must have shape ({rows},), one a time, not {values.shape}")
    return np.broadcast_to(values, rows)


def _sigma(given: SunPulses | HorizonCrossings) -> float | None:
    return None if given.sigma is None else checks.sigma_value(given.sigma)


def _typical(rates: PulseRates | None) -> float:
    return 1.0 if rates is None else float(np.median(rates.rates))

"""Sensors: when they sample, what they look at, and what they can see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._data import checks
from .._data.errors import InputError, LimitError
from .._math.types import Array
from .faults import Faults
from .flight import Flight

MAX_SAMPLES = 5_000_000
_SOURCES = "field", "sun", "pulses", "horizon", "stars"


@dataclass(frozen=True, eq=False)
class Sensor:
    """A simulated sensor, sampled every `period` seconds from `offset`."""

    name: str
    reference: ArrayLike | Callable[[Array], ArrayLike] | None = None
    """An inertial vector, a function from times (n,) to vectors (n, 3), or None for random ones.

    "field" and "sun" are the orbit's. "pulses" is a Sun slit and "horizon" a horizon scanner, which
    report each crossing, whatever the `period`. "stars" is a star tracker that looks along z.
    """
    _: KW_ONLY
    period: float = 1.0
    offset: float = 0.0
    sigma: float = 0.01
    jitter: float = 0.0
    """Each sample is taken, and stamped, up to this many seconds late."""
    wild: float = 0.0
    """The share of samples that point in a random direction, or of crossings that are false."""
    lost: float = 0.0
    """The share of samples that are missing."""
    eclipses: Sequence[tuple[float, float]] = ()
    """Spans (start, end) with no samples."""
    faults: Faults | None = None
    normal: ArrayLike | None = None
    """With a body vector, the sensor is a scalar one, and its samples are projections."""
    kind: Literal["linear", "photodiode", "slit"] = "linear"
    """Of a scalar one. A slit is looked at every `period`, and reports each crossing from behind.
    """
    boresight: ArrayLike | None = None
    """Where it looks, in the body frame."""
    half_angle: float | None = None
    """It sees only what is within this angle of the boresight."""
    axis: str | ArrayLike = "z"
    """The slit of "pulses" is the half-plane through this body axis and the boresight."""
    raw: bool = False
    """Whether a sensor of the "field" gives counts, with a gain, a bias and soft iron."""


class Schedule(NamedTuple):
    t: Array
    reference: Array  # unit vectors, but in nT for a raw sensor
    wild: Array
    is_kept: Array  # neither lost nor in the Earth's shadow


def source_of(sensor: Sensor) -> str:
    """Return the word that is the sensor's reference, or an empty one."""
    return sensor.reference if isinstance(sensor.reference, str) else ""


def gives_vectors(sensor: Sensor) -> bool:
    return sensor.normal is None and source_of(sensor) in ("", "field", "sun")


def check_sensor(sensor: Sensor, has_orbit: bool) -> None:
    """Refuse a number that is out of range, and options that do not go together."""
    checks.number("period", sensor.period, above=0)
    for name in ("offset", "sigma", "jitter", "wild", "lost"):
        value = checks.number(name, getattr(sensor, name), at_least=0)
        if value > 1 and name in ("wild", "lost"):
            raise InputError(f"{name} is a share and must be at most 1, but is {value:g}")
    half_angle, source = sensor.half_angle, source_of(sensor)
    if half_angle is not None and checks.number("half_angle", half_angle, above=0) > math.pi:
        raise InputError(f"half_angle is in radians and must be at most π, but is {half_angle:g}")
    if isinstance(sensor.reference, str) and source not in _SOURCES:
        raise InputError(f"a reference's word must be one of {_SOURCES}, not {source!r:.60}")
    if sensor.faults is not None and not isinstance(sensor.faults, Faults):
        raise InputError(f"faults must be a Faults object, not {sensor.faults!r:.60}")
    is_aimed, is_special = sensor.boresight is not None, source in ("pulses", "horizon", "stars")
    problems = {
        "needs the argument orbit": source not in ("", "stars") and not has_orbit,
        "needs a boresight": not is_aimed
        and (source in ("pulses", "horizon") or half_angle is not None),
        "needs a half_angle with its boresight": is_aimed and half_angle is None and not is_special,
        "takes no half_angle": source in ("horizon", "stars") and half_angle is not None,
        "looks along z, and takes no boresight": source == "stars" and is_aimed,
        "takes no normal and no faults": is_special
        and (sensor.normal is not None or sensor.faults is not None),
        "can be raw only as a sensor of the 'field', with no normal": sensor.raw
        and not (source == "field" and sensor.normal is None),
    }
    for problem, is_present in problems.items():
        if is_present:
            raise InputError(f"the sensor {sensor.name!r:.60} {problem}")


def schedule(sensor: Sensor, flight: Flight, random: np.random.Generator) -> Schedule:
    """Return the times at which a sensor samples, and what it then looks at."""
    if flight.duration / sensor.period > MAX_SAMPLES:
        raise LimitError(f"duration / period is past the limit of {MAX_SAMPLES} samples a sensor")
    count = max(math.ceil((flight.duration - sensor.offset) / sensor.period - 1e-9), 0)
    t = sensor.offset + sensor.period * np.arange(count) + sensor.jitter * random.random(count)
    t, source, orbit = t[~is_eclipsed(sensor, t)], source_of(sensor), flight.orbit
    is_kept = np.ones(len(t), bool)
    if orbit is not None and source == "field":
        reference = orbit.magnetic_field(flight.start + t)
        if not sensor.raw:
            reference /= np.linalg.norm(reference, axis=1, keepdims=True)
    elif orbit is not None and source == "sun":
        reference, is_kept = orbit.sun(flight.start + t), orbit.sunlit(flight.start + t)
    elif sensor.reference is None or source == "stars":
        reference = random_directions(random, len(t))
    elif callable(sensor.reference):
        reference = checks.unit_vectors("reference", sensor.reference(t), len(t))
    else:
        reference = np.tile(checks.direction("reference", sensor.reference), (len(t), 1))
    wild = random.random(len(t)) < sensor.wild
    if sensor.lost:
        is_kept &= random.random(len(t)) >= sensor.lost
    return Schedule(t, reference, wild, is_kept)


def is_eclipsed(sensor: Sensor, t: Array) -> Array:
    """Return a mask of the times in the sensor's own `eclipses`."""
    mask = np.zeros(len(t), bool)
    for eclipse in sensor.eclipses:
        start, end = checks.finite_array("each of eclipses", eclipse, (2,))
        if end < start:
            raise InputError(f"eclipses must be (start, end), but {start:g} is after {end:g}")
        mask |= (t >= start) & (t < end)
    return mask


def is_in_view(sensor: Sensor, body: Array) -> Array:
    """Return a mask of the true body vectors that are in the sensor's field of view."""
    if sensor.half_angle is None or sensor.boresight is None:
        return np.ones(len(body), bool)
    along = body @ checks.direction("boresight", sensor.boresight)
    return np.asarray(along >= math.cos(sensor.half_angle) * np.linalg.norm(body, axis=1))


def random_directions(random: np.random.Generator, count: int) -> Array:
    vectors = random.normal(size=(count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))

"""Sensors: when they sample, and what a scalar one reads."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import checks
from .._data.errors import InputError, LimitError
from .._data.projections import Projections
from .._math.types import Array
from .faults import Faults

MAX_SAMPLES = 5_000_000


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
    faults: Faults | None = None
    normal: ArrayLike | None = None
    """With a body vector, the sensor is a scalar one, and its samples are projections."""
    kind: Literal["linear", "photodiode", "slit"] = "linear"
    """Of a scalar one. A slit is looked at every `period`, and reports each crossing from behind.
    """


def schedule(sensor: Sensor, duration: float, random: np.random.Generator) -> tuple[Array, ...]:
    """Return the times, names, references, sigmas and outlier flags of one sensor."""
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
        reference = random_directions(random, len(t))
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


def random_directions(random: np.random.Generator, count: int) -> Array:
    vectors = random.normal(size=(count, 3))
    return np.asarray(vectors / np.linalg.norm(vectors, axis=1, keepdims=True))


def projections_of(
    sensor: Sensor, duration: float, fly: Callable[[Array], Rotation], random: np.random.Generator
) -> Projections:
    """Return a scalar sensor's noisy samples. `fly` gives the true attitudes at any times."""
    if sensor.kind not in ("linear", "photodiode", "slit"):
        raise InputError(f"kind must be 'linear', 'photodiode' or 'slit', not {sensor.kind!r:.60}")
    normal = checks.direction("normal", sensor.normal)  # type: ignore[arg-type]
    t, _, reference, sigma, wild = schedule(sensor, duration, random)
    order = t.argsort()
    t, reference = t[order], reference[order]
    values = fly(t).inv().apply(reference) @ normal if len(t) else t
    if sensor.kind == "slit":
        rising = (values[:-1] < 0) & (values[1:] >= 0) & (np.diff(t) < 2 * sensor.period)
        rows = np.flatnonzero(rising)
        t = t[rows] + np.diff(t)[rows] * values[rows] / -np.diff(values)[rows]
        reference, sigma, wild = reference[rows], sigma[rows], wild[rows]
        values = fly(t).inv().apply(reference) @ normal if len(t) else t
    clipped = sensor.kind == "photodiode"
    values = (values.clip(0) if clipped else values) + sigma * random.normal(size=len(t))
    values[wild] = random.uniform(-1 + clipped, 1, wild.sum())
    return Projections(t, values, normal, reference, np.maximum(sigma, 1e-9), clipped=clipped)

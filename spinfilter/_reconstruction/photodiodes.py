"""Photodiodes in raw counts, as rows of a table with unknowns of their own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .._base import checks, clock
from .._base.errors import InputError
from .._base.tables import SensorUnknowns
from .._base.types import Array
from .._kernels.measurement import CHANNEL, REFERENCE, VALUE, VARIANCE, VECTOR

BRIGHT = 0.4  # of full Sun. Earthshine alone reaches about a third.
BRIGHT_SIGMA = 0.05  # a diode's departure from the cosine law
DIM_SIGMA = 0.5  # a dim reading says only that the Sun is not square on
_GAIN_PRIOR, _OFFSET_PRIOR = 0.2, 0.05
_EARTHSHINE = 0.1  # how far it moves the apparent Sun, on each axis
_MOST_EARTHSHINE = 6 * _EARTHSHINE  # nearly twice all the light that the Earth can send
_EARTHSHINE_MEMORY = 1000.0  # seconds: the Earth moves on by a radian
_LEAST_GAIN = 0.25  # of the brightest diode's
_MISPLACED = 0.2  # of full Sun, RMS: a normal that is wrong by some 15° or more
SUN_ASTRAY = (
    "The photodiodes see the Sun far from where the best attitude puts it, further than earthshine "
    "could move it. Check their normals, and the magnetometer's calibration."
)


@dataclass(frozen=True, eq=False)
class Photodiode:
    """A photodiode or solar panel: its readings in any unit, and its outward normal in the body."""

    name: str
    t: ArrayLike
    counts: ArrayLike
    normal: ArrayLike


def checked(diode: Photodiode) -> tuple[Array, Array, Array]:
    """The times and counts that are present, and the unit normal."""
    if not isinstance(diode, Photodiode):
        raise InputError(f"photodiodes must be a list of Photodiode objects, not {diode!r:.60}")
    normal = checks.direction(f"the normal of the photodiode {diode.name!r}", diode.normal)
    t, counts = clock.times(diode.t), checks.real_array("counts", diode.counts)
    if counts.shape != t.shape:
        raise InputError(f"the photodiode {diode.name!r} needs one count for each of its times")
    return t[np.isfinite(counts)], counts[np.isfinite(counts)], normal


def full_scales(counts: list[Array]) -> list[float]:
    """A first gain for each diode, from its counts in sunlight.

    One that never reads half of what another does is taken to face away, and not to be weak.
    """
    own = [_top(each) for each in counts]
    return [(top if top > max(own) / 2 else max(own)) or 1.0 for top in own]


def saturated(counts: Array) -> Array:
    """Readings piled up on the highest level that many reach."""
    levels, hits = np.unique(counts[counts >= 0.9 * _top(counts)], return_counts=True)
    piled = np.flatnonzero(hits >= max(3, 0.02 * len(counts)))
    if not len(piled) or hits[piled[-1]] < 3 * hits[max(piled[-1] - 2, 0) : piled[-1]].sum():
        return np.zeros(len(counts), bool)
    return np.asarray(counts >= levels[piled[-1]])


def diode_unknowns(normals: list[Array]) -> SensorUnknowns:
    """Earthshine as a shift of the Sun that all share, then each diode's gain and offset."""
    size = 3 + 2 * len(normals)
    channels, drifts = np.zeros((len(normals), size, 7)), np.zeros((size, 2))
    channels[:, :3, 4:] = np.eye(3)
    for index, normal in enumerate(normals):
        channels[index, 3 + 2 * index, :3], channels[index, 4 + 2 * index, 3] = normal, 1.0
    drifts[:3] = 2 * _EARTHSHINE**2 / _EARTHSHINE_MEMORY, 1 / _EARTHSHINE_MEMORY
    sigmas = [_EARTHSHINE] * 3 + [_GAIN_PRIOR, _OFFSET_PRIOR] * len(normals)
    return SensorUnknowns(channels, np.diag(sigmas) ** 2, drifts)


def sun_is_astray(fitted: Array) -> bool:
    """From the fitted values of `diode_unknowns`."""
    return bool(np.linalg.norm(fitted[:3]) > _MOST_EARTHSHINE)


def misplaced(table: Array, misfits: Array, channels: list[int], fitted: Array) -> int | None:
    """The channel of the diode that fits worst where it is bright, or should be, if it fits ill."""
    misses = np.vecdot(misfits, table[:, VECTOR:REFERENCE]) * np.sqrt(table[:, VARIANCE])
    lit = np.maximum(table[:, VALUE], table[:, VALUE] - misses) > BRIGHT
    sizes = {}
    for channel, gain in zip(channels, 1 + fitted[3::2], strict=True):
        rows = table[:, CHANNEL] == channel
        if gain < _LEAST_GAIN and rows.any():
            sizes[channel] = 1.0  # a face that is dark when it should be lit fits with no gain
        elif (lit & rows).sum() >= 10:
            sizes[channel] = float(np.quantile(np.abs(misses[lit & rows]), 0.68))
    worst = max(sizes, key=sizes.__getitem__, default=None)
    return worst if worst is not None and sizes[worst] > _MISPLACED else None


def _top(counts: Array) -> float:
    """The highest reading, glitches aside."""
    if not len(counts):
        return 0.0
    usual = counts[counts <= 1.5 * np.quantile(counts, 0.93)]
    return max(float(np.quantile(usual if len(usual) else counts, 0.99)), 0.0)

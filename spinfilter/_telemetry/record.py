"""A record, or a part of one: the readings of each sensor, and what a search needs besides."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.transform import Rotation

from .._batch.arc import Arc
from .._data.clock import PASS_GAP
from .._data.pulses import PulseRates
from .._data.window import Window, make_window
from .._environment.orbit import has_position
from .._math.statistics import interpolated, rows_between
from .._math.types import Array
from .._model.environment import SURROUNDINGS, Environment
from .._model.sensor import Readings, Vectors

_PASS_STEPS = 20  # a gap of so many steps ends a pass of slow sampling
_ORBIT_STEP = 10.0  # seconds over which the field is linear to one part in ten thousand
_NO_VECTORS = Vectors(
    np.zeros(0), np.zeros((0, 3)), np.zeros((0, 3)), np.zeros(0), np.zeros(0, bool)
)


class Burst(NamedTuple):
    """Of a strong torque that is not logged."""

    start: float
    stop: float
    size: float


class Rates(NamedTuple):
    """Body rates as a sensor gives them, with its bias."""

    t: Array
    values: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    epochs: Array
    """The distinct times at which an attitude is reported."""
    readings: tuple[Readings, ...]
    sigma_stated: bool
    environment: Environment | None = None
    noise: float = math.nan
    """Of the vectors whose sigma is not known."""
    bursts: tuple[Burst, ...] = ()
    """They are not fitted."""
    switches: tuple[float, ...] = ()
    """The times at which the dipole may have a step."""
    pass_span: tuple[float, float] = (-math.inf, math.inf)
    """Of the pass that it is, or is a part of."""
    joints: tuple[float, ...] = ()
    """The times of sudden changes, across which the attitude is known to be continuous."""
    pulse_rates: PulseRates | None = None
    """What the spacing of any pulses shows, even if their sensor is left out."""
    spin_axis: Array | None = None
    """That of the body, as the user or a Sun slit gives it."""
    are_vectors_pulses: bool = False
    """Whether every vector is a slit's, one a turn."""

    @property
    def span(self) -> tuple[float, float]:
        return self.epochs.item(0), self.epochs.item(-1)

    @functools.cached_property
    def vectors(self) -> Vectors:
        parts = [v for r in self.readings if (v := r.sensor.vectors(r)) is not None]
        found = parts[0] if parts else _NO_VECTORS
        if len(parts) > 1:
            found = Vectors(*map(np.concatenate, zip(*parts, strict=True)))
            found = found.take(found.t.argsort(kind="stable"))
        return found._replace(sigma=np.nan_to_num(found.sigma, nan=self.noise)).between(*self.span)

    @functools.cached_property
    def rates(self) -> Rates | None:
        for readings in self.readings:
            if (rates := readings.sensor.rates(readings)) is not None:
                return Rates(readings.sensed_times, rates)
        return None

    @functools.cached_property
    def fixes(self) -> tuple[Array, Rotation] | None:
        """The times and the attitudes of the first sensor that measures them whole."""
        for readings in self.readings:
            if (attitudes := readings.sensor.attitudes(readings)) is not None:
                return readings.sensed_times, attitudes
        return None

    @property
    def bias_allowance(self) -> tuple[float, float]:
        return max((r.sensor.bias_allowance for r in self.readings), default=(0.0, 0.0))

    def between(self, start: float, stop: float) -> Self:
        spanned = (r.between(start, stop) for r in self.readings)
        return replace(
            self,
            epochs=self.epochs[rows_between(self.epochs, start, stop)],
            readings=tuple(r for r in spanned if len(r)),
            pulse_rates=self.pulse_rates and self.pulse_rates.between(start, stop),
        )

    def searched(self) -> Self:
        """Return the record with only the sensors that every start is fitted with."""
        readings = tuple(r for r in self.readings if r.sensor.is_searched)
        return self if len(readings) == len(self.readings) else replace(self, readings=readings)

    def passes(self) -> list[Self]:
        return [replace(self.between(*span), pass_span=span) for span in pass_spans(self.epochs)]

    def calibrated_by(self, arc: Arc) -> Self:
        """Return the record with the searches' vectors as a fit calibrates them."""
        readings = (
            r.sensor.calibrated(r, arc.values_at(r.t))
            if r.sensor.noise.name in arc.hyperparameters
            else r
            for r in self.readings
        )
        return replace(self, readings=tuple(readings))

    def recalibrated(self) -> Iterator[Self]:
        """Yield the record under every other calibration that is as good with no attitude."""
        for readings in self.readings:
            for other in readings.sensor.recalibrated(readings):
                yield replace(
                    self, readings=tuple(other if r is readings else r for r in self.readings)
                )

    def mirrored(self) -> Self:
        """Return the record with right-handed axes, if the vector sensors' are left-handed."""
        return replace(self, readings=tuple(r.sensor.mirrored(r) for r in self.readings))

    def window(self, vectors: Vectors) -> Window:
        sigma = vectors.sigma / np.linalg.norm(vectors.reference, axis=1)
        return make_window(*vectors[:3], sigma if self.sigma_stated else None)

    def surroundings(self, t: Array) -> Array:
        """Return what the torques depend on, at times within the pass."""
        if self.environment is None:
            return np.zeros((len(t), SURROUNDINGS))
        return interpolated(t, *_along_pass(self.environment, *self.pass_span))


@functools.lru_cache(maxsize=1)  # every search of a pass asks for it
def _along_pass(environment: Environment, start: float, stop: float) -> tuple[Array, Array]:
    times = np.linspace(start, stop, 2 + math.ceil((stop - start) / _ORBIT_STEP))
    times = times[has_position(environment.orbit, times)]  # slow samples can span an outage
    return times, environment.surroundings(times)


def passes_of(t: Array) -> list[slice]:
    """Return a slice for every pass of sorted times, split at the gaps between contacts."""
    steps = np.diff(t)
    usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    edges = (np.flatnonzero(steps > max(PASS_GAP, _PASS_STEPS * usual)) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(t)], strict=True) if b > a]


def pass_spans(t: Array) -> list[tuple[float, float]]:
    return [(t.item(rows.start), t.item(rows.stop - 1)) for rows in passes_of(t)]

"""A record, or a part of one: the sensors' models, and what a search needs besides."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from .._base.clock import PASS_GAP
from .._base.observations import Window, make_window
from .._base.statistics import interpolated, thinned
from .._base.types import Array
from .._environment.orbit import Orbit
from .._sensors.axial_bias import Recalibration
from .._sensors.gyro import RateGyro
from .._sensors.magnetometer import RawMagnetometer
from .._sensors.vector import CalibratedVector
from .._trajectory.arc import Arc
from .._trajectory.motion import surroundings_of
from .._trajectory.sensor import SensorModel

_PASS_STEPS = 20  # a gap of so many steps ends a pass of slow sampling
_ORBIT_STEP = 10.0  # seconds over which the field is linear to one part in ten thousand


class Vectors(NamedTuple):
    """What the searches read: every vector, with a raw magnetometer's first calibration."""

    t: Array
    body: Array
    reference: Array
    sigma: Array  # as stated, as the field's magnitude shows it, or NaN
    is_field: Array  # its length counts too, in typical fields

    def take(self, rows: Array | slice) -> "Vectors":
        return Vectors(*(part[rows] for part in self))

    def between(self, start: float, stop: float) -> "Vectors":
        return self.take(rows_between(self.t, start, stop))

    def thinned(self, most: int) -> "Vectors":
        return self.take(thinned(np.arange(len(self.t)), most))

    def turned(self, angle: float) -> Array:
        """Whether each reference is at least an angle from the first."""
        unit = self.reference / np.linalg.norm(self.reference, axis=1, keepdims=True)
        return np.asarray(np.linalg.norm(np.cross(unit, unit[0]), axis=1) > math.sin(angle))

    @property
    def span(self) -> float:
        return float(self.t[-1] - self.t[0]) if len(self.t) else 0.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    epochs: Array
    """The distinct times at which an attitude is reported."""
    vectors: Vectors
    sensors: tuple[SensorModel, ...]
    sigma_stated: bool
    orbit: Orbit | None = None
    clock_offset: float = 0.0
    """What the orbit's times are ahead of the record's by."""
    bias_sigma: float = 0.0
    """How far the first calibration may be off, in typical fields."""
    bias_drift: float = 0.0
    """The random walk of that, in a second."""
    recalibrations: tuple[Recalibration, ...] = ()
    """Those that fit the field's magnitude about as well as the first calibration."""
    pass_span: tuple[float, float] = (-math.inf, math.inf)
    """Of the pass that it is, or is a part of."""

    @property
    def gyro(self) -> RateGyro | None:
        return next((each for each in self.sensors if isinstance(each, RateGyro)), None)

    def between(self, start: float, stop: float) -> Self:
        spanned = (each.between(start, stop) for each in self.sensors)
        return replace(
            self,
            epochs=self.epochs[rows_between(self.epochs, start, stop)],
            vectors=self.vectors.between(start, stop),
            sensors=tuple(each for each in spanned if len(each.t)),
        )

    def passes(self) -> list[Self]:
        spans = [
            (self.epochs.item(r.start), self.epochs.item(r.stop - 1))
            for r in passes_of(self.epochs)
        ]
        return [replace(self.between(*span), pass_span=span) for span in spans]

    def calibrated_by(self, arc: Arc) -> Self:
        """With the searches' vectors as a fit calibrates them."""
        for sensor in self.sensors:
            if type(sensor) is RawMagnetometer and sensor.noise.name in arc.levels:
                values = arc.values_at(arc.owners(sensor.t))
                gain = abs(1 + values[sensor.named("gain")].item())
                return self._with_field(sensor.calibrated(values), gain)
        return self

    def recalibrated(self, change: Recalibration) -> tuple[Self, dict[str, Array]]:
        """With the values at which the magnetometer's fit would then begin."""
        sensor = next(each for each in self.sensors if type(each) is RawMagnetometer)
        gain, bias = sensor.named("gain"), sensor.named("bias")
        shift = (1 + sensor.first[gain]) * (sensor.matrix(sensor.first) @ change.shift)
        values = {
            gain: (1 + sensor.first[gain]) * change.gain - 1,
            bias: sensor.first[bias] + shift,
        }
        field = (self.vectors.body[self.vectors.is_field] - change.shift) / change.gain
        return self._with_field(field, change.gain), values

    def _with_field(self, field: Array, gain: float) -> Self:
        body, sigma = self.vectors.body.copy(), self.vectors.sigma.copy()
        body[self.vectors.is_field] = field
        sigma[self.vectors.is_field] /= gain
        return replace(self, vectors=self.vectors._replace(body=body, sigma=sigma))

    def mirrored(self) -> Self:
        """As it would be with right-handed axes, if the vector sensors' are left-handed."""
        sensors = list(self.sensors)
        for i, each in enumerate(sensors):
            if isinstance(each, RawMagnetometer):
                sensors[i] = replace(each, field=-each.field, field_rate=-each.field_rate)
            elif isinstance(each, CalibratedVector):
                sensors[i] = replace(each, reference=-each.reference)
        vectors = self.vectors._replace(reference=-self.vectors.reference)
        return replace(self, vectors=vectors, sensors=tuple(sensors))

    def window(self, vectors: Vectors) -> Window:
        sigma = vectors.sigma / np.linalg.norm(vectors.reference, axis=1)
        return make_window(*vectors[:3], sigma if self.sigma_stated else None)

    def surroundings(self, t: Array) -> Array:
        """What the torques depend on, at times within the pass."""
        if self.orbit is None:
            return np.zeros((len(t), 9))
        return interpolated(t, *_along_pass(self.orbit, self.clock_offset, *self.pass_span))


@functools.lru_cache(maxsize=1)  # every search of a pass asks for it
def _along_pass(
    orbit: Orbit, clock_offset: float, start: float, stop: float
) -> tuple[Array, Array]:
    times = np.linspace(start, stop, 2 + math.ceil((stop - start) / _ORBIT_STEP))
    return times, surroundings_at(orbit, clock_offset, times)


def surroundings_at(orbit: Orbit | None, clock_offset: float, t: Array) -> Array:
    if orbit is None:
        return np.zeros((len(t), 9))
    t = t + clock_offset
    position = orbit.position(t)
    return surroundings_of(orbit.magnetic_field(t), position, rate_of(t, position, orbit.position))


def rate_of(t: Array, values: Array, function: Callable[[Array], Array]) -> Array:
    """Over a second toward the middle of the times, since a table of positions may end there."""
    step = np.where(t < (t.min() + t.max()) / 2, 1.0, -1.0)
    return np.asarray((function(t + step) - values) / step[:, None])


def rows_between(t: Array, start: float, stop: float) -> slice:
    """Of ascending times, with both ends."""
    return slice(int(t.searchsorted(start)), int(t.searchsorted(stop, "right")))


def passes_of(t: Array) -> list[slice]:
    """Split sorted times at the gaps between contacts."""
    steps = np.diff(t)
    usual = float(np.median(steps[steps > 0])) if steps.any() else 0.0
    edges = (np.flatnonzero(steps > max(PASS_GAP, _PASS_STEPS * usual)) + 1).tolist()
    return [slice(a, b) for a, b in zip([0, *edges], [*edges, len(t)], strict=True) if b > a]

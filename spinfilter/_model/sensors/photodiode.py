"""A photodiode in raw counts: the cosine of the Sun, and the light that the Earth sends back."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..._data.findings import Finding, FindingKind
from ..._math.jit import helper, kernel
from ..._math.rotations import frame_about, skew
from ..._math.types import Array
from ..environment import Environment, Scene, ground_of
from ..parameters import Gaussian, Hyperparameter, Parameter, Values
from ..physical import Constant, tilted
from ..sensor import Kinematics, Quantity, Readings, Residuals, SensorModel

_ALBEDO, _ALBEDO_DRIFT, _SUN_SHIFT = "albedo", "albedo drift", "uneven albedo"
_BRIGHT_SIDE = "bright side of the Earth"
_MEAN_ALBEDO, _ALBEDO_SIGMA = 0.3, 0.1
_SCENE_TIME = 300.0  # seconds in which the ground in view is replaced
_UNEVEN = 0.01  # typical: clouds on one side move the apparent Sun
_OFF_NADIR = 0.15  # radians: clouds and the Sun's slant make one side of the Earth brighter
_NOISE = 0.02  # of full Sun: typical of the departure from the cosine law
_GAIN = 1.0  # the first gain is the highest reading, and a face may never be turned to the Sun
_DARK, _TILT = 0.05, math.radians(2)
_MIN_GAIN = 0.25  # of its first gain: a face that is dark when it should be lit fits with none
_MISPLACED = 0.2  # of full Sun or in radians: a normal that is wrong by some 12° or more
_WRONG_NORMAL = FindingKind("does not fit its stated normal")


@dataclass(frozen=True, eq=False)
class RawPhotodiode(SensorModel):
    """Readings (n, 1) are those in sunlight, over `scale`."""

    normal: Array
    scale: float

    is_optional, is_searched, unit_name = True, False, "counts"
    roll_share = 0.5  # it takes two to see any roll

    def read(self, t: Array, counts: Array, environment: Environment) -> Readings:
        kept = ~_saturated(counts) & environment.in_full_sun(t)
        t, sun = t[kept], environment.sun(t[kept])
        ground = ground_of(environment.position(t), sun)
        return Readings(self, t, counts[kept, None] / self.scale, _context(sun, *ground))

    def read_more(self, t: Array, raw: Array, scene: Scene, logs: Mapping[str, float]) -> Readings:
        context = _context(scene.sun, scene.nadir, scene.level, scene.height)
        readings = Readings(self, t, raw / self.scale, context)
        return readings if scene.in_full_sun.item() else readings.take(slice(0))

    def constants(self) -> list[Constant]:
        levels = (
            Constant(self.named(part), part, "counts", self.scale) for part in ("gain", "dark")
        )
        return [*levels, tilted(self.named("tilt"), "normal", self.normal)]

    @functools.cached_property
    def _across(self) -> Array:
        return frame_about(self.normal)[:2]

    @property
    def title(self) -> str:
        return f"photodiode {self.name!r}"

    @property
    def noise(self) -> Hyperparameter:
        return Hyperparameter(self.named("noise"), _NOISE)

    @property
    def unit(self) -> float:
        return self.scale

    @property
    def raw_scale(self) -> float:
        return self.scale

    def parameters(self, hyperparameters: Mapping[str, float]) -> list[Parameter]:
        """Return its gain, dark level and tilt, and the earthshine that all photodiodes share."""
        drift, uneven = (
            Hyperparameter(_ALBEDO_DRIFT, _ALBEDO_SIGMA),
            Hyperparameter(_SUN_SHIFT, _UNEVEN),
        )
        return [
            Parameter(self.named("gain"), 1, _GAIN, 1.0, shared=True),
            Parameter(self.named("dark"), 1, _DARK, shared=True),
            Parameter(self.named("tilt"), 2, _TILT, shared=True),
            Parameter(_ALBEDO, 1, _ALBEDO_SIGMA, _MEAN_ALBEDO, shared=True),
            Parameter(_ALBEDO_DRIFT, 1, drift, correlation_time=_SCENE_TIME),
            Parameter(_SUN_SHIFT, 3, uneven, correlation_time=_SCENE_TIME),
            Parameter(_BRIGHT_SIDE, 2, _OFF_NADIR, correlation_time=_SCENE_TIME),
        ]

    def residuals(self, readings: Readings, motion: Kinematics, values: Values) -> Residuals:
        """Return the readings less gain · (sunlight + earthshine) + dark, with the Jacobians."""
        context = readings.context
        across, gain = self._across, values[self.named("gain")]
        normal = self.normal + values[self.named("tilt")] @ across
        sun = motion.seen(context["sun"] + values[_SUN_SHIFT])
        level = motion.to_body @ context["level"]
        nadir = motion.seen(context["nadir"]) + (level @ values[_BRIGHT_SIDE][..., None])[..., 0]
        daylight = context["daylight"]
        albedo = (values[_ALBEDO] + values[_ALBEDO_DRIFT]) * daylight
        views = _views(nadir.dot(normal), np.ascontiguousarray(context["height"]))
        view, direct = views[:, :1], sun.dot(normal)[:, None]
        by_direct, by_albedo = gain * (direct > 0), gain * daylight * view
        light, by_cosine = np.maximum(direct, 0.0) + albedo * view, gain * albedo * views[:, 1:]
        by_normal = by_direct * sun + by_cosine * nadir
        jacobians = {
            self.named("gain"): light,
            self.named("dark"): np.ones(light.shape),
            self.named("tilt"): by_normal @ across.T,
            _ALBEDO: by_albedo,
            _ALBEDO_DRIFT: by_albedo,
            _SUN_SHIFT: by_direct * (normal @ motion.to_body),
            _BRIGHT_SIDE: by_cosine * (normal @ level),
        }
        return Residuals(
            readings.values - gain * light - values[self.named("dark")],
            by_normal.dot(skew(normal).T)[:, None],
            None,
            {name: jacobian[:, None] for name, jacobian in jacobians.items()},
        )

    def describe(self, constants: Gaussian) -> dict[str, Quantity]:
        """Return the counts in full Sun and in the dark, and the fitted normal."""
        across, tilt = self._across, self.named("tilt")
        normal = self.normal + constants.value(tilt) @ across
        covariance = across.T @ constants.covariance_of(tilt) @ across
        return {
            "gain": Quantity(*constants.with_sigma(self.named("gain"), self.scale), "counts"),
            "dark": Quantity(*constants.with_sigma(self.named("dark"), self.scale), "counts"),
            "normal": Quantity(
                normal / np.linalg.norm(normal), np.sqrt(covariance.diagonal().clip(0))
            ),
        }

    def diagnose(self, constants: Gaussian, noise: float) -> Finding | None:
        tilt = float(np.linalg.norm(constants.value(self.named("tilt"))))
        (gain,), (dark,) = (constants.value(self.named(part)) for part in ("gain", "dark"))
        # A dark level below zero cancels sunlight that the stated normal predicts in vain.
        if max(noise, tilt) > _MISPLACED or gain < _MIN_GAIN or -dark > _MISPLACED * gain:
            return _WRONG_NORMAL()
        return None


def _context(sun: Array, nadir: Array, level: Array, height: Array) -> dict[str, Array]:
    daylight = np.maximum(-np.vecdot(nadir, sun), 0)[:, None]
    return {"sun": sun, "nadir": nadir, "level": level, "height": height, "daylight": daylight}


@helper
def view_factor(cosine: float, height: float) -> float:
    """Return the view factor from a flat plate to a sphere.

    `cosine` is between the plate's normal and the nadir.
    """
    horizon, sine = math.sqrt(height**2 - 1), math.sqrt(max(1 - cosine**2, 1e-12))
    chord = math.sqrt(max(1 - (height * cosine) ** 2, 0.0))
    seen = math.acos(min(max(-horizon * cosine / sine, -1.0), 1.0))
    return (math.atan2(chord, horizon) + (cosine * seen - horizon * chord) / height**2) / math.pi


@kernel
def _views(cosines: Array, heights: Array) -> Array:
    """Return each view factor, and its derivative by the cosine."""
    found = np.empty((len(cosines), 2))
    for n in range(len(cosines)):
        found[n, 0] = view_factor(cosines[n], heights[n])
        upper = view_factor(cosines[n] + 1e-4, heights[n])
        found[n, 1] = (upper - view_factor(cosines[n] - 1e-4, heights[n])) / 2e-4
    return found


def full_scales(counts: list[Array]) -> list[float]:
    """Return a first gain for each diode, from its counts in sunlight.

    One that never reads half of what another does is taken to face away, and not to be weak.
    """
    own = [_top(array) for array in counts]
    return [(top if top > max(own) / 2 else max(own)) or 1.0 for top in own]


def _saturated(counts: Array) -> Array:
    """Return which readings are piled up on the highest level that many reach."""
    if len(counts) < 3:
        return np.zeros(len(counts), bool)
    levels, hits = np.unique(counts[counts >= 0.9 * _top(counts)], return_counts=True)
    piled = np.flatnonzero(hits >= max(3, 0.02 * len(counts)))
    if not len(piled) or hits[piled[-1]] < 3 * hits[max(piled[-1] - 2, 0) : piled[-1]].sum():
        return np.zeros(len(counts), bool)
    return np.asarray(counts >= levels[piled[-1]])


def _top(counts: Array) -> float:
    """Return the highest reading, glitches aside."""
    if not len(counts):
        return 0.0
    usual = counts[counts <= 1.5 * np.quantile(counts, 0.93)]
    return max(float(np.quantile(usual if len(usual) else counts, 0.99)), 0.0)

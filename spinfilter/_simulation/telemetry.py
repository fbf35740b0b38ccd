"""Raw telemetry along a made-up low orbit: an uncalibrated magnetometer, and three photodiodes."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from sgp4.io import fix_checksum

from .._environment.earth import RADIUS
from .._environment.orbit import Orbit
from .._math.types import Array
from .effects import Effects, affected, calibration_errors

START = 1717200000.0  # 2024-06-01, the epoch of the elements
TLE = "".join(
    fix_checksum(line) + "\n"
    for line in (
        "1 99999U 24001A   24153.00000000  .00001000  00000-0  50000-4 0  999",
        "2 99999  97.5000 120.0000 0010000  90.0000 300.0000 15.10000000    1",
    )
)
NORMALS = {"diode_x": (1.0, 0.0, 0.0), "diode_y": (0.0, 1.0, 0.0), "diode_z": (0.0, 0.0, 1.0)}
FIELD = 30_000.0  # nT, about the mean along that orbit
_COUNT = 10.0  # nT
_DRIFT, _DRIFT_MEMORY = 0.01, 2000.0  # of the field, and seconds
_FULL_SUN, _ALBEDO, _DIODE_NOISE = 800.0, 0.3, 0.01


class Telemetry(NamedTuple):
    t: Array
    magnetometer: Array  # counts
    calibrated: Array  # in nT, with the noise and the spikes but no other error
    diodes: dict[str, Array]  # counts


def raw_telemetry(
    t: Array,
    attitude: Rotation,
    sigma: float,
    outliers: float,
    random: np.random.Generator,
    effects: Effects | None = None,
    orbit: Orbit | None = None,
) -> Telemetry:
    """Return the raw readings at Unix times, for these true attitudes.

    `sigma` is the noise in fields, and `outliers` the share of spikes. The orbit is by default
    that of `TLE`.
    """
    orbit, to_body = orbit or Orbit.from_tle(TLE), attitude.inv()
    direct = to_body.apply(orbit.sun(t)) * orbit.sunlit(t)[:, None]
    field = affected(t, to_body.apply(orbit.magnetic_field(t)), effects or Effects(), direct)
    field += sigma * FIELD * random.normal(size=(len(t), 3))
    spikes = random.random(len(t)) < outliers
    field[spikes] += FIELD * random.normal(size=(spikes.sum(), 3))
    matrix, bias = calibration_errors(random)
    counts = (field @ matrix + FIELD * (bias + _DRIFT * _smooth_noise(t, random))) / _COUNT

    position, sun = orbit.position(t), orbit.sun(t)
    distance = np.linalg.norm(position, axis=1)
    up = position / distance[:, None]
    earthshine = _ALBEDO * np.vecdot(up, sun).clip(0) * (RADIUS / distance) ** 2
    down, diodes = to_body.apply(-up), {}
    for name, normal in NORMALS.items():
        # The Earth fills most of a hemisphere, so even a face edge-on to it sees some.
        light = (direct @ normal).clip(0) + earthshine * ((1 + down @ normal) / 2) ** 1.7
        light += _DIODE_NOISE * random.normal(size=len(t))
        glitches = random.random(len(t)) < outliers
        light[glitches] = 1.2 * random.random(glitches.sum())
        diodes[name] = np.rint(_FULL_SUN * random.uniform(0.85, 1.15) * light.clip(0))
    return Telemetry(t, np.rint(counts), field, diodes)


def _smooth_noise(t: Array, random: np.random.Generator) -> Array:
    """Return three slow, smooth signals of unit variance."""
    rates, phases = random.normal(size=(2, 8, 3))
    angles = (t - t[0])[:, None, None] * rates * (np.pi / _DRIFT_MEMORY) + 10 * phases
    return np.asarray(np.cos(angles).sum(axis=1) / 2)

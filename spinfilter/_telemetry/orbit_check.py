"""Whether a magnetometer's readings can belong to an orbit, at the times that they carry."""

from typing import NamedTuple

import numpy as np

from .._data.errors import InputError
from .._environment.orbit import Orbit
from .._math.statistics import subsample
from .._math.types import Array
from .._model.calibration.calibration import first_fit

_SAMPLES, _MIN_SAMPLES = 400, 50  # on fewer, some shift always fits by luck
_GOOD_FIT = 0.01  # of the field: a constant bias that fits better than this leaves no doubt
_MAX_MISFIT = 0.08  # and no drift of a working sensor's bias explains this much
_MIN_IMPROVEMENT = 2.0  # how many times better a shifted clock must fit
_ZONES = np.arange(-14, 14.1, 0.25) * 3600
_MINUTES = np.array([1, 2, 3, 4, 5, 7, 10, 20]) * 60.0


class OrbitMisfit(NamedTuple):
    """Of the field's magnitude, with a constant bias."""

    share: float  # of the field
    hopeless: bool
    shift: float | None  # of the clock, if one fits far better
    improvement: float

    @property
    def finding(self) -> str:
        return f"the field's magnitude does not fit the orbit: it is off by {self.share:.0%}."

    def wrong_clock(self) -> InputError:
        assert self.shift is not None
        return InputError(
            f"{self.finding} With the clock shifted by {self.shift / 3600:+g} h it fits "
            f"{self.improvement:.1f} times better, and the attitude fits too. If the times are "
            f"local, or the clock is off, give --time-offset {self.shift:g}."
        )

    def wrong_orbit(self) -> InputError:
        return InputError(
            f"{self.finding} Check that the TLE is this satellite's and recent, that the times are "
            "UTC, and that the columns are the magnetometer's."
        )


def orbit_misfit(t: Array, raw: Array, strength: Array, orbit: Orbit | None) -> OrbitMisfit | None:
    """Return the misfit of the field's magnitude and any better clock, or None if it fits.

    A drifting bias can mimic a wrong orbit, so the test is with a constant one.
    """
    rows = subsample(np.arange(len(t)), _SAMPLES)
    t, raw, strength = t[rows], raw[rows], strength[rows]
    misfit, gain = _misfit(raw, strength)
    # A wrong orbit can be made to look close by a sphere far larger than the readings.
    size = min(gain, 3 * float(np.median(np.linalg.norm(raw - np.median(raw, axis=0), axis=1))))
    if misfit < _GOOD_FIT * size:
        return None
    found = OrbitMisfit(misfit / (size or 1.0), misfit > _MAX_MISFIT * gain, None, 1.0)
    shifted = None if orbit is None or len(t) < _MIN_SAMPLES else _best_shift(t, raw, orbit)
    if shifted is None or _MIN_IMPROVEMENT * shifted[1] >= misfit:
        return found
    return found._replace(shift=shifted[0], improvement=misfit / shifted[1])


def _misfit(raw: Array, strength: Array) -> tuple[float, float]:
    """Return the misfit, and the typical field, in the raw unit."""
    gain, fit, _ = first_fit(raw, strength / np.median(strength))
    return fit.sigma * gain, gain / np.linalg.det(fit.matrix) ** (1 / 3)


def _best_shift(t: Array, raw: Array, orbit: Orbit) -> tuple[float, float] | None:
    """Return the clock shift that fits best and its misfit, or None if the orbit ends sooner."""
    shifts = np.concatenate([_ZONES[_ZONES != 0], _MINUTES, -_MINUTES])
    few = subsample(np.arange(len(t)), _SAMPLES // 4)
    try:
        fields = orbit.magnetic_field((shifts[:, None] + t[few]).ravel())
        strengths = np.linalg.norm(fields, axis=1).reshape(len(shifts), -1)
        likely = shifts[
            np.argsort([_linear_misfit(raw[few], strength) for strength in strengths])[:4]
        ]
        misfits = [
            _misfit(raw, np.linalg.norm(orbit.magnetic_field(t + s), axis=1))[0] for s in likely
        ]
    except InputError:  # the orbit does not reach that far
        return None
    return float(likely[np.argmin(misfits)]), min(misfits)


def _linear_misfit(raw: Array, strength: Array) -> float:
    """Return the median residual of ‖m‖² = 2 b·m + k ‖B‖² + c, fitted to the best nine tenths."""
    points = raw - np.median(raw, axis=0)
    design = np.column_stack([points, (strength / strength.mean()) ** 2, np.ones(len(raw))])
    squares = np.vecdot(points, points)
    kept = squares <= 9 * np.median(squares)
    for _ in range(2):
        solution = np.linalg.lstsq(design[kept], squares[kept])[0]
        residuals = np.abs(design @ solution - squares)
        kept = residuals <= np.quantile(residuals, 0.9)
    return float(np.median(residuals)) if solution[3] > 0 else np.inf

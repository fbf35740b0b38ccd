"""Whether a magnetometer's readings can belong to an orbit, at the times that they carry."""

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._environment.orbit import Orbit
from .._sensors.calibration import first_fit, thinned

_SAMPLES, _LEAST_SAMPLES = 400, 50  # on fewer, some shift always fits by luck
_SUSPECT = 0.01  # of the field: a constant bias that fits better than this leaves no doubt
_HOPELESS = 0.08  # and no drift of a working sensor's bias explains this much
_DECISIVE = 2.0  # how many times better a shifted clock must fit
_ZONES = np.arange(-14, 14.1, 0.25) * 3600
_MINUTES = np.array([1, 2, 3, 4, 5, 7, 10, 20]) * 60.0


def check_orbit(t: Array, raw: Array, strength: Array, orbit: Orbit | None) -> None:
    """A drifting bias can mimic a wrong orbit, so the test is with a constant one."""
    rows = thinned(np.arange(len(t)), _SAMPLES)
    t, raw, strength = t[rows], raw[rows], strength[rows]
    misfit, gain = _misfit(raw, strength)
    # A wrong orbit can be made to look close by a sphere far larger than the readings.
    size = min(gain, 3 * float(np.median(np.linalg.norm(raw - np.median(raw, axis=0), axis=1))))
    if misfit < _SUSPECT * size:
        return
    finding = f"the field's strength does not fit the orbit: it is off by {misfit / size:.0%}."
    shifted = None if orbit is None or len(t) < _LEAST_SAMPLES else _best_shift(t, raw, orbit)
    if shifted is not None and _DECISIVE * shifted[1] < misfit:
        shift = shifted[0]
        amount = f"{shift / 3600:+g} h" if abs(shift) >= 900 else f"{shift / 60:+g} min"
        raise InputError(
            f"{finding} With the clock shifted by {amount} it fits {misfit / shifted[1]:.1f} times "
            f"better. If the times are local, or the clock is off, give --time-offset {shift:g}."
        )
    if misfit > _HOPELESS * gain:
        raise InputError(
            f"{finding} Check that the TLE is this satellite's and recent, that the times are UTC, "
            "and that the columns are the magnetometer's."
        )


def _misfit(raw: Array, strength: Array) -> tuple[float, float]:
    """The misfit, and the typical field, in the raw unit."""
    gain, fit, _ = first_fit(raw, strength / np.median(strength))
    return fit.sigma * gain, gain / np.linalg.det(fit.matrix) ** (1 / 3)


def _best_shift(t: Array, raw: Array, orbit: Orbit) -> tuple[float, float] | None:
    shifts = np.concatenate([_ZONES[_ZONES != 0], _MINUTES, -_MINUTES])
    few = thinned(np.arange(len(t)), _SAMPLES // 4)
    try:
        fields = orbit.magnetic_field((shifts[:, None] + t[few]).ravel())
        strengths = np.linalg.norm(fields, axis=1).reshape(len(shifts), -1)
        likely = shifts[np.argsort([_linear_misfit(raw[few], each) for each in strengths])[:4]]
        misfits = [
            _misfit(raw, np.linalg.norm(orbit.magnetic_field(t + s), axis=1))[0] for s in likely
        ]
    except InputError:  # the orbit does not reach that far
        return None
    return float(likely[np.argmin(misfits)]), min(misfits)


def _linear_misfit(raw: Array, strength: Array) -> float:
    """Of ‖m‖² = 2 b·m + k ‖B‖² + c, with the worst tenth left out."""
    points = raw - np.median(raw, axis=0)
    design = np.column_stack([points, (strength / strength.mean()) ** 2, np.ones(len(raw))])
    squares = np.vecdot(points, points)
    kept = squares <= 9 * np.median(squares)
    for _ in range(2):
        solution = np.linalg.lstsq(design[kept], squares[kept])[0]
        misses = np.abs(design @ solution - squares)
        kept = misses <= np.quantile(misses, 0.9)
    return float(np.median(misses)) if solution[3] > 0 else np.inf

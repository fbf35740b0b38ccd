"""Whether a magnetometer's readings can belong to an orbit, at the times that they carry."""

import numpy as np

from .._base.errors import InputError
from .._base.types import Array
from .._environment.orbit import Orbit
from .._sensors.calibration import Calibration, thinned
from .._sensors.sphere import fit_spheres

_SAMPLES = 400
_SUSPECT = 0.01  # of the field: a constant bias that fits better than this leaves no doubt
_HOPELESS = 0.1  # and no drift of a working sensor's bias explains this much
_DECISIVE = 2.0  # how many times better a shifted clock must fit
_ZONES = np.arange(-14, 14.1, 0.25) * 3600
_MINUTES = np.array([1, 2, 3, 4, 5, 7, 10, 20]) * 60.0


def check_orbit(
    t: Array, raw: Array, strength: Array, calibration: Calibration, orbit: Orbit | None
) -> None:
    """A drifting bias can mimic a wrong orbit, so the test is with a constant one."""
    rows = thinned(np.arange(len(t)), _SAMPLES)
    t, raw, strength = t[rows], raw[rows], strength[rows]
    if (misfit := _misfit(raw, strength)) < _SUSPECT:
        return
    finding = f"the field's strength does not fit the orbit: it is off by {misfit:.0%}."
    if orbit is not None and (shifted := _best_shift(t, raw, orbit)) is not None:
        shift, better = shifted
        # On a short pass, some shift always fits by luck. It must match the noise itself.
        if (
            _DECISIVE * better < misfit
            and calibration.misfit / np.median(strength) * 3 > better / 2
        ):
            amount = f"{shift / 3600:+g} h" if abs(shift) >= 900 else f"{shift / 60:+g} min"
            raise InputError(
                f"{finding} With the clock shifted by {amount} it fits to {better:.1%}. If the "
                f"times are local, or the clock is off, give --time-offset {shift:g}."
            )
    if misfit > _HOPELESS:
        raise InputError(
            f"{finding} Check that the TLE is this satellite's and recent, that the times are UTC, "
            "and that the columns are the magnetometer's."
        )


def _misfit(raw: Array, strength: Array) -> float:
    _, gain, misfit = fit_spheres(raw, strength / np.median(strength))[0]
    return misfit / gain


def _best_shift(t: Array, raw: Array, orbit: Orbit) -> tuple[float, float] | None:
    shifts = np.concatenate([_ZONES[_ZONES != 0], _MINUTES, -_MINUTES])
    few = thinned(np.arange(len(t)), _SAMPLES // 4)
    try:
        fields = orbit.magnetic_field((shifts[:, None] + t[few]).ravel())
        strengths = np.linalg.norm(fields, axis=1).reshape(len(shifts), -1)
        likely = shifts[np.argsort([_linear_misfit(raw[few], each) for each in strengths])[:4]]
        misfits = [
            _misfit(raw, np.linalg.norm(orbit.magnetic_field(t + s), axis=1)) for s in likely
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

"""Starts for a body that cones, from a spectral line in what a spin leaves of its crossings."""

import math

import numpy as np
from scipy.signal import find_peaks

from ..._batch.arc import Arc
from ..._batch.linearise import inlier_weights
from ..._math.rotations import frame_about
from ..._math.types import Array
from ..._model.motion import RigidBody
from .nutation import nutating, spin_phases

_FIRST_TURNS, _GROWTH, _OVERSAMPLING = 60, 4, 8
_LINES = 2  # with a few crossings a turn, a prolate body has an oblate alias
_SIGNIFICANT = 35.0  # χ² of a line: noise gives it once in 1e4 searches of 4000 frequencies
_MAX_RATIO = 0.97  # of the nutation's rate to the spin: a thin rod, or a flat plate


def conings(spin: Arc, motion: RigidBody) -> tuple[float, list[Arc]]:
    """Return the angle of the coning that a fit leaves, and symmetric bodies that cone so.

    They are 0 and none if no line stands out.
    """
    axis = np.median(spin.states[:, 4:], axis=0)
    axis /= np.linalg.norm(axis)
    t, slopes, misfits = _whitened(spin, frame_about(axis)[:2])
    if len(t) < 3:
        return 0.0, []
    phases = spin_phases(spin, t)

    def lines(ratios: Array, reach: float) -> tuple[Array, Array]:
        """Return the χ² and the complex tilt of a coning at each of some shares of the spin."""
        rows = phases <= phases.min() + reach
        waves = slopes[rows].conj() * np.exp(1j * np.outer(ratios, phases[rows]))
        design = np.stack([waves.real, -waves.imag], axis=1)
        pulls = design @ misfits[rows]
        tilts = np.linalg.solve(design @ design.mT + np.eye(2), pulls[..., None])[..., 0]
        return np.vecdot(tilts, pulls), tilts @ [1, 1j]

    first = _FIRST_TURNS * math.tau
    ratios = np.linspace(-_MAX_RATIO, _MAX_RATIO, 2 * _FIRST_TURNS * _OVERSAMPLING)
    squares = lines(ratios, first)[0]
    peaks, found = find_peaks(squares)[0], []
    for ratio in ratios[peaks[squares[peaks].argsort()[::-1][:_LINES]]]:
        reach = first
        while True:
            near = ratio + np.linspace(-1, 1, 4 * _OVERSAMPLING + 1) * math.pi / reach
            gains, tilts = lines(near, reach := reach * _GROWTH)
            ratio = near[best := gains.argmax()]
            if reach > np.ptp(phases):
                break
        if gains[best] > _SIGNIFICANT:
            found.append((abs(tilts[best]), nutating(spin, motion, axis, 1 + ratio, tilts[best])))
    return (found[0][0] if found else 0.0), [arc for _, arc in found]


def _whitened(arc: Arc, across: Array) -> tuple[Array, Array, Array]:
    """Return the inliers' times, complex slopes by a tilt, and residuals, in units of the noise."""
    parts = [(np.zeros(0), np.zeros(0, complex), np.zeros(0))]
    for readings in (own for own in arc.readings if own.sensor.is_vector):
        found, noise = arc.residuals(readings), arc.noise_of(readings)
        assert found.attitude_jacobian is not None
        good = inlier_weights(found.residual, noise, readings.sensor.full_scale)[0] > 0.5
        slopes = found.attitude_jacobian[good, 0] @ across.T @ [1, 1j]
        parts.append((readings.t[good], slopes / noise, found.residual[good, 0] / noise))
    t, slopes, misfits = map(np.concatenate, zip(*parts, strict=True))
    return t, slopes, misfits

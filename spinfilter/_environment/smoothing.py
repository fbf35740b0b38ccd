"""A smooth path through noisy position fixes, some of which are outliers.

The path r(t) is a quintic spline that minimises

    Σ |r(tᵢ) − fixᵢ|² / σ²  +  ∫ |r″ − gravity(r)|² dt / q.

Gravity carries it through an outage and a little past the ends. Where there are fixes it follows
them, so thrust and drag need no model. A suborbital path may be under thrust or a parachute all
along, so its q is far larger.
"""

import math

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline
from scipy.linalg import solveh_banded

from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .earth import MOON_MATTERS, RADIUS, gravity, mean_motion

_DEGREE = 5
_PROCESS_NOISE = 1e-9  # q in km²/s³: 1e-6 km/s² for 1000 s, ten times what J2 leaves in low orbit
_MIN_SIGMA, _MAX_SIGMA = 1e-3, 5.0  # km: of an exact table, and of fixes whose times are to 1 s
_MIN_KNOT_STEP = 5.0  # seconds: about the least that is smoothed over
_MAX_KNOT_ARC = 0.1  # radians, over which a quintic follows an orbit to a millimetre
_MAX_SMOOTHING = 270.0  # seconds: 0.3 rad of a low orbit. Over more, gravity iterates slowly.
# A suborbital path is smoothed over √(σ / this), so that a step of `_MAX_THRUST` is no outlier.
_SUBORBITAL_THRUST = 0.04  # km/s²
_AIR = 50.0  # km: below this height, the air or the ground may bear its weight
_MIN_SUBORBITAL_KNOT_STEP, _MAX_SUBORBITAL_SMOOTHING = 1.0, 20.0  # seconds: ignition, and a burn
_MIN_OUTLIER = 0.5  # km: a smaller error moves the field by under 0.02°
_MIN_FOR_NOISE = 10  # fixes: among fewer, one outlier can pass for the noise of all
_TOLERANCE = 1e-4  # km
_MAX_THRUST = 0.2  # km/s², or 20 g: a sounding rocket's
_SHRINK = 0.6  # of the limit on a residual: an outlier drags its neighbours by up to half its size
_MAX_ITERATIONS = 50  # twice what the limit takes to shrink from the size of an orbit


def smooth_path(t: Array, fixes: Array, margin: float, suborbital: bool) -> tuple[BSpline, Array]:
    """Return the path as a spline in seconds since `t[0]`, and a mask of the fixes that it kept.

    The times ascend, and the spline holds for `margin` seconds beyond them.
    """
    path = _PathFit(t - t[0], fixes, margin, suborbital)
    kept, sigma = np.ones(len(t), bool), _MIN_SIGMA
    if np.median(np.linalg.norm(fixes, axis=1)) < MOON_MATTERS:
        kept, sigma = _inliers(path)
        if (powered := _under_thrust(t, path.residuals, kept)).any():
            kept, sigma = kept | powered, sigma / 100  # it is smoothed over a tenth of the time
    for _ in range(_MAX_ITERATIONS):
        if kept.sum() < 2 or path.improve(kept, sigma):
            break
    return BSpline(path.knots, path.coefficients, _DEGREE), kept


class _PathFit:
    """The least-squares problem, and its present solution."""

    def __init__(self, t: Array, fixes: Array, margin: float, suborbital: bool) -> None:
        """Build the matrices, and begin from straight lines between the fixes."""
        self.knots = _knots(t, np.linalg.norm(fixes, axis=1), margin, suborbital)
        self._fixes, self._at_fixes = fixes, BSpline.design_matrix(t, self.knots, _DEGREE)
        self._at_nodes, self._acceleration, weights = _quadrature(self.knots)
        self._integral = self._acceleration.T @ sparse.diags_array(weights)
        self._stiffness = _bands(self._integral @ self._acceleration)
        step = float(np.median(np.diff(t)))
        longest = _MAX_SUBORBITAL_SMOOTHING if suborbital else _MAX_SMOOTHING
        self._max_penalty = max(longest, step / 2) ** 4 / step
        self._process_noise = _SUBORBITAL_THRUST**2 * step if suborbital else _PROCESS_NOISE
        self._air = RADIUS + _AIR if suborbital else 0.0
        self.min_outlier = max(_MIN_OUTLIER, _MAX_THRUST * step**2 if suborbital else 0)
        centres = np.convolve(self.knots[1:-1], np.ones(_DEGREE) / _DEGREE, "valid")
        self.coefficients = np.column_stack([np.interp(centres, t, axis) for axis in fixes.T])
        self.residuals = fixes - self._at_fixes @ self.coefficients

    def improve(self, kept: Array, sigma: float) -> bool:
        """Refit the kept fixes, under the present path's gravity. Return whether it has settled."""
        penalty, used = min(sigma**2 / self._process_noise, self._max_penalty), self._at_fixes[kept]
        normal = _bands(used.T @ used) + penalty * self._stiffness
        normal[0] *= 1 + 1e-14  # keeps it positive definite through a long run of outliers
        old = self.coefficients
        nodes = self._at_nodes @ old
        falling = ((np.linalg.norm(nodes, axis=1, keepdims=True) - self._air) / _AIR).clip(0, 1)
        thrust = self._acceleration @ old - falling * gravity(nodes)
        gradient = penalty * (self._integral @ thrust) - used.T @ self.residuals[kept]
        self.coefficients = old - solveh_banded(normal, gradient, lower=True)
        self.residuals = self._fixes - self._at_fixes @ self.coefficients
        return bool(np.abs(self.coefficients - old).max() < _TOLERANCE)


def _inliers(path: _PathFit) -> tuple[Array, float]:
    """Return a mask of the fixes that one path can follow, and their noise in km.

    The limit on a residual begins at the largest, and shrinks down to the noise. The path is
    stiff while the limit is wide, so that it cannot follow a run of outliers.
    """
    kept, limit, sigma = np.ones(len(path.residuals), bool), math.inf, math.inf
    for _ in range(_MAX_ITERATIONS):  # a stiff path must first settle
        if path.improve(kept, sigma):
            break
    for _ in range(_MAX_ITERATIONS):
        distances, noise = np.linalg.norm(path.residuals, axis=1), _noise(path.residuals)
        limit = min(limit, distances[kept].max()) * _SHRINK
        sigmas = THRESHOLDS.position_outlier_sigmas
        sigma = max(noise, (limit - path.min_outlier) / sigmas)
        before, kept = kept, distances < max(sigmas * noise, path.min_outlier, limit)
        if kept.sum() < 2:
            break
        if path.improve(kept, sigma) and sigma == noise and np.array_equal(before, kept):
            break
    return kept, noise


def _under_thrust(t: Array, residuals: Array, kept: Array) -> Array:
    """Return a mask of the runs of fixes that leave the path gradually, as in a launch or a burn.

    A receiver's fault begins or ends with a jump, which is about as large as its residuals.
    """
    steps, found = np.diff(t)[:, None], np.zeros(len(t), bool)
    changes = np.linalg.norm(np.diff(np.diff(residuals, axis=0) / steps, axis=0), axis=1)
    jumps = np.pad(changes * np.minimum(steps[1:, 0], steps[:-1, 0]), 1)
    accelerations = np.pad(2 * changes / (t[2:] - t[:-2]), 1)
    jumps[(accelerations > _MAX_THRUST) & (jumps > _MIN_OUTLIER)] = math.inf
    edges = np.flatnonzero(np.diff(kept, prepend=True, append=True)).reshape(-1, 2)
    for start, stop in edges[np.diff(edges)[:, 0] > 2]:
        largest = np.linalg.norm(residuals[start:stop], axis=1).max()
        found[start:stop] = jumps[max(start - 1, 0) : stop + 1].max() < largest / 4
    return found


def _noise(residuals: Array) -> float:
    """Return the noise in km, from differences, which a path that is still astray leaves alone."""
    jumps = np.linalg.norm(np.diff(residuals, axis=0), axis=1)
    assumed = _MIN_OUTLIER / THRESHOLDS.position_outlier_sigmas
    largest = _MAX_SIGMA if len(residuals) >= _MIN_FOR_NOISE else assumed
    return float(np.clip(np.median(jumps) / 2, _MIN_SIGMA, largest))


def _knots(t: Array, radii: Array, margin: float, suborbital: bool) -> Array:
    """Return knots that are about a fix apart, within the limits on their step and their arc."""
    t, radii = np.r_[t[0] - margin, t, t[-1] + margin], np.pad(radii, 1, "edge")
    steps = np.diff(t)
    arcs = steps * mean_motion(np.minimum(radii[1:], radii[:-1]))
    # A path that follows its fixes closely needs spare knots, or it rings across a gap.
    shortest, most = (_MIN_SUBORBITAL_KNOT_STEP, 8) if suborbital else (_MIN_KNOT_STEP, 1)
    counts = np.r_[0, np.maximum(np.minimum(steps / shortest, most), arcs / _MAX_KNOT_ARC)]
    counts = counts.cumsum()
    knots = np.interp(np.linspace(0, counts[-1], math.ceil(counts[-1]) + 1), counts, t)
    return np.pad(knots, _DEGREE, "edge")


def _quadrature(knots: Array) -> tuple[sparse.csr_array, sparse.csr_array, Array]:
    """Return the maps from coefficients to r and r″ at Gauss's nodes, and the nodes' weights."""
    x, weights = np.polynomial.legendre.leggauss(_DEGREE - 1)
    edges = knots[_DEGREE:-_DEGREE, None]
    halves = np.diff(edges, axis=0) / 2
    nodes = (edges[:-1] + halves * (1 + x)).ravel()
    acceleration = BSpline.design_matrix(nodes, knots[2:-2], _DEGREE - 2)
    for inner, degree in (knots[2:-2], _DEGREE - 1), (knots[1:-1], _DEGREE):
        slopes = degree / (inner[degree:] - inner[:-degree])
        shape = len(slopes), len(slopes) + 1
        difference = sparse.diags_array([-slopes, slopes], offsets=[0, 1], shape=shape)
        acceleration = acceleration @ difference
    return BSpline.design_matrix(nodes, knots, _DEGREE), acceleration, (halves * weights).ravel()


def _bands(matrix: sparse.csr_array) -> Array:
    return np.array([np.pad(matrix.diagonal(-k), (0, k)) for k in range(_DEGREE + 1)])

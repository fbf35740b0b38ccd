"""A magnetometer's gain and constant bias from the field's strength, with no first guess."""

from typing import NamedTuple

import numpy as np

from ..._math.statistics import scatter
from ..._math.thresholds import THRESHOLDS
from ..._math.types import Array

BIAS_PRIOR = 3.0  # fields: a bias may be this large


class Sphere(NamedTuple):
    """‖raw − centre‖ ≈ gain × strength."""

    centre: Array
    gain: float
    sigma: float  # a robust standard deviation, in the unit of `raw`


def robust_weights(sigmas: Array) -> Array:
    return np.asarray(1 / (1 + (sigmas / THRESHOLDS.strength_outlier_sigmas) ** 4))


def robust_cost(sigmas: Array) -> float:
    """Return the loss whose weights are `robust_weights`, for residuals in sigmas."""
    knee = THRESHOLDS.strength_outlier_sigmas
    return float(np.arctan((sigmas / knee) ** 2).sum() * knee**2 / 2)


def fit_spheres(raw: Array, strength: Array) -> list[Sphere]:
    """Return the distinct fits from several starts, best first. `strength` is about 1."""
    middle = np.median(raw, axis=0)
    distances = np.linalg.norm(raw - middle, axis=1)
    size = float(np.quantile(distances, 0.8)) or 1.0
    near = distances < 6 * size  # spikes would rule the linear fit
    points, strength = (raw[near] - middle) / size, strength[near]
    design = np.column_stack([2 * points, strength**2, np.ones(len(points))])
    centres = [np.linalg.lstsq(design, np.vecdot(points, points))[0][:3], -middle / size]
    # A spinner's readings lie near a plane, and the centre anywhere along its normal.
    mean = points.mean(axis=0)
    normal = np.linalg.eigh((points - mean).T @ (points - mean))[1][:, 0]
    centres += [mean + normal * height for height in (-2.0, -0.6, 0.0, 0.6, 2.0)]
    fits = [_refine(points, strength, centre, -middle / size) for centre in centres]
    found: list[Sphere] = []
    for _, (centre, gain, sigma) in sorted(fits, key=lambda pair: pair[0]):
        sphere = Sphere(middle + size * centre, size * gain, size * sigma)
        if all(np.linalg.norm(sphere.centre - other.centre) > other.gain / 10 for other in found):
            found.append(sphere)
    return found


def _refine(points: Array, strength: Array, centre: Array, zero: Array) -> tuple[float, Sphere]:
    """Return the cost and the sphere that reweighted Gauss-Newton steps reach from a centre."""
    gain = float(np.median(np.linalg.norm(points - centre, axis=1) / strength)) or 1.0
    for _ in range(25):
        radii = np.linalg.norm(points - centre, axis=1) + 1e-300
        residuals = radii - gain * strength
        sigma = max(scatter(residuals), 1e-9)
        jacobian = np.column_stack([(points - centre) / radii[:, None], strength]) / sigma
        weighted, prior = jacobian.T * robust_weights(residuals / sigma), (BIAS_PRIOR * gain) ** -2
        step = np.linalg.lstsq(
            weighted @ jacobian + np.diag([prior] * 3 + [gain**-2]),
            weighted @ residuals / sigma + np.append(prior * (zero - centre), 0),
        )[0]
        step *= min(1.0, gain / 2 / (np.abs(step).max() + 1e-300))
        centre, gain = centre + step[:3], gain + step[3]
        if np.abs(step).max() < 0.01 * sigma:
            break
    cost = len(points) * np.log(sigma) + robust_cost(residuals / sigma)
    return cost + prior * ((centre - zero) ** 2).sum() / 2, Sphere(centre, gain, sigma)

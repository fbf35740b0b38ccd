"""The mirror solution: the spin axis reflected in the plane that the references sweep."""

import math

from .._math.geometry import across, dot, vector_at
from .._math.jit import kernel
from .._math.matrices import diagonalise, zeros
from .._math.types import Array, Vector


@kernel
def flattest(reference: Array, weights: Array) -> tuple[float, Vector]:
    """Return how far the references leave their nearest plane, as Σ κ height², and its normal."""
    scatter = zeros(3, 3)
    for n in range(len(weights)):
        for i in range(3):
            for j in range(3):
                scatter[i, j] -= weights[n] * reference[n, i] * reference[n, j]
    directions, least = diagonalise(scatter)
    return max(-scatter[least, least], 0.0), vector_at(directions, least, 0)


@kernel
def mirror_shift(
    offsets: Array, reference: Array, weights: Array, axis: Vector, cutoff: float
) -> float:
    """Return what an inertial axis's mirror adds to the spin rate, or NaN far above `cutoff`.

    The references circle the reflected axis the other way, so the spin rate must make up the
    difference. That is small, and in a short window the mirror hides inside the main peak.
    """
    depth, normal = flattest(reference, weights)
    twice = 2 * dot(normal, axis)
    # References that leave the plane make different angles with the two axes.
    if twice * twice * depth > 50 * cutoff:
        return math.nan
    image = axis[0] - twice * normal[0], axis[1] - twice * normal[1], axis[2] - twice * normal[2]
    (u, v), (p, q) = across(axis), across(image)
    phase = total = mean_time = mean_phase = time_variance = covariance = 0.0
    for n in range(len(offsets)):
        r = vector_at(reference, n, 0)
        a, b, c, d = dot(r, u), dot(r, v), dot(r, p), dot(r, q)
        turn = math.atan2(d * a - c * b, c * a + d * b) - phase
        phase += turn - math.tau * math.floor(turn / math.tau + 0.5)
        # Welford's running line through the unwrapped phases.
        weight = weights[n] * math.sqrt((a * a + b * b) * (c * c + d * d)) + 1e-200
        elapsed, rise = offsets[n] - mean_time, phase - mean_phase
        fraction = weight / (total + weight)
        time_variance += total * fraction * elapsed * elapsed
        covariance += total * fraction * elapsed * rise
        mean_time, mean_phase = mean_time + fraction * elapsed, mean_phase + fraction * rise
        total += weight
    return covariance / time_variance if time_variance else math.nan

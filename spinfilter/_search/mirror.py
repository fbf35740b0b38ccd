"""The mirror solution: the spin axis reflected in the plane that the references sweep."""

import math

from .._math.geometry import across, dot, vector_at
from .._math.jit import kernel
from .._math.matrices import diagonalise, zeros
from .._math.types import Array, Vector


@kernel
def flattest(reference: Array, weights: Array) -> tuple[float, Vector]:
    """How far the references leave their nearest plane, as Σ κ height², and its normal."""
    spread = zeros(3, 3)
    for n in range(len(weights)):
        for i in range(3):
            for j in range(3):
                spread[i, j] -= weights[n] * reference[n, i] * reference[n, j]
    directions, least = diagonalise(spread)
    return max(-spread[least, least], 0.0), vector_at(directions, least, 0)


@kernel
def mirror_shift(
    offsets: Array, reference: Array, weights: Array, axis: Vector, ceiling: float
) -> float:
    """What the mirror of an inertial axis adds to the spin rate. NaN if it is far above `ceiling`.

    The references circle the reflected axis the other way, so the spin rate must make up the
    difference. That is small, and in a short window the mirror hides inside the main peak.
    """
    depth, normal = flattest(reference, weights)
    twice = 2 * dot(normal, axis)
    # References that leave the plane make different angles with the two axes.
    if twice * twice * depth > 50 * ceiling:
        return math.nan
    image = axis[0] - twice * normal[0], axis[1] - twice * normal[1], axis[2] - twice * normal[2]
    (u, v), (p, q) = across(axis), across(image)
    phase = total = mean_time = mean_phase = leverage = moment = 0.0
    for n in range(len(offsets)):
        r = vector_at(reference, n, 0)
        a, b, c, d = dot(r, u), dot(r, v), dot(r, p), dot(r, q)
        turn = math.atan2(d * a - c * b, c * a + d * b) - phase
        phase += turn - math.tau * math.floor(turn / math.tau + 0.5)
        # Welford's running line through the unwrapped phases.
        weight = weights[n] * math.sqrt((a * a + b * b) * (c * c + d * d)) + 1e-200
        lever, rise = offsets[n] - mean_time, phase - mean_phase
        share = weight / (total + weight)
        leverage += total * share * lever * lever
        moment += total * share * lever * rise
        mean_time, mean_phase = mean_time + share * lever, mean_phase + share * rise
        total += weight
    return moment / leverage if leverage else math.nan

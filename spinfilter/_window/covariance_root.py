"""From a fit's information to its covariance: theory equation (14)."""

import math

from .._math.jit import kernel
from .._math.matrices import diagonalise, product, sandwich, zeros
from .._math.types import Array

_SINGULAR = 1e-12  # of the greatest eigenvalue: what rounding leaves of none at all


@kernel
def covariance_root(
    information: Array, gram: Array, free: Array, scale: float
) -> tuple[Array, float, bool]:
    """Return R, for the covariance RᵀR, the greatest variance of one row, and if it is singular.

    That variance is of the attitude over the window. The rate moves only along `free` (3, k).
    """
    size, rates = len(information), free.shape[1]
    count = size - 3 + rates
    # Errors that each move the attitude by 1 rad, RMS over the window, so that they compare.
    along, units = zeros(rates, size), zeros(count, size)
    for k in range(rates):
        along[k, 3], along[k, 4], along[k, 5] = free[0, k], free[1, k], free[2, k]
    rate_gram = sandwich(along, gram, zeros(size, size))
    directions, top = diagonalise(rate_gram)
    along = product(directions, along)
    for k in range(rates):
        sensitivity = math.sqrt(max(rate_gram[k, k], 1e-15 * rate_gram[top, top] + 1e-200))
        for i in range(3, 6):
            units[3 + k, i] = along[k, i] / sensitivity
    units[0, 0] = units[1, 1] = units[2, 2] = 1.0
    for k in range(6, size):
        units[k, k] = 1 / math.sqrt(max(gram[k, k], 1.0))
    values = sandwich(units, information, zeros(size, size))
    directions, top = diagonalise(values)
    root, widest, singular = product(directions, units), 0.0, False
    for k in range(count):
        variance = math.pi * math.pi  # a direction of which nothing is known: half a turn
        if values[k, k] <= _SINGULAR * values[top, top]:
            singular = True
        elif size > 6:  # a loose shape moves nothing, however far each entry of it alone would
            variance = scale / values[k, k]
        else:
            variance = min(scale / values[k, k], variance)
        widest = max(widest, variance)
        for i in range(size):
            root[k, i] *= math.sqrt(variance)
    return root, widest, singular

"""The mirror solution: the spin axis reflected in the plane that the references sweep."""

import numpy as np

from .._base.observations import Window
from .._base.rotations import frame_about, symmetric_eigen
from .._base.types import Array
from .fit import Fit


def mirror_rate(window: Window, fit: Fit, axis: Array, ceiling: float) -> Array | None:
    """The body rate near which the mirror of `fit` lies, or None if it costs far above `ceiling`.

    The references circle the reflected axis the other way, so the spin rate must make up the
    difference. That is small, and in a short window the mirror hides inside the main peak.
    """
    spreads, directions = symmetric_eigen((window.reference.T * window.weights) @ window.reference)
    normal, inertial_axis = directions[:, 0], np.array(fit.to_inertial(axis))
    height = float(normal.dot(inertial_axis))
    # References that leave the plane make different angles with the two axes.
    if 2 * height**2 * spreads[0] > 25 * ceiling:
        return None
    plain, mirrored = (
        (window.reference @ frame_about(direction)[:2].T).view(complex)[:, 0]
        for direction in (inertial_axis, inertial_axis - 2 * height * normal)
    )
    relative = mirrored * plain.conj()
    phases = np.append(0.0, np.angle(relative[1:] * relative[:-1].conj()).cumsum())
    weights = window.weights * np.abs(relative) + 1e-200
    times = window.offsets - weights @ window.offsets / weights.sum()
    leverage = float(weights @ times**2)
    return fit.rate + axis * (float((weights * times) @ phases) / leverage) if leverage else None

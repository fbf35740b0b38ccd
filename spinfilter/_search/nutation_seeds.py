"""Starting points for a nutation too slight to show in a short segment."""

import math

import numpy as np

from .._data.inertia import symmetric_tensor
from .._data.window import Window
from .._math.rotations import frame_about
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .fourier import fourier_sums
from .profile import local_maxima, rate_grid

_PEAKS = 4  # sensors that take turns give each line an alias, and a triaxial body has two lines
RATIOS = 0.03, 2.0  # of the axial moment to the others: from a rod to a plate


def nutation_seeds(window: Window, rate: Array, measured: Array, predicted: Array) -> list[Array]:
    """Return tensors, symmetric about a steady spin's `rate`, that would explain its residuals."""
    speed = math.hypot(*rate)
    if speed * window.span < math.tau:
        return []
    ratios = spectral_lines(window, rate, measured, predicted)
    return [symmetric_tensor(rate / speed, ratio) for ratio in ratios]


def spectral_lines(window: Window, rate: Array, measured: Array, predicted: Array) -> Array:
    """Return the frequencies, over the spin's, at which the residuals circle the spin axis.

    A symmetric body's axis circles in space at the spin rate times its ratio of moments.
    """
    speed = math.hypot(*rate)
    axis = rate / speed
    tilts = np.cross(predicted, measured) * window.weights[:, None] @ frame_about(axis)[:2].T
    return lines_in(speed * window.offsets, tilts)[0]


def lines_in(phases: Array, tilts: Array) -> tuple[Array, Array]:
    """Return the ratios of moments at which despun tilts (n, 2) circle, and their power over noise.

    The strongest is first. `phases` are the spin's, and ascend.
    """
    ratios = rate_grid(*RATIOS, 1 / np.ptp(phases))
    power = (fourier_sums(phases, tilts, -ratios) ** 2).sum(axis=1) / ((tilts**2).sum() + 1e-300)
    peaks = local_maxima(power)
    peaks = peaks[power[peaks] > math.log(len(ratios) / THRESHOLDS.nutation_false_alarm)]
    peaks = peaks[(-power[peaks]).argsort()[:_PEAKS]]
    return ratios[peaks], power[peaks]

"""A nutation leaves a steady spin's attitude off by its amplitude, however many the samples."""

import math
from typing import NamedTuple

import numpy as np

from .._data.window import Window
from .._math.rotations import IDENTITY
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .._search.nutation_seeds import RATIOS, spectral_lines
from .fit import Fit
from .noise import Noise
from .score_tests import likeliest_nutation

_SIGMA = math.radians(10)  # of the amplitude: a body that cones far more is a tumbler
_PHASE_STEP = 0.7  # radians over the window between frequencies, which loses 1% of a line's power
_MIN_PHASE = 2.0  # radians over the window, below which a coning is a steady drift
_PINNED = 1e6  # times the samples' information, for a component of the rate that is not free
_MAX_DIRECT = 20_000  # samples × frequencies, beyond which the spectrum chooses a few to try


class Nutation(NamedTuple):
    amplitude: float
    covariance: Array  # (6, 6): what a steady spin's must gain to cover it


def find_nutation(window: Window, fit: Fit, noise: Noise) -> Nutation | None:
    """Return the coning of a steady spin's axis, if its residuals show one.

    A symmetric body's axis circles in space at the spin rate times its ratio of moments. The test
    is lenient, since a false alarm only widens the covariance by a little.
    """
    speed = fit.speed
    low, high = max(speed * RATIOS[0], _MIN_PHASE / window.span), speed * RATIOS[1]
    if high <= low:
        return None
    count = 2 + int((high - low) * window.span / _PHASE_STEP)
    if count * len(window) <= _MAX_DIRECT:
        frequencies = low + np.arange(count) * ((high - low) / (count - 1))
    else:
        frequencies = speed * spectral_lines(window, fit.rate, fit.measured, fit.predicted)
    if fit.axis_prior is None:
        pinned = _PINNED * window.total_weight * window.span**2
        free = fit.free if fit.free.shape[1] else fit.rate[:, None] / speed  # its mean must be zero
        prior_information = (IDENTITY - free.dot(free.T)) * pinned
    else:
        prior_information = noise.scatter * fit.axis_prior.linearise(fit.rate)[1]
    saved, frequency, change = likeliest_nutation(
        window.offsets,
        fit.dynamics.path(fit.rate, window.offsets, errors=True),
        fit.measured,
        fit.predicted,
        window.weights,
        prior_information,
        frequencies,
        noise.scatter / _SIGMA**2,
    )
    # Neighbouring frequencies are about as one test for each π of phase.
    tests = 1 + count * _PHASE_STEP / math.pi
    threshold = math.log(tests / THRESHOLDS.nutation_false_alarm)
    if noise.log_odds(saved, 2) < threshold * (noise.inflation or 1.0):
        return None
    # The part that the steady spin could not absorb. A vector sees two thirds of a turn's square.
    amplitude = math.sqrt(3 * saved / window.total_weight)
    if fit.scalars is not None:  # the vectors alone know the state far less well than this fit
        change *= 0
    across = (IDENTITY - np.outer(fit.rate, fit.rate) / speed**2) * amplitude**2 / 2
    return Nutation(amplitude, np.kron(np.diag([1, frequency**2]), across) + change @ change.T)

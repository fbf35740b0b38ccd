"""A jump near the end of a window leaves its fit describing the motion before it."""

import math
from typing import NamedTuple

import numpy as np

from .._data.screening import SAME_SENSOR
from .._data.window import Window
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .estimate import Status
from .fit import Fit
from .noise import Noise
from .score_tests import likeliest_jump

JUMP = (
    "The newest samples disagree with the earlier ones, as after a jump. Wait until the window "
    "holds only samples from after it."
)
_OUTLIER_OR_JUMP = (
    "A new sample disagrees with the rest. It is an outlier or follows a jump, and later samples "
    "will tell which."
)
_SIGMA = 1.0  # radians: a jump may have any size


class Refusal(NamedTuple):
    status: Status
    reason: str


def trailing_outliers(window: Window, kept: Array) -> Refusal | None:
    """Return a refusal, unless later samples show that those left out followed no jump.

    The last outlier needs a good sample of the same reference after it, or two of different ones.
    """
    offsets, outliers = window.offsets, np.flatnonzero(~kept)
    if not len(outliers):
        return None
    second_newest = offsets[max(offsets.searchsorted(offsets[-1]) - 1, 0)]
    # One sample may fit by chance, as when a changed spin has gained a whole turn.
    lead = np.where(kept, -1, 1)[::-1].cumsum()
    if lead.max() > 1 and offsets[-1 - lead.argmax()] <= second_newest:
        return Refusal("poor_fit", JUMP)
    last = outliers[-1]
    later = window.reference[kept & (offsets >= offsets[last])]
    if len(later):
        distances = np.linalg.norm(later - window.reference[last], axis=1)
        spread = np.linalg.norm(np.cross(later, later[0]), axis=1)
        if distances.min() < SAME_SENSOR or spread.max() > SAME_SENSOR:
            return None
    return Refusal("ambiguous", _OUTLIER_OR_JUMP)


def find_jump(window: Window, fit: Fit, noise: Noise) -> Refusal | Array | None:
    """Return a refusal if the newest samples, though kept, fit far better when turned together.

    Correlated errors can mimic a lesser jump. Its turn is then returned, to widen the covariance.
    """
    samples = window.offsets, fit.measured, fit.predicted, window.weights
    saved, turn = likeliest_jump(*samples, noise.scatter / _SIGMA**2)
    log_odds = noise.log_odds(saved, 3)
    threshold = math.log(len(window) / THRESHOLDS.jump_false_alarm)
    if log_odds > threshold * (noise.inflation or 1.0):
        return Refusal("poor_fit", JUMP)
    is_harmful = math.hypot(*turn) > THRESHOLDS.harmless_angle
    return np.array(turn) if log_odds > threshold and is_harmful else None

"""One flight through one estimator, scored against its truth."""

import math
import re
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation
from scipy.special import chdtri

from spinfilter import FilterState, Reconstruction, SpinfilterWarning
from spinfilter._monte_carlo.errors import Errors, stated_sigma, track_errors

from .campaign import Array

# A refused row earns 0, and a right one up to 1.
WRONG_POINTS, OVERCONFIDENT_POINTS = -10.0, -1.0
_OVERCONFIDENT = chdtri(3, 1e-3)  # a true covariance loses one row in a thousand to this
_HALF_VALUE = math.radians(10)  # the sigma that halves a row's points, so that none is free


class States(NamedTuple):
    """The states of a loop as arrays, under the names that a `Track` has for them."""

    time: Array
    tracking: Array
    quaternion_xyzw: Array
    covariance: Array
    doubted: Array


class Reference(NamedTuple):
    """What a real flight has for a truth: an angle by which each row disagrees with something."""

    angles: Callable[[Any], Array]  # from the track, and NaN where there is nothing to compare
    sigma: float  # of that something


class Case(NamedTuple):
    estimate: Callable[[], Any]  # returns a Reconstruction, a Track or States
    truth: Rotation | Reference | None  # for each row of the track
    is_diagnosed: Callable[[Reconstruction, list[str]], bool] | None = None
    """Whether the result and the warnings name the flight's fault, and no other."""

    def warning_of(self, pattern: str) -> "Case":
        """Return the case, which must warn of this alone, or of nothing if the pattern is empty."""

        def is_diagnosed(_: Reconstruction, texts: list[str]) -> bool:
            is_named = all(re.search(pattern, text, re.IGNORECASE) for text in texts)
            return is_named and bool(texts) == bool(pattern)

        return self._replace(is_diagnosed=is_diagnosed)


class Outcome(NamedTuple):
    result: Any
    warnings: list[str]
    seconds: float  # of CPU

    @property
    def track(self) -> Any:
        return self.result.track if isinstance(self.result, Reconstruction) else self.result


class Score(NamedTuple):
    tracked: float = 0.0  # the share of the rows
    error: float = math.nan  # the median, in degrees
    nees: float = math.nan  # the mean, of the attitude
    wrong: int = 0  # rows
    points: float = 0.0  # the mean over all rows


def collect(t: Array, states: Iterable[FilterState]) -> States:
    """Return the states, one for each time, as arrays with NaN where there is no answer."""
    tracking, doubted = np.zeros((2, len(t)), bool)
    quaternions, covariances = np.full((len(t), 4), np.nan), np.full((len(t), 6, 6), np.nan)
    for row, state in enumerate(states):
        if state.tracking and (attitude := state.attitude) is not None:
            tracking[row], doubted[row] = True, state.doubted
            quaternions[row], covariances[row] = attitude.as_quat(), state.covariance
    return States(t, tracking, quaternions, covariances, doubted)


def run(case: Case) -> Outcome:
    """Return the estimator's result, with its warnings and its CPU time."""
    began = time.process_time()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", SpinfilterWarning)
        result = case.estimate()
    texts = [str(w.message) for w in caught if issubclass(w.category, SpinfilterWarning)]
    return Outcome(result, texts, time.process_time() - began)


def score(track: Any, truth: Rotation | Reference | None) -> Score:
    """Return the score of a `Track` or of `States`. Only true attitudes give a NEES."""
    rows = track.tracking
    if not rows.any():
        return Score()
    share, sigma = float(rows.mean()), stated_sigma(track)
    if isinstance(truth, Rotation):
        errors = track_errors(track, truth)
    else:
        angles = np.full(rows.sum(), np.nan) if truth is None else truth.angles(track)[rows]
        errors = Errors(angles, angles**2 / (sigma**2 + (truth.sigma**2 if truth else 0)), sigma)
    points = np.select(
        [errors.is_wrong, errors.square > _OVERCONFIDENT],
        [WRONG_POINTS, OVERCONFIDENT_POINTS],
        1 / (1 + sigma / _HALF_VALUE),
    )
    nees, wrong = errors.nees if isinstance(truth, Rotation) else math.nan, errors.is_wrong.sum()
    return Score(share, math.degrees(errors.median), nees, int(wrong), points.sum() / len(rows))


SUMMARY = "tracked: mean", "least", "error: median", "greatest", "NEES", "wrong rows", "CPU"


def summary(trials: Array) -> list[str]:
    """Return the cells of `SUMMARY`, from rows of a `Score`'s first four and the seconds."""
    tracked, error, nees, wrong, seconds = trials.T
    errors = (f"{angle:.2g}°" for angle in (np.nanmedian(error), np.nanmax(error)))
    rest = f"{np.nanmedian(nees):.1f}", f"{wrong.sum():.0f}", f"{np.median(seconds):.1f} s"
    return [f"{tracked.mean():.0%}", f"{tracked.min():.0%}", *errors, *rest]

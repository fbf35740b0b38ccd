"""Tests of whether a fit can be trusted. The manual's page on trust lists them."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._batch.arc import Arc
from .._batch.batch import next_step
from .._batch.linearise import inlier_weights
from .._data.findings import Finding, FindingKind
from .._math.statistics import autocorrelations
from .._model.parameters import Hyperparameter
from .._model.sensor import Readings
from .._model.torques.unmodelled import UNMODELLED
from .candidates import HARMLESS, Candidate
from .starts.propose import SLOW


class Criterion(NamedTuple):
    name: str
    if_passed: str


CONVERGED = Criterion("converged", "The fit has converged.")
PARTS_AGREE = Criterion("parts agree", "No part of a pass contradicts the solution.")
SENSORS_AGREE = Criterion("sensors agree", "No sensor contradicts the others.")
WHITE = Criterion("white residuals", "The residuals are not correlated between readings.")
PLAUSIBLE = Criterion("plausible values", "The fitted values are physically possible.")
CRITERIA = CONVERGED, PARTS_AGREE, SENSORS_AGREE, WHITE, PLAUSIBLE

_UNSETTLED_STEP = 3.0  # sigmas: an answer that is further from its optimum is outside its bounds
_FAR_OUT = 10.0  # sigmas of a prior. Right fits of real flights reach 5.
_DOUBTFUL = 0.6  # of such a limit: beyond what right fits have reached
# Correlations of neighbouring residuals. The first triples the variance of a mean. With the
# second, the misfit is a smooth curve and no noise.
_CORRELATED, _SMOOTH = 0.5, 0.9
_MIN_TESTED, _MAX_LAG = 4, 100  # readings: an error that repeats with each turn shows at that lag
_STRONG_TORQUE = 0.25  # of `torque_sigma`: eight times what the passive torques usually leave
_RESTLESS = 4.0  # times the typical rate noise: free bodies need under twice that noise
_MIN_INLIERS = 0.6  # a sensor with fewer is not measuring what its model says

_TOO_LARGE = FindingKind(
    "The fit needs a {meaning} of {share:.0%}, which is too large to be real. Check the TLE, the "
    "times and the sensor's columns."
)
_OUTSIDE_PRIOR = FindingKind(
    "The fit needs a {meaning} that is {sigmas:.0f} times the usual. Check the sensor's columns."
)
_NOT_WHITE = FindingKind(
    "The residuals of the {title} are correlated by {correlation:.2f} between readings: it is "
    "filtered or the model lacks an effect, so the sigma is widened."
)
_UNSETTLED = FindingKind(
    "The fit has not converged: its next step would move the attitude by {sigmas:.2g} sigma."
)
_UNEXPLAINED = FindingKind(
    "The wheels' logs leave a torque far beyond the passive ones. Look for a log that is stuck, "
    "and give the torquers' logs or a greater torque sigma."
)
_NOT_FREE = FindingKind(
    "It turns slowly, and its rate changes more than a free body's. If it is under control, give "
    "its gyro or its wheels. If not, give its rate noise."
)
_OUTLIERS = FindingKind("Only {share:.0%} of the readings of the {title} fit the motion.")


class Flaw(NamedTuple):
    criterion: Criterion
    finding: Finding
    is_gross: bool = False
    sensor: str | None = None  # the one that it points to
    widening: float = 1.0  # of the covariance, if the fit is reported all the same


def flaws_of(candidate: Candidate) -> list[Flaw]:
    """Return the flaws that one arc shows by itself."""
    return [
        flaw._replace(sensor=each.sensor.name)
        for each in candidate.arc.readings
        for flaw in (*_implausible(candidate, each), *_misfitting(candidate, each))
    ] + [*_unexplained_steering(candidate.arc), *_hidden_control(candidate.arc)]


def torque_left(arc: Arc) -> float:
    """Return the unmodelled torque as a share of `torque_sigma`, where the others are modelled."""
    if not arc.motion.conditions.is_disturbed:
        return 0.0
    return arc.hyperparameters[UNMODELLED] / arc.motion.disturbances.torque_sigma


def convergence_flaws(candidate: Candidate) -> list[Flaw]:
    """Return a flaw if the fit has stopped more than a sigma from its optimum."""
    step = next_step(candidate.posterior)
    flaw = Flaw(CONVERGED, _UNSETTLED(sigmas=step), step > _UNSETTLED_STEP, widening=1 + step**2)
    return [flaw] if step > 1 else []


def complaint_against(readings: Readings, candidate: Candidate) -> Finding | None:
    sensor, posterior = readings.sensor, candidate.posterior
    is_sound = posterior.inliers[sensor.name] > _MIN_INLIERS
    noise = candidate.arc.noise_of(readings) if is_sound else math.inf
    return sensor.diagnose(posterior.constants, noise)


def _unexplained_steering(arc: Arc) -> Iterator[Flaw]:
    """Yield a flaw if the wheels' logs leave a strong torque.

    Momentum that a wheel takes up unlogged passes for a torque, at a wrong attitude.
    """
    is_steered = any(each.is_active(*arc.span) for each in arc.motion.logged_wheels)
    if is_steered and torque_left(arc) > _STRONG_TORQUE:
        yield Flaw(PLAUSIBLE, _UNEXPLAINED(), is_gross=True)


def _hidden_control(arc: Arc) -> Iterator[Flaw]:
    """Yield a flaw if a slow free body's rate changes too much.

    A slow free body at a wrong attitude can follow small slews by its rate noise.
    """
    motion = arc.motion
    if motion.conditions.is_disturbed and not motion.logged_wheels and arc.speed < SLOW:
        prior = arc.priors[motion.rate_noise.name]
        if arc.hyperparameters[prior.name] > _RESTLESS * prior.typical:
            yield Flaw(PLAUSIBLE, _NOT_FREE(), is_gross=True)


def _implausible(candidate: Candidate, readings: Readings) -> Iterator[Flaw]:
    """Yield a flaw for each of a sensor's values that is near or past its limit."""
    sizes = candidate.arc.hyperparameters
    for each in readings.parameters(sizes):
        if isinstance(prior := each.sigma, Hyperparameter):
            share = sizes[prior.name] / prior.limit
            finding = _TOO_LARGE(meaning=prior.meaning, share=sizes[prior.name])
        elif each.meaning:
            sigmas = np.abs((candidate.posterior.constants.value(each.name) - each.mean) / prior)
            share = sigmas.max() / _FAR_OUT
            finding = _OUTSIDE_PRIOR(meaning=each.meaning, sigmas=sigmas.max())
        else:
            continue
        if share > _DOUBTFUL:
            # The prior that would put the value at three sigmas is so much wider.
            yield Flaw(PLAUSIBLE, finding, share > 1, widening=(share * _FAR_OUT / 3) ** 2)


def _misfitting(candidate: Candidate, readings: Readings) -> Iterator[Flaw]:
    """Yield a flaw if too few of a sensor's readings fit, and one if they are correlated."""
    arc, sensor = candidate.arc, readings.sensor
    misfit, noise = arc.misfits(readings), arc.noise_of(readings)
    good = inlier_weights(misfit, noise, sensor.full_scale)[0] > 0.5
    if good.mean() < _MIN_INLIERS:
        finding = _OUTLIERS(share=good.mean(), title=sensor.title)
        is_gross = sensor.is_vector and good.mean() < 0.5
        # Those that fit were chosen for fitting, so they are given no more than their share.
        yield Flaw(SENSORS_AGREE, finding, is_gross, widening=1 / max(good.mean(), 0.1))
    if (count := int(good.sum())) < _MIN_TESTED:
        return
    correlations = autocorrelations(misfit[good], min(count // 4, _MAX_LAG))
    if sensor.noise.weight == math.inf:  # a stated noise may cover errors that last
        correlations *= min(float(np.mean(misfit[good] ** 2)) / noise**2, 1.0)
    if (correlation := float(correlations.max())) > _CORRELATED + 3 / math.sqrt(count):
        is_large = noise > HARMLESS * sensor.full_scale
        is_gross = sensor.is_vector and correlations[0] > _SMOOTH and is_large
        finding = _NOT_WHITE(title=sensor.title, correlation=correlation)
        capped = min(correlation, _SMOOTH)
        yield Flaw(WHITE, finding, is_gross, widening=(1 + capped) / (1 - capped))

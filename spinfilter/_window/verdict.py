"""The status of a solution, and the sentence that explains it."""

import math

import numpy as np
from scipy.special import ndtri, stdtrit

from .._math.rotations import angles_between
from .._math.thresholds import THRESHOLDS
from .estimate import Status
from .fit import Fit
from .modes import ModeSet
from .noise import MIN_SIGMA, Noise, assess_noise
from .uncertainty import Uncertainty

MAX_SIGMA = THRESHOLDS.max_sigma
MAX_BIAS = THRESHOLDS.max_bias
_MIN_DOF = 5  # with fewer, Student's t has no fourth moment: a lucky fit is not rare
ALONE = "One solution fits the data."
TRY_INERTIA = " If the body nutates or tumbles, give its inertia, or solve it as a tumble."
CONTRADICTS_HINT = (
    "The data contradict axis_hint: they put the spin axis in the other hemisphere. Check that the "
    "hint points along the angular velocity in the inertial frame, or leave it out."
)


def judge(
    modes: ModeSet, uncertainty: Uncertainty, rivals: list[Fit], failure: str | None
) -> tuple[Status, str]:
    """Return the best fit's status, and the reason for it."""
    fit, noise = modes.incumbent()
    status: Status
    reason = failure or _against_hint(modes, fit) or _large_residuals(fit, noise) or _off_axis(fit)
    if reason:
        status = "poor_fit"
    elif reason := _unobservable(modes, uncertainty, noise):
        status = "unobservable"
    elif rivals:
        status, reason = "ambiguous", _ambiguity(fit, rivals[0])
    else:
        status, reason = "ok", ALONE
    return status, reason + allowances(noise, status)


def allowances(noise: Noise, status: Status) -> str:
    """Return a sentence on how the covariance allows for the residuals, or an empty string."""
    if noise.inflation is not None:
        return (
            f" The residuals are correlated over about {noise.inflation:.0f} samples; the "
            "covariance and the odds allow for that."
        )
    if noise.sigma_stated and noise.scale > 1 and status != "poor_fit":
        return (
            f" The residuals are {math.sqrt(noise.level):.2f} times what sigma says; the "
            "covariance and the odds allow for that."
        )
    return ""


def _against_hint(modes: ModeSet, fit: Fit) -> str | None:
    """Return a reason if the data overwhelmingly contradict the axis hint."""
    if not modes.against_hint or modes.odds is None:
        return None
    best = modes.ranked()[0]
    # Twice the margin squares the odds: the hint is believed until the data are overwhelming.
    overwhelming = 2 * assess_noise(modes.window, best).margin(modes.odds)
    if modes.fits and fit.cost - best.cost <= overwhelming + modes.slack(fit):
        return None
    return CONTRADICTS_HINT


def _large_residuals(fit: Fit, noise: Noise) -> str | None:
    """Return a reason if the residuals are too large for the model to be believed."""
    if not noise.excessive:
        return None
    size = math.sqrt(noise.level)
    finding = (
        f"The residuals are {size:.3g} times what sigma allows"
        if noise.sigma_stated
        else f"The residuals, {math.degrees(size):.0f}° per axis, are too large to pass for noise"
    )
    advice = "" if fit.dynamics.rigid else TRY_INERTIA
    return (
        f"{finding}. Check sigma, the rate bounds and the spin axis ('auto' estimates it), and "
        f"look for outliers or a jump inside the window.{advice}"
    )


def _off_axis(fit: Fit) -> str | None:
    if (prior := fit.axis_prior) is None or (tilt := prior.tilt(fit.rate)) <= prior.limit:
        return None
    return (
        f"The body spins {math.degrees(tilt):.0f}° or more off the stated axis. Correct spin_axis, "
        "or leave it out."
    )


def _unobservable(modes: ModeSet, uncertainty: Uncertainty, noise: Noise) -> str | None:
    """Return a reason if the samples leave the attitude or the rate too uncertain."""
    if uncertainty.singular:
        references = modes.window.reference
        if np.linalg.norm(np.cross(references, references[0]), axis=1).max() < 1e-5:
            return (
                "The references all lie along one line, so the attitude about it is unknown. Add "
                "a second sensor, or wait for the reference to turn."
            )
        return (
            "The geometry leaves part of the attitude or the rate undetermined. Add samples, or "
            "a reference away from the spin axis."
        )
    if reason := too_few_for_noise(noise):
        return reason
    sigma = uncertainty.sigma_beyond(linear_limit(noise))
    return uncertain_by(sigma, noise) if sigma else None


def too_few_for_noise(noise: Noise) -> str | None:
    exact = noise.freedom > 0 and noise.level < MIN_SIGMA**2
    if not noise.sigma_stated and noise.freedom < _MIN_DOF and not exact:
        return "There are too few samples to estimate the noise. Add samples, or give sigma."
    return None


def linear_limit(noise: Noise) -> float:
    """Return the greatest sigma of an attitude that is ok."""
    return min(THRESHOLDS.max_sigma, THRESHOLDS.max_bias / _sigma_inflation(noise))


def uncertain_by(sigma: float, noise: Noise) -> str:
    degrees = min(math.degrees(sigma * _sigma_inflation(noise)), 180)
    return (
        f"The attitude is uncertain by {degrees:.0f}°: the references differ too little for this "
        "noise. Use a longer window or a second sensor."
    )


def _sigma_inflation(noise: Noise) -> float:
    """Return how many times the standard deviations may fall short, at the default odds."""
    variance = noise.scale
    if noise.inflation is not None:
        # Systematic errors do not average out: hold them to the same standard as rivals.
        variance = (THRESHOLDS.systematic_cost_ratio - 1) * noise.cost / math.log(THRESHOLDS.odds)
    elif not noise.sigma_stated:
        # A few residuals can all be small by luck.
        confidence = 1 - 1 / THRESHOLDS.odds
        variance = noise.level * (stdtrit(noise.freedom, confidence) / ndtri(confidence)) ** 2
    return math.sqrt(max(variance / noise.scale, 1.0))


def _ambiguity(fit: Fit, rival: Fit) -> str:
    """Return the sentence that describes a rival."""
    speeds = [math.hypot(*mode.rate) for mode in (fit, rival)]
    axes = [
        np.array(mode.to_inertial(mode.rate)) / (speed or 1.0)
        for mode, speed in zip((fit, rival), speeds, strict=True)
    ]
    rate = float(rival.rate @ rival.free[:, 0]) if rival.free.shape[1] == 1 else speeds[1]
    return (
        f"Another solution fits about as well, at {rate:.6g} rad/s with the inertial spin axis "
        f"{math.degrees(float(angles_between(*axes))):.0f}° away. Use a longer window, or rule it "
        "out with rate bounds or an axis hint."
    )

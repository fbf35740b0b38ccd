"""Our attitude history beside another, such as the one estimated on board."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from .._data import clock
from .._data.errors import InputError
from .._data.fixes import CONVENTION, are_fixes, are_held, other_conventions, quaternion_rows
from .._data.track import Track
from .._math.statistics import subsample
from .._math.thresholds import THRESHOLDS
from .._math.types import Array
from .._reconstruct.results import Reconstruction
from .alignment import MIN_FIXES, Alignment, States, align, chi_squares, errors
from .interpolation import interpolated_track
from .wording import significant, with_sigma

_MAX_FITTED = 1000  # fixes: the errors last, so more would add nothing
_COVERED_NEES = 10.0  # a median up to which a sigma is right to a factor of two
_MISREAD = 3.0  # how many times better the numbers must fit when they are read another way


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Comparison:
    """theirs(t) = ours(t − `delay`) · `mounting`. The arrays have a row for each time given.

    They are NaN where either has no attitude. Printing it gives its findings.
    """

    time: Array
    angle: Array
    """Between the two attitudes, as they were given."""
    residual: Array
    """The angle that the mounting and the delay leave. It is NaN for a fix that is held."""
    sigma: Array
    """Ours, as the root of the attitude covariance's trace."""
    outliers: Array
    """A mask of the fixes that are far from the rest."""
    mounting: Rotation | None = None
    """None if no time has both attitudes."""
    mounting_sigma: Array | None = None
    """About our body's axes."""
    delay: float = math.nan
    """The seconds by which theirs are older than their times. It is NaN if the motion cannot tell
    a delay from a mounting, and the mounting then holds both."""
    delay_sigma: float = math.inf
    nees: float = math.nan
    """The median of the residuals squared over our covariance: near 2.4 if that explains them."""
    reason: str

    def __repr__(self) -> str:
        return f"<Comparison at {np.isfinite(self.angle).sum()} of {len(self.time)} times>"

    def __str__(self) -> str:
        return self.reason


def compare(
    result: Reconstruction | Track, t: ArrayLike, attitude: Rotation | ArrayLike
) -> Comparison:
    """Return the angles to another history, and the mounting and the delay that explain them.

    Args:
        result: A `Track` is interpolated between its rows.
        t: Their times (n,), in any order.
        attitude: From their body to our inertial frame: a `Rotation`, or quaternions (n, 4) with
            the scalar last and either sign. Zeros, NaN and the identity mean no fix. Fixes that
            are held or false do not move the fit.
    """
    at, times = _states(result), clock.times(np.atleast_1d(clock.seconds("t", t)))
    order = times.argsort(kind="stable")
    quaternions, ours = quaternion_rows("attitude", attitude, len(times))[order], at(times[order])
    blank = np.full(len(times), np.nan)
    found = Comparison(
        time=times.copy(),
        angle=blank.copy(),
        residual=blank.copy(),
        sigma=blank.copy(),
        outliers=np.zeros(len(times), bool),
        reason="No time has both attitudes. Check that the two are on one clock.",
    )
    has_fix = are_fixes(quaternions)
    if not len(both := np.flatnonzero(has_fix & ours.tracking)):
        return found if has_fix.any() else replace(found, reason="The other history has no fix.")
    turns = errors(ours[both], Rotation.from_quat(quaternions[both]), Rotation.identity())
    found.angle[order[both]] = np.linalg.norm(turns, axis=1)
    found.sigma[order] = np.sqrt(np.einsum("nii->n", ours.covariance[:, :3, :3]))
    fresh = both[~are_held(quaternions, has_fix)[both]]
    fresh = fresh if len(fresh) >= MIN_FIXES else both  # one attitude may be held on purpose
    fitted = subsample(fresh, _MAX_FITTED)
    fit = align(at, ours.time[fitted], Rotation.from_quat(quaternions[fitted]))
    delayed = at(ours.time[fresh] - fit.delay)
    rows, delayed = fresh[delayed.tracking], delayed[delayed.tracking]
    turns = errors(delayed, Rotation.from_quat(quaternions[rows]), fit.mounting)
    found.residual[order[rows]] = np.linalg.norm(turns, axis=1)
    squares = chi_squares(turns, delayed.covariance, fit.noise)
    found.outliers[order[rows]] = squares > THRESHOLDS.apart_chi2
    found = replace(
        found,
        mounting=fit.mounting,
        mounting_sigma=fit.sigmas[:3],
        nees=float(np.median(chi_squares(turns, delayed.covariance))),
    )
    if len(fit.sigmas) > 3:
        found = replace(found, delay=fit.delay, delay_sigma=float(fit.sigmas[3]))
    speed = float(np.median(np.linalg.norm(delayed.angular_velocity, axis=1)))
    left_out = {
        "with no fix": (~has_fix).sum(),
        "held": len(both) - len(fresh),
        "outlying": found.outliers.sum(),
    }
    misread = _misreading(at, ours.time[fitted], quaternions[fitted], fit)
    return replace(found, reason=misread + _findings(found, speed, left_out))


def _states(result: object) -> States:
    if isinstance(result, Reconstruction):
        return result.at
    if not isinstance(result, Track):
        raise InputError(f"result must be a Reconstruction or a Track, not {result!r:.60}")
    return functools.partial(interpolated_track, result[result.time.argsort(kind="stable")])


def _misreading(at: States, t: Array, quaternions: Array, fit: Alignment) -> str:
    """Return a sentence on any other reading of the four numbers that fits far better."""
    if fit.misfit < THRESHOLDS.harmless_angle:
        return ""
    others = other_conventions(quaternions)
    misfits = {words: align(at, t, theirs).misfit for words, theirs in others.items()}
    if _MISREAD * misfits[best := min(misfits, key=misfits.__getitem__)] > fit.misfit:
        return ""
    return (
        f"Their quaternions fit to {_degrees(misfits[best])} if they are read {best}. {CONVENTION} "
    )


def _findings(found: Comparison, speed: float, left_out: dict[str, int]) -> str:
    """Return the comparison in words. `speed` is the body's, and `left_out` counts rows."""
    assert found.mounting is not None and found.mounting_sigma is not None
    turn = with_sigma(
        found.mounting.as_rotvec(degrees=True), np.degrees(found.mounting_sigma.max())
    )
    words = (
        f"At {np.isfinite(found.angle).sum()} times, the two differ by "
        f"{_degrees(np.nanmedian(found.angle))} in the median. "
        f"A mounting of {_degrees(found.mounting.magnitude())}, with the rotation vector {turn}°, "
    )
    left = _degrees(np.nanmedian(found.residual))
    if math.isnan(found.delay):
        words += (
            f"leaves {left}. The motion cannot tell a delay from a mounting, since the rate hardly "
            f"changes in the body: the mounting holds {_degrees(speed)} for each second of delay. "
        )
    else:
        words += f"and a delay of {with_sigma(found.delay, found.delay_sigma)} s leave {left}. "
    words += f"Our sigma of {_degrees(np.nanmedian(found.sigma))} " + (
        f"covers that (NEES {found.nees:.2g})."
        if found.nees <= _COVERED_NEES
        else f"does not cover that (NEES {significant(found.nees, 2)}): the rest is their error, "
        "or ours is larger than stated."
    )
    counts = ", ".join(f"{count} {kind}" for kind, count in left_out.items() if count)
    return f"{words} Rows left out of the fit: {counts}." if counts else words


def _degrees(angle: float) -> str:
    return f"{significant(math.degrees(angle), 2)}°"

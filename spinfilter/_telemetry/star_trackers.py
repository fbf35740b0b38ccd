"""Star trackers' fixes: screened, tested for their convention, and paired with their models."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from .._data import checks, clock
from .._data.errors import InputError
from .._data.findings import Finding, FindingKind
from .._data.fixes import CONVENTION, are_fixes, are_held, other_conventions, quaternion_rows
from .._environment.orbit import Orbit, has_position
from .._math.statistics import interpolated, subsample
from .._math.types import Array
from .._model.calibration.alignment import paired, similarity
from .._model.sensor import Readings
from .._model.sensors.star_tracker import AttitudeFixes, FurtherAttitudeFixes
from .inputs import StarTracker, listed
from .samples import check_dated

_MAX_TURN = 1.0  # radians between fixes, within which their difference gives the rate
_MAX_RATES = 200
_WOULD_FIT = "contradicts the {title}, but its quaternions fit if they are read {how}"
MISREAD = FindingKind(
    f"The star tracker {{name!r}} {_WOULD_FIT}. A whole record's fit corrects that. {CONVENTION}"
)
_NO_FIX = FindingKind("The star tracker {name!r} has no fix, and is left out.")


class UnknownConvention(InputError):
    """A tracker's quaternions are misread, and the data do not show in which way."""


class Fixes(NamedTuple):
    readings: list[Readings]  # the first sets the body's axes
    times: Array  # all that were given
    findings: list[Finding]


def read_star_trackers(
    given: Sequence[StarTracker], others: Sequence[Readings], orbit: Orbit | None
) -> Fixes:
    """Return the readings of the trackers that have fixes. The `others` test their convention."""
    readings, times, findings = list[Readings](), [np.zeros(0)], []
    for tracker in listed("star_trackers", given, StarTracker):
        times.append(t := clock.times(np.atleast_1d(clock.seconds("t", tracker.t))))
        rows = quaternion_rows(f"the attitude of {tracker.name!r}", tracker.attitude, len(t))
        noise = _noise(tracker)
        if orbit is not None and len(t):
            check_dated(float(np.median(t)))
        t, rows = t[order := t.argsort(kind="stable")], rows[order]
        is_fix = are_fixes(rows)
        is_fresh = is_fix & ~are_held(rows, is_fix) & (orbit is None or has_position(orbit, t))
        t, first = np.unique(t[is_fresh], return_index=True)
        if not len(rows := rows[is_fresh][first]):
            findings.append(_NO_FIX(name=tracker.name))
            continue
        attitudes, found = _attitudes(tracker.name, t, rows, [*readings, *others])
        sensor = (FurtherAttitudeFixes if readings else AttitudeFixes)(
            tracker.name, *noise, delayed=True
        )
        readings.append(Readings(sensor, t, attitudes.as_rotvec()))
        findings += found
    return Fixes(readings, np.concatenate(times), findings)


def _noise(tracker: StarTracker) -> tuple[float | None, Array | None]:
    """Return the `sigma` and the `weights` of its model."""
    if tracker.sigma is None:
        return None, None
    sigmas = checks.real_array(title := f"the sigma of {tracker.name!r}", tracker.sigma)
    if sigmas.shape not in ((), (3,)):
        raise InputError(f"{title} must be one number or three, not of shape {sigmas.shape}")
    mean = float(np.exp(np.log([checks.sigma_value(sigma) for sigma in sigmas.flat]).mean()))
    return mean, np.diag(mean / sigmas) if sigmas.shape else None


def _attitudes(
    name: str, t: Array, rows: Array, others: Sequence[Readings]
) -> tuple[Rotation, list[Finding]]:
    """Return the fixes as given, or with a finding in a convention that fits far better."""
    stated, conventions = Rotation.from_quat(rows), other_conventions(rows)
    for other in filter(len, others):
        if not (count := min(len((pairs := _pairs(t, stated, other))[0]), len(t))):
            continue
        given = min((similarity(*pairs, sign) for sign in (1, -1)), key=lambda fit: fit.misfit)
        fits = {how: similarity(*_pairs(t, own, other)) for how, own in conventions.items()}
        best = min(fits.values(), key=lambda fit: fit.misfit)
        if given.is_beaten_by(best, count):
            how, *rest = (how for how, fit in fits.items() if not fit.is_beaten_by(best, count))
            words = {"title": other.sensor.title, "how": ", or ".join([how, *rest])}
            if rest:
                cause = _WOULD_FIT.format(**words)
                raise UnknownConvention(f"the star tracker {name!r} {cause}. {CONVENTION}")
            return conventions[how], [MISREAD(None, name=name, **words)]
        if all(fit.is_beaten_by(given, count) for fit in fits.values()):
            break
    return stated, []


def _pairs(t: Array, attitudes: Rotation, other: Readings) -> tuple[Array, Array]:
    """Return another sensor's vectors or rates of about unit length, and what the fixes predict."""
    if (vectors := other.sensor.vectors(other)) is not None:
        # A series of several references is taken for its first.
        stride = len(vectors.t) // len(other)
        return paired(t, attitudes, *(part[::stride] for part in vectors[:3]))
    if (rates := other.sensor.rates(other)) is None or len(t) < 2:
        return np.zeros((0, 3)), np.zeros((0, 3))
    turns, middles = (attitudes[:-1].inv() * attitudes[1:]).as_rotvec(), (t[1:] + t[:-1]) / 2
    read = interpolated(middles, other.t, rates)
    is_short = np.linalg.norm(read, axis=1) * np.diff(t) < _MAX_TURN
    kept = np.flatnonzero(is_short & (other.t[0] < middles) & (middles < other.t[-1]))
    predicted = (turns / np.diff(t)[:, None])[kept := subsample(kept, _MAX_RATES)]
    size = np.median(np.linalg.norm(predicted, axis=1)) if len(kept) else 0.0
    # A gyro's bias may dwarf a slow rate, so only the changes are compared.
    centred = (part - part.sum(axis=0) / max(len(kept), 1) for part in (read[kept], predicted))
    ours, theirs = (part / (size + 1e-12) for part in centred)
    return ours, theirs

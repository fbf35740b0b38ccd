"""An axis of a sensor that is stuck or dead while the others go on, or a log that is stuck."""

import numpy as np

from .._data.findings import Finding, FindingKind
from .._math.statistics import scatter
from .._math.types import Array

_RUN = 20  # equal readings, which an axis that varies does not give by chance
# An axis is dead if its scatter and the range of the means of its parts are those of white noise,
# to a million to 1, and the others show a field that is far stronger.
_TESTED, _ONLY_NOISE, _PARTS, _RANGE, _FAR_MORE = 100, 1.5, 5, 8.0, 30.0
_STUCK = FindingKind(
    "The {axis} axis of the {title} is stuck at a constant value in {count} of {total} readings, "
    "which are left out."
)
_STUCK_LOG = FindingKind(
    "The log of the {title} is stuck at a constant value in {count} of {total} samples, which are "
    "left out."
)


def stuck_readings(values: Array, title: str, must_change: bool) -> tuple[Array, list[Finding]]:
    """Return a mask of the readings in which an axis is stuck, and a finding for that axis.

    An axis that never changes is stuck only if it `must_change` over so long a record.
    """
    stuck, findings, changes = np.zeros(len(values), bool), [], np.diff(values, axis=0)
    for axis, own in enumerate(changes.T):
        if not (still := _still(own)).any():
            continue
        others = np.delete(changes, axis, axis=1)[still[1:]].T
        varies = _varies(own[~still[1:]]) if (~still).sum() > _RUN else must_change
        if varies and any(map(_varies, others)):
            stuck |= still
            counts = {"count": int(still.sum()), "total": len(still)}
            findings.append(_STUCK(axis="xyz"[axis], title=title, **counts))
    return stuck, findings


def dead_axis(values: Array) -> str | None:
    """Return the name of an axis that gives only noise, while another gives far more."""
    if len(values) < _TESTED:
        return None
    spreads = np.array([scatter(axis - np.median(axis)) for axis in values.T])
    quiet = int(spreads.argmin())
    noise = scatter(np.diff(values[:, quiet])) / np.sqrt(2)
    is_dead = 0 < spreads[quiet] < min(_ONLY_NOISE * noise, spreads.max() / _FAR_MORE)
    smooth = np.array([part.mean() for part in np.array_split(values[:, quiet], _PARTS)])
    is_level = np.ptp(smooth) < _RANGE * noise * np.sqrt(_PARTS / len(values))
    return "xyz"[quiet] if is_dead and is_level else None


def stuck_log(values: Array, title: str) -> tuple[Array, list[Finding]]:
    """Return a mask of the samples in which a wheel's log is stuck, and any finding.

    A tachometer that jitters rests only at zero. A log of commands may rest at any speed.
    """
    still = _still(np.diff(values))
    bends = np.diff(values[~still], 2)  # in which the noise outweighs the steering
    stuck = still & (values != 0) & (len(bends) > _RUN and _is_large(bends) and _jitters(bends))
    finding = _STUCK_LOG(title=title, count=int(stuck.sum()), total=len(stuck))
    return stuck, [finding] if stuck.any() else []


def _still(changes: Array) -> Array:
    runs = np.append(0, np.cumsum(changes != 0))
    return np.asarray(np.bincount(runs)[runs] >= _RUN)


def _jitters(changes: Array) -> bool:
    """Return whether changes often reverse. White noise does so in two steps of three."""
    return bool(np.mean(changes[1:] * changes[:-1] < 0) > 0.3)


def _varies(changes: Array) -> bool:
    """Return whether an axis moves by several counts or jitters, so it cannot rest by chance."""
    return _is_large(changes) or (bool(changes.any()) and _jitters(changes))


def _is_large(changes: Array) -> bool:
    """Return whether the median change is 3 counts or more. A count is the least true change."""
    sizes = np.abs(changes)
    counts = sizes[sizes > 1e-9 * sizes.max(initial=0)]
    return bool(len(counts) and np.median(sizes) >= 3 * counts.min())

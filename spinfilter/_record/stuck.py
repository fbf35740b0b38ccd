"""An axis of a sensor that is stuck or dead, while the others go on."""

import numpy as np

from .._base.findings import Finding, FindingKind
from .._base.types import Array

_RUN = 20  # equal readings, which an axis that is lively does not give by chance
_STUCK = FindingKind(
    "The {axis} axis of the {title} is stuck at a constant value in {count} of {total} readings, "
    "which are left out."
)


def stuck_readings(values: Array, title: str, must_change: bool) -> tuple[Array, list[Finding]]:
    """An axis that never changes is stuck only if it `must_change` over so long a record."""
    stuck, findings, changes = np.zeros(len(values), bool), [], np.diff(values, axis=0)
    for axis, own in enumerate(changes.T):
        runs = np.append(0, np.cumsum(own != 0))
        still = np.bincount(runs)[runs] >= _RUN
        if not still.any():
            continue
        others = np.delete(changes, axis, axis=1)[still[1:]].T
        is_lively = _is_lively(own[~still[1:]]) if (~still).sum() > _RUN else must_change
        if is_lively and any(map(_is_lively, others)):
            stuck |= still
            counts = {"count": int(still.sum()), "total": len(still)}
            findings.append(_STUCK(axis="xyz"[axis], title=title, **counts))
    return stuck, findings


def _is_lively(changes: Array) -> bool:
    """Whether it usually moves by several counts, or jitters, so that it cannot rest by chance."""
    if not len(sizes := np.abs(changes[changes != 0])):
        return False
    reversals = np.mean(changes[1:] * changes[:-1] < 0)
    return bool(np.median(np.abs(changes)) >= 3 * sizes.min() or reversals > 0.3)

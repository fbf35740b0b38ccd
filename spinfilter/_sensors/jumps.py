"""Large steps in a magnetometer's bias or gain, from the field's magnitude and with no attitude."""

import numpy as np
from scipy.ndimage import median_filter

from .._base.statistics import scatter, thinned
from .._base.types import Array

_MOST_STEPS = 6
_MOST_SAMPLES = 6000
_SIDE = 40  # readings on each side: four for each term of the quadric
_NEAR = 8  # readings that must show the jump at once
_SUSPECT = 0.01  # of the field: a smaller misfit cannot mislead a search, and the fit will find it
_ACROSS_A_GAP = 0.03  # with no jump to see, only a misfit beyond any drift counts
_EXPLAINED = 0.5  # of the sum of squares that two steps, such as on and off, may leave for one
_SHARP = 4.0


def magnitude_steps(t: Array, raw: Array, strength: Array, pass_starts: Array) -> list[float]:
    """The time of the first reading after each, by binary segmentation."""
    steps: list[float] = []
    pending = [np.arange(len(t))]
    while pending and len(steps) < _MOST_STEPS:
        rows = pending.pop()
        if (cut := _best_cut(t[rows], raw[rows], strength[rows], pass_starts)) is not None:
            steps.append(float(t[rows[cut]]))
            pending += [rows[:cut], rows[cut:]]
    return sorted(steps)


def _best_cut(t: Array, raw: Array, strength: Array, pass_starts: Array) -> int | None:
    """The squared magnitude is a quadric in the readings, and another one after a step."""
    if len(t) < 2 * _SIDE + 2:
        return None
    points = raw - np.median(raw, axis=0)
    points = (points / (np.quantile(np.linalg.norm(points, axis=1), 0.8) or 1.0)).clip(-6, 6)
    i, j = np.triu_indices(3)
    target = (strength / np.median(strength)) ** 2 / 2  # so that a misfit is a share of the field
    table = np.column_stack([points[:, i] * points[:, j], points, np.ones(len(t)), target])
    rows = _without_spikes(table, thinned(np.arange(len(t)), _MOST_SAMPLES))
    sums = np.cumsum(table[rows, :, None] * table[rows, None], axis=0)
    whole, cuts = float(_fit(sums[-1])[1]), np.arange(_SIDE, len(rows) - _SIDE)
    if whole < _SUSPECT**2 * len(rows) or not len(cuts):
        return None
    (early, before), (late, after) = _fit(sums[cuts - 1]), _fit(sums[-1] - sums[cuts - 1])
    best = int((before + after).argmin())
    if before[best] + after[best] > (1 - _EXPLAINED / 2) * whole:
        return None
    # Every reading near the cut now counts, those thinned out or taken for spikes too.
    near = np.arange(rows[cuts[best] - _SIDE], rows[cuts[best] + _SIDE - 1] + 1)
    old, new = (np.abs(table[near] @ each[best]) for each in (early, late))
    least = scatter(np.minimum(old, new)) + 1e-9
    place = (
        int(np.cumsum(np.log((old + least) / (new + least)))[_NEAR - 1 : -_NEAR].argmin()) + _NEAR
    )
    cut = int(near[place])
    starts = t.searchsorted(pass_starts)
    if len(beside := starts[np.abs(starts - cut) <= _NEAR]):
        return int(beside[0]) if whole > _ACROSS_A_GAP**2 * len(rows) else None
    left, right = slice(place - _NEAR, place), slice(place, place + _NEAR)
    own = max(np.median(old[left]), np.median(new[right]))
    return cut if min(np.median(old[right]), np.median(new[left])) > _SHARP * own else None


def _fit(sums: Array) -> tuple[Array, Array]:
    """From sums of products: the weights that turn a row into its misfit, and the least squares."""
    size = sums.shape[-1] - 1
    ridge = 1e-6 * sums[..., -2:-1, -2:-1] * np.eye(size)
    solution = np.linalg.solve(sums[..., :-1, :-1] + ridge, sums[..., :-1, -1:])[..., 0]
    weights = np.concatenate([-solution, np.ones((*solution.shape[:-1], 1))], axis=-1)
    return weights, np.vecdot(weights, sums[..., -1])


def _without_spikes(table: Array, rows: Array) -> Array:
    """A spike misses by far more than its neighbours, and a step does not."""
    kept = rows[np.abs(table[rows, 6:9]).max(axis=1) < 3]
    for _ in range(3):
        misses = np.abs(table[rows] @ _fit(table[kept].T @ table[kept])[0])
        kept = rows[misses <= 5 * median_filter(misses, 2 * _NEAR + 1, mode="mirror") + 1e-6]
    return np.asarray(kept)

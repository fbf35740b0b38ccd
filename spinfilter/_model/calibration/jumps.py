"""Large steps in a magnetometer's bias or gain, from the field's magnitude and with no attitude."""

from collections.abc import Sequence

import numpy as np

from ..._math.statistics import running_median, scatter, subsample
from ..._math.types import Array

_MAX_STEPS = 6
_MAX_SAMPLES = 6000
_SIDE = 40  # readings on each side: four for each term of the quadric
_NEAR = 8  # readings that must show the jump at once
_HALVINGS = 2  # a quarter of the readings then holds one or two of the most steps
_MIN_RESIDUAL = 0.01  # of the field: a smaller one cannot mislead a search, and the fit finds it
_ACROSS_A_GAP = 0.03  # with no jump to see, only a residual beyond any drift counts
_GROSS = 2 * _ACROSS_A_GAP  # short parts of a wandering bias would give false steps below this
_EXPLAINED = 0.5  # of the sum of squares that two steps, such as on and off, may leave for one
_AT_A_BREAK = 0.25  # of the sum of squares: a cut through a mere drift leaves more
_SHARP = 4.0
_SPIKE = 2.0  # times the median distance of rows of 11 terms: chance does not double it


def magnitude_steps(
    t: Array, raw: Array, strength: Array, pass_starts: Array, breaks: Sequence[float] = ()
) -> list[float]:
    """Return the time of the first reading after each step, by binary segmentation.

    At the `breaks`, an attitude has already shown that something jumps.
    """
    steps: list[float] = []
    pending = [np.arange(len(t))]
    while pending and len(steps) < _MAX_STEPS:
        rows = pending.pop()
        if (cut := _best_cut(t[rows], raw[rows], strength[rows], pass_starts, breaks)) is not None:
            steps.append(float(t[rows[cut]]))
            pending += [rows[:cut], rows[cut:]]
    return sorted(steps)


def _best_cut(
    t: Array,
    raw: Array,
    strength: Array,
    pass_starts: Array,
    breaks: Sequence[float],
    halvings: int = _HALVINGS,
    least: float = 0.0,
) -> int | None:
    """Return the index of the first reading after the likeliest step, if there is a step.

    The squared magnitude is a quadric in the readings, and another one after a step, which must
    change it by the `least` share.
    """
    if len(t) < 2 * _SIDE + 2:
        return None
    points = raw - np.median(raw, axis=0)
    points = (points / (np.quantile(np.linalg.norm(points, axis=1), 0.8) or 1.0)).clip(-6, 6)
    i, j = np.triu_indices(3)
    target = (strength / np.median(strength)) ** 2 / 2  # so that a residual is a share of the field
    table = np.column_stack([points[:, i] * points[:, j], points, np.ones(len(t)), target])
    rows = _without_spikes(table, subsample(np.arange(len(t)), _MAX_SAMPLES))
    sums = np.cumsum(table[rows, :, None] * table[rows, None], axis=0)
    whole, cuts = float(_fit(sums[-1])[1]), np.arange(_SIDE, len(rows) - _SIDE)
    residual_rms = (whole / len(rows)) ** 0.5 if whole > 0 else 0.0
    if not len(cuts) or not residual_rms > (0.0 if breaks else _MIN_RESIDUAL):
        return None
    (early, before), (late, after) = _fit(sums[cuts - 1]), _fit(sums[-1] - sums[cuts - 1])
    shares = (before + after) / whole
    best = int(shares.argmin())
    if residual_rms > _MIN_RESIDUAL and shares[best] < 1 - _EXPLAINED / 2:
        # Every reading near the cut now counts, those thinned out or taken for spikes too.
        near = np.arange(rows[cuts[best] - _SIDE], rows[cuts[best] + _SIDE - 1] + 1)
        place, size = _junction(table[near] @ early[best], table[near] @ late[best])
        starts = t.searchsorted(pass_starts[(t[0] < pass_starts) & (pass_starts <= t[-1])])
        if len(beside := starts[np.abs(starts - near[place]) <= _NEAR]):
            if residual_rms > _ACROSS_A_GAP:
                return int(beside[0])
        elif size > least:
            return int(near[place])
    suspects = t.searchsorted(breaks)
    suspects = suspects[(rows[cuts[0]] <= suspects) & (suspects <= rows[cuts[-1]])]
    left = shares[rows[cuts].searchsorted(suspects)]
    if (left < _AT_A_BREAK).any():
        return int(suspects[left.argmin()])
    # Steps that go on and off hide each other from one cut, as in seeded binary segmentation.
    for first in np.arange(3) * len(t) // 4 if halvings and residual_rms > _GROSS else ():
        half = slice(first, first + len(t) // 2)
        parts = t[half], raw[half], strength[half]
        if (cut := _best_cut(*parts, pass_starts, (), halvings - 1, residual_rms)) is not None:
            return int(first + cut)
    return None


def _junction(old: Array, new: Array) -> tuple[int, float]:
    """Return where the later quadric begins to fit better, and the size of any jump there."""
    both, changes = np.array([old, new]), np.diff([old, new])
    old, new = np.abs(both)
    least = scatter(np.minimum(old, new)) + 1e-9
    lead = np.cumsum(np.log((old + least) / (new + least)))
    place = int(lead[_NEAR - 1 : -_NEAR].argmin()) + _NEAR
    left, right = slice(place - _NEAR, place), slice(place, place + _NEAR)
    own = max(np.median(old[left]), np.median(new[right]))
    lasts = min(np.median(old[right]), np.median(new[left])) > _SHARP * own
    # A bias that wanders also passes from one quadric to the other, but by its usual changes.
    usual = scatter(np.append(changes[0, : place - 1], changes[1, place:]))
    is_sharp = lasts and np.abs(changes[:, place - 2 : place + 1]).max() > _SHARP * usual
    levels = np.median(both[:, place - 3 : place + 3].reshape(2, 2, 3), axis=2)
    return place, float(np.abs(np.diff(levels)).min() * is_sharp)


def _fit(sums: Array) -> tuple[Array, Array]:
    """Return the weights that turn a row into its residual, and the least sum of squares.

    `sums` are those of the products of the rows' terms.
    """
    size = sums.shape[-1] - 1
    ridge = 1e-6 * sums[..., -2:-1, -2:-1] * np.eye(size)
    solution = np.linalg.solve(sums[..., :-1, :-1] + ridge, sums[..., :-1, -1:])[..., 0]
    weights = np.concatenate([-solution, np.ones((*solution.shape[:-1], 1))], axis=-1)
    return weights, np.vecdot(weights, sums[..., -1])


def _without_spikes(table: Array, rows: Array) -> Array:
    """Return the rows but for the spikes.

    A spike lies far further from the other rows than its neighbours do, and a step does not. The
    distance is Mahalanobis's, since a quadric would bend to a spike and leave it no residual.
    """
    kept = rows[np.abs(table[rows, 6:9]).max(axis=1) < 3]
    for _ in range(4):
        moments = table[kept].T @ table[kept] + 1e-6 * len(kept) * np.eye(table.shape[1])
        distances = np.vecdot(table[rows], np.linalg.solve(moments, table[rows].T).T) ** 0.5
        kept = rows[distances <= _SPIKE * running_median(distances, 2 * _NEAR + 1)]
    return np.asarray(kept)

"""Times that run backwards in a file: a wrapped counter, a reset clock, or only disorder."""

from itertools import pairwise

import numpy as np

from .._data.clock import PASS_GAP
from .._math.types import Array
from .cells import Fault
from .repairs import Merged
from .time_column import ReadOptions

_MIN_RUN = 4  # rows in order, for a stretch to count as one
_DROPOUT = 10  # steps that may be missing where a counter wraps
_NEAR = 0.2  # radians: the same sensor's reference, carrying on
# In the file's own unit, or in ticks of a tenth down to a millionth of it.
_MODULI = np.outer(
    [*(2.0**bits for bits in range(6, 49)), 60, 3600, 86400, 604800], 10.0 ** -np.arange(-6, 7)
).ravel()
_MODULI = np.append(_MODULI, 10.0 ** np.arange(2, 13))


def unwrapped(table: Merged, unit: float, column: str, how: ReadOptions) -> tuple[Array, list[str]]:
    """Return the times in the file's order with any wraps undone, and notes on what was found.

    `unit` is the seconds in one of the file's own, or 0 for dates, which cannot wrap. A stretch
    that cannot be dated is an error, or NaN if strays are kept. In a pipe it is left as it is.
    """
    t, vectors, lines, notes = table.t.copy(), table.vectors, table.line, []
    if how.piece and how.piece.wrap:
        (period, slack), order = how.piece.wrap, lines.argsort(kind="stable")
        turns = np.rint((steps := np.diff(t[order])) / period)
        t[order[1:]] -= period * np.cumsum(turns * (np.abs(steps - turns * period) <= slack))
        return t, []
    lost: dict[int, tuple[int, int, str]] = {}
    for rows in table.by_sensor() if (np.diff(t) < 0).any() else ():
        own = t[rows]
        steps = np.diff(own)
        step = float(np.median(steps[steps > 0])) if (steps > 0).any() else np.inf
        edges = np.concatenate([[0], np.flatnonzero(steps < -_MIN_RUN * step) + 1, [len(own)]])
        if len(edges) == 2 or np.median(np.diff(edges)[:-1]) < _MIN_RUN:
            continue  # in order, or shuffled
        runs = [rows[a:b] for a, b in pairwise(edges)]
        # A repeated stretch, as from a second ground station, is no evidence of anything.
        fresh = runs[:1] + [b for a, b in pairwise(runs) if not _repeats(t, vectors, b, a)]
        modulus = _modulus(t, runs, step, unit) if len(fresh) == len(runs) else None
        if modulus is not None and _misplaced(t, vectors, runs, step):
            for count, run in enumerate(runs):
                t[run] += count * modulus
            where = f"first at line {lines[runs[1][0]]}"
            notes.append(f"the time wraps every {modulus:g} s, {where}; it was unwrapped")
            if how.piece:
                how.piece.wrap = modulus, _DROPOUT * step
            continue
        for before, after in () if how.piece else pairwise(fresh):
            line, jump = int(lines[after[0]]), t[before[-1]] - t[after[0]]
            cause = f"the time jumps back by {jump:g} s"
            if not _same_sensor(vectors, before, after):
                continue
            if _conflicts(t, vectors, before, after):
                if not how.keep_strays:
                    cause += ", and the readings differ from those at the same times above:"
                    fix = "Split the file here, or mend the times."
                    raise Fault(line, f"{cause} the clock was reset, or wrapped. {fix}", column)
                first, last = lines[_shorter_side(t, before, after)][[0, -1]].tolist()
                lost.setdefault(line, (first, last, cause))
                continue
            is_near_zero = unit and 0 <= t[after[0]] <= _DROPOUT * step
            if is_near_zero and _misplaced(t, vectors, [before, after], step):
                advice = "The rows were sorted; if the clock was reset there, split the file"
                notes.append(f"line {line}: {cause}, to about zero. {advice} instead")
    notes = notes[:1]
    for line, (first, last, cause) in lost.items():
        if not np.isnan(t[stretch := (lines >= first) & (lines <= last)]).all():
            left_out = f"lines {first} to {last} cannot be dated and are left out"
            notes.append(f"line {line}: {cause}, so {left_out}")
        t[stretch] = np.nan
    return t, notes


def _shorter_side(t: Array, before: Array, after: Array) -> Array:
    """Return the shorter side of the pass in which the clock jumps, as the less likely right."""
    early, late = (np.flatnonzero(np.diff(t[rows]) > PASS_GAP) + 1 for rows in (before, after))
    return min(np.split(after, late)[0], np.split(before, early)[-1], key=len)


def _repeats(t: Array, vectors: Array, run: Array, before: Array) -> bool:
    same = before[t[before] == t[run[0]]]
    return bool((vectors[same] == vectors[run[0]]).all(axis=1).any())


def _modulus(t: Array, runs: list[Array], step: float, unit: float) -> float | None:
    """Return a round period after which each run continues the one before, if there is one."""
    if not unit or len(runs) < 2:
        return None
    ends, starts = t[[run[-1] for run in runs[:-1]]], t[[run[0] for run in runs[1:]]]
    signed = starts.min() < 0  # such a counter wraps from half its period to minus half
    periods = _MODULI * unit
    modulus = float(periods[np.abs(periods - np.median(ends - starts) - step).argmin()])
    gaps, top, slack = starts + modulus - ends, modulus / (1 + signed), _DROPOUT * step
    fits = 0 < gaps.min() <= gaps.max() <= slack and top - slack <= ends.min() <= ends.max() < top
    return modulus if fits else None


def _misplaced(t: Array, vectors: Array, runs: list[Array], step: float) -> bool:
    """Return whether sorting would leave a gap or an overlap, and so not only mend disorder."""
    gap = t[runs[0][0]] - t[runs[1][-1]]
    return bool(
        gap > _DROPOUT * step or (gap <= 0 and not _interleaves(t, vectors, runs[0], runs[1]))
    )


def _same_sensor(vectors: Array, before: Array, after: Array) -> bool:
    """Return whether the later run is of the same sensor, and not of another with no name."""
    references = _normalized(vectors[np.append(before[-4:], after[0]), 3:])
    return bool(np.linalg.norm(references[:-1] - references[-1], axis=1).min() < _NEAR)


def _conflicts(t: Array, vectors: Array, before: Array, after: Array) -> bool:
    overlap = before[(t[before] >= t[after[0]]) & (t[before] <= t[after[-1]])]
    return len(overlap) >= _MIN_RUN and not _interleaves(t, vectors, before, after)


def _interleaves(t: Array, vectors: Array, first: Array, second: Array) -> bool:
    """Return whether two runs, sorted together, make one path and not a zigzag between them."""
    low, high = max(t[first[0]], t[second[0]]), min(t[first[-1]], t[second[-1]])
    first, second = (rows[(t[rows] >= low) & (t[rows] <= high)] for rows in (first, second))
    if min(len(first), len(second)) < _MIN_RUN:
        return not np.intersect1d(t[first], t[second]).size
    bodies, references = _normalized(vectors[:, :3]), _normalized(vectors[:, 3:])

    def typical_step(later: Array, earlier: Array, back: int) -> float:
        """Return the median step from a row to the recent one with the nearest reference."""
        latest = t[earlier].searchsorted(t[later], side="right") - back
        near = (latest[:, None] - np.arange(3)).clip(0)
        gaps = np.linalg.norm(references[earlier[near]] - references[later, None], axis=2)
        chosen = earlier[near[np.arange(len(later)), (gaps > _NEAR).argmin(axis=1)]]
        return float(np.median(np.linalg.norm(bodies[chosen] - bodies[later], axis=1)))

    at_once = np.isin(t[second], t[first]).mean() > 0.5
    own = typical_step(second, second, 1 + int((t[second] == t[second[1]]).sum()))
    return typical_step(second, first, 1) < (0.1 if at_once else 1.2 * own + 0.05)


def _normalized(vectors: Array) -> Array:
    scaled = vectors / (np.abs(vectors).max(axis=1, keepdims=True) + 1e-300)
    return np.asarray(scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300))

"""More rows of a fit, so that a reader who interpolates between them stays within the sigma."""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.errors import LimitError
from .._data.track import MAX_ROWS, MAX_TURN, Track
from .._math.types import Array

_SHARE = 0.5  # of the sigma, at the middle of a step: the error elsewhere in it may be greater
_FINEST = 1e-5  # radians: no sensor knows an attitude better, whatever a noise-free fit claims
_COARSEST = math.radians(0.05)  # so that two tools which read one fit agree to a tenth of a degree
_SHORT = 20.0  # seconds: over a longer step, torques can bend the path and leave the rates alike
_MAX_HALVINGS = 40


def densified(track: Track, at: Callable[[Array], Track], spans: Array) -> tuple[Array, Array]:
    """Return times close enough to interpolate, and states that are NaN between segments.

    `spans` (n, 2) are those of the fit's arcs.
    A gap between arcs is bridged only if the track has a row in it.
    """
    t, gaps = track.time, np.column_stack([spans[:-1, 1], spans[1:, 0]])
    is_empty = t.searchsorted(gaps[:, 1]) <= t.searchsorted(gaps[:, 0], "right")
    ends, breaks = (each[(t[0] < each) & (each < t[-1])] for each in (spans, gaps.mean(axis=1)))
    breaks = np.intersect1d(breaks, gaps[is_empty].mean(axis=1))
    blank = np.column_stack([breaks, np.full((len(breaks), 8), np.nan)])
    rows = _sorted([_rows(track), _rows(at(ends)), blank])
    found, early, late = [rows], rows[:-1], rows[1:]
    for _ in range(_MAX_HALVINGS):
        steps, speeds = (
            late[:, 0] - early[:, 0],
            np.maximum(*(np.linalg.norm(e[:, 5:8], axis=1) for e in (early, late))),
        )
        allowed = (_SHARE * np.minimum(early[:, 8], late[:, 8])).clip(_FINEST, _COARSEST)
        bends = np.linalg.norm(late[:, 5:8] - early[:, 5:8], axis=1) * steps / 8
        is_long = (steps * speeds > MAX_TURN) | (steps > _SHORT)
        is_open = np.isfinite(allowed) & (is_long | (bends > allowed)) & (steps > 1e-3)
        early, late, allowed = early[is_open], late[is_open], allowed[is_open]
        if not len(early):
            break
        if sum(map(len, found)) + len(early) > MAX_ROWS:
            raise LimitError(f"the file would need more than {MAX_ROWS} rows to bridge its gaps")
        # Whole microseconds, so that each row is true at the epoch that is printed.
        middle = _rows(at(early[:, 0] + ((late[:, 0] - early[:, 0]) / 2).round(6)))
        turns = (steps * speeds)[is_open]
        is_needed = (turns > MAX_TURN) | ~(_misses(early, middle, late) < allowed)
        found.append(middle := middle[is_needed])
        early, late = _sorted([early[is_needed], middle]), _sorted([middle, late[is_needed]])
    rows = _sorted(found)
    return rows[:, 0], rows[:, 1:8]


def _rows(track: Track) -> Array:
    """Return the time, the state and the attitude's sigma."""
    sigma = np.sqrt(np.einsum("nii->n", track.covariance[:, :3, :3]))
    return np.column_stack([track.time, track.quaternion_xyzw, track.angular_velocity, sigma])


def _sorted(parts: list[Array]) -> Array:
    rows = np.vstack(parts)
    return np.asarray(rows[np.unique(rows[:, 0], return_index=True)[1]])


def _misses(early: Array, middle: Array, late: Array) -> Array:
    """Return the angle from the middle row to the mean of the others, or NaN if untracked."""
    a, b, is_known = early[:, 1:5], late[:, 1:5], np.isfinite(middle[:, 1])
    mean = Rotation.from_quat(a + b * np.where(np.vecdot(a, b) < 0, -1, 1)[:, None])
    true = Rotation.from_quat(np.where(is_known[:, None], middle[:, 1:5], a))
    return np.where(is_known, (mean.inv() * true).magnitude(), np.nan)

"""A bank of filters from random guesses, of which the likeliest survive as the span grows."""

import math

import numpy as np
from scipy.spatial.transform import Rotation

from ..._batch.filter_bank import BIASES, LOST, TIME, run_bank
from ..._data.screening import SENSORS
from ..._math.rotations import IDENTITY, frame_about
from ..._math.types import Array
from ..._model.motion import Motion
from ..._model.parameters import Gaussian
from ..._model.sensor import Vectors
from ..._telemetry.record import Record
from .follow import FilterStart, filter_table, node_times, prior_covariance

_FIRST_ANGLE, _FIRST_ROWS = 25.0, 30  # the first round: a few nutations, and enough to judge by
_ROW_ANGLE = 0.25  # radians between rows: closer ones add time and little else
_GROWTH, _SURVIVORS = 3, 6
_ROLL_SIGMA, _RATE_SIGMA = 0.3, 0.3  # how far a filter can move from its guess
_FIX_SIGMA = 0.05  # radians: what a delay and a rough mounting may put between it and the vectors
_MAX_SKIPPED, _TOO_FAST = 5, 3.0  # times the usual speed, which no tumble's changes reach
_NO_TRAIL = np.zeros((0, 1))


def search_bank(
    record: Record,
    window: Vectors,
    motion: Motion,
    size: int,
    speed: float,
    known: Gaussian,
    gyro: bool = False,
    fix: Array | None = None,
) -> list[FilterStart]:
    """Return the best distinct starts, for a body that turns at about `speed`.

    A `fix` is the attitude at the window's first time, and a guess of the rate. The other guesses
    come from a fixed seed, so the answer is repeatable.
    """
    window = window if fix is not None else _from_a_sound_vector(window, speed)
    random, first = np.random.default_rng(size), float(window.t[0])
    vectors = record.vectors.between(first, math.inf)
    means, covariances = _guesses(record, window, motion, size, speed, gyro, random)
    if fix is not None:
        means[:, :4], covariances[:, :3, :3] = fix[:4], _FIX_SIGMA**2 * IDENTITY
        if not gyro:
            means[::3, 4:7] = fix[4:]
    _guess_coefficients(motion, means, covariances, speed, known, random)
    prior = covariances.mean(axis=0) * np.eye(covariances.shape[1])
    noise = max(3e-3 * speed**1.5, 1e-5) if motion.is_rigid else 1e-6
    rows = int(vectors.t.searchsorted(first + _FIRST_ANGLE / max(speed, 0.05), "right"))
    rows, scores = max(rows, _FIRST_ROWS), np.zeros(size)
    while True:
        part = vectors.take(slice(rows))
        part = part.subsample(max(int(part.span * speed / _ROW_ANGLE), 2 * _FIRST_ROWS))
        edges = node_times(first, part.t[-1], 0.0)
        table = filter_table(record, motion, part, gyro, edges)[0]
        for each in (table, np.ascontiguousarray(table[::-1])):
            # Each sweep counts the same rows again, so it begins less sure than the last ended.
            covariances = 4 * covariances + 1e-3 * prior if scores.any() else covariances
            scores = run_bank(
                each,
                means,
                covariances,
                np.full(len(means), noise),
                motion.filtered_dynamics,
                motion.filtered.size,
                _NO_TRAIL,
            )
        last = rows >= len(vectors.t) or (len(means) <= 5 * _SURVIVORS and rows >= len(window.t))
        kept = _best(means, scores, _SURVIVORS if last else max(len(means) // _GROWTH, _SURVIVORS))
        means, covariances = means[kept], covariances[kept]
        if last or not len(kept):
            time, origin = float(table[0, TIME]), (first, part.t.item(-1))
            pairs = zip(means, covariances, strict=True)
            return [FilterStart(motion, time, *each, gyro, origin) for each in pairs]
        rows, noise = rows * _GROWTH, noise / 2


def _from_a_sound_vector(window: Vectors, speed: float) -> Vectors:
    """Return the window less any first vectors that are outliers, since all guesses rest on one."""
    for skipped in range(min(_MAX_SKIPPED, len(window.t) - 1)):
        across = _rate_across(rest := window.take(slice(skipped, None)), speed)
        if across is None or np.linalg.norm(across) < _TOO_FAST * speed:
            return rest
    return window


def _best(means: Array, scores: Array, most: int) -> list[int]:
    """Return the likeliest filters, without those that have met a better one."""
    kept: list[int] = []
    for index in scores.argsort()[: int((scores < LOST).sum())].tolist():
        others, own = means[kept], means[index]
        same = np.abs(others[:, :4] @ own[:4]) > math.cos(math.radians(5) / 2)
        same &= np.linalg.norm(others[:, 4:7] - own[4:7], axis=1) < 0.03 * math.hypot(*own[4:7])
        if not same.any():
            kept.append(index)
            if len(kept) == most:
                break
    return kept


def _guesses(
    record: Record,
    window: Vectors,
    motion: Motion,
    size: int,
    speed: float,
    gyro: bool,
    random: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the first means and covariances of a bank.

    The first vector leaves the roll about it unknown, and the rate along it.
    """
    body, reference = (each[0] / np.linalg.norm(each[0]) for each in window[1:3])
    aligned = Rotation.from_matrix(frame_about(reference).T @ frame_about(body))
    rolls = math.tau * (np.arange(size) + random.random()) / size
    attitudes = aligned * Rotation.from_rotvec(np.outer(rolls, body))
    means = np.zeros((size, 7 + motion.coefficients.size + BIASES))
    covariances = np.tile(prior_covariance(record, motion, gyro), (size, 1, 1))
    covariances[:, :3, :3] = (3 * window.sigma[0] + 0.02) ** 2 * IDENTITY
    covariances[:, :3, :3] += _ROLL_SIGMA**2 * np.outer(body, body)
    means[:, :4], covariances[:, 3:6, 3:6] = (
        attitudes.as_quat(),
        (_RATE_SIGMA * speed) ** 2 * IDENTITY,
    )
    if gyro and record.rates is not None:
        means[:, 4:7] = record.rates.values[np.abs(record.rates.t - window.t[0]).argmin()]
        covariances[:, 3:6, 3:6] += covariances[:, -3:, -3:]
    elif motion.is_rigid:
        along = np.outer(random.normal(0, 0.8 * speed, size), body)
        across = _rate_across(window, speed)
        means[:, 4:7] = random.normal(0, speed / 2, (size, 3)) if across is None else across + along
    else:  # held still in the orbit's frame, or in space
        early, late = record.surroundings(window.t[0] + np.array([0.0, 10.0]))[:, 6:]
        means[::2, 4:7] = attitudes[::2].inv().apply(np.cross(early, late) / 10)
    return means, covariances


def _rate_across(window: Vectors, speed: float) -> Array | None:
    """Return the rate across the first vector, if its sensor gives the next few."""
    body, reference = (each / np.linalg.norm(each, axis=1, keepdims=True) for each in window[1:3])
    later = np.flatnonzero((window.t > window.t[0]) & (reference @ reference[0] > 0.95))
    if not len(later) or later[0] > SENSORS:
        return None
    row = later[np.abs(window.t[later] - window.t[0] - _ROW_ANGLE / speed).argmin()]
    axis = np.cross(body[row], body[0])
    angle = math.atan2(np.linalg.norm(axis), body[row] @ body[0])
    return np.asarray(axis * angle / (np.linalg.norm(axis) + 1e-12) / (window.t[row] - window.t[0]))


def _guess_coefficients(
    motion: Motion,
    means: Array,
    covariances: Array,
    speed: float,
    known: Gaussian,
    random: np.random.Generator,
) -> None:
    """Put in place what other passes have shown, or else what each torque guesses."""
    for name, (mean, sigma) in motion.guesses(speed, len(means), random).items():
        places = motion.coefficients.indices([name])
        if name in known.layout:
            means[:, 7 + places] = known.value(name)
            covariances[:, 6 + places[:, None], 6 + places] = 9 * known.covariance_of(name)
        else:
            means[:, 7 + places], covariances[:, 6 + places, 6 + places] = mean, sigma**2

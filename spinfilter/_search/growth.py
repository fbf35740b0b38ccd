"""Starting points for a long tumble: many guesses on a short segment, which then grows.

The inertia may be unknown. The guesses come from a fixed seed, so the answer is repeatable.
"""

import math
from typing import NamedTuple

import numpy as np

from .._data.screening import screen_record
from .._data.window import Window
from .._dynamics.shapes import ANY, KNOWN, SYMMETRIC
from .._math.rotations import angles_between, to_matrix
from .._math.types import Array
from .gauss_newton import NO_AXIS_PRIOR, gauss_newton

_FIRST_SAMPLES = 9  # 18 components for 11 unknowns
_FIRST_ANGLE = 4.5  # radians that the first segment should turn through, to show any nutation
_GUESSES, _REFINED, _SURVIVORS = 4000, 400, 6
_GROWTH = 1.5
_MAX_SAMPLES = 150  # of a segment, drawn at random: the last refinement uses them all
_TOLERANCE = 1e-6


class Guess(NamedTuple):
    cost: float
    rate: Array
    tensor: Array
    shape_count: int


def grown_guesses(
    window: Window, tensor: Array | None, max_rate: float, attempt: int
) -> tuple[float, list[Guess]]:
    """Return an offset, and the best guesses of the motion then. Each attempt starts elsewhere."""
    speed = min(apparent_speed(window) or max_rate / 2, max_rate)
    centre, half_span = _first_segment(window.offsets, _FIRST_ANGLE / speed, attempt)
    offsets, speeds = window.offsets - centre, (0.0, max_rate)

    def improved(guesses: list[Guess], iterations: int, max_count: int) -> list[Guess]:
        """Return the best distinct guesses, after refining them on the present segment."""
        rows = np.flatnonzero(np.abs(offsets) <= half_span * (1 + 1e-9))
        if len(rows) > _MAX_SAMPLES:  # at random, since a stride could skip a whole sensor
            rows = np.sort(random.choice(rows, _MAX_SAMPLES, replace=False))
        samples = offsets[rows], window.body[rows], window.reference[rows], window.weights[rows]
        found = []
        for guess in guesses:
            rate, shape, cost = gauss_newton(
                *samples, *guess[1:], speeds, math.inf, _TOLERANCE, iterations, 0.0, NO_AXIS_PRIOR
            )
            found.append(Guess(cost, np.array(rate), shape, guess.shape_count))
        return _distinct(found, max_count, half_span)

    random = np.random.default_rng(attempt)
    guesses = improved(_random_guesses(random, tensor, speed, max_rate), 0, _REFINED)
    max_count = _REFINED // 3
    guesses = improved(guesses, 12, max_count)
    while half_span < max(-offsets[0], offsets[-1]):
        half_span, max_count = half_span * _GROWTH, max(max_count // 2, _SURVIVORS)
        guesses = improved(guesses, 10, max_count)
    return centre, guesses


def apparent_speed(window: Window) -> float | None:
    """Return how fast the measured vectors turn, which the body's speed is no less than."""
    sensors = screen_record(window.offsets, window.readings, window.reference)[1]
    order, lag, speed = sensors.argsort(kind="stable"), 1, None
    while lag < len(order):
        early, late = order[:-lag], order[lag:]
        steps = window.offsets[late] - window.offsets[early]
        paired = (sensors[early] == sensors[late]) & (steps > 0)
        if 2 * paired.sum() < len(order):
            break
        angles = angles_between(window.body[early[paired]], window.body[late[paired]])
        speed = float(np.quantile(angles / steps[paired], 0.75))
        if np.median(angles) > 0.25:  # well above any noise
            break
        lag *= 2
    return speed


def _first_segment(offsets: Array, span: float, attempt: int) -> tuple[float, float]:
    """Return the middle and the half length of a segment with few gaps."""
    count = min(_FIRST_SAMPLES, len(offsets)) - 1
    spans = np.maximum(offsets[count:] - offsets[:-count], span)
    middles = (offsets[count:] + offsets[:-count]) / 2
    dense = np.flatnonzero(spans <= 1.3 * spans.min())
    chosen = dense[int((0.5 + 0.382 * attempt) % 1 * len(dense))]
    return float(middles[chosen]), float(spans[chosen]) / 2


def _random_guesses(
    random: np.random.Generator, tensor: Array | None, speed: float, max_rate: float
) -> list[Guess]:
    """Return random body rates, with random inertias unless `tensor` is given."""
    rates = random.normal(size=(_GUESSES, 3))
    speeds = speed * 0.7 * (min(4.0, max_rate / speed) / 0.7) ** random.random(_GUESSES)
    rates *= (speeds / np.linalg.norm(rates, axis=1))[:, None]
    if tensor is not None:
        return [Guess(0.0, rate, tensor, KNOWN) for rate in rates]
    spreads = random.dirichlet((1, 1, 1), _GUESSES)
    spreads[::2, 1:] = spreads[::2, 1:].mean(axis=1, keepdims=True)  # half are symmetric
    turns = random.normal(size=(_GUESSES, 4))
    axes = to_matrix(turns / np.linalg.norm(turns, axis=1, keepdims=True))
    tensors = (axes * (1.5 * (1 - spreads))[:, None]) @ axes.swapaxes(1, 2)
    return [
        Guess(0.0, rate, inertia, ANY if i % 2 else SYMMETRIC)
        for i, (rate, inertia) in enumerate(zip(rates, tensors, strict=True))
    ]


def _distinct(guesses: list[Guess], max_count: int, half_span: float) -> list[Guess]:
    """Return the cheapest that differ, with a quota for symmetric bodies, which never fit best."""
    kept: list[Guess] = []
    kinds = {guess.shape_count for guess in guesses}
    for kind in sorted(kinds):
        ranked = sorted((g for g in guesses if g.shape_count == kind), key=lambda guess: guess.cost)
        cells: dict[bytes, Guess] = {}
        for guess in ranked:
            place = np.append(guess.rate * half_span, guess.tensor / guess.tensor.trace() * 3)
            cells.setdefault(np.rint(place * 20).astype(int).tobytes(), guess)
            if len(cells) * len(kinds) >= max_count:
                break
        kept += cells.values()
    return kept

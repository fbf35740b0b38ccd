"""The few turns of a fast, densely sampled spin that are enough for a search."""

import itertools

import numpy as np

from ..._math.types import Array
from ..._model.sensor import Vectors

_MIN_RATE = 10.0  # rows a second
_TURNS = 50  # in which a slender body cones once
_ROWS_A_TURN = 5
_BRIEF = 100.0  # seconds, in which neither the torques nor the field's errors show
_BLOCKS, _MIN_BLOCK, _PADDING = 24, 128, 8
_SAME_RATE = 0.15  # the share by which two blocks of one spin may seem to differ


def is_dense(vectors: Vectors) -> bool:
    return len(vectors.t) >= max(_MIN_RATE * vectors.span, 2 * _MIN_BLOCK)


def thinned(vectors: Vectors) -> Vectors:
    """Return a few rows of each turn, since a search costs by the row."""
    if not is_dense(vectors):
        return vectors
    turns = _frequency(vectors.body) * len(vectors.t)
    return vectors.subsample(int(_ROWS_A_TURN * max(turns, _TURNS)))


def brief_spans(vectors: Vectors) -> list[tuple[float, float]]:
    """Return some spans of the longest spell at one rate, or none if the spin is not fast.

    They do not overlap much, since a knock may lie in one.
    """
    if not is_dense(vectors):
        return []
    size, t = max(len(vectors.t) // _BLOCKS, _MIN_BLOCK), vectors.t
    edges = np.linspace(0, len(t), len(t) // size + 1).astype(int)
    rates = np.array([_frequency(vectors.body[a:b]) for a, b in itertools.pairwise(edges)])
    changes = np.flatnonzero(np.abs(np.diff(np.log(rates))) > _SAME_RATE) + 1
    run = max(np.split(np.arange(len(rates)), changes), key=len)
    # The change lies in one of the blocks beside it.
    first = edges[run[0]] + size // 2 * bool(run[0])
    stop = edges[run[-1] + 1] - size // 2 * bool(run[-1] < len(rates) - 1)
    rows = int(_TURNS / np.median(rates[run]))
    if rows * vectors.span > _BRIEF * len(t) or stop - first < _MIN_BLOCK:
        return []
    half = min(rows, (stop - first) // 2)
    rows = min(rows, stop - first)
    middle = (first + stop - rows) // 2
    pieces = (middle, middle + rows), (first, first + half), (stop - half, stop)
    return [(t.item(start), t.item(end - 1)) for start, end in pieces]


def _frequency(body: Array) -> float:
    """Return the turns in a row, by the strongest spectral line."""
    tapered = (body - body.mean(axis=0)) * np.hanning(len(body))[:, None]
    spectrum = np.linalg.norm(np.fft.rfft(tapered, _PADDING * len(body), axis=0)[1:], axis=1)
    return (1 + int(spectrum.argmax())) / (_PADDING * len(body))

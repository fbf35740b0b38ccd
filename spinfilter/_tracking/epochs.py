"""A bounded history of samples, grouped by time."""

import itertools
from collections import deque

import numpy as np

from .._base.checks import Sample
from .._base.errors import InputError, LimitError
from .._base.observations import Window, make_window

MAX_EPOCH_SAMPLES = 10_000


class Epochs:
    def __init__(self, most: int) -> None:
        self._epochs: deque[tuple[float, list[Sample]]] = deque(maxlen=most)

    def __len__(self) -> int:
        return len(self._epochs)

    def check(self, t: float, samples: list[Sample]) -> None:
        """Refuse what `add` must not be given."""
        held = 0
        if self._epochs:
            newest, earlier = self._epochs[-1]
            held = len(earlier) if t == newest else 0
            for name in ("sigma", "error_bounds"):
                if (getattr(earlier[0], name) is None) != (getattr(samples[0], name) is None):
                    raise InputError(f"{name} must be given for every sample or for none")
        if held + len(samples) > MAX_EPOCH_SAMPLES:
            raise LimitError(
                f"t = {t!r} has more than {MAX_EPOCH_SAMPLES} vectors. Is the clock stuck?"
            )

    def add(self, t: float, samples: list[Sample]) -> None:
        if self._epochs and self._epochs[-1][0] == t:
            self._epochs[-1][1].extend(samples)
        else:
            self._epochs.append((t, list(samples)))

    def keep(self, newest: int) -> None:
        while len(self._epochs) > newest:
            self._epochs.popleft()

    def resized(self, most: int) -> "Epochs":
        other = Epochs(most)
        for t, samples in self._epochs:
            other.add(t, samples)
        return other

    def times(self, newest: int) -> list[float]:
        return [t for t, _ in self._newest(newest)]

    def window(self, newest: int) -> Window:
        epochs = self._newest(newest)
        t = [t for t, samples in epochs for _ in samples]
        if not t:
            return make_window(t, np.empty((0, 3)), np.empty((0, 3)))
        body, reference, sigma, bounds = zip(*(s for _, each in epochs for s in each), strict=True)
        return make_window(
            t,
            body,
            reference,
            None if sigma[0] is None else sigma,
            None if bounds[0] is None else bounds,
        )

    def _newest(self, count: int) -> list[tuple[float, list[Sample]]]:
        return list(itertools.islice(reversed(self._epochs), count))[::-1]

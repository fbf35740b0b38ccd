"""A bounded history of samples, grouped by time."""

import itertools
import struct
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .checks import Sample
from .errors import InputError, LimitError
from .measurement import TIME, WIDTH
from .tables import AnyProjections, Row, projection_table
from .window import Window, make_window

MAX_EPOCH_SAMPLES = 10_000
_FASTEST = 1e3  # rad/s: a greater reading is a mark for none
_MAX_BETWEEN = 100_000  # raw rows between two vectors: a quarter of an hour of a fast gyro


class Epoch(NamedTuple):
    time: float
    samples: list[Sample]
    projections: Sequence[Row] = ()
    raw: bytes = b""
    """Rows of doubles, each a time and raw readings. Bytes are quick to hand to a process."""
    has_raw_vector: bool = False

    @property
    def has_vector(self) -> bool:
        """Or a projection. Only such epochs count in a window."""
        return bool(self.samples or self.projections or self.has_raw_vector)

    def __deepcopy__(self, memo: object) -> "Epoch":
        return self  # it is never changed


def checked_epoch(
    t: float,
    body: ArrayLike | None,
    reference: ArrayLike | None,
    sigma: ArrayLike | None,
    projections: AnyProjections,
    skip_missing: bool = False,
) -> tuple[Epoch, int]:
    """Return the samples of one call, and how many vectors were skipped for NaN or infinity."""
    samples: list[Sample] = []
    skipped = 0
    if projections is None or body is not None or reference is not None:
        samples, skipped = checks.samples(body, reference, sigma, skip_missing)
    if projections is None:
        return Epoch(t, samples), skipped
    table = projection_table(projections)
    if (table[:, TIME] != t).any():
        raise InputError(f"the projections must all have the time t = {t!r}")
    return Epoch(t, samples, list(map(tuple, table.tolist()))), skipped


class Epochs:
    """The raw rows that come between two vectors are kept with the later one."""

    def __init__(self, most: int) -> None:
        self._epochs: deque[Epoch] = deque(maxlen=most)
        self._since: deque[bytes] = deque(maxlen=_MAX_BETWEEN)

    def __len__(self) -> int:
        return len(self._epochs)

    def __deepcopy__(self, memo: object) -> "Epochs":
        other = Epochs(0)  # an epoch is never changed, so they are shared
        other._epochs, other._since = self._epochs.copy(), self._since.copy()
        return other

    def resize(self, most: int) -> None:
        self._epochs = deque(self._epochs, most)

    def check(self, epoch: Epoch, with_bounds: bool = True) -> None:
        """Refuse what `add` must not be given."""
        earlier = next((e.samples for e in reversed(self._epochs) if e.samples), [])
        names = ("sigma", "error_bounds") if with_bounds else ("sigma",)
        for name in names if earlier and epoch.samples else ():
            if (getattr(earlier[0], name) is None) != (getattr(epoch.samples[0], name) is None):
                raise InputError(f"{name} must be given for every sample or for none")
        together = [epoch, *(e for e in self.newest(1) if e.time == epoch.time)]
        if sum(len(e.samples) + len(e.projections) for e in together) > MAX_EPOCH_SAMPLES:
            raise LimitError(
                f"t = {epoch.time!r} has more than {MAX_EPOCH_SAMPLES} vectors. Is the clock stuck?"
            )

    def add(self, epoch: Epoch) -> bool:
        """Add a sample, and return whether it begins a new epoch."""
        if not epoch.has_vector:
            self._since.extend([epoch.raw] * bool(epoch.raw))
            return False
        if self._since:
            epoch = epoch._replace(raw=b"".join([*self._since, epoch.raw]))
            self._since.clear()
        if not self._epochs or self._epochs[-1].time != epoch.time:
            self._epochs.append(epoch)
            return True
        t, samples, projections, raw, _ = self._epochs[-1]
        if len(samples) + len(projections) + len(raw) // 1000 < MAX_EPOCH_SAMPLES:
            both = samples + epoch.samples, (*projections, *epoch.projections), raw + epoch.raw
            self._epochs[-1] = Epoch(t, *both, epoch.has_raw_vector)
        return False

    def keep(self, newest: int) -> None:
        while len(self._epochs) > newest:
            self._epochs.popleft()
        if not newest and self._since:
            self._since.clear()

    def newest(self, count: int) -> list[Epoch]:
        return list(itertools.islice(reversed(self._epochs), count))[::-1]

    def span(self, count: int) -> float:
        """Of the newest epochs."""
        return self._epochs[-1].time - self._epochs[-min(count, len(self._epochs))].time

    def latest_rows(self) -> list[Epoch]:
        """Return the raw rows that have come since the newest vector, each as an epoch."""
        return [Epoch(struct.unpack_from("d", row)[0], [], (), row) for row in self._since]


def gyro_row(t: float, rate: list[float]) -> bytes:
    """Return a gyro's reading packed with its time, or nothing if it is no measurement."""
    return struct.pack("4d", t, *rate) if sum(map(abs, rate)) < _FASTEST else b""


def raw_rows(epochs: Sequence[Epoch]) -> bytes:
    return b"".join([each.raw for each in epochs])


def window_from(epochs: Sequence[Epoch]) -> Window:
    t = [epoch.time for epoch in epochs for _ in epoch.samples]
    table = np.array([row for epoch in epochs for row in epoch.projections]).reshape(-1, WIDTH)
    if not t:
        return make_window(t, np.empty((0, 3)), np.empty((0, 3)), projections=table)
    _, reference, sigma, readings, bounds = zip(
        *(sample for epoch in epochs for sample in epoch.samples), strict=True
    )
    return make_window(
        np.array(t),
        readings,
        reference,
        None if sigma[0] is None else sigma,
        None if bounds[0] is None else bounds,
        table,
    )

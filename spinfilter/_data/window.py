"""A checked window of measurements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._math.types import Array
from . import checks, clock
from .errors import InputError
from .measurement import TIME
from .tables import NO_ROWS


@dataclass(slots=True)
class Window:
    """Samples in time order, with unit vectors. It is never changed; freezing it would slow it."""

    time: float  # the newest epoch
    offsets: Array  # time since then, so that Unix-sized times cost no accuracy
    body: Array
    reference: Array
    readings: Array  # `body` as it was given
    weights: Array  # κ
    total_weight: float
    sigma_stated: bool
    error_bounds: Array | None
    positions: Array  # where each sample stood in the input
    projections: Array  # a table, with offsets for times

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def span(self) -> float:
        return float(self.offsets.item(-1) - self.offsets.item(0))

    def subset(self, kept: Array) -> Self:
        """Return the samples of a mask, still timed from the whole window's newest epoch."""
        rows = kept.nonzero()[0]
        weights = self.weights[rows]
        return type(self)(
            self.time,
            self.offsets[rows],
            self.body.take(rows, 0),
            self.reference.take(rows, 0),
            self.readings.take(rows, 0),
            weights,
            float(np.add.reduce(weights)),
            self.sigma_stated,
            None if self.error_bounds is None else self.error_bounds[rows],
            self.positions[rows],
            self.projections,
        )

    def holds(self, part: Self) -> Array:
        """Return the mask of a whole window that gives one of its subsets."""
        held = np.zeros(len(self), bool)
        held[part.positions] = True
        return held[self.positions]

    def unweighted(self) -> Self:
        return replace(
            self, weights=np.ones(len(self)), total_weight=float(len(self)), sigma_stated=False
        )


def make_window(
    t: ArrayLike,
    body: ArrayLike,
    reference: ArrayLike,
    sigma: ArrayLike | None = None,
    error_bounds: ArrayLike | None = None,
    projections: Array = NO_ROWS,
) -> Window:
    """Return the user's samples, checked and in time order."""
    times = clock.times(t)
    rows = len(times)
    readings = checks.vector_rows("body", body, rows)
    bodies = checks.unit_vectors("body", readings, rows)
    references = checks.unit_vectors("reference", reference, rows)
    weights = np.empty(rows)
    if sigma is None or isinstance(sigma, float):
        weights.fill(1.0 if sigma is None else checks.sigma_value(sigma) ** -2)
    else:
        weights[:] = checks.sigmas(sigma, rows) ** -2
    bounds = None if error_bounds is None else checks.error_bounds(error_bounds, rows)
    order = times.argsort(kind="stable")
    times = times[order]
    newest = times.item(-1) if rows else -np.inf
    if len(projections):
        newest, projections = max(newest, projections[:, TIME].max()), projections.copy()
        projections[:, TIME] -= newest
    elif rows < 3 or times.item(0) == newest:
        hint = ". Are the times written too coarsely, or is the clock stuck?" if rows > 2 else ""
        raise InputError(
            "too few epochs in t: at least 3 samples, at 2 or more different times, are needed; "
            f"there are {rows} at {len(np.unique(times))}{hint}"
        )
    return Window(
        time=float(newest),
        offsets=times - newest,
        body=bodies.take(order, 0),
        reference=references.take(order, 0),
        readings=readings.take(order, 0),
        weights=weights[order],
        total_weight=float(np.add.reduce(weights)),
        sigma_stated=sigma is not None,
        error_bounds=None if bounds is None else bounds[order],
        positions=order,
        projections=projections,
    )

"""A checked window of measurements."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from . import checks
from .errors import InputError
from .types import Array


@dataclass(frozen=True, slots=True)
class Window:
    """Samples in time order, with unit vectors."""

    time: float  # the newest epoch
    offsets: Array  # time since then, so that Unix-sized times cost no accuracy
    body: Array
    reference: Array
    weights: Array  # κ
    total_weight: float
    sigma_stated: bool
    error_bounds: Array | None
    positions: Array  # where each sample stood in the input

    def __len__(self) -> int:
        return len(self.offsets)

    @property
    def span(self) -> float:
        return float(self.offsets[-1] - self.offsets[0])

    def subset(self, kept: Array) -> Self:
        """The samples of a mask, still timed from the whole window's newest epoch."""
        return replace(
            self,
            offsets=self.offsets[kept],
            body=self.body[kept],
            reference=self.reference[kept],
            weights=self.weights[kept],
            total_weight=float(self.weights[kept].sum()),
            error_bounds=None if self.error_bounds is None else self.error_bounds[kept],
            positions=self.positions[kept],
        )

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
) -> Window:
    times = checks.times(t)
    rows = len(times)
    bodies = checks.unit_vectors("body", body, rows)
    references = checks.unit_vectors("reference", reference, rows)
    weights = np.ones(rows) if sigma is None else checks.sigmas(sigma, rows) ** -2
    bounds = None if error_bounds is None else checks.error_bounds(error_bounds, rows)
    order = times.argsort(kind="stable")
    times = times[order]
    if rows < 3 or times[0] == times[-1]:
        raise InputError(
            "too few epochs in t: at least 3 samples, at 2 or more different times, are needed; "
            f"there are {rows} at {len(np.unique(times))}"
        )
    return Window(
        time=float(times[-1]),
        offsets=times - times[-1],
        body=bodies.take(order, axis=0),
        reference=references.take(order, axis=0),
        weights=weights[order],
        total_weight=float(weights.sum()),
        sigma_stated=sigma is not None,
        error_bounds=None if bounds is None else bounds[order],
        positions=order,
    )

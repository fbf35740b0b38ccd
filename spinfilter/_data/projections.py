"""Scalar measurements: what users give."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._math.types import Array
from . import checks, clock
from .errors import InputError


class Projections:
    """Scalar measurements: `value = normal · attitude.inv().apply(reference)`, plus noise.

    Each argument is one for all rows, or one a row. No length is normalised.

    Args:
        t: Times (n,).
        value: The readings, in the unit of `reference`. NaN marks a missing one.
        normal: The sensitive direction in the body frame.
        reference: The inertial vector that is sensed.
        sigma: The noise, in the unit of `value`.
        clipped: Whether the sensor reads zero from behind, as a photodiode does.
    """

    def __init__(
        self,
        t: ArrayLike,
        value: ArrayLike,
        normal: ArrayLike,
        reference: ArrayLike,
        sigma: ArrayLike,
        *,
        clipped: ArrayLike = False,
    ) -> None:
        """Check the arguments, and broadcast them to a row a sample."""
        given = {
            "t": clock.times(t) if np.ndim(t) else np.array([clock.time("t", t)]),
            "value": checks.real_array("value", value),
            "normal": checks.finite_array("normal", normal),
            "reference": checks.real_array("reference", reference),
            "sigma": checks.finite_array("sigma", sigma),
            "clipped": np.asarray(clipped, bool),
        }
        rows = len(given["t"]) if np.ndim(t) else given["value"].size
        for name, array in given.items():
            shape = (rows, 3) if name in ("normal", "reference") else (rows,)
            if name != "t" and array.shape not in (shape, shape[1:]):
                raise InputError(
                    f"{name} of the projections must have shape {shape} or {shape[1:]}, not "
                    f"{array.shape}"
                )
            given[name] = np.array(np.broadcast_to(array, shape))
        self.t: Array = given["t"]
        self.value: Array = given["value"]
        self.normal: Array = given["normal"]
        self.reference: Array = given["reference"]
        self.sigma: Array = checks.sigmas(given["sigma"], rows)
        self.clipped: Array = given["clipped"]
        for name in ("normal", "reference"):
            if (zero := ~given[name].any(axis=1)).any():
                raise InputError(f"{name} has a zero vector at index {zero.argmax()}")

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, rows: Any) -> "Projections":
        """Return the rows of an index, a slice or a mask."""
        parts = self.t, self.value, self.normal, self.reference, self.sigma
        return Projections(*(part[rows] for part in parts), clipped=self.clipped[rows])

    def __repr__(self) -> str:
        return f"<Projections of {len(self)} samples>"

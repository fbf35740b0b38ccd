"""Where a magnetometer's fit begins: a calibration by the field's magnitude, between its steps."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._dynamics.dynamics import shapes_of
from ..._math.types import Array
from .calibration import Calibration, calibrate_magnetometer


class FirstCalibration(NamedTuple):
    steps: tuple[float, ...]
    pieces: tuple[Calibration, ...]  # before, between and after them
    main: Calibration  # that of the most readings

    @property
    def gain(self) -> float:
        """Return the main piece's gain, in the reference's unit for each raw one."""
        return float(np.linalg.det(self.main.matrix) ** (1 / 3))

    def apply(self, t: Array, raw: Array) -> Array:
        field, piece_of = np.empty_like(raw), np.searchsorted(self.steps, t, "right")
        for index, piece in enumerate(self.pieces):
            field[piece_of == index] = piece.apply(t[piece_of == index], raw[piece_of == index])
        return field

    def joined(self) -> Calibration:
        """Return the pieces as one calibration, whose bias and gain step."""
        counts = [len(piece.knots) for piece in self.pieces]
        parts: dict[str, Any] = {
            name: np.concatenate([getattr(piece, name) for piece in self.pieces])
            for name in ("knots", "biases", "covariances")
        }
        return replace(self.main, gains=np.repeat(1 + self.levels(1.0)[:, 3], counts), **parts)

    def levels(self, typical_field: float) -> Array:
        """Return each piece's bias and gain less 1, about the main one's and in its fields."""
        return np.array(
            [
                np.append(
                    (piece.bias - self.main.bias) * self.gain / typical_field,
                    self.gain / np.linalg.det(piece.matrix) ** (1 / 3) - 1,
                )
                for piece in self.pieces
            ]
        )

    def shape(self) -> Array:
        return shapes_of(np.linalg.inv(self.main.matrix / self.gain))


def first_calibration(
    t: Array, raw: Array, strength: Array, steps: Sequence[float]
) -> FirstCalibration:
    pieces = np.split(np.arange(len(t)), t.searchsorted(steps))
    found = [calibrate_magnetometer(t[rows], raw[rows], strength[rows]) for rows in pieces]
    return FirstCalibration(tuple(steps), tuple(found), found[np.argmax(list(map(len, pieces)))])

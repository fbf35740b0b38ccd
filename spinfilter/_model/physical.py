"""A model's parameters under physical names and units, so that they outlive a record."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._dynamics.dynamics import SHAPES
from .._math.rotations import frame_about
from .._math.types import Array

BODY = "spacecraft"
ENTRIES = "xx yy xy xz yz"  # of a symmetric matrix whose trace is known
_PLACES = [0, 1, 0, 0, 1], [0, 1, 1, 2, 2]


class Constant(NamedTuple):
    """In its `unit`, it is `offset + matrix @ parameter`."""

    parameter: str
    name: str
    unit: str = "1"
    matrix: Array | float = 1.0
    offset: Array | float = 0.0
    drift: str | None = None
    """The hyperparameter by which it may move in a day."""
    steps: Sequence[tuple[str, Array]] = ()
    """The parameters that have added to it by the end of a record, each with its own matrix."""


class Description(NamedTuple):
    """Of the body, or of one sensor."""

    part: str
    constants: Sequence[Constant]
    noises: Sequence[Constant] = ()
    """Its hyperparameters."""
    settings: Sequence[tuple[str, float]] = ()
    """What else its constants presuppose."""


def symmetric(parameter: str, name: str, base: Array) -> Constant:
    """Return the constant for the five shapes that are added to a matrix."""
    return Constant(parameter, f"{name} {ENTRIES}", "1", SHAPES[:, *_PLACES].T, base[_PLACES])


def tilted(parameter: str, name: str, axis: Array) -> Constant:
    """Return the constant for a tilt of an axis.

    It is the tilted axis's components along the two body axes that are most across it.
    """
    others = np.delete(np.arange(3), np.abs(axis).argmax())
    named = " ".join("xyz"[index] for index in others)
    return Constant(
        parameter, f"{name} {named}", "1", frame_about(axis)[:2, others].T, axis[others]
    )

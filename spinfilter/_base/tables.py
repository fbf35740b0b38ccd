"""Samples of any kind as the rows that `_kernels.measurement` reads."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._kernels.measurement import (
    CHANNEL,
    DIRECTION,
    KIND,
    NO_CHANNEL,
    PHOTODIODE,
    PROJECTION,
    REFERENCE,
    TIME,
    VALUE,
    VARIANCE,
    VECTOR,
    WIDTH,
)
from .errors import InputError
from .projections import Projections
from .types import Array, Vector

AnyProjections: TypeAlias = Projections | Sequence[Projections] | None
Row: TypeAlias = tuple[float, ...]
NO_ROWS = np.zeros((0, WIDTH))
_PLAIN_DIRECTION = float(DIRECTION), float(NO_CHANNEL)  # a kernel takes a row of floats only


class SensorUnknowns(NamedTuple):
    """What is not known of the sensors themselves, such as a bias or a gain. Its mean is zero."""

    channels: Array  # (c, K, 7): how each acts on the rows of each channel
    prior: Array  # (K, K) covariance
    drifts: Array  # (K, 2): the variance gained in a second, and the rate of forgetting


CALIBRATED = SensorUnknowns(np.zeros((0, 0, 7)), np.zeros((0, 0)), np.zeros((0, 2)))


def make_table(
    t: Array,
    kind: int | Array,
    variance: float | Array,
    vector: Array,
    reference: Array,
    value: float | Array = 0.0,
    channel: int = NO_CHANNEL,
) -> Array:
    table = np.empty((len(t), WIDTH))
    table[:, TIME], table[:, KIND], table[:, CHANNEL] = t, kind, channel
    table[:, VARIANCE], table[:, VALUE] = variance, value
    table[:, VECTOR:REFERENCE], table[:, REFERENCE:] = vector, reference
    return table


def direction_row(body: Vector, reference: Vector, variance: float) -> Row:
    return 0.0, *_PLAIN_DIRECTION, variance, 0.0, *body, *reference


def in_time_order(*tables: Array) -> Array:
    table = np.concatenate(tables)
    return table[table[:, TIME].argsort(kind="stable")]


def projection_table(projections: AnyProjections) -> Array:
    """The rows that hold a reading, in time order."""
    if projections is None:
        return NO_ROWS
    parts = list(projections) if isinstance(projections, list | tuple) else [projections]
    tables = [NO_ROWS]
    for part in parts:
        if not isinstance(part, Projections):
            raise InputError(f"projections must be Projections or a list of them, not {part!r:.60}")
        kinds = np.where(part.clipped, PHOTODIODE, PROJECTION)
        table = make_table(part.t, kinds, part.sigma**2, part.normal, part.reference, part.value)
        tables.append(table[np.isfinite(table).all(axis=1)])
    return in_time_order(*tables)

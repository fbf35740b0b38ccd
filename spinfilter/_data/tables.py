"""Samples of any kind as the rows that `_data.measurement` reads."""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from .._math.types import Array, Vector
from .errors import InputError
from .measurement import (
    DIRECTION,
    KIND,
    PHOTODIODE,
    PROJECTION,
    REFERENCE,
    TIME,
    VALUE,
    VARIANCE,
    VECTOR,
    WIDTH,
)
from .projections import Projections

AnyProjections: TypeAlias = Projections | Sequence[Projections] | None
Row: TypeAlias = tuple[float, ...]
NO_ROWS = np.zeros((0, WIDTH))


def make_table(
    t: Array,
    kind: int | Array,
    variance: float | Array,
    vector: Array,
    reference: Array,
    value: float | Array = 0.0,
) -> Array:
    """Return a row a sample, in the columns that the kernels read."""
    table = np.empty((len(t), WIDTH))
    table[:, TIME], table[:, KIND] = t, kind
    table[:, VARIANCE], table[:, VALUE] = variance, value
    table[:, VECTOR:REFERENCE], table[:, REFERENCE:] = vector, reference
    return table


def direction_row(body: Vector, reference: Vector, variance: float) -> Row:
    return 0.0, float(DIRECTION), variance, 0.0, *body, *reference  # a kernel takes floats only


class CheckedRows(NamedTuple):
    """Projections that a loop has already turned into rows."""

    rows: Sequence[Row]


def projection_rows(projections: AnyProjections | CheckedRows) -> Sequence[Row]:
    if isinstance(projections, CheckedRows):
        return projections.rows
    return list(map(tuple, projection_table(projections).tolist()))


def projections_of(rows: Sequence[Row]) -> Projections:
    table = np.array(rows)
    vectors, sigma = (table[:, VECTOR:REFERENCE], table[:, REFERENCE:]), table[:, VARIANCE] ** 0.5
    clipped = table[:, KIND] == PHOTODIODE
    return Projections(table[:, TIME], table[:, VALUE], *vectors, sigma, clipped=clipped)


def in_time_order(*tables: Array) -> Array:
    table = np.concatenate(tables)
    return table[table[:, TIME].argsort(kind="stable")]


def projection_table(projections: AnyProjections) -> Array:
    """Return the rows that hold a reading, in time order."""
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

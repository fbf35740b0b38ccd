"""Tables that lack some of the wanted columns: a row for each parameter, or a file for each axis.

They are widened to the usual layout, with empty cells. `merging` then joins the axes by time.
"""

import contextlib
import itertools
from collections.abc import Iterator

from .layout import Layout, NoHeader, Wanted, find_header, folded
from .rows import Batch, batches

# As InfluxDB, Grafana and Yamcs head them. Of several, the first in each list is the one meant.
_NAMES = [
    "field",
    "parameter",
    "parametername",
    "series",
    "metric",
    "mnemonic",
    "channel",
    "key",
    "name",
    "measurement",
]
_VALUES = ["value", "engvalue", "engineeringvalue", "rawvalue"]

Lines = Iterator[tuple[int, str]]


def widened(
    head: list[tuple[int, str]], rest: Lines, wanted: Wanted, delimiters: str, alone: bool
) -> tuple[Layout, Iterator[Batch]] | None:
    """A table that is `alone` has no other to complete its columns."""
    columns, few = wanted.column_names(), head[:20]

    def find(names: list[str]) -> Layout | None:
        with contextlib.suppress(NoHeader):
            return find_header(iter(few), wanted.only(names), delimiters, letters=False)[0]
        return None

    value = next((name for name in _VALUES if find([name])), None)
    key = value and next((name for name in _NAMES if find([name])), None)
    present = [key, value] if key and value else [] if alone else [n for n in columns if find([n])]
    if not present or not find(present):
        return None
    layout, lines = find_header(itertools.chain(head, rest), wanted.only(present), delimiters)
    times = [layout.time] + [layout.date] * (layout.date is not None)
    names = [*(layout.names[index] for index in times if index is not None), *columns]
    wide = wanted.placed(names, layout)
    return wide, _widen(batches(lines, layout), layout, columns, None if key else present)


def _widen(
    narrow: Iterator[Batch], layout: Layout, columns: list[str], present: list[str] | None
) -> Iterator[Batch]:
    own, known = layout.vectors[""], {folded(name): name for name in columns}
    for numbers, cells in narrow:
        times = [cells[index] for index in (layout.time, layout.date) if index is not None]
        if present is not None:
            found = {name: cells[index] for name, index in zip(present, own, strict=True)}
            yield numbers, [*times, *(found.get(name, [""] * len(numbers)) for name in columns)]
            continue
        # A parameter may be named by the last part of its path, as in /sat/adcs/mag_x.
        meant = {
            key: known.get(folded(key)) or known.get(folded(key.rpartition("/")[2]))
            for key in set(cells[own[0]])
        }
        keys = [meant[key] for key in cells[own[0]]]
        numbers = list(itertools.compress(numbers, keys))
        values = list(itertools.compress(cells[own[1]], keys))
        times = [list(itertools.compress(each, keys)) for each in times]
        keys = [key for key in keys if key]
        wide = [
            [v if k == name else "" for k, v in zip(keys, values, strict=True)] for name in columns
        ]
        if keys:
            yield numbers, [*times, *wide]

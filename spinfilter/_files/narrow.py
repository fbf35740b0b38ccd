"""Tables that lack some of the wanted columns: a row for each parameter, or a file for each axis.

They are widened to the usual layout, with empty cells. `merging` then joins the axes by time.
"""

import contextlib
import itertools
from collections.abc import Iterator

from .layout import Layout, NoHeader, Wanted, find_header, folded
from .rows import Batch, batches
from .series import Series, SeriesChoice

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
_NO_TAGS = {"", "result", "table", "_start", "_stop"}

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
    own, choice, labels = layout.vectors[""], SeriesChoice(columns), _labels(layout)
    for numbers, cells in narrow:
        times = [cells[index] for index in (layout.time, layout.date) if index is not None]
        if present is not None:
            found = {name: cells[index] for name, index in zip(present, own, strict=True)}
            yield numbers, [*times, *(found.get(name, [""] * len(numbers)) for name in columns)]
            continue
        keys = zip(cells[own[0]], *(cells[index] for index in labels), strict=True)
        rows = zip(keys, times[0], cells[own[1]], numbers, strict=True)
        meant = [choice.names_for(_series(*key), t, value, line) for key, t, value, line in rows]
        values = list(itertools.compress(zip(meant, cells[own[1]], strict=True), meant))
        if values:
            wide = [[v if name in names else "" for names, v in values] for name in columns]
            times = [list(itertools.compress(each, meant)) for each in times]
            yield list(itertools.compress(numbers, meant)), [*times, *wide]


def _series(field: str, measurement: str = "", *tags: str) -> Series:
    return Series(field, measurement, tags)


def _labels(layout: Layout) -> list[int]:
    """The column that names a field's measurement or packet, and then those of InfluxDB's tags."""
    taken = {layout.time, layout.date, *layout.vectors[""]}
    names = {i: folded(name) for i, name in enumerate(layout.names) if i not in taken}
    for group in ("_measurement", "measurement", "packet", "subsystem", "sensor", "device"):
        if found := [i for i, name in names.items() if name == group]:
            tags = [i for i, name in names.items() if name not in {group, *_NO_TAGS}]
            return found[:1] + tags * (group == "_measurement")
    return []

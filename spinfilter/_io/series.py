"""Long tables, which have a row for each parameter. `merging` later joins the axes by time."""

import functools
from collections import Counter
from collections.abc import Iterator
from itertools import compress
from typing import NamedTuple

from .._data.errors import InputError
from .cells import Grid
from .layout import Layout, Match, Wanted, find_header
from .names import ITEM, columns_named, ends_in, folded, parts_of, unitless
from .rows import Batch, batches
from .units import is_unit

# As InfluxDB, Grafana and Yamcs head them. Of several, the first in each list is the one meant.
_KEYS = "field parameter parametername series metric mnemonic channel key name measurement"
_VALUES = "value engvalue engineeringvalue rawvalue"
_GROUPS = ("_measurement", "measurement", "packet", "subsystem", "sensor", "device")
_NO_TAGS = {"", "result", "table", "_start", "_stop", "_measurement"}
_PLAIN_FIELDS = ("value", "val", "")  # a measurement with one field, which it does not name
_MAX_COMPARED = 1000  # rows of each set of tags


class Series(NamedTuple):
    field: str
    measurement: str
    tags: tuple[str, ...]

    def __str__(self) -> str:
        return ".".join(filter(None, (*self.tags, self.measurement, self.field)))

    def fits(self, name: str) -> bool:
        """Return whether a name is the end of the path, after any of the measurement and tags."""
        path = self.field if unitless(name) != name else unitless(self.field)
        if self.measurement and folded(path) in _PLAIN_FIELDS and not ends_in(name, path):
            path = self.measurement
        labels = {part for label in (self.measurement, *self.tags) for part in parts_of(label)}
        parts, own = parts_of(name), parts_of(path)
        is_qualified = parts[-len(own) :] == own and labels.issuperset(parts[: -len(own)])
        return bool(own) and (is_qualified or ends_in(path, name))


def long_table(grid: Grid, wanted: Wanted) -> tuple[Layout, Iterator[Batch]]:
    """Return the layout and the rows as a wide table's: the times, and a column for each name."""
    roles = {role: name for role, name in wanted.roles.items() if role in ("t", "date")}

    def match(names: list[str]) -> Match:
        found = [columns_named(names, choices.split()) for choices in (_KEYS, _VALUES)]
        own = [names[indices[0]] for indices in found] if all(found) else ["parameter", "value"]
        return Wanted(roles, {"key": own[0], "value": own[1]}, is_raw=True).match(names)

    long = find_header(grid, match)
    columns = {name: index for index, name in enumerate(wanted.names, len(long.names))}
    wide = long._replace(labels=long.names + wanted.names, columns=columns, items={})
    return wide._replace(is_sparse=True), _widened(batches(grid, long), long, wide)


def _widened(rows: Iterator[Batch], long: Layout, wide: Layout) -> Iterator[Batch]:
    """Yield the rows of the wanted series. Tags alone part two only if their values clash."""
    key, value = long.columns.values()
    taken = (long.time, long.date, key, value)
    others = {folded(name): i for i, name in enumerate(long.names) if i not in taken}
    group = next((name for name in _GROUPS if name in others), "none")
    tags = [i for name, i in others.items() if name not in _NO_TAGS and group == _GROUPS[0]]
    parts = [key, others.get("unit", others.get("units")), others.get(group), *tags]
    claimed: dict[str, Series] = {}
    earlier: dict[tuple[str, str], tuple[Series, str]] = {}
    counts: Counter[Series] = Counter()

    @functools.cache
    def names_for(field: str, unit: str, measurement: str, *tags: str) -> tuple[Series, list[str]]:
        series = Series(f"{field} ({unit})" if is_unit(unit) else field, measurement, tags)
        return series, [name for name in wide.columns if _claims(name, series, wide, claimed)]

    for lines, cells in rows:
        keys = ([""] * len(lines) if index is None else cells[index] for index in parts)
        meant = []
        for row, (series, names) in enumerate(map(names_for, *keys)):
            meant.append(names)
            if names and tags and counts[series] < _MAX_COMPARED:
                counts[series] += 1
                own = series, cells[value][row]
                other = earlier.setdefault((names[0], cells[long.time][row]), own)
                if other[0] != own[0] and other[1] != own[1]:
                    raise _ambiguous(names[0], other[0], series)
        if kept := list(compress(zip(meant, cells[value], strict=True), meant)):
            added = [[v if name in names else "" for names, v in kept] for name in wide.columns]
            yield list(compress(lines, meant)), [list(compress(c, meant)) for c in cells] + added


def _claims(name: str, series: Series, wide: Layout, claimed: dict[str, Series]) -> bool:
    """Return whether a name fits a series, which then labels its column. Refuse a second one."""
    if not series.fits(name):
        if not ((item := ITEM.fullmatch(name)) and series.fits(item[1])):
            return False
        wide.items[name] = int(item[2])
    first = claimed.setdefault(name, series)
    if list(map(parts_of, first[:2])) != list(map(parts_of, series[:2])):
        raise _ambiguous(name, first._replace(tags=()), series._replace(tags=()))
    wide.labels[wide.columns[name]] = str(first)
    return True


def _ambiguous(name: str, one: Series, other: Series) -> InputError:
    return InputError(f"{name!r} fits two series, '{one}' and '{other}'; give one in full")

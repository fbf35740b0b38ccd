"""Finding a table's header, its delimiter, and the columns that are wanted."""

import contextlib
import heapq
import itertools
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from .._data.errors import InputError
from .cells import Comment, Fault, Grid
from .names import ITEM, columns_named, ends_in, unitless

Columns = Mapping[str, str | Sequence[str]]
VECTOR_COLUMNS = ("bx", "by", "bz", "rx", "ry", "rz")
NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_MAX_PREAMBLE = 1000  # lines
_ALIASES = {
    "t": "t time timestamp datetime epoch utc timeutc ts times timesec seconds tms timems sod"
    " secondsofday timeofday date timegps gpstime timetai taitime timett mjd jd mjdutc jdutc"
    " juliandate modifiedjuliandate generationtime unixtime",
    "date": "date",
    "sensor": "sensor sensorname",
    **{f"b{axis}": f"b{axis} body{axis}" for axis in "xyz"},
    **{f"r{axis}": f"r{axis} ref{axis} reference{axis}" for axis in "xyz"},
}


class Layout(NamedTuple):
    delimiter: str
    line: int  # the last one above the data
    names: list[str]
    labels: list[str]  # the names, with any units from the rows below them
    time: int
    date: int | None
    sensor: int | None
    columns: dict[str, int]  # by the name that is wanted
    vectors: list[list[str]]  # the names of each sensor's axes
    items: dict[str, int]  # for those names that mean one number of an array in a cell
    is_sparse: bool = False  # whether a line need not hold every sensor


Match = tuple[Layout, list[str]]


class NoHeader(InputError):
    """No line names the columns that are wanted."""


class Wanted:
    """The names to look for, from the defaults and the user's options."""

    def __init__(self, roles: Mapping[str, str], sensors: Columns, is_raw: bool = False) -> None:
        """Check the names. A raw sensor has 1, 3 or 4, and any other six, with its reference."""
        self.roles = {str(role).strip().lower(): str(name) for role, name in roles.items()}
        if unknown := sorted(self.roles.keys() - _ALIASES.keys()):
            raise InputError(f"columns maps {', '.join(_ALIASES)}, and not {unknown[0]!r}")
        wide = {name: [own] if isinstance(own, str) else list(own) for name, own in sensors.items()}
        if is_raw and (not wide or set(map(len, wide.values())) - {1, 3, 4}):
            raise InputError("sensors must map each name to three columns, to one, or to four")
        if not is_raw and (bad := [n for n in wide if len(wide[n]) != 6 and (n or wide[n])]):
            raise InputError(f"sensor_columns needs six names for {bad[0]!r}: body, then reference")
        self.is_raw, self.is_wide = is_raw, bool(wide)
        self.sensors = wide or {"": [self.roles.get(role, role) for role in VECTOR_COLUMNS]}
        self.names = list(dict.fromkeys(itertools.chain(*self.sensors.values())))

    def match(self, names: list[str], letters: bool = False, part: bool = False) -> Match:
        """Return a header's layout, and the names that it lacks. A `part` may lack all but one."""

        def find(name: str, is_given: bool) -> list[int]:
            if not is_given:
                return columns_named(names, _ALIASES[name].split())
            paths = names if "[" in name else map(unitless, names)
            found = columns_named(names, [name])
            found = found or [i for i, path in enumerate(paths) if ends_in(path, name)]
            letter = name.strip().removeprefix("-")
            return found or [i for i in range(len(names) if letters else 0) if _letter(i) == letter]

        roles = {r: find(self.roles.get(r, r), r in self.roles) for r in ("t", "date", "sensor")}
        found, items = {}, {}
        for name in self.names:
            found[name] = find(name, self.is_wide or name in self.roles.values())
            if not found[name] and (item := ITEM.fullmatch(name)):
                found[name], items[name] = find(item[1], True), int(item[2])
        columns = {name: indices[0] for name, indices in found.items() if indices}
        missing = [self.roles.get(r, r) for r in roles if not roles[r] and r in {"t", *self.roles}]
        missing += [name for name in self.names if name not in columns and not (part and columns)]
        for indices in () if missing else (roles["t"], roles["sensor"], *found.values()):
            if len(choices := sorted({names[index] for index in indices})) > 1:
                raise InputError(f"a name fits two columns, {choices[0]!r} and {choices[1]!r}")
            if len(indices) > 1:
                raise InputError(f"the header names the column {choices[0]!r} twice")
        time, date, sensor = (indices[0] if indices else None for indices in roles.values())
        for own in () if missing else self.sensors.values():
            places = [(columns[name], items.get(name)) for name in own if name in columns]
            if len({(time, None), *places}) <= len(places):
                raise InputError("the column options give one column two meanings")
        date, sensor = None if date == time else date, None if self.is_wide else sensor
        axes = list(self.sensors.values())
        return Layout("", 0, names, names, time or 0, date, sensor, columns, axes, items), missing


def has_other_time(layout: Layout) -> bool:
    others = [name for i, name in enumerate(layout.names) if i not in (layout.time, layout.date)]
    return bool(columns_named(others, _ALIASES["t"].split()))


def find_header(grid: Grid, match: Callable[[list[str]], Match]) -> Layout:
    """Return the layout of the first row that matches. A comment serves if data follows it."""
    commented: Layout | None = None
    misses = []
    above: list[tuple[int, str, list[str]]] = []
    for line, delimiter, cells in _head(grid):
        if commented and above and commented.line < above[-1][0] < line:
            break
        names = header_names(cells, delimiter)
        try:
            layout, missing = match(names)
        except InputError as error:
            raise Fault(line, str(error)) from None
        layout = layout._replace(delimiter=delimiter, line=line)
        if missing:
            misses.append((len(missing), -len(names), line, missing, names))
            if not isinstance(cells, Comment):
                above.append((line, delimiter, names))
        elif not isinstance(cells, Comment):
            _refuse_data_above(above, layout)
            return layout
        elif commented is None or commented.line < line:
            commented = layout
    if commented is not None:
        return commented
    if not misses:
        raise NoHeader("it is empty")
    *_, line, missing, names = min(misses)
    raise NoHeader(
        f"line {max(line, 1)}: no header has the columns {', '.join(missing)}; this line has "
        f"{', '.join(names)!r:.200}. Add a header, or give your own names or the columns' letters, "
        "in capitals, with --columns or --sensor-columns."
    )


def find_by_letters(grid: Grid, wanted: Wanted, inherited: Layout | None) -> Layout | None:
    """Return the layout of the first row of data, by letters or else as `inherited`."""
    previous: dict[str, list[str]] = {}
    for line, delimiter, cells in _head(grid):
        above = previous.get(delimiter, [])
        row = previous[delimiter] = header_names(cells, delimiter)
        if isinstance(cells, Comment) or sum(bool(NUMERIC.fullmatch(cell)) for cell in row) < 2:
            continue
        titled = len(above) >= len(row) - 1 and sum(map(bool, above)) > len(above) / 2
        titles = above if titled and not any(map(NUMERIC.fullmatch, above)) else []
        names = [(titles[i:] or [""])[0] or f"column {_letter(i)}" for i in range(len(row))]
        with contextlib.suppress(InputError):
            layout, missing = wanted.match(names, letters=not (titles and _names_axes(wanted)))
            if missing:
                if inherited is None or titles:
                    continue
                names[: len(inherited.names)] = inherited.names[: len(row)]
                layout = inherited._replace(names=names)
            last = max(layout.time, layout.sensor or 0, layout.date or 0, *layout.columns.values())
            if last < len(row) and re.search(r"\d", row[layout.time]):
                return layout._replace(delimiter=delimiter, line=line - 1)
    return None


def header_names(cells: list[str], delimiter: str) -> list[str]:
    """Return the cells as names. Among spaces, a unit in brackets belongs to the name before it."""
    if delimiter == " ":
        cells = re.sub(r"\0(?=[(\[]\D)", "", "\0".join(cells)).split("\0")
    return [" ".join(cell.split()) for cell in cells]


def _head(grid: Grid) -> Iterator[tuple[int, str, list[str]]]:
    """Yield the first rows that are not blank, line by line, under each delimiter."""

    def rows(delimiter: str) -> Iterator[tuple[int, str, list[str]]]:
        filled = (row for row in grid[delimiter]() if "".join(row[1]).strip(",;| \t"))
        return ((line, delimiter, cells) for line, cells in itertools.islice(filled, _MAX_PREAMBLE))

    return heapq.merge(*map(rows, grid), key=lambda row: row[0])


def _letter(index: int) -> str:
    return (_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _names_axes(wanted: Wanted) -> bool:
    """Return whether three names are as BX, BY and BZ, which are likelier axes than letters."""
    triples = (sorted(name.strip(" -") for name in own[:3]) for own in wanted.sensors.values())
    return any(re.fullmatch(r"([A-Z]{0,2})X \1Y \1Z", " ".join(names)) for names in triples)


def _refuse_data_above(above: list[tuple[int, str, list[str]]], layout: Layout) -> None:
    columns = list(layout.columns.values())[:6]
    for line, delimiter, cells in above:
        fits = columns and delimiter == layout.delimiter and len(cells) == len(layout.names)
        if fits and all(NUMERIC.fullmatch(cells[index]) for index in columns):
            raise Fault(line, "this row of data stands above the header; move the header up")

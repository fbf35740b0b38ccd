"""Finding a table's header, its delimiter, and the columns that are wanted."""

import contextlib
import csv
import functools
import itertools
import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from .._base.errors import InputError
from .text import Fault

# A row that begins with a spreadsheet's error value is no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A\b|[A-Z/0]+[!?])|%|//)")
VECTOR_COLUMNS = ("bx", "by", "bz", "rx", "ry", "rz")
DELIMITERS = ",;\t| "
_MOST_PREAMBLE = 1000
_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_NUMERIC = re.compile(r"[-+]?[.,]?\d[\d.,]*(e[-+]?\d+)?", re.IGNORECASE)
_ALIASES = {
    "t": "t time timestamp datetime epoch utc timeutc ts times timesec seconds tms timems date"
    " timegps gpstime timetai taitime timett mjd jd mjdutc jdutc juliandate"
    " modifiedjuliandate generationtime unixtime",
    "sensor": "sensor sensorname",
    **{f"b{axis}": f"b{axis} body{axis}" for axis in "xyz"},
    **{f"r{axis}": f"r{axis} ref{axis} reference{axis}" for axis in "xyz"},
}


class Layout(NamedTuple):
    delimiter: str
    names: list[str]
    time: int
    date: int | None  # a column of its own, to be joined to the time of day
    sensor: int | None
    vectors: dict[str | None, list[int]]  # the columns of each sensor of a wide table


class NoHeader(InputError):
    """No line names the columns that are wanted."""


class Wanted:
    """The names to look for, from the defaults and the user's options."""

    def __init__(
        self, columns: Mapping[str, str], sensor_columns: Mapping[str, Sequence[str]]
    ) -> None:
        self._given = {str(role).strip().lower(): str(name) for role, name in columns.items()}
        if unknown := sorted(self._given.keys() - {*_ALIASES, "date"}):
            raise InputError(f"columns maps {', '.join(_ALIASES)} or date, and not {unknown[0]!r}")
        self._wide = dict(sensor_columns)

    def column_names(self) -> list[str]:
        """Of all vectors."""
        return list(dict.fromkeys(itertools.chain(*self._columns().values())))

    def signs(self, layout: Layout | None) -> dict[str, list[int]]:
        """Of each vector's axes. A minus inverts one, unless its column is named with it."""
        names = set(layout.names) if layout else set()
        return {
            sensor: [-1 if each.startswith("-") and each not in names else 1 for each in columns]
            for sensor, columns in self._wide.items()
            if len(columns) == 3
        }

    def width(self, sensor: str) -> int:
        return len(self._wide.get(sensor, VECTOR_COLUMNS))

    def only(self, names: list[str]) -> "Wanted":
        """The same time, and these columns."""
        return Wanted({k: v for k, v in self._given.items() if k in ("t", "date")}, {"": names})

    def placed(self, names: list[str], narrow: Layout) -> Layout:
        """For a table of the time, the date if `narrow` has one, and then `column_names`."""
        first = 1 + (narrow.date is not None)
        vectors = {s: [names.index(n, first) for n in own] for s, own in self._columns().items()}
        return Layout(narrow.delimiter, names, 0, 1 if first > 1 else None, None, vectors)

    def _columns(self) -> dict[str | None, Sequence[str]]:
        plain = [self._given.get(role, role) for role in VECTOR_COLUMNS]
        return {name: columns for name, columns in self._wide.items()} or {None: plain}  # noqa: C416

    def match(self, names: list[str], delimiter: str, letters: bool = False) -> Layout | list[str]:
        """The layout of a header, or the names that it lacks. A name wins over a letter."""
        missing: list[str] = []

        def find(given: str | None, role: str = "", required: bool = True) -> list[int]:
            choices = [given] if given is not None else _ALIASES.get(role, role).split()
            for choice, form in itertools.product(choices, (_exact, folded, _bare)):
                if found := [i for i, name in enumerate(names) if form(name) == form(choice)]:
                    return found
            paths = (_UNIT.sub("", name) if given and "[" not in given else name for name in names)
            if given and (found := [i for i, path in enumerate(paths) if ends_in(path, given)]):
                return found
            if (
                letters
                and given is not None
                and (index := _letter_index(given.removeprefix("-"))) < len(names)
            ):
                return [index]
            if required or given is not None:
                missing.append(choices[0])
            return []

        time, date, sensor = (
            find(self._given.get(role), role, role == "t") for role in ("t", "date", "sensor")
        )
        sets: dict[str | None, list[list[int]]] = {
            name: [find(column) for column in columns] for name, columns in self._wide.items()
        } or {None: [find(self._given.get(role), role) for role in VECTOR_COLUMNS]}
        if missing:
            return missing
        for found in (time, sensor, *itertools.chain(*sets.values())):
            if len(choices := sorted({names[index] for index in found})) > 1:
                raise InputError(f"a name fits two columns, {choices[0]!r} and {choices[1]!r}")
            if len(found) > 1:
                raise InputError(f"the header names the column {names[found[0]]!r} twice")
        vectors = {name: [found[0] for found in six] for name, six in sets.items()}
        if any(len({*time, *six}) <= len(six) for six in vectors.values()):
            raise InputError("the column options give one column two meanings")
        return Layout(
            delimiter,
            names,
            time[0],
            date[0] if date and date != time else None,
            sensor[0] if sensor and not self._wide else None,
            vectors,
        )


def find_header(
    lines: Iterator[tuple[int, str]],
    wanted: Wanted,
    delimiters: str,
    inherited: Layout | None = None,
    letters: bool = True,
) -> tuple[Layout, Iterator[tuple[int, str]]]:
    """The layout, and the lines of data: by names, else by letters, else as `inherited`."""
    head = head_of(lines)
    try:
        return _by_names(head, lines, wanted, delimiters)
    except NoHeader:
        for index, (_, line) in enumerate(head if letters else ()):
            for delimiter in delimiters if not COMMENT.match(line) else "":
                above = _names(head[index - 1][1].lstrip("#%/ "), delimiter) if index else []
                with contextlib.suppress(InputError):
                    if layout := _for_row(
                        _names(line, delimiter), above, delimiter, wanted, inherited
                    ):
                        return layout, itertools.chain(head[index:], lines)
        raise


def head_of(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    """The first lines that are not blank, among which a header must be."""
    return list(itertools.islice((each for each in lines if each[1].strip()), _MOST_PREAMBLE))


def _for_row(
    cells: list[str], above: list[str], delimiter: str, wanted: Wanted, inherited: Layout | None
) -> Layout | None:
    """The layout under which this is the first row of data, with whatever header is above it."""
    if sum(bool(_NUMERIC.fullmatch(cell)) for cell in cells) < 2:
        return None
    titled = len(above) >= len(cells) - 1 and sum(map(bool, above)) > len(above) / 2
    titled = titled and not any(_NUMERIC.fullmatch(cell) for cell in above)
    names = [
        (above[i] if titled and i < len(above) else "") or f"column {_letter(i)}"
        for i in range(len(cells))
    ]
    layout = wanted.match(names, delimiter, letters=True)
    if not isinstance(layout, Layout):
        if inherited is None or titled:
            return None
        layout = inherited._replace(
            names=(inherited.names + names[len(inherited.names) :])[: len(cells)]
        )
    columns = [layout.time, *itertools.chain(*layout.vectors.values())]
    if max(*columns, layout.sensor or 0, layout.date or 0) >= len(cells) or not re.search(
        r"\d", cells[layout.time]
    ):
        return None
    return layout


def _letter(index: int) -> str:
    return (_letter(index // 26 - 1) if index >= 26 else "") + chr(ord("A") + index % 26)


def _letter_index(letters: str) -> int:
    if not re.fullmatch("[A-Za-z]{1,3}", letters := letters.strip()):
        return sys.maxsize
    return (
        functools.reduce(lambda total, c: 26 * total + ord(c) - ord("A") + 1, letters.upper(), 0)
        - 1
    )


def _by_names(
    head: list[tuple[int, str]], lines: Iterator[tuple[int, str]], wanted: Wanted, delimiters: str
) -> tuple[Layout, Iterator[tuple[int, str]]]:
    """A commented header serves if no other follows."""
    commented: Layout | None = None
    nearest: tuple[list[str], int, list[str]] | None = None
    preamble: list[tuple[int, str]] = []
    for index, (number, line) in enumerate(head):
        comment = COMMENT.match(line)
        end = index + 1 if comment else _end_of_record(head, index)
        line = " ".join(part for _, part in head[index:end])
        text = line.lstrip().lstrip("#%/") if comment else line
        for delimiter in delimiters:
            names = _names(text, delimiter)
            try:
                result = wanted.match(names, delimiter)
            except InputError as error:
                raise Fault(number, str(error)) from None
            if isinstance(result, Layout):
                if not comment:
                    _refuse_data_above(preamble, result)
                    return result, itertools.chain(head[end:], lines)
                commented = result
                break
            if nearest is None or (len(result), -len(names)) < (len(nearest[0]), -len(nearest[2])):
                nearest = result, number, names
        else:
            if not comment:
                if commented is not None:
                    return commented, itertools.chain(head[index:], lines)
                preamble.append((number, line))
    if commented is not None:
        return commented, lines
    if nearest is None:
        raise NoHeader("it is empty")
    missing, number, names = nearest
    raise NoHeader(
        f"line {number}: no header has the columns {', '.join(missing)}; this line has "
        f"{', '.join(names)!r:.200}. "
        "Add a header, or give your own names or the columns' letters with --columns or "
        "--sensor-columns.",
    )


def unit_of(name: str) -> str:
    """What a column's name ends in, as in `t (ms)` or `time_ms`."""
    name = folded(name)
    match = _UNIT.search(name) or re.search(r"[_ /]([^_ /]+)$", name)
    return match[1].strip() if match else ""


def parts_of(path: str) -> list[str]:
    """Of a name such as /sat/adcs/mag_x or mag.x. A minus sign is no part of it."""
    return [part for part in re.split(r"[./]", folded(path).removeprefix("-")) if part]


def ends_in(path: str, name: str) -> bool:
    """A name that begins with a slash must be the whole path."""
    own, parts = parts_of(path), parts_of(name)
    return bool(parts) and (own if name.startswith("/") else own[-len(parts) :]) == parts


def _end_of_record(lines: list[tuple[int, str]], start: int) -> int:
    """A quoted name may hold line breaks, as in a spreadsheet's header."""
    quotes = itertools.accumulate(line.count('"') for _, line in lines[start : start + 50])
    return next((end for end, count in enumerate(quotes, start + 1) if count % 2 == 0), start + 1)


def _names(text: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        text = re.sub(r" (?=[(\[])", "", " ".join(text.split()))
    return [
        n.strip() for n in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    ]


def _exact(name: str) -> str:
    return name.strip()


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def _bare(name: str) -> str:
    """Without its unit and its punctuation. An index or an axis in brackets is no unit."""
    name = folded(name)
    if (unit := _UNIT.search(name)) and not re.fullmatch(r"\s*(\d+|[xyz])\s*", unit[1]):
        name = name[: unit.start()]
    return re.sub(r"[\s_./\-()\[\]]", "", name)


def _refuse_data_above(preamble: list[tuple[int, str]], layout: Layout) -> None:
    columns = next(iter(layout.vectors.values()))
    for number, line in preamble:
        cells = _names(line, layout.delimiter)
        if len(cells) == len(layout.names) and all(_NUMERIC.fullmatch(cells[i]) for i in columns):
            raise Fault(number, "this row of data stands above the header; move the header up")

"""JSON and JSON Lines, as a table: a row for each record, and a column for each key."""

import json
import re
from collections.abc import Iterator
from typing import Any

from .._data.errors import InputError, LimitError
from .cells import Fault, Grid, Number, Row

_REMARK = r"[ \t]*(?:#|//|```).*"  # a whole line, as people add or paste
JSON_START = re.compile(rf"(?:{_REMARK}\n|\s)*+" + r'(\[\s*(\{|\]\s*$)|\{\s*")')
# Numbers stay text, so that a time keeps all its digits.
DECODER = json.JSONDecoder(parse_float=Number, parse_int=str, parse_constant=str)
_BETWEEN = re.compile(r"[\s,\[\]\ufeff\x1a]*")
_MAX_CHARACTERS = 300_000_000  # they take ten times as many bytes once parsed
_MAX_COLUMNS = 10_000


def json_grid(text: str) -> tuple[str, Grid]:
    """Return what to add to the file's name, and the rows. Nested keys are joined by points."""
    if len(text) > _MAX_CHARACTERS:
        raise LimitError(f"it is past the limit of {_MAX_CHARACTERS} characters; split it")
    try:
        found = list(_objects(re.sub(rf"^{_REMARK}", "", text, flags=re.MULTILINE)))
        objects = _records_in(found[0][1]) if len(found) == 1 else [item for _, item in found]
        records = [_flattened("", record, {}) for record in objects]
    except json.JSONDecodeError as error:
        raise Fault(error.lineno, f"it is not valid JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply to be a table") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(names) > _MAX_COLUMNS:
        raise InputError("its JSON must be a list of records, each with one time and its readings")
    # A row is known by its line, so records that share one are counted instead.
    lines = sorted({line for line, _ in found})
    is_counted = len(lines) != len(records)

    def rows() -> Iterator[Row]:
        yield 0, names
        for index, record in enumerate(records):
            yield index + 1 if is_counted else lines[index], [record.get(n, "") for n in names]

    return " (taking each record as a line)" if is_counted else "", {"": rows}


def _objects(text: str) -> Iterator[tuple[int, dict[str, Any]]]:
    """Yield each outermost object, with the line on which it begins."""
    line, end, start = 1, 0, 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        item, end = DECODER.raw_decode(text, start)
        if not isinstance(item, dict):
            raise Fault(line, "each item of the JSON must be a record, with a key for each reading")
        yield line, item
    if text.lstrip().startswith("[") and "]" not in text[end:]:
        raise Fault(line, "the JSON is cut short: its list is not closed")


def _records_in(whole: dict[str, Any]) -> list[Any]:
    """Return the records of a file that is one object, as web services and pandas write it."""
    parts = list(whole.values())
    if len(lists := [p for p in parts if type(p) is list and set(map(type, p)) == {dict}]) == 1:
        return lists[0]
    names, rows = whole.get("columns"), whole.get("data")
    if type(names) is list and type(rows) is list and all(type(row) is list for row in rows):
        return [dict(zip(map(str, names), row, strict=False)) for row in rows]
    if all(type(part) is dict for part in parts) and all(map(str.isdigit, whole)):
        return parts
    if all(type(part) is dict and all(map(str.isdigit, part)) for part in parts):
        return [{name: whole[name].get(index) for name in whole} for index in parts[0]]
    if all(type(part) is list and len(part) == len(parts[0]) for part in parts):
        return [dict(zip(whole, row, strict=True)) for row in zip(*parts, strict=True)]
    return [whole]


def _flattened(path: str, whole: Any, cells: dict[str, str]) -> dict[str, str]:
    """Return `cells`, with the text of each value in an object or a list added under its path."""
    for key, value in whole.items() if isinstance(whole, dict) else enumerate(whole):
        name = f"{path}[{key}]" if isinstance(key, int) else f"{path}.{key}" if path else key
        if isinstance(value, str):
            cells[name] = value
        elif isinstance(value, dict | list):
            _flattened(name, value, cells)
        else:
            cells[name] = "" if value is None else str(value)
    return cells

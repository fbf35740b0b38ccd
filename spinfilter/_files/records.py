"""JSON and JSON Lines, as the lines of a table: a row for each record, a column for each key."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

from .._base.errors import InputError
from .text import Fault

_REMARK = r"[ \t]*(?:#|//|```).*"  # a whole line, as people add or paste
JSON_START = re.compile(rf"(?:{_REMARK}\n|\s)*+" + r'(\[\s*(\{|\]\s*$)|\{\s*")')
_BETWEEN = re.compile(r"[\s,\[\]]*")
_MOST_COLUMNS = 10_000
# Numbers stay text, so that a time keeps all its digits.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)


def table_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each with the number of the line on which its record begins. Nested keys are joined."""
    text = re.sub(rf"^{_REMARK}", "", text, flags=re.MULTILINE)
    try:
        rows = [(line, dict(_cells("", record))) for line, record in _records(text)]
    except json.JSONDecodeError as error:
        raise Fault(error.lineno, f"it is not valid JSON: {error.msg.lower()}") from None
    except RecursionError:
        raise InputError("its JSON is nested too deeply to be a table") from None
    names = list(dict.fromkeys(name for _, row in rows for name in row))
    if len(names) > _MOST_COLUMNS:
        raise InputError("its JSON must be a list of records, each with one time and its readings")
    yield 1, _joined(names)
    for line, row in rows:
        yield line, _joined([row.get(name, "") for name in names])


def _records(text: str) -> Iterator[tuple[int, Any]]:
    line, end, start = 1, 0, 0
    while (gap := _BETWEEN.match(text, end)) and gap.end() < len(text):
        line, start = line + text.count("\n", start, gap.end()), gap.end()
        record, end = _DECODER.raw_decode(text, start)
        if not isinstance(record, dict):
            raise Fault(line, "each item of the JSON must be a record, with a key for each reading")
        # As from a web service: {"count": 40, "results": [...]}
        lists = [v for v in record.values() if isinstance(v, list) and v and type(v[0]) is dict]
        is_wrapper = len(lists) == 1 and not text[end:].strip() and not text[:start].strip()
        yield from ((line, each) for each in (lists[0] if is_wrapper else [record]))
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        raise Fault(line, "the JSON is cut short: its list is not closed")


def _cells(name: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _cells(f"{name}.{key}" if name else key, each)
    elif isinstance(value, list):
        for index, each in enumerate(value):
            yield from _cells(f"{name}[{index}]", each)
    else:
        yield name, "" if value is None else " ".join(str(value).split())


def _joined(cells: list[str]) -> str:
    csv.writer(stream := io.StringIO(), lineterminator="").writerow(cells)
    return stream.getvalue()

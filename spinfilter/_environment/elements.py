"""Reading element sets: two- and three-line ones, and OMM."""

import csv
import itertools
import math
import os
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from .._data.errors import InputError, LimitError
from .._data.text import decode
from .earth import date_text
from .omm import check_ephemeris_type, from_omm, omm_records

MAX_BYTES = 50_000_000  # centuries of one satellite's sets
_PROVISIONAL = range(70000, 100000)  # numbers that are given out again, as before a launch
_SAME_EPOCH, _MAX_DISAGREEMENT = 6 * 3600.0, 500.0  # s and km: that would take a burn of 8 m/s


def parse_elements(name: str, text: str) -> list[Satrec]:
    """Return the element sets of one satellite, oldest first."""
    text = text.replace("\ufeff", "")  # files that were joined keep their byte-order marks
    try:
        records = omm_records(text.strip())
        sets = list(_from_lines(text) if records is None else map(from_omm, records))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    except KeyError as error:
        raise InputError(f"{name}: an OMM record lacks {error}") from None
    except (
        ValueError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RecursionError,
        csv.Error,
        ParseError,
    ) as error:
        raise InputError(f"{name}: it is not a usable TLE or OMM: {error}") from None
    if not sets:
        raise InputError(f"{name}: it holds no TLE, nor OMM as JSON, CSV, KVN or XML")
    ordered = sorted((elements for _, elements in sets), key=epoch_of)
    if evidence := _several_satellites({number for number, _ in sets}, ordered):
        raise InputError(
            f"{name}: it holds the TLEs of several satellites ({evidence}); keep one's"
        )
    return ordered


def _several_satellites(numbers: set[int], sets: list[Satrec]) -> str | None:
    """Return what shows that sets, in time order, are not all of one satellite, or None.

    Names show nothing, since they change when an object is identified.
    """
    for labels in numbers - {0}, {_designator(elements) for elements in sets} - {""}:
        if len(labels) > 1:
            shown = ", ".join(sorted(map(str, labels))[:5])
            return f"{shown}, ..." if len(labels) > 5 else shown
    if all(number == 0 or number in _PROVISIONAL for number in numbers):
        for earlier, later in itertools.pairwise(sets):
            if epoch_of(later) - epoch_of(earlier) < _SAME_EPOCH:
                date = later.jdsatepoch, later.jdsatepochF
                distance = math.dist(earlier.sgp4(*date)[1], later.sgp4(*date)[1])
                if distance > _MAX_DISAGREEMENT:
                    return f"two are {distance:.0f} km apart at {date_text(epoch_of(later))}"
    return None


def _designator(elements: Satrec) -> str:
    """Return the international designator as CCSDS writes it, or "" if there is none."""
    match = re.fullmatch(r"(\d\d)(?!000)(\d{3}[A-Z]+)", elements.intldesg.strip())
    return f"{19 if int(match[1]) >= 57 else 20}{match[1]}-{match[2]}" if match else ""


def names_in(text: str, elements: Satrec) -> dict[str, str]:
    """Return the satellite's `object_name` and `object_id`, as far as the text gives them."""
    text, found = text.replace("\ufeff", ""), {}
    if records := omm_records(text.strip()):
        name = {str(key).strip().upper(): v for key, v in records[-1].items()}.get("OBJECT_NAME")
    else:
        lines = re.findall(r"^(?![12] )(?:0 )?(.+?)\s*\n\s*1 ", text, re.MULTILINE)
        name = lines[-1] if lines else None
    if re.fullmatch(r"[!-~][ -~]{0,59}", name := str(name or "").strip()):
        found["object_name"] = name
    if designator := _designator(elements):
        found["object_id"] = designator
    return found


def epoch_of(elements: Satrec) -> float:
    return float((elements.jdsatepoch - 2440587.5 + elements.jdsatepochF) * 86400)


def read_text(source: Any) -> tuple[str, str]:
    """Return a name for errors, and the text of a path, an open file or a string."""
    if isinstance(source, list | tuple):
        source = "\n".join(map(str, source))
    if isinstance(source, str) and ("\n" in source or source.lstrip().startswith(("[", "{", "<"))):
        return "the TLE", source
    try:
        if hasattr(source, "read"):
            name, data = str(getattr(source, "name", "the TLE")), source.read(MAX_BYTES + 1)
        else:
            with open(name := os.fspath(source), "rb") as stream:
                data = stream.read(MAX_BYTES + 1)
    except (OSError, TypeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"the TLE {source!s:.200} cannot be read: {cause}") from None
    if len(data) > MAX_BYTES:
        raise LimitError(f"{name}: it is past the limit of {MAX_BYTES} bytes for a TLE file")
    try:
        return name, decode(data).text
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _from_lines(text: str) -> Iterator[tuple[int, Satrec]]:
    """Yield the catalogue number and the elements of every pair of TLE lines, once checked."""
    lines = [(n, line.strip().replace("\xa0", " ")) for n, line in enumerate(text.splitlines(), 1)]
    lines = [(n, line) for n, line in lines if line[:2] in ("1 ", "2 ") and len(line) > 30]
    for index, (number, line) in enumerate(lines):
        if line[0] != "12"[index % 2] or (index == len(lines) - 1 and line[0] == "1"):
            raise InputError(f"line {number}: this TLE line lacks its partner")
        if len(line) < 69 or not line[68].isdigit():
            raise InputError(f"line {number}: a TLE line has 69 characters, the last its checksum")
        if int(line[68]) != compute_checksum(line):
            raise InputError(
                f"line {number}: the TLE's checksum is {line[68]}, and its digits give "
                f"{compute_checksum(line)}. The line was altered; fetch it again."
            )
        if index % 2:
            if line[2:7] != lines[index - 1][1][2:7]:
                raise InputError(f"line {number}: the TLE's two lines are of different satellites")
            check_ephemeris_type(lines[index - 1][1][62])
            elements = Satrec.twoline2rv(lines[index - 1][1][:69], line[:69])
            yield elements.satnum, elements

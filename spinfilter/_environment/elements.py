"""Reading element sets: two- and three-line ones, and OMM."""

import csv
import os
import re
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import ParseError

from sgp4.api import Satrec
from sgp4.io import compute_checksum

from .._base.errors import InputError, LimitError
from .omm import check_ephemeris_type, from_omm, omm_records

MAX_BYTES = 50_000_000  # centuries of one satellite's sets


def parse_elements(name: str, text: str) -> list[Satrec]:
    """The sets of one satellite, oldest first."""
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
    if len(numbers := sorted({number for number, _ in sets})) > 1:
        listed = ", ".join(map(str, numbers[:5])) + ", ..." * (len(numbers) > 5)
        raise InputError(f"{name}: it holds the TLEs of several satellites ({listed}); keep one's")
    return sorted((elements for _, elements in sets), key=epoch_of)


def names_in(text: str, elements: Satrec) -> dict[str, str]:
    """The satellite's name, and its international designator as CCSDS writes it."""
    text, found = text.replace("\ufeff", ""), {}
    if records := omm_records(text.strip()):
        name = {str(key).strip().upper(): v for key, v in records[-1].items()}.get("OBJECT_NAME")
    else:
        lines = re.findall(r"^(?![12] )(?:0 )?(.+?)\s*\n\s*1 ", text, re.MULTILINE)
        name = lines[-1] if lines else None
    if re.fullmatch(r"[!-~][ -~]{0,59}", name := str(name or "").strip()):
        found["object_name"] = name
    if (match := re.fullmatch(r"(\d\d)(\d{3}[A-Z]+)", elements.intldesg.strip())) and int(
        match[2][:3]
    ):
        found["object_id"] = f"{19 if int(match[1]) >= 57 else 20}{match[1]}-{match[2]}"
    return found


def epoch_of(elements: Satrec) -> float:
    return float((elements.jdsatepoch - 2440587.5 + elements.jdsatepochF) * 86400)


def read_text(source: Any) -> tuple[str, str]:
    """A name for errors, and the text of a path, of an open file, or as given."""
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
    if isinstance(data, bytes):
        wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        data = data.decode("utf-16" if wide else "utf-8", "replace")
    return name, data.lstrip("\ufeff")


def _from_lines(text: str) -> Iterator[tuple[int, Satrec]]:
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

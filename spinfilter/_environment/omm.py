"""Orbit Mean-Elements Messages (CCSDS 502.0), as JSON, CSV, KVN or XML."""

import csv
import datetime
import io
import json
import re
from collections.abc import Iterator
from typing import Any
from xml.etree import ElementTree

from dateutil.parser import isoparse
from sgp4 import omm
from sgp4.api import Satrec

from .._data.errors import InputError

# The propagator ignores these, and not every source gives them.
_DEFAULTS = {
    "CLASSIFICATION_TYPE": "U",
    "OBJECT_ID": "0000-000A",
    "EPHEMERIS_TYPE": 0,
    "ELEMENT_SET_NO": 0,
    "REV_AT_EPOCH": 0,
    "MEAN_MOTION_DOT": 0,
    "MEAN_MOTION_DDOT": 0,
}
_OF_SGP4 = {
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SDP4", "SGP4/SDP4", "TLE"),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "CENTER_NAME": ("EARTH",),
}
_KEYWORD = re.compile(r"^\s*(\w+)[ \t]*=[ \t]*(.*?)[ \t]*(?:\[[^\]\n]*\])?\s*$", re.MULTILINE)

Record = dict[str, Any]


def omm_records(text: str) -> list[Record] | None:
    """Return the keywords and values of every message, or None if the text is no OMM."""
    first = text.partition("\n")[0]
    if first.startswith(("[", "{")):
        return list(_from_json(text))
    if first.startswith("<"):
        return list(_from_xml(text))
    if re.search(r"^[ \t]*MEAN_ANOMALY[ \t]*=", text, re.MULTILINE):
        return list(_from_kvn(text))
    if "MEAN_MOTION" in first.upper():
        return list(_from_csv(text, max(",;\t", key=first.count)))
    return None


def from_omm(record: Record) -> tuple[int, Satrec]:
    """Return the catalogue number, which may be too long for the propagator, and the elements."""
    given = {
        str(k).strip().upper(): str(v).strip() for k, v in record.items() if v not in (None, "")
    }
    for keyword, allowed in _OF_SGP4.items():
        if given.get(keyword, allowed[0]).upper() not in allowed:
            raise InputError(
                f"its {keyword} is {given[keyword]!r:.40}, and only SGP4 elements, which have "
                f"{allowed[0]}, can be propagated. Fetch a plain TLE."
            )
    check_ephemeris_type("4" if "BTERM" in given else given.get("EPHEMERIS_TYPE", "0"))
    epoch = isoparse(given["EPOCH"].removesuffix("UTC").strip().replace(" ", "T"))
    epoch = epoch.replace(tzinfo=epoch.tzinfo or datetime.UTC).astimezone(datetime.UTC)
    numbers = {key: re.sub(r"^([-+]?\d*),(?=\d)", r"\1.", value) for key, value in given.items()}
    if not 0 <= float(numbers["ECCENTRICITY"]) < 1:
        raise InputError(
            f"its eccentricity is {given['ECCENTRICITY']:.20}, and an orbit's is from 0 to under 1"
        )
    own = {"EPOCH": epoch.strftime("%Y-%m-%dT%H:%M:%S.%f"), "NORAD_CAT_ID": 0}
    elements = Satrec()
    omm.initialize(elements, _DEFAULTS | numbers | own)
    return int(given.get("NORAD_CAT_ID", 0)), elements


def check_ephemeris_type(code: str) -> None:
    """Refuse all but 0, the usual type, and 1, an old name for it."""
    if code in ("2", "3"):
        raise InputError(
            f"its ephemeris type is {code}, so its mean motion may be Brouwer's or Kozai's, which "
            "differ by hundreds of km a day. Fetch a plain TLE, or set the type to 0 if you know "
            "that it is one."
        )
    if code.strip() not in ("", "0", "1"):
        kind = "SGP4-XP" if code == "4" else "another theory"
        raise InputError(
            f"its ephemeris type is {code:.10}, so the elements are of {kind}, and SGP4 would "
            "misplace the satellite. Fetch a plain TLE."
        )


def _from_json(text: str) -> Iterator[Record]:
    """Yield the records. Here and in the other forms, one file may join several downloads."""
    while text := text.lstrip():
        parsed, end = json.JSONDecoder().raw_decode(text)
        yield from [parsed] if isinstance(parsed, dict) else parsed
        text = text[end:]


def _from_csv(text: str, delimiter: str) -> Iterator[Record]:
    header: list[str] = []
    for cells in filter(any, csv.reader(io.StringIO(text), delimiter=delimiter)):
        if "MEAN_MOTION" in (cell.strip().upper() for cell in cells):
            header = cells
        else:
            yield dict(zip(header, cells, strict=False))


def _from_kvn(text: str) -> Iterator[Record]:
    record: Record = {}
    for keyword, value in _KEYWORD.findall(text):
        if keyword in record:
            yield record
            record = {}
        record[keyword] = value
    yield record


def _from_xml(text: str) -> Iterator[Record]:
    if re.search("<!(DOCTYPE|ENTITY)", text):  # the only places where an entity can be declared
        raise InputError("an OMM as XML may have no document type, and declare no entities")
    documents = re.sub(r"<\?xml[^>]*\?>", "", text)
    for segment in ElementTree.fromstring(f"<all>{documents}</all>").iterfind(".//{*}segment"):
        yield {node.tag.rpartition("}")[2]: node.text for node in segment.iter() if not len(node)}

"""How the name that a user gives is compared with that of a column."""

import functools
import re
import unicodedata
from collections.abc import Sequence

# An index or an axis in brackets is no unit.
_UNIT = re.compile(r"\s*[(\[](?!\s*(?:\d+|[xyzXYZ])\s*[)\]])([^()\[\]]*)[)\]]")
_LAST_UNIT = re.compile(_UNIT.pattern + r"\s*$")
ITEM = re.compile(r"(.+)\[(\d{1,4})\]\s*")  # of an array, as in mag[0]


def columns_named(names: Sequence[str], choices: Sequence[str]) -> list[int]:
    """Return the columns that fit the first choice that any fits, by the strictest comparison."""
    forms = [_forms(name) for name in names]
    for choice in map(_forms, choices):
        for strictness, wanted in enumerate(choice):
            if found := [i for i, form in enumerate(forms) if form[strictness] == wanted]:
                return found
    return []


@functools.lru_cache(maxsize=4096)
def _forms(name: str) -> tuple[str, str, str]:
    return name.strip(), folded(name), re.sub(r"[\s_./\-()\[\]]", "", unitless(folded(name)))


def folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name).casefold().strip()


def unitless(name: str) -> str:
    return _LAST_UNIT.sub("", name)


def units_in(label: str) -> list[str]:
    """Return what stands in brackets, as in `t (ms)`, from the last to the first."""
    return [unit.strip() for unit in _UNIT.findall(unicodedata.normalize("NFKC", label))][::-1]


def parts_of(path: str) -> list[str]:
    """Return the parts of a name such as /sat/adcs/mag_x or mag.x, without a minus sign."""
    return [part for part in re.split(r"[./]", folded(path).removeprefix("-")) if part]


def ends_in(path: str, name: str) -> bool:
    """Return whether the name is the path's end, or its whole if the name begins with a slash."""
    own, parts = parts_of(path), parts_of(name)
    return bool(parts) and (own if name.startswith("/") else own[-len(parts) :]) == parts

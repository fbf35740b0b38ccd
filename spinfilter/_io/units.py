"""Units, in a cell as in `12.5 µT` or in a header as in `mx (µT)`."""

import math
import re
from typing import NamedTuple

from .names import units_in

# Seconds in a unit, as a numerator and a denominator: dividing by 1000 is exact where 1e-3 is not.
TIME_UNITS = {
    name: ratio
    for names, ratio in {
        "s sec secs second seconds": (1, 1),
        "ms msec millis milliseconds": (1, 1e3),
        "us μs usec micros microseconds": (1, 1e6),
        "ns nanoseconds": (1, 1e9),
        "min minutes": (60, 1),
        "h hr hours": (3600, 1),
        "d day days jd mjd": (86400, 1),
    }.items()
    for name in names.split()
}
_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
# Fields become nT, as the references are. Other quantities lose their prefix.
_KINDS = {"T": ("nT", 1e9)} | dict.fromkeys(("G", "Gs", "gauss", "Gauss"), ("nT", 1e5))
_KINDS |= {
    name: (name, 1.0) for name in ("V", "A", "W", "lx", "K", "°C", "°F", "%", "rad/s", "rpm")
}
_KINDS |= dict.fromkeys(("°/s", "deg/s", "dps"), ("deg/s", 1.0))
_KINDS |= dict.fromkeys(("counts", "LSB", "DN"), ("counts", 1.0))
_KINDS |= {"lux": ("lx", 1.0), "degC": ("°C", 1.0), "RPM": ("rpm", 1.0), "m": ("km", 1e-3)}
_KINDS |= {"°": ("deg", 1.0), "deg": ("deg", 1.0), "rad": ("rad", 1.0)}
_ANGLES = dict.fromkeys(("rad", "rads", "radians"), 1.0) | {
    "mrad": 1e-3,
    "mdeg": math.radians(1e-3),
}
_RATES = _ANGLES | {"radps": 1.0, "mdps": math.radians(1e-3), "rpm": math.tau / 60}
_LENGTHS = dict.fromkeys(("km", "kilometres", "kilometers"), 1.0)
_LENGTHS |= dict.fromkeys(("m", "metres", "meters"), 1e-3) | {"mm": 1e-6}
_LENGTHS |= dict.fromkeys(("ft", "feet"), 3.048e-4) | {"kft": 0.3048}
_CELL = re.compile(r"(.*[\d.]) ?([^\d\s.,+-]+)")


class Unit(NamedTuple):
    base: str  # or the text as it stands, if the unit is not known
    size: float | None = None  # in that base


_UNITS = {
    prefix + name: Unit(base, float(f"{factor * size:.0e}"))
    for name, (base, size) in _KINDS.items()
    for prefix, factor in _PREFIXES.items()
}


def is_unit(text: str) -> bool:
    return any(unit in _UNITS or unit in TIME_UNITS for unit in units_in(f"({text})"))


def without_unit(text: str) -> tuple[str, str, float]:
    """Return the number, the unit that it is to be read in, and the factor to that."""
    if (match := _CELL.fullmatch(text)) and (unit := _UNITS.get(match[2])):
        return match[1], unit.base, unit.size or 1.0
    return text, "", 1.0


def header_unit(label: str) -> Unit:
    texts = units_in(label)
    return next((_UNITS[text] for text in texts if text in _UNITS), Unit(" ".join(texts)))


def angle_unit(label: str) -> float:
    """Return the radians in one unit of a column of angles. By default that is the degree."""
    return _size_in(label, _ANGLES) or math.radians(1)


def length_unit(label: str) -> float | None:
    """Return the km in one unit of a column of heights, if its label names one."""
    return _size_in(label, _LENGTHS)


def rate_unit(label: str) -> float:
    """Return the rad/s in one unit of a gyro's column. By default that is deg/s."""
    return _size_in(label, _RATES) or math.radians(1)


def _size_in(label: str, sizes: dict[str, float]) -> float | None:
    """Return the size of the last word of a label that is a unit, as in alt_m or altKm."""
    words = re.findall("[a-z]+", re.sub("(?<=[a-z]{2})(?=[A-Z])", " ", label).lower())
    return next((sizes[word] for word in words[::-1] if word in sizes), None)

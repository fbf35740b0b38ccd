"""Units that are written in the cells, as in `12.5 µT`. Each becomes one unit of its kind."""

import math
import re

from .text import Fault

_PREFIXES = {"p": 1e-12, "n": 1e-9, "μ": 1e-6, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
# Fields become nT, as the references are. Other quantities lose their prefix.
_KINDS = {"T": ("nT", 1e9), "G": ("nT", 1e5), "Gs": ("nT", 1e5), "gauss": ("nT", 1e5)}
_KINDS |= {
    name: (name, 1.0) for name in ("V", "A", "W", "lx", "K", "°C", "°F", "%", "rad/s", "rpm")
}
_KINDS |= dict.fromkeys(("°/s", "deg/s", "dps"), ("deg/s", 1.0))
_KINDS |= dict.fromkeys(("counts", "LSB", "DN"), ("counts", 1.0))
_KINDS |= {"lux": ("lx", 1.0), "degC": ("°C", 1.0), "RPM": ("rpm", 1.0), "m": ("km", 1e-3)}
_UNITS = {
    prefix + name: (kind, factor * size)
    for name, (kind, size) in _KINDS.items()
    for prefix, factor in _PREFIXES.items()
}
_RATES = dict.fromkeys(("rad", "rads", "radps", "radians"), 1.0) | {"mrad": 1e-3}
_RATES |= dict.fromkeys(("mdps", "mdeg"), math.radians(1e-3)) | {"rpm": math.tau / 60}
_CELL = re.compile(r"(.*[\d.]) ?([^\d\s.,+-]+)")


def without_unit(text: str) -> tuple[str, str, float]:
    """The number, the unit that it is to be read in, and the factor to that."""
    if (match := _CELL.fullmatch(text)) and match[2] in _UNITS:
        return match[1], *_UNITS[match[2]]
    return text, "", 1.0


def rate_unit(label: str) -> float:
    """The rad/s in one unit of a gyro's column, by its name or its cells. By default deg/s."""
    words = re.findall("[a-z]+", label.lower())
    return next((_RATES[word] for word in words[::-1] if word in _RATES), math.radians(1))


class ColumnUnits:
    """A column holds one quantity, and a bare number among units could have any prefix."""

    def __init__(self) -> None:
        self.kinds: dict[str, str] = {}

    def check(self, kind: str, line: int, column: str) -> None:
        if (usual := self.kinds.setdefault(column, kind)) != kind:
            ours, theirs = (f"is in {each}" if each else "has no unit" for each in (kind, usual))
            raise Fault(line, f"this cell {ours}, and one above it {theirs}", column)

"""Numbers and lists as a reader would write them."""

import itertools
import math
from collections.abc import Iterable

import numpy as np

from .._math.types import Array


def significant(value: float, digits: int = 3) -> str:
    """Return a number to so many digits, with no exponent unless that would take many zeros."""
    if value and not 1e-4 <= abs(value) < 1e7:
        return f"{value:.{digits - 1}e}"
    places = digits - 1 - math.floor(math.log10(abs(value))) if value else 0
    return f"{value:z.{max(places, 0)}f}"


def with_sigma(value: Array | float, sigma: Array | float) -> str:
    """Return value ± sigma, to the second digit of the greatest sigma. Vectors are in brackets."""
    size = float(np.max(sigma))
    places = min(max(1 - math.floor(math.log10(size)), 0), 12) if 0 < size < math.inf else 4

    def text(values: Array) -> str:
        if not values.ndim:
            return f"{values:z.{places}f}"
        return f"({', '.join(map(text, values))})"

    return f"{text(np.squeeze(value))} ± {text(np.squeeze(sigma))}"


def duration(seconds: float) -> str:
    for unit, name in ((86400, "d"), (3600, "h"), (60, "min")):
        if seconds >= 3 * unit:
            return f"{significant(seconds / unit, 2)} {name}"
    return f"{seconds:.3g} s"


def share(part: float, whole: float) -> str:
    """Return a percentage, which is neither 0% nor 100% unless it is exactly so."""
    return f"{min(max(round(100 * part / max(whole, 1)), int(part > 0)), 99 + (part == whole))}%"


def counted(count: int, noun: str) -> str:
    plural = noun + ("es" if noun.endswith("s") else "s")
    return f"{count} {noun if count == 1 else plural}"


def ranges(numbers: Iterable[int]) -> str:
    """Return ascending numbers as ranges, as in 1-3, 7."""
    runs = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    spans = [[number for _, number in run] for _, run in runs]
    return ", ".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in spans)


def cells_with_sigma(matrix: Array, sigmas: Array) -> list[list[str]]:
    """Return each entry of a matrix with its own sigma."""
    rows = zip(matrix, sigmas, strict=True)
    return [[with_sigma(*pair) for pair in zip(*row, strict=True)] for row in rows]

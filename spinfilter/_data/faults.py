"""Readings that are no measurements: finding them, and their names."""

from collections.abc import Mapping

import numpy as np

from .._math.types import Array
from . import screening
from .checks import Sample

FAULTS = {
    screening.HELD: "repeated",
    screening.FROZEN: "frozen",
    screening.FILL: "fill value",
    screening.CLIPPED: "clipped",
}


class Screen:
    """Judges readings as they come."""

    def __init__(self) -> None:
        self._memory = np.zeros((screening.SENSORS, screening.MEMORY))

    def verdict(self, t: float, sample: Sample) -> int:
        return screening.screen(self._memory, t, sample.reading, sample.reference)[0]


def count_faults(verdicts: Array) -> dict[str, int]:
    counts = np.bincount(verdicts, minlength=max(FAULTS) + 1)
    return {name: int(counts[verdict]) for verdict, name in FAULTS.items() if counts[verdict]}


def mostly_repeats(verdicts: Array, sensors: Array) -> bool:
    """Return whether at least half of some sensor's readings are repeats that were kept."""
    return bool(
        (
            2 * np.bincount(sensors, verdicts == screening.REPEAT) >= np.bincount(sensors).clip(1)
        ).any()
    )


def faults_sentence(counts: Mapping[str, int], when: str = "") -> str:
    named = ", ".join(f"{count} {name}" for name, count in counts.items())
    return f" Left out{when} as no measurement: {named}." if counts else ""

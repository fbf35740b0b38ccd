"""The options for a spinner's pulses, and the sensors that their columns give."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from .._data.errors import InputError
from .options import axes, group, option

if TYPE_CHECKING:
    from .._math.types import Array

Column = Callable[[str], tuple[str, "Array", "Array"]]  # gives a sensor's name, times and values

crossing_options = group(
    option(
        "--sun-pulses",
        str,
        "COLUMN=X,Y,Z",
        "A Sun slit, and where it looks. Each row with a number is a pulse. The slit lies along "
        "--spin-axis, or else z.",
        multiple=True,
    ),
    option("--sun-aspect", str, "COLUMN", "The Sun's angle from that axis, in degrees."),
    option(
        "--horizon",
        str,
        "COLUMN=X,Y,Z",
        "A horizon scanner, and where it looks. A row with 1 enters the Earth, and with 0 leaves.",
        multiple=True,
    ),
)
_ONLY_AT_PULSES = "A row with a number is a crossing, so leave the other rows empty."


@dataclass(frozen=True)
class CrossingOptions:
    sun_pulses: tuple[str, ...] = ()
    sun_aspect: str | None = None
    horizon: tuple[str, ...] = ()
    axis: str | list[float] = "z"

    def __post_init__(self) -> None:
        if self.sun_aspect is not None and not self.sun_pulses:
            raise click.UsageError("--sun-aspect needs --sun-pulses.")

    @property
    def columns(self) -> list[str]:
        aspect = [] if self.sun_aspect is None else [self.sun_aspect.strip()]
        return [*axes("--sun-pulses", self.sun_pulses), *axes("--horizon", self.horizon), *aspect]

    def sensors(self, read: Column) -> list[Any]:
        """Return the `crossings` of `reconstruct`."""
        import numpy as np

        from .._telemetry.inputs import HorizonCrossings, SunPulses

        found: list[Any] = []
        slits = axes("--sun-pulses", self.sun_pulses)
        aspects = {} if self.sun_aspect is None else _aspects(read, list(slits), self.columns[-1])
        for column, boresight in slits.items():
            name, t, values = read(column)
            if 0 < 3 * np.count_nonzero(values) < len(values):
                raise InputError(f"--sun-pulses {column} is mostly 0. {_ONLY_AT_PULSES}")
            found.append(SunPulses(name, t, boresight, axis=self.axis, aspect=aspects.get(column)))
        for column, boresight in axes("--horizon", self.horizon).items():
            name, t, values = read(column)
            if len(others := np.setdiff1d(values, [0, 1])):
                raise InputError(
                    f"--horizon {column} has {others[0]:g}; it takes 1 for entering the Earth and "
                    "0 for leaving"
                )
            # Crossings alternate, but for those that are lost. A state that is sampled does not.
            if 0 < 4 * np.count_nonzero(np.diff(values)) < len(values):
                raise InputError(f"--horizon {column} seldom changes. {_ONLY_AT_PULSES}")
            found.append(HorizonCrossings(name, t, boresight, entering=values == 1))
        return found


def _aspects(read: Column, slits: list[str], column: str) -> dict[str, "Array"]:
    """Return the aspect at each pulse of the slit that it is read with, or NaN.

    A reading serves the nearest pulse, if it is within half a spin.
    """
    import numpy as np

    from .._io.repairs import nearest_rows

    _, times, angles = read(column)
    pulses = {slit: t for slit in slits if len(t := read(slit)[1])}
    if not len(times) or not pulses:
        return {}
    if np.median(angles) > np.pi or np.median(angles) < 0:
        raise InputError(f"--sun-aspect {column} must be from 0 to 180 degrees from the spin axis")
    misses = {slit: np.abs(times[nearest_rows(times, t)] - t) for slit, t in pulses.items()}
    slit = min(misses, key=lambda name: np.median(misses[name]))
    t, rows = pulses[slit], nearest_rows(times, pulses[slit])
    is_own = nearest_rows(t, times[rows]) == np.arange(len(t))
    is_near = misses[slit] <= (np.median(np.diff(t)) / 2 if len(t) > 1 else 0)
    return {slit: np.where(is_own & is_near, angles[rows], np.nan)}

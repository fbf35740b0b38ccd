"""Where `track` and `reconstruct` write an attitude history."""

import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import IO, TYPE_CHECKING, Any

import click

from .._data.errors import SpinfilterWarning
from .inputs import given
from .options import axes, listed_columns
from .terminal import progress

if TYPE_CHECKING:
    from .._data.track import Track
    from .._environment.orbit import Orbit
    from .._io.reader import Measurements
    from .._math.types import Array

COMPARED = "--compare"  # the name of its rows
_EPHEMERIDES = ".aem", ".a", ".bc"


def is_ephemeris(path: str) -> bool:
    return path.lower().endswith(_EPHEMERIDES)


@dataclass(frozen=True)
class OutputOptions:
    output: tuple[str, ...]
    boresight: tuple[str, ...]
    compare: str | None
    frame: str | None
    time_origin: str | None
    aem_version: str | None
    object_name: str | None
    object_id: str | None
    originator: str | None
    plot: str | None
    as_json: bool

    def __post_init__(self) -> None:
        if "-" in self.output and self.as_json:
            raise click.UsageError("--json and --output - both need standard output.")
        axes("--boresight", self.boresight)
        self.compared_columns()

    def compared_columns(self) -> dict[str, list[str]]:
        """Return the columns of --compare, as a sensor's."""
        return (
            {} if self.compare is None else {COMPARED: listed_columns("--compare", self.compare, 4)}
        )

    @property
    def files(self) -> list[str]:
        """Return the outputs, with the kernels beside a CK, which must be free to replace."""
        from .._io.ck import text_kernels

        kernels = [path for path in self.output if path.lower().endswith(".bc")]
        return [*self.output, *(beside for path in kernels for beside in text_kernels(path))]

    def origin_for(self, data: "Measurements") -> str | None:
        if data.dated and self.time_origin is not None:
            raise click.UsageError("The file has dates of its own; leave out --time-origin.")
        return "1970-01-01" if data.dated else self.time_origin or data.time_origin

    def ephemeris_arguments(self, data: "Measurements", orbit: "Orbit | None") -> dict[str, Any]:
        """Return the checked arguments of `write_aem`, or none if no output is an ephemeris."""
        from .._environment.orbit import object_names
        from .._io.aem import header_values
        from .._io.ck import spice_for
        from .._io.instants import origin_of
        from .._io.stk import stk_axes

        if self.boresight and orbit is None:
            raise click.UsageError("--boresight needs --tle or --position.")
        if not any(map(is_ephemeris, self.output)):
            return {}
        if self.frame is None:
            raise click.UsageError("An AEM needs --frame, the inertial frame of the references.")
        for ending, check in ((".a", stk_axes), (".bc", spice_for)):
            if any(path.lower().endswith(ending) for path in self.output):
                check(self.frame)
        origin = self.origin_for(data)
        origin_of(data.t, origin, data.time_scale)
        if origin is None:
            message = "the times are taken as Unix time; for another epoch give --time-origin"
            warnings.warn(message, SpinfilterWarning, 1)
        names = ({} if orbit is None else object_names(orbit)) | given(
            frame=self.frame,
            object_name=self.object_name,
            object_id=self.object_id,
            originator=self.originator,
        )
        times = {"time_origin": origin, "time_scale": data.time_scale}
        return header_values(**names) | times | given(version=self.aem_version)

    def write_tables(
        self,
        track: "Track",
        labels: "Measurements | Sequence[str]",
        orbit: "Orbit | None",
        opened: Sequence[IO[str]] | None = None,
        with_header: bool = True,
        despun: "Mapping[str, Array] | None" = None,
    ) -> None:
        """Write every CSV, or add to those `opened`. `labels` are the samples, or times as text."""
        from .._io.track_csv import write_rows
        from .._products.pointing import orbit_columns
        from .._products.spin_state import spin_columns

        if paths := [path for path in self.output if not is_ephemeris(path)]:
            boresights = axes("--boresight", self.boresight)
            more = {} if orbit is None else orbit_columns(track, orbit, boresights)
            last = {} if orbit is None else {**spin_columns(track, orbit), **(despun or {})}
            targets: Sequence[Any] = opened or [sys.stdout if p == "-" else p for p in paths]
            for target in targets:
                if isinstance(target, str):
                    with progress("Writing"):
                        write_rows(target, track, labels, more, last)
                else:
                    write_rows(target, track, labels, more, last, with_header)
                    target.flush()

    def write_ephemerides(self, track: "Track", arguments: dict[str, Any]) -> None:
        """Write every AEM, CK and STK file, or warn that nothing was tracked."""
        from .._io.aem import write_aem
        from .._io.ck import write_ck
        from .._io.stk import write_stk

        for path in filter(is_ephemeris, self.output):
            shared = {name: arguments[name] for name in ("frame", "time_origin", "time_scale")}
            with progress("Writing"):
                if not track.tracking.any():
                    warnings.warn(
                        f"{path} is not written: nothing was tracked", SpinfilterWarning, 1
                    )
                elif path.lower().endswith(".aem"):
                    write_aem(path, track, **arguments)
                else:
                    (write_ck if path.lower().endswith(".bc") else write_stk)(path, track, **shared)

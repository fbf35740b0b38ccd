"""Where `track` and `reconstruct` write an attitude history."""

import contextlib
import sys
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from .._base.errors import SpinfilterWarning
from .inputs import given
from .terminal import progress

if TYPE_CHECKING:
    from .._files.reader import Measurements
    from .._tracking.track import Track


@dataclass(frozen=True)
class OutputOptions:
    output: str | None
    frame: str | None
    time_origin: str | None
    object_name: str | None
    object_id: str | None
    originator: str | None
    plot: str | None
    as_json: bool

    def __post_init__(self) -> None:
        if self.output == "-" and self.as_json:
            raise click.UsageError("--json and --output - both need standard output.")

    def origin_for(self, data: "Measurements") -> str | None:
        if data.dated and self.time_origin is not None:
            raise click.UsageError("The file has dates of its own; leave out --time-origin.")
        return "1970-01-01" if data.dated else self.time_origin or data.time_origin

    def aem_arguments(self, data: "Measurements") -> dict[str, Any] | None:
        """Checked before the work, if the output is an AEM."""
        from .._files.aem import header_values
        from .._files.instants import origin_of

        if not (self.output or "").lower().endswith(".aem"):
            return None
        if self.frame is None:
            raise click.UsageError("An AEM needs --frame, the inertial frame of the references.")
        origin = self.origin_for(data)
        origin_of(data.t, origin, data.time_scale)
        if origin is None:
            message = "the times are taken as Unix time; for another epoch give --time-origin"
            warnings.warn(message, SpinfilterWarning, 1)
        names = given(
            frame=self.frame,
            object_name=self.object_name,
            object_id=self.object_id,
            originator=self.originator,
        )
        return header_values(**names) | {"time_origin": origin, "time_scale": data.time_scale}

    def write(
        self, track: "Track", labels: "Measurements | Sequence[str]", aem: dict[str, Any] | None
    ) -> None:
        """`labels` are the samples that the rows belong to, or else the rows' times as text."""
        from .._files.aem import write_aem
        from .._files.track_csv import write_at_times, write_csv

        if self.output is None:
            return
        target = sys.stdout if self.output == "-" else self.output
        with contextlib.nullcontext() if self.output == "-" else progress("Writing"):
            if aem is None and isinstance(labels, Sequence):
                write_at_times(target, track, labels)
            elif aem is None and not isinstance(labels, Sequence):
                write_csv(target, track, labels)
            elif aem is not None and track.tracking.any():
                write_aem(target, track, **aem)
            else:
                message = f"{self.output} is not written: nothing was tracked"
                warnings.warn(message, SpinfilterWarning, 1)

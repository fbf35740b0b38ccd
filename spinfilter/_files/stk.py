"""A track as an attitude file of STK."""

import datetime
import warnings

import numpy as np

from .._base.atomic import Target, writing
from .._base.errors import InputError, SpinfilterWarning
from .._tracking.track import Track
from .ephemeris import dated_segments
from .instants import utc_texts

_AXES = {"EME2000": "J2000", "J2000": "J2000", "ICRF": "ICRF", "GCRF": "ICRF", "TEME": "TEMEOfDate"}
_MONTHS = "JanFebMarAprMayJunJulAugSepOctNovDec"  # whatever the locale


def write_stk(
    target: Target,
    track: Track,
    *,
    frame: str,
    time_origin: str | datetime.datetime | None = None,
    time_scale: str = "utc",
) -> None:
    """Write the tracked rows as `write_aem` does. The frame is EME2000, ICRF or TEME."""
    axes, segments = stk_axes(frame), dated_segments(track, time_origin, time_scale)
    if len(segments) > 1:
        message = (
            f"STK knows no gaps, so it will show some attitude in the {len(segments) - 1} here"
        )
        warnings.warn(message, SpinfilterWarning, stacklevel=2)
    epochs, states = map(np.concatenate, zip(*segments, strict=True))
    year, month, day, time = utc_texts(epochs[:1])[0].replace("T", "-").split("-")
    header = {
        "NumberOfAttitudePoints": len(epochs),
        "ScenarioEpoch": f"{int(day)} {_MONTHS[3 * int(month) - 3 :][:3]} {year} {time}",
        "InterpolationMethod": "Lagrange",
        "InterpolationOrder": 1,
        "CentralBody": "Earth",
        "CoordinateAxes": axes,
    }
    rows = np.column_stack([(epochs - epochs[0]) / 1e6, states[:, :4], np.degrees(states[:, 4:])])
    with writing(target) as stream:
        stream.write("stk.v.11.0\n\nBEGIN Attitude\n\n")
        stream.writelines(f"{keyword} {value}\n" for keyword, value in header.items())
        stream.write("\nAttitudeTimeQuatAngVels\n\n")
        np.savetxt(stream, rows, ["%.6f", *["%.12f"] * 4, *["%.10e"] * 3])
        stream.write("\nEND Attitude\n")


def stk_axes(frame: str) -> str:
    if not isinstance(frame, str) or frame.upper() not in _AXES:
        raise InputError(f"for STK, frame must be EME2000, ICRF or TEME, not {frame!r:.60}")
    return _AXES[frame.upper()]

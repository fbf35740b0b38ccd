"""A track as a CCSDS Attitude Ephemeris Message, in KVN (CCSDS 504.0-B-2, or B-1)."""

import datetime
import re
import warnings
from collections.abc import Iterator

import numpy as np

from .._data.atomic import Target, writing
from .._data.errors import InputError, SpinfilterWarning
from .._data.track import Track
from .._math.types import Array
from .ephemeris import dated_segments
from .instants import utc_texts

# The inertial frames of the CCSDS registry, and those that turn with a planet or the orbit.
_INERTIAL = re.compile(
    r"EME2000|J2000(_ECLIPTIC)?|[GI]CRF\d?|TEME(OFDATE|OFEPOCH)?|[TM]OD(_EARTH|_MOON)?|[TM]OE_\w+|MCI|B1950|CIRS"
)
_ROTATING = re.compile(
    r"ITR[FS].*|ECEF|ECF|EFG|GRC|TDR|[GP]TOD|PEF|TIRS|WGS84|FIXED_CB|MOON_(ME|PA).*|LVLH.*|RTN|RSW.*|QSW|TNW.*"
)
_BODY_FRAME = "SC_BODY_1"
_ROW = "%s" + " %.12f" * 4 + " %.10e" * 3 + "\n"
_SHORT_ROW = "%s" + " %.12f" * 4 + "\n"
_BATCH = 10_000


def write_aem(
    target: Target,
    track: Track,
    *,
    frame: str,
    time_origin: str | datetime.datetime | None = None,
    time_scale: str = "utc",
    object_name: str = "UNKNOWN",
    object_id: str = "UNKNOWN",
    originator: str = "SPINFILTER",
    version: str = "2.0",
) -> None:
    """Write the tracked rows to a path or an open text file, a segment for each lock.

    Rows between the onset of a misfit and its loss are left out. Epochs are written in UTC.

    Args:
        frame: The inertial frame of the references, such as "EME2000" or "TEME".
        time_origin: The date and time of t = 0. Without it, t must be Unix time at the first row.
        time_scale: That of `time_origin`: "utc", "gps", "tai" or "tt".
        version: "1.0" is the only one that GMAT reads. It is written without the rates.
    """
    names = header_values(
        frame=frame, object_name=object_name, object_id=object_id, originator=originator
    )
    if version not in ("1.0", "2.0"):
        raise InputError(f"version must be '1.0' or '2.0', not {version!r:.60}")
    if (rotating := _ROTATING.fullmatch(names["frame"])) or not _INERTIAL.fullmatch(names["frame"]):
        cause = (
            "rotates, and the attitude and rates hold only for inertial references"
            if rotating
            else "is not an inertial frame that CCSDS names, such as EME2000, GCRF or TEME"
        )
        warnings.warn(f"the frame {names['frame']} {cause}", SpinfilterWarning, stacklevel=2)
    segments = dated_segments(track, time_origin, time_scale)
    now = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%dT%H:%M:%S")
    with writing(target) as stream:
        stream.write(
            f"CCSDS_AEM_VERS = {version}\nCREATION_DATE = {now}\n"
            f"ORIGINATOR = {names['originator']}\n"
        )
        for epochs, states in segments:
            stream.writelines(_segment(names, epochs, states, version))


def header_values(**values: str) -> dict[str, str]:
    """Refuse text that would not stay one value on one line. The standard wants one case."""
    for name, value in values.items():
        if not isinstance(value, str) or not re.fullmatch(r"[!-~][ -~]{0,199}", value.strip(" ")):
            raise InputError(f"{name} must be one short line of printable ASCII, not {value!r:.60}")
    return {
        name: (value if value.islower() and name != "frame" else value.upper()).strip()
        for name, value in values.items()
    }


def _segment(names: dict[str, str], epochs: Array, states: Array, version: str) -> Iterator[str]:
    """Yield the text of one segment: its metadata, then its rows."""
    metadata = {
        "OBJECT_NAME": names["object_name"],
        "OBJECT_ID": names["object_id"],
        "REF_FRAME_A": names["frame"],
        "REF_FRAME_B": _BODY_FRAME,
        "TIME_SYSTEM": "UTC",
        "START_TIME": utc_texts(epochs[:1])[0],
        "STOP_TIME": utc_texts(epochs[-1:])[0],
        "ATTITUDE_TYPE": "QUATERNION/ANGVEL",
        "ANGVEL_FRAME": _BODY_FRAME,
        "INTERPOLATION_METHOD": "LINEAR",
        "INTERPOLATION_DEGREE": 1,
    }
    if version == "1.0":
        lines = list(metadata.items())
        kind = [("ATTITUDE_TYPE", "QUATERNION"), ("QUATERNION_TYPE", "LAST")]
        metadata = dict([*lines[:4], ("ATTITUDE_DIR", "A2B"), *lines[4:7], *kind, *lines[9:]])
    yield "\nMETA_START\n"
    yield from (f"{keyword} = {value}\n" for keyword, value in metadata.items())
    yield "META_STOP\n\nDATA_START\n"
    for start in range(0, len(epochs), _BATCH):
        rows = slice(start, start + _BATCH)
        # Adding zero turns the -0 that the standard forbids into 0.
        numbers = np.hstack([states[rows, :4].round(12), np.degrees(states[rows, 4:])]) + 0.0
        for epoch, state in zip(utc_texts(epochs[rows]), numbers.tolist(), strict=True):
            yield _ROW % (epoch, *state) if version == "2.0" else _SHORT_ROW % (epoch, *state[:4])
    yield "DATA_STOP\n"

"""A track as a SPICE C-kernel of type 3, with the kernel of a clock that counts TT."""

import datetime
import os
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from .._base.atomic import writing
from .._base.errors import InputError
from .._tracking.track import Track
from .ephemeris import dated_segments

_J2000 = 946_728_000_000_000 - 32_184_000  # TAI's label, in microseconds
_CLOCK = """KPL/SCLK

The clock of a C-kernel by spinfilter. It counts microseconds of TT from a whole second just before
the first attitude, and is no clock of the spacecraft's.

\\begindata

SCLK_KERNEL_ID = ( @2000-01-01/12:00:00 )
SCLK_DATA_TYPE_{number} = ( 1 )
SCLK01_TIME_SYSTEM_{number} = ( 2 )
SCLK01_N_FIELDS_{number} = ( 2 )
SCLK01_MODULI_{number} = ( 4294967296 1000000 )
SCLK01_OFFSETS_{number} = ( 0 0 )
SCLK01_OUTPUT_DELIM_{number} = ( 1 )
SCLK_PARTITION_START_{number} = ( 0 )
SCLK_PARTITION_END_{number} = ( 4.294967295999999E+15 )
SCLK01_COEFFICIENTS_{number} = ( 0 {zero} 1 )

\\begintext
"""


def write_ck(
    target: str | os.PathLike[str],
    track: Track,
    *,
    frame: str,
    time_origin: str | datetime.datetime | None = None,
    time_scale: str = "utc",
    spacecraft_id: int = -999,
) -> None:
    """Write the tracked rows as `write_aem` does, and the clock beside them, as NAME.tsc.

    The frame is EME2000. The body's identifier in SPICE is 1000 times `spacecraft_id`.
    """
    spice = spice_for(frame)
    if not isinstance(target, str | os.PathLike):
        raise InputError("a C-kernel needs a path, since its clock is written beside it")
    if not isinstance(spacecraft_id, int) or not -2_000_000 < spacecraft_id < 0:
        raise InputError(f"spacecraft_id must be a negative integer, not {spacecraft_id!r:.60}")
    segments = dated_segments(track, time_origin, time_scale)
    zero = (int(segments[0][0][0]) - _J2000) // 10**6 - 1
    with tempfile.TemporaryDirectory() as folder:  # SPICE takes only short names of new files
        handle = spice.ckopn(path := os.path.join(folder, "new.bc"), "spinfilter", 0)
        for number, (epochs, states) in enumerate(segments, 1):
            ticks = (epochs - _J2000 - zero * 10**6).astype(float)
            # SPICE turns from the frame to the body, scalar first, and its rates are inertial.
            quaternions = np.ascontiguousarray(states[:, [3, 0, 1, 2]] * [1, -1, -1, -1])
            rates = np.ascontiguousarray(Rotation.from_quat(states[:, :4]).apply(states[:, 4:]))
            names = 1000 * spacecraft_id, "J2000", True, f"segment {number}"
            rows = len(ticks), ticks, quaternions, rates
            spice.ckw03(handle, ticks[0], ticks[-1], *names, *rows, 1, ticks[:1])
        spice.ckcls(handle)
        with writing(clock_beside(target)) as stream:
            stream.write(_CLOCK.format(number=-spacecraft_id, zero=zero))
        with writing(target, binary=True) as binary:
            binary.write(Path(path).read_bytes())


def clock_beside(path: str | os.PathLike[str]) -> str:
    return str(Path(path).with_suffix(".tsc"))


def spice_for(frame: str) -> Any:
    if not isinstance(frame, str) or frame.upper() not in ("EME2000", "J2000"):
        raise InputError(f"for a C-kernel, frame must be EME2000, not {frame!r:.60}")
    try:
        import spiceypy
    except ImportError:
        raise InputError("a C-kernel needs SpiceyPy: pip install 'spinfilter[spice]'") from None
    return spiceypy

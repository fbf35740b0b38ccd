"""A track as a SPICE C-kernel of type 3, with the kernels of its clock and its frame."""

import datetime
import os
import shutil
import sys
import tempfile
from typing import IO, Any

import numpy as np
from scipy.spatial.transform import Rotation

from .._data.atomic import check_replaceable, writing_together
from .._data.errors import InputError
from .._data.track import Track
from .._math.types import Array
from .ephemeris import dated_segments, overlapping

# SPICE holds one clock for each spacecraft, so every kernel's has the same zero: 1950 in TT.
_ZERO, _TICKS = -631_152_032_184_000, 2**32 * 10**6  # as TAI's label, and all, in microseconds
_SEGMENT_ROWS = 100_000  # SPICE takes a segment whole, so a longer lock is written as several
_CLOCK = """KPL/SCLK

The clock of a C-kernel by spinfilter. It counts microseconds of TT from the start of 1950, and is
no clock of the spacecraft's.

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
SCLK01_COEFFICIENTS_{number} = ( 0 -1577880000 1 )
\\begintext
"""
_FRAME = """KPL/FK

The frame of a C-kernel by spinfilter. It has the axes of the body.

\\begindata
FRAME_SPINFILTER_{number} = -{number}000
FRAME_-{number}000_NAME = 'SPINFILTER_{number}'
FRAME_-{number}000_CLASS = 3
FRAME_-{number}000_CLASS_ID = -{number}000
FRAME_-{number}000_CENTER = -{number}
CK_-{number}000_SCLK = -{number}
CK_-{number}000_SPK = -{number}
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
    """Write the tracked rows as `write_aem` does, with NAME.tsc and NAME.tf beside them.

    Those hold the clock and the body's frame, and replace only files that spinfilter wrote.
    `frame` must be EME2000. By default the body's frame is SPINFILTER_999, with the ID -999000.
    """
    spice = spice_for(frame)
    if not isinstance(target, str | os.PathLike):
        raise InputError("a C-kernel needs a path, since its clock is written beside it")
    if not isinstance(spacecraft_id, int) or not -2_000_000 < spacecraft_id < 0:
        raise InputError(f"spacecraft_id must be a negative integer, not {spacecraft_id!r:.60}")
    texts, segments = text_kernels(target), dated_segments(track, time_origin, time_scale)
    if not 0 <= segments[0][0][0] - _ZERO <= segments[-1][0][-1] - _ZERO < _TICKS:
        raise InputError("a C-kernel holds only dates from 1950 to 2085")
    with writing_together() as create:
        with create(target, binary=True) as stream:
            _write_kernel(stream, spice, segments, 1000 * spacecraft_id)
        for path, text in texts.items():
            with create(path) as stream:
                stream.write(text.format(number=-spacecraft_id))


def text_kernels(target: str | os.PathLike[str]) -> dict[str, str]:
    """Return the template for each path beside a C-kernel. Refuse if one is someone else's file."""
    stem = os.path.splitext(target)[0]
    texts = {f"{stem}.tsc": _CLOCK, f"{stem}.tf": _FRAME}
    for path, text in texts.items():
        check_replaceable(path, text.partition(".")[0])
    return texts


def _write_kernel(out: IO[bytes], spice: Any, locks: list[tuple[Array, Array]], body: int) -> None:
    """Write the C-kernel. SPICE makes it in a temporary folder, since it takes only new files."""
    segments = [(t[p], rows[p]) for t, rows in locks for p in overlapping(len(t), _SEGMENT_ROWS)]
    with tempfile.TemporaryDirectory() as folder:
        try:
            handle = spice.ckopn(path := os.path.join(folder, "new.bc"), "spinfilter", 0)
            for number, (epochs, states) in enumerate(segments, 1):
                ticks = (epochs - _ZERO).astype(float)
                # SPICE turns from the frame to the body, scalar first, and its rates are inertial.
                quaternions = np.ascontiguousarray(states[:, [3, 0, 1, 2]] * [1, -1, -1, -1])
                rates = np.ascontiguousarray(Rotation.from_quat(states[:, :4]).apply(states[:, 4:]))
                names = body, "J2000", True, f"segment {number}"
                rows = len(ticks), ticks, quaternions, rates
                spice.ckw03(handle, ticks[0], ticks[-1], *names, *rows, 1, ticks[:1])
            spice.ckcls(handle)
        except spice.SpiceyError as error:
            raise OSError(f"SPICE failed in {tempfile.gettempdir()}: {error.short}") from error
        # SPICE overlooks a full disk. Its header has the first free address, in doubles from 1.
        doubles = int.from_bytes(np.fromfile(path, np.uint8, 88)[84:], sys.byteorder) - 1
        if not 8 * sum(len(t) for t, _ in segments) < doubles <= os.path.getsize(path) // 8:
            raise OSError(f"there is no room for it in {tempfile.gettempdir()}")
        with open(path, "rb") as kernel:
            shutil.copyfileobj(kernel, out)


def spice_for(frame: str) -> Any:
    if not isinstance(frame, str) or frame.upper() not in ("EME2000", "J2000"):
        raise InputError(f"for a C-kernel, frame must be EME2000, not {frame!r:.60}")
    try:
        import spiceypy
    except ImportError:
        raise InputError("a C-kernel needs SpiceyPy: pip install 'spinfilter[spice]'") from None
    return spiceypy

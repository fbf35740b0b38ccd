"""The sheets of a workbook, read by another process within a limit of memory.

calamine holds a sheet as a full rectangle, so one cell in a far corner asks for hundreds of GB, and
the failure ends the process. That must not be the user's.
"""

import functools
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from .._data.errors import InputError, LimitError
from .cells import COMMENT, Comment, Grid, Row
from .layout import NUMERIC
from .records import DECODER

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED = 500_000_000  # bytes: a full sheet of a dozen columns
_CONVERTER = Path(__file__).with_name("workbook_converter.py")


def sheet_grids(data: bytes) -> Iterator[tuple[str, Grid]]:
    """Yield what to add to the file's name, and the rows, for each sheet that is not empty."""
    command = [sys.executable, "-P", str(_CONVERTER), str(MAX_UNPACKED)]
    done = subprocess.run(command, input=data, capture_output=True)
    if done.returncode:
        cause = done.stderr.decode("ascii", "replace").strip()
        if re.search("memory|too large|limit", cause.lower()) or done.returncode < 0:
            raise LimitError(
                f"the workbook unpacks past the limit of {MAX_UNPACKED} bytes or 20 million cells, "
                "the empty ones between its corners included. Delete far-off cells, split it, or "
                "export it as CSV."
            )
        raise InputError(f"it is a corrupt workbook, or none: {cause.splitlines()[-1]:.200}")
    for sheet in done.stdout.decode("ascii").split("\f")[1:]:
        title, *rows = sheet.splitlines()
        yield f", sheet {DECODER.decode(title)!r}", {"": functools.partial(_rows, rows)}


def _rows(lines: list[str]) -> Iterator[Row]:
    for number, cells in enumerate(map(DECODER.decode, lines), 1):
        first = next(filter(None, cells), "")
        if (mark := COMMENT.match(first)) and not any(map(NUMERIC.fullmatch, cells)):
            cells = Comment(cell[mark.end() :] if cell is first else cell for cell in cells)
        yield number, cells

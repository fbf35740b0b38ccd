"""The sheets of a workbook as lines of text, read by another process within a limit of memory.

calamine holds a sheet as a full rectangle, so one cell in a far corner asks for hundreds of GB, and
the failure ends the process. That must not be the user's.
"""

import re
import subprocess
import sys
import tempfile
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from .._base.errors import InputError, LimitError

SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
MAX_UNPACKED = 500_000_000  # bytes: a full sheet of a dozen columns
_CONVERTER = Path(__file__).with_name("workbook_converter.py")


def sheets(stream: IO[bytes]) -> Iterator[tuple[str, IO[Any]]]:
    """Each sheet's name, and its rows as UTF-8 text with tabs between the cells."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with open(folder / "book", "wb") as copy:
            while block := stream.read(1 << 20):
                if copy.write(block) and copy.tell() > MAX_UNPACKED:
                    raise LimitError(f"it is past the limit of {MAX_UNPACKED} bytes for a workbook")
        _check_size(folder / "book")
        line = [sys.executable, "-P", str(_CONVERTER), name, str(MAX_UNPACKED)]
        done = subprocess.run(line, capture_output=True, stdin=subprocess.DEVNULL)
        if done.returncode:
            cause = done.stderr.decode("utf-8", "replace").strip()
            if re.search("memory|too large|limit", cause.lower()) or done.returncode < 0:
                raise LimitError(
                    "the workbook unpacks past the limit of 20 million cells, the empty "
                    "ones between "
                    "its corners included. Delete far-off cells, split it, or export it as CSV."
                )
            raise InputError(f"it is a corrupt workbook, or none: {cause.splitlines()[-1]:.200}")
        for index, title in enumerate(done.stdout.decode("utf-8").splitlines()):
            with open(folder / str(index), "rb") as text:
                yield title, text


def _check_size(path: Path) -> None:
    """Unpack to nowhere, since the sizes that an archive states may be lies."""
    with open(path, "rb") as stream:
        if stream.read(4) != SIGNATURES[0]:
            return
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED:
                raise LimitError(f"the workbook unpacks past the limit of {MAX_UNPACKED} bytes")
            for member in archive.infolist():
                with archive.open(member) as packed:
                    while packed.read(1 << 20):
                        pass
    except LimitError:
        raise
    except Exception as error:  # each of zipfile's codecs fails in its own way
        raise InputError(f"it is a corrupt workbook or zip archive: {error}") from None

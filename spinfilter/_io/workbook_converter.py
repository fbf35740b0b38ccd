"""The script that `workbook.py` runs. It reads a workbook from standard input.

For each sheet it prints a form feed, and then the name and each row as a line of JSON.
"""

import contextlib
import datetime
import io
import json
import sys
import zipfile

from python_calamine import CalamineWorkbook, SheetTypeEnum

_MAX_CELLS = 20_000_000
_MAX_MEMORY = 1_500_000_000


def _plain(cell: object) -> object:
    """Return a cell as a number or as text."""
    if isinstance(cell, datetime.timedelta):
        cell = cell.total_seconds()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e16:
        return int(cell)
    if isinstance(cell, datetime.date | datetime.time):
        return cell.isoformat()
    return cell if type(cell) in (int, float) else " ".join(str(cell).replace("\0", "").split())


def convert(data: bytes, max_bytes: int) -> None:
    """Print the sheets, or exit with the cause."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if data.startswith(b"PK"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            sys.exit("too large")
        if damaged := archive.testzip():  # which unpacks it, since those sizes may be lies
            sys.exit(f"its part {damaged} is damaged")
    book, cells, written = CalamineWorkbook.from_filelike(io.BytesIO(data)), 0, 0
    for name in [own.name for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]:
        if (end := (sheet := book.get_sheet_by_name(name)).end) is None:
            continue
        if (cells := cells + (end[0] + 1) * (end[1] + 1)) > _MAX_CELLS:
            sys.exit("too large")
        print("\f" + json.dumps(name))
        for row in sheet.iter_rows():
            # Empty columns on the left keep each letter's meaning.
            line = json.dumps([""] * (end[1] + 1 - len(row)) + list(map(_plain, row)))
            if (written := written + sys.stdout.write(line + "\n")) > max_bytes:
                sys.exit("too large")


if __name__ == "__main__":
    convert(sys.stdin.buffer.read(), int(sys.argv[1]))

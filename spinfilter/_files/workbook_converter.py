"""The script that `workbook.py` runs: FOLDER/book becomes a text file a sheet. It prints their
names.
"""

import contextlib
import datetime
import sys
from pathlib import Path

from python_calamine import CalamineWorkbook, SheetTypeEnum

_MAX_CELLS = 20_000_000
_MAX_MEMORY = 1_500_000_000


def cell_text(cell: object) -> str:
    if isinstance(cell, float):
        if cell.is_integer() and abs(cell) < 1e16:
            return str(int(cell))
        text = repr(cell)
        return text + "0" * (text[-4:-3] == ".")  # 1.234 could be read as thousands
    if isinstance(cell, str):
        text = " ".join(cell.replace("\0", "").split())
        return '"' + text.replace('"', '""') + '"' if '"' in text else text
    if isinstance(cell, datetime.timedelta):
        return cell_text(cell.total_seconds())
    return cell.isoformat() if isinstance(cell, datetime.date | datetime.time) else str(cell)


def convert(folder: Path, most_bytes: int) -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):  # not every system has the limit
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (_MAX_MEMORY, _MAX_MEMORY))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    book, cells, written = CalamineWorkbook.from_path(folder / "book"), 0, 0
    names = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    for index, name in enumerate(names):
        sheet = book.get_sheet_by_name(name)
        last_row, last_column = sheet.end or (0, 0)
        if (cells := cells + (last_row + 1) * (last_column + 1)) > _MAX_CELLS:
            sys.exit("too large")
        with open(folder / str(index), "w", encoding="utf-8") as text:
            for row in sheet.iter_rows() if sheet.end else ():
                # Empty columns on the left keep each letter's meaning.
                line = "\t" * (last_column + 1 - len(row)) + "\t".join(map(cell_text, row))
                if (written := written + text.write(line + "\n")) > most_bytes:
                    sys.exit("too large")
        sys.stdout.buffer.write(" ".join(name.split()).encode("utf-8", "replace") + b"\n")


if __name__ == "__main__":
    convert(Path(sys.argv[1]), int(sys.argv[2]))

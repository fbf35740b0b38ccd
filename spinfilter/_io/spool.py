"""An array that grows on the disk."""

import tempfile
import weakref
from typing import Any

import numpy as np

from .._math.types import Array

_MAX_IN_MEMORY = 1 << 22  # bytes: a short record needs no temporary file


class Spool:
    def __init__(self, row: np.dtype[Any]) -> None:
        self._row, self._file = row, tempfile.SpooledTemporaryFile(_MAX_IN_MEMORY)  # noqa: SIM115
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return self._file.tell() // self._row.itemsize

    def append(self, rows: Array) -> None:
        self._file.write(rows.tobytes())

    def array(self) -> Array:
        """Return the rows so far. Many are mapped from the file, and not read."""
        if self._file.tell() > _MAX_IN_MEMORY:
            self._file.flush()
            return np.asarray(np.memmap(self._file, self._row, "r+", shape=len(self)))
        self._file.seek(0)
        return np.frombuffer(bytearray(self._file.read()), self._row)

"""Standard input, until it ends or a signal comes."""

import contextlib
import signal
import sys
import time
from collections.abc import Iterator
from typing import Any

_BLOCK = 1 << 14  # bytes: a few hundred rows, which are tracked in a tenth of a second
_ECHO = 1.0  # seconds within which a launcher, such as `timeout`, repeats a signal


class Blocks:
    """The blocks of standard input, which a signal ends. A later one ends the program."""

    def __init__(self, first: bytes) -> None:
        self._first, self.signal, self._since, self._is_waiting = first, 0, 0.0, False

    def __enter__(self) -> "Blocks":
        self._handlers = {n: signal.signal(n, self._stop) for n in (signal.SIGINT, signal.SIGTERM)}
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def __iter__(self) -> Iterator[bytes]:
        stream: Any = sys.stdin.buffer
        yield (block := self._first)
        with contextlib.suppress(EOFError):
            while block:
                self._is_waiting = True
                if self.signal:
                    break
                block = stream.read1(_BLOCK)
                self._is_waiting = False
                yield block

    def _stop(self, number: int, _: object) -> None:
        if not self.signal:
            self.signal, self._since = number, time.monotonic()
            if self._is_waiting:
                raise EOFError
        elif time.monotonic() > self._since + _ECHO:
            sys.exit(128 + number)

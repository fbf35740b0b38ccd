"""Exit codes, messages and progress bars."""

import contextlib
import enum
import functools
import logging
import sys
import threading
from collections.abc import Callable, Iterator

import click

_BAR_DELAY = 1.0  # seconds before a bar appears
LOGGER = logging.getLogger("spinfilter")


class ExitCode(enum.IntEnum):
    OK = 0
    FAILURE = 1
    BAD_INPUT = 2
    UNDECIDED = 3
    INTERRUPTED = 130
    CLOSED_PIPE = 141


def printable(text: str) -> str:
    """Return text with its control characters escaped, so that it cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def say(kind: str, message: object) -> None:
    click.echo(f"spinfilter: {kind}: {printable(str(message))}", err=True)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.levelname.lower(), record.getMessage())


def show_logs(level: int) -> logging.Handler:
    """Send the library's records to standard error. Return the handler that does so."""
    LOGGER.setLevel(level)
    LOGGER.addHandler(handler := _Handler())
    return handler


@contextlib.contextmanager
def showing_logs(level: int | None) -> Iterator[None]:
    """Show the library's records from a level up while the block runs, or none."""
    with contextlib.ExitStack() as stack:
        if level is not None:
            stack.callback(LOGGER.setLevel, LOGGER.level)
            stack.callback(LOGGER.removeHandler, show_logs(level))
        yield


@contextlib.contextmanager
def progress(label: str, measured: bool = False) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done.

    On a terminal, long work is shown as a bar if it is `measured`, and otherwise as a clock.
    """
    share = [0.0]

    def report(done: float) -> None:
        share[0] = done

    from .._math.jit import on_compiling

    if not sys.stderr.isatty() or LOGGER.isEnabledFor(logging.INFO):  # a bar would garble a log
        with on_compiling(_announce_compiling):
            yield report
        return
    from tqdm import tqdm

    form = "{l_bar}{bar}| {elapsed}<{remaining}" if measured else "{desc}: {elapsed}"
    finished = threading.Event()

    def draw() -> None:
        if not finished.wait(_BAR_DELAY):
            with tqdm(desc=label, total=1.0, initial=share[0], bar_format=form, leave=False) as bar:
                while not finished.wait(0.2):
                    bar.n = share[0]
                    bar.refresh()

    thread = threading.Thread(target=draw, daemon=True)
    thread.start()
    try:
        with on_compiling(_announce_compiling):
            yield report
    finally:
        finished.set()
        thread.join()


@functools.cache
def _announce_compiling() -> None:
    words = "spinfilter: compiling the numerical code. This is needed only once after an install."
    print(f"\r{words}" if sys.stderr.isatty() else words, file=sys.stderr, flush=True)

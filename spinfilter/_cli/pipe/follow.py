"""spinfilter track, on a pipe: each row is written as it comes, and all else at the end."""

import contextlib
import sys
from dataclasses import replace
from typing import IO

from ..._data.errors import InputError, SpinfilterError
from ..._io.cells import MAX_LINE_LENGTH, read_all
from ..inputs import ReadingOptions
from ..outputs import is_ephemeris
from ..terminal import ExitCode, say
from ..trackers import Tracker, time_texts
from .blocks import Blocks
from .reader import Arrival, Pipe, is_made_of_lines
from .track_log import TrackLog


def track_pipe(tracker: Tracker, reading: ReadingOptions) -> ExitCode:
    """Return the exit code, after following standard input to its end or to a signal."""
    first = sys.stdin.buffer.readline(MAX_LINE_LENGTH)
    if not is_made_of_lines(first):
        whole = first + (read_all(sys.stdin.buffer) or b"")
        return tracker.track_files(replace(reading, arrived=whole))
    pipe = Pipe(lambda piece: tracker.read(replace(reading, arrived=piece)))
    with Blocks(first) as blocks, contextlib.ExitStack() as stack:
        run = _Run(tracker, stack)
        try:
            for arrival in pipe.follow(blocks):
                run.take(arrival)
        except (SpinfilterError, OSError):
            # The rows so far are kept, as when the program that showed them was closed.
            if run.is_begun:
                run.finish(pipe.skipped)
            if not blocks.signal:
                raise
        else:
            code = run.finish(pipe.skipped)
    if blocks.signal:
        say("stopped", "interrupted")
        sys.exit(128 + blocks.signal)
    return code


class _Run:
    """The filter, the open CSVs and the log of a pipe."""

    def __init__(self, tracker: Tracker, stack: contextlib.ExitStack) -> None:
        self._tracker, self._stack, self._outputs = tracker, stack, tracker.outputs
        self._log = TrackLog(any(map(is_ephemeris, self._outputs.output)))
        self.is_begun = False

    def take(self, arrival: Arrival) -> None:
        """Track the rows, and write them to every CSV."""
        tracker, data, is_first = self._tracker, arrival.data, not self.is_begun
        if is_first:
            self._ephemeris = self._outputs.ephemeris_arguments(data, tracker.orbit)
            tracker.start()
            paths = [path for path in self._outputs.output if not is_ephemeris(path)]
            self._tables = [self._stack.enter_context(_opened(path)) for path in paths]
        elif arrival.is_reset:
            tracker.loop.restart()
        elif arrival.reread is not None:
            tracker.start()
            track = tracker.run(arrival.reread, hindsight=False)
            self._log.add(track, time_texts(track, arrival.reread), is_reread=True)
        track, self.is_begun = tracker.run(data, hindsight=False), True
        self._log.add(track, time_texts(track, data))
        self._outputs.write_tables(track, data, tracker.orbit, self._tables, is_first)

    def finish(self, skipped: int) -> ExitCode:
        """Return the exit code, after writing all that needs the whole track."""
        (latest, plotted, whole), log = self._log.finish(), self._log
        self._tracker.conclude()
        self._outputs.write_ephemerides(whole, self._ephemeris)
        counts = log.epochs, log.tracked, skipped
        return self._tracker.present(latest, plotted, counts, log.texts)


def _opened(path: str) -> contextlib.AbstractContextManager[IO[str]]:
    try:
        if path == "-":
            return contextlib.nullcontext(sys.stdout)
        return open(path, "w", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror or error}") from None

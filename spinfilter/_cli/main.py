"""The entry point: the command group, and what becomes of errors and warnings.

Modules of the command line import the numerical code only once a command runs, so that `--help`
is quick.
"""

import atexit
import errno
import gc
import glob
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import NoReturn

import click

from .. import __version__
from .._data.errors import InputError, SpinfilterError, SpinfilterWarning
from .demo import demo
from .monte_carlo import monte_carlo
from .reconstruct import reconstruct
from .simulate import simulate
from .solve import solve
from .terminal import ExitCode, say
from .track import track

_EPILOG = """\b
Examples:
  spinfilter demo
  spinfilter simulate --output run.csv
  spinfilter solve run.csv --spin-axis x --sigma-deg 1
  spinfilter track run.csv --sigma-deg 1 --output track.csv --plot track.png
  spinfilter monte-carlo --altitude 550 --inclination-deg 97.6 --window 5,10,20
  spinfilter reconstruct raw.xlsx --tle sat.tle --magnetometer mx,my,mz -o out.aem

\b
Exit codes:
  0  ok           2  bad input   130  interrupted
  1  failure      3  undecided   141  closed pipe
"""


@click.group(epilog=_EPILOG, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, message="spinfilter %(version)s")
def commands() -> None:
    """Attitude and spin rate of a spinning spacecraft, with no gyro and no first guess."""


for _command in (demo, monte_carlo, reconstruct, simulate, solve, track):
    commands.add_command(_command)


def main(arguments: Sequence[str] | None = None) -> NoReturn:
    """Run the command line, and exit with its code."""
    if arguments is None:
        # The imports make so many objects that collecting them would take a fifth of the start.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # an old console has no σ or °
    with warnings.catch_warnings():
        warnings.simplefilter("default", SpinfilterWarning)
        warnings.showwarning = lambda message, *_: say("warning", message)
        # A job that is told to stop must also leave no half-written file.
        previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        try:
            sys.exit(_run(_typed() if arguments is None else arguments))
        finally:
            signal.signal(signal.SIGTERM, previous)


def _typed() -> list[str]:
    """Return the arguments. On Windows, where no shell does so, patterns are expanded."""
    if os.name != "nt":
        return sys.argv[1:]
    return [found for word in sys.argv[1:] for found in expanded(word)]


def expanded(word: str) -> list[str]:
    """Return the paths that match a pattern, or else the word itself.

    Brackets are left alone, since a column may be called m[0].
    """
    pattern = word.replace("[", "[[]")
    return sorted(glob.glob(pattern) if "*" in word or "?" in word else ()) or [word]


def _run(arguments: Sequence[str]) -> int:
    """Return the command's exit code, after printing any error."""
    try:
        try:
            with commands.make_context(
                "spinfilter", list(arguments), obj=list(arguments)
            ) as context:
                return int(commands.invoke(context) or ExitCode.OK)
        finally:
            sys.stdout.flush()
    except click.exceptions.Exit as request:
        return request.exit_code
    except click.ClickException as error:
        error.show()
        return ExitCode.BAD_INPUT
    except KeyboardInterrupt:
        say("stopped", "interrupted")
        return ExitCode.INTERRUPTED
    except (SpinfilterError, OSError, MemoryError) as error:
        if isinstance(error, OSError):
            # Python flushes standard output again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(error, BrokenPipeError):
            return ExitCode.CLOSED_PIPE
        if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            say("error", f"cannot write the output: {error.strerror}")
            return ExitCode.BAD_INPUT
        say("error", str(error) or "out of memory")
        return ExitCode.BAD_INPUT if isinstance(error, InputError) else ExitCode.FAILURE

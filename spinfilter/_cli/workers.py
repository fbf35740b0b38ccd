"""The processes of --jobs, which leave all talk of interrupts and failures to the main one."""

import contextlib
import multiprocessing
import signal
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from typing import Any

import click

from .._data.errors import SpinfilterError
from .terminal import LOGGER, show_logs


class _Pool(ProcessPoolExecutor):
    def submit(self, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Return the future. A worker that starts here inherits a mask against Ctrl-C."""
        if not hasattr(signal, "pthread_sigmask"):
            return super().submit(function, *args, **kwargs)
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return super().submit(function, *args, **kwargs)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(level: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if level:
        show_logs(level)


@contextlib.contextmanager
def workers(jobs: int) -> Iterator[Executor | None]:
    """Yield a pool of processes, or None for one job. An error in the block ends them."""
    if jobs == 1:
        yield None
        return
    context = multiprocessing.get_context("spawn")  # threads are running
    try:
        pool = _Pool(jobs, context, _start_worker, (LOGGER.level,))
    except (ValueError, OverflowError, OSError):
        raise click.UsageError(f"--jobs {jobs} is more than this system allows.") from None
    others = set(multiprocessing.active_children())
    try:
        yield pool
    except BaseException as error:
        for child in set(multiprocessing.active_children()) - others:
            child.terminate()
        if isinstance(error, BrokenProcessPool):
            raise SpinfilterError(
                "a process of --jobs was killed, perhaps for lack of memory; give fewer jobs"
            ) from None
        raise
    finally:
        pool.shutdown(cancel_futures=True)

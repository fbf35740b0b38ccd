"""The one job of a loop that is under way: at once, or beside the loop."""

import warnings
from collections.abc import Callable
from concurrent.futures import BrokenExecutor, CancelledError, Executor, Future
from typing import Any

from .._data.errors import InputError, SpinfilterWarning


def checked_executor(executor: object) -> Any:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r:.60}")
    return executor


class Jobs:
    def __init__(self, executor: Executor | None) -> None:
        self.executor = executor
        self.pending: tuple[Future[Any], Callable[[], Any], Callable[[Any], None]] | None = None

    def start(self, job: Callable[[], Any], then: Callable[[Any], None]) -> None:
        if self.executor is not None:
            try:
                self.pending = self.executor.submit(job), job, then
                return
            except RuntimeError as error:  # it is broken, or shut down
                self._do_without(error)
        then(job())

    def finish(self, wait: bool = False) -> None:
        """Hand on the result, if it has come."""
        if self.pending is None or not (wait or self.pending[0].done()):
            return
        (future, job, then), self.pending = self.pending, None
        try:
            result = future.result()
        except (BrokenExecutor, CancelledError) as error:
            self._do_without(error)
            result = job()
        then(result)

    def cancel(self) -> None:
        if self.pending is not None:
            self.pending[0].cancel()
            self.pending = None

    def _do_without(self, error: BaseException) -> None:
        self.executor = None
        message = f"the executor has failed ({error!r}), so windows are now solved in the loop"
        warnings.warn(message, SpinfilterWarning, stacklevel=2)

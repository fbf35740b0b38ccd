"""When kernels are compiled. `fastmath` stays off: the proofs rest on rounding bounds.

A kernel whose code is not in the cache starts as plain Python, so that a small job need not wait.
It is compiled once it has used about as much time as compiling would take. That never costs more
than twice the better of the two choices.
"""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from .jit_cache import attach_cache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}
_COMPILE_SECONDS = 1.0  # of a typical kernel
_SECONDS_PER_NUMBER = 3e-5  # what plain Python spends on each number passed to a typical kernel
_patience = [_COMPILE_SECONDS]


class _Interpreter:
    """Runs one kernel as plain Python for as long as that pays."""

    def __init__(self, function: Callable[..., Any], compiled: Any, patient: bool) -> None:
        self._function, self._compiled, self._patient = function, compiled, patient
        self._spent, self._looked = 0.0, False
        self.run: Callable[..., Any] = self._choose

    def _choose(self, *arguments: Any) -> Any:
        """Return the kernel's result, from plain Python until its time for that is spent."""
        if not self._looked:
            self._looked = True
            self._patient &= not attach_cache(self._compiled, self._function)
        arrays = [argument for argument in arguments if type(argument) is np.ndarray]
        predicted = _SECONDS_PER_NUMBER * sum(array.size for array in arrays)
        if self._patient and self._spent + predicted < _patience[0]:
            before, began = [array.copy() for array in arrays], time.process_time()
            try:
                with np.errstate(all="ignore"):
                    return self._function(*arguments)
            except (ArithmeticError, ValueError):
                # Python raises where compiled code gives infinity or NaN, and callers expect those.
                for array, values in zip(arrays, before, strict=True):
                    array[...] = values
            finally:
                self._spent += time.process_time() - began
        self.run = self._compiled
        return self._compiled(*arguments)


def kernel(function: Function) -> Function:
    """Return a function that is compiled when that pays. Arrays must be C-contiguous."""
    return _wrap(function, patient=True)


def heavy_kernel(function: Function) -> Function:
    """Return a kernel that is always compiled, since even its smallest job is long."""
    return _wrap(function, patient=False)


def helper(function: Function) -> Function:
    """Return a function that is compiled into its kernels, and is plain Python elsewhere."""
    return cast(Function, register_jitable(**_OPTIONS)(function))


def in_place_helper(function: Function) -> Function:
    """Return a helper that makes no array. Not counting references halves its time."""
    return cast(Function, register_jitable(**_OPTIONS, _nrt=False)(function))


def inline_helper(function: Function) -> Function:
    """Return an inlined `in_place_helper`, for arguments so large that a call trebles its time."""
    return cast(Function, register_jitable(**_OPTIONS, _nrt=False, forceinline=True)(function))


def _wrap(function: Function, patient: bool) -> Function:
    """Return a kernel that both Python and other kernels can call."""
    if numba.config.DISABLE_JIT:
        return function
    interpreter = _Interpreter(function, numba.njit(**_OPTIONS)(function), patient)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        try:
            return interpreter.run(*arguments)
        except SystemError as error:  # numba wraps what a signal's handler raises inside it
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__ or cause.__context__
            raise (cause if isinstance(cause, KeyboardInterrupt | SystemExit) else error) from None

    overload(call, jit_options=_OPTIONS, strict=False)(lambda *_: function)
    return cast(Function, call)


def set_patience(seconds: float) -> None:
    """Set how long a kernel may run as plain Python before it is compiled."""
    _patience[0] = seconds


@contextlib.contextmanager
def on_compiling(tell: Callable[[], object]) -> Iterator[None]:
    """Call `tell` whenever something is about to be compiled, and not found in the cache."""

    class Listener(event.Listener):  # type: ignore[misc]
        def on_start(self, _: object) -> None:
            tell()

        def on_end(self, _: object) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield

"""How kernels are compiled and cached. `fastmath` stays off: the proofs rest on rounding bounds."""

import contextlib
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

_SOURCES = zlib.crc32(b"".join(p.read_bytes() for p in sorted(Path(__file__).parent.glob("*.py"))))


def kernel(function: Function) -> Function:
    """Compile on the first call, and keep the result on disk. Arrays must be C-contiguous."""
    # numba's cache is keyed by this name, and would not see a change to a callee in another file.
    function.__qualname__ += f"_{_SOURCES:08x}"
    options = {"error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder can be written, so each process compiles for itself
        return cast(Function, numba.njit(**options)(function))


def helper(function: Function) -> Function:
    """Compile into the kernels that call it. Called from Python, it stays plain Python."""
    return cast(Function, register_jitable(error_model="numpy", no_cfunc_wrapper=True)(function))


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

"""While a first `reconstruct` compiles its searches, a second process compiles the fit for it."""

import contextlib
import math
import os
import subprocess
import sys
from collections.abc import Iterator

from .._math.jit import on_compiling, set_patience


@contextlib.contextmanager
def compiling_ahead() -> Iterator[None]:
    """Start a second compiling process if the block compiles, and stop it at the end.

    The two share nothing but the cache, so a second one that fails only costs time.
    """
    processes: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if not processes and (os.cpu_count() or 1) > 1:
            command, silent = [sys.executable, "-P", "-m", __name__], subprocess.DEVNULL
            with contextlib.suppress(OSError):
                processes.append(
                    subprocess.Popen(command, stdin=silent, stdout=silent, stderr=silent)
                )

    try:
        with on_compiling(start):
            yield
    finally:
        for process in processes:
            process.terminate()
            process.wait()


def _compile_the_fit() -> None:
    from .._reconstruct.reconstruct import reconstruct
    from .._simulation.simulate import simulate

    set_patience(math.inf)  # so only the fit's kernels, which never run as plain Python, compile
    data = simulate(12)
    reconstruct(data.t, data.body, data.reference, 0.01, spin_axis="x")


if __name__ == "__main__":
    _compile_the_fit()

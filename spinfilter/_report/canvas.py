"""Matplotlib's figure, for files."""

import os

__all__ = ["Figure"]

# Files need no screen, and a notebook's backend may not be installed where a command runs.
_backend = os.environ.pop("MPLBACKEND", None)
try:
    from matplotlib.figure import Figure
finally:
    if _backend is not None:
        os.environ["MPLBACKEND"] = _backend

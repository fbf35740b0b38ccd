"""numba's cache of compiled code, made safe against damaged files and a missing home folder."""

import contextlib
import functools
import os
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core import caching


def _locator(name: str) -> Any:
    """Return one of numba's locators, whose names begin with an underscore in 0.61."""
    return getattr(caching, name, None) or getattr(caching, f"_{name}")


class _UserFolder(_locator("UserWideCacheLocator")):  # type: ignore[misc]
    def ensure_cache_path(self) -> None:
        if not os.path.isabs(self.get_cache_path()):  # a ~ that could not be expanded
            raise OSError("there is no home folder")
        super().ensure_cache_path()


class _Files(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (
        _locator("UserProvidedCacheLocator"),
        _locator("InTreeCacheLocator"),
        _UserFolder,
    )


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Files

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # unpickling a damaged file can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):  # a full disk, or an index that cannot be replaced
            super().save_overload(signature, compiled)

    def is_empty(self) -> bool:
        return not Path(self.cache_path, f"{self._impl.filename_base}.nbi").exists()


def attach_cache(dispatcher: Any, function: Callable[..., Any]) -> bool:
    """Return whether code is on disk, after giving the dispatcher a cache if any is writable."""
    # The cache is keyed by this name, and would not see a change to a callee in another file.
    function.__qualname__ += f"_{_checksum(Path(function.__code__.co_filename)):08x}"
    try:
        cache = dispatcher._cache = _Cache(function)  # noqa: SLF001
    except RuntimeError:
        return False
    return not cache.is_empty()


@functools.cache
def _checksum(path: Path) -> int:
    """Return the checksum of a module, and of the siblings and the kernels that it imports."""
    source, imported = path.read_bytes(), []
    for dots, name in re.findall(r"^from (\.+)([\w.]+) import", source.decode(), re.MULTILINE):
        target = path.parents[len(dots) - 1].joinpath(*name.split(".")).with_suffix(".py")
        if target.is_file() and (len(dots) == 1 or b"jit import" in target.read_bytes()):
            imported.append(_checksum(target))
    return zlib.crc32(source + repr(imported).encode())

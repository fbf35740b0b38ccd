"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from .errors import InputError

Target: TypeAlias = str | os.PathLike[str] | IO[Any]


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str] | int) -> bool:
    """Whether two names, or a name and a descriptor, lead to one file."""
    try:
        return os.path.isfile(first) and os.path.samestat(os.stat(first), os.stat(second))
    except (OSError, ValueError):
        return False


def is_pipe_or_device(path: str | os.PathLike[str]) -> bool:
    return os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path))


def check_writable(path: str | os.PathLike[str]) -> None:
    """Refuse before the work what would fail after it."""
    real = Path(os.path.realpath(path))
    if os.path.isdir(real) or os.fspath(path).endswith(("/", os.sep)):
        raise InputError(f"cannot write {path}: it is a folder")
    if not os.path.isdir(real.parent):
        raise InputError(f"cannot write {path}: its folder does not exist")
    if not os.access(real if os.path.exists(real) else real.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


@contextlib.contextmanager
def writing(target: Target, binary: bool = False) -> Iterator[IO[Any]]:
    if not isinstance(target, str | os.PathLike):
        yield target
        return
    how: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
    kind = "b" if binary else ""
    real = Path(os.path.realpath(target))
    draft = real.with_name(f".{real.name[:50]}.{secrets.token_hex(4)}.part")
    try:
        if is_pipe_or_device(target):
            with open(target, "w" + kind, **how) as stream:
                yield stream
            return
        check_writable(target)
        with open(draft, "x" + kind, **how) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        if real.exists():
            shutil.copymode(real, draft)
        draft.replace(real)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()

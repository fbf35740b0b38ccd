"""Files that appear whole or not at all."""

import contextlib
import os
import secrets
import shutil
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, TypeAlias

from .errors import InputError

Target: TypeAlias = str | os.PathLike[str] | IO[Any]


def same_file(first: str | os.PathLike[str], second: str | os.PathLike[str] | int) -> bool:
    """Return whether two names, or a name and a descriptor, lead to one file."""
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


def is_ours(path: str | os.PathLike[str], start: str) -> bool:
    """Return whether a file begins with the text that marks it as written by spinfilter."""
    with contextlib.suppress(OSError):
        if os.path.isfile(path):
            with open(path, "rb") as stream:
                return stream.read(len(start.encode())) == start.encode()
    return False


def check_replaceable(path: str | os.PathLike[str], start: str) -> None:
    """Refuse a file that the user did not name, unless it is new or `is_ours`."""
    if os.path.exists(path) and not is_ours(path, start):
        raise InputError(
            f"{path} would be replaced, and spinfilter did not write it; move it, or give the "
            "output another name"
        )


@contextlib.contextmanager
def writing(target: Target, binary: bool = False) -> Iterator[IO[Any]]:
    """Yield a stream whose contents replace the target once the block has ended well."""
    with writing_together() as create, create(target, binary) as stream:
        yield stream


@contextlib.contextmanager
def writing_together() -> Iterator[Callable[..., contextlib.AbstractContextManager[IO[Any]]]]:
    """Yield a function like `writing`. No target is replaced until all have been written."""
    drafts: list[tuple[Target, Path, Path]] = []

    @contextlib.contextmanager
    def create(target: Target, binary: bool = False) -> Iterator[IO[Any]]:
        """Yield a stream to a draft beside the target, or to the target if it is no plain file."""
        if not isinstance(target, str | os.PathLike):
            yield target
            return
        how: dict[str, Any] = {} if binary else {"encoding": "utf-8", "newline": ""}
        with _naming_failures(target):
            if is_pipe_or_device(target):
                with open(target, "wb" if binary else "w", **how) as stream:
                    yield stream
                return
            check_writable(target)
            real = Path(os.path.realpath(target))
            draft = real.with_name(f".{real.name[:50]}.{secrets.token_hex(4)}.part")
            drafts.append((target, draft, real))
            with open(draft, "xb" if binary else "x", **how) as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            if real.exists():
                shutil.copymode(real, draft)

    try:
        yield create
        for target, draft, real in drafts:
            with _naming_failures(target):
                draft.replace(real)
    finally:
        for _, draft, _ in drafts:
            with contextlib.suppress(OSError):
                draft.unlink()


@contextlib.contextmanager
def _naming_failures(target: Target) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error

"""Writing. A file appears whole or not at all; a device or a pipe is written, never replaced."""

import contextlib
import errno
import os
import re
import secrets
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

_MOST_LINKS = 40  # as many symbolic links as Linux follows


def as_path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={value!r} must be a path")
    return Path(value).expanduser()


def is_stream(path: Path) -> bool:
    """Whether `path` is a device, a pipe, or a name like /dev/stdout for something already open."""
    if _descriptor(path) is not None:
        return True
    try:
        mode = path.stat().st_mode
    except OSError:
        return False
    return not (stat.S_ISREG(mode) or stat.S_ISDIR(mode))


def check_writable(path: Path) -> None:
    """Raise now what writing to `path` would raise later."""
    with _naming(path):
        if (descriptor := _descriptor(path)) is not None:
            os.write(descriptor, b"")
        elif is_stream(path):  # not opened: a pipe's reader would take our closing for the end
            _check_permission(path)
        else:
            _reserve_beside(path).unlink()


def write_text(path: Path, text: str) -> None:
    write_bytes(path, text.encode())


def write_bytes(path: Path, data: bytes) -> None:
    if is_stream(path):
        with _naming(path):
            _pour(path, data)
    else:
        with replacing(path) as scratch:
            scratch.write_bytes(data)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a scratch file, whose content goes to `path` if the block succeeds."""
    with _naming(path):
        if is_stream(path):
            with tempfile.TemporaryDirectory() as folder:
                yield (scratch := Path(folder, "scratch"))
                _pour(path, scratch.read_bytes())
            return
        scratch = _reserve_beside(path)
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            if path.exists():
                with contextlib.suppress(OSError):  # some file systems have no modes
                    shutil.copymode(path, scratch)
            scratch.replace(os.path.realpath(path))
        finally:
            scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def _naming(path: Path) -> Iterator[None]:
    """The system's errors name the scratch file or none; make them name the caller's."""
    try:
        yield
    except OSError as error:
        named = type(error)(f"cannot write {path}: {error.strerror or error}")
        named.errno = error.errno
        raise named from None


def _descriptor(path: Path) -> int | None:
    """The open file that `path` stands for. Opening it anew would lose its place in a log."""
    own = re.compile(rf"(?:/dev|/proc/{os.getpid()}(?:/task/\d+)?)/fd/(\d+)")
    for _ in range(_MOST_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        if match := own.fullmatch(str(path)):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = path.parent / path.readlink()
    return None


def _pour(path: Path, data: bytes) -> None:
    descriptor = _descriptor(path)
    if descriptor in (1, 2) and (earlier := sys.stdout if descriptor == 1 else sys.stderr):
        earlier.flush()
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(data)


def _check_permission(path: Path) -> None:
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only; name another file")


def _reserve_beside(path: Path) -> Path:
    target = Path(os.path.realpath(path))
    if target.is_dir():
        raise OSError(errno.EISDIR, "it is a folder; name a file")
    if target.exists():
        _check_permission(target)
    scratch = target.with_name(f".pcdmx-{secrets.token_hex(6)}")
    try:
        scratch.touch(exist_ok=False)
    except OSError as error:
        advice = "choose a folder that exists and is writable"
        raise OSError(error.errno, f"{error.strerror}; {advice}") from None
    return scratch

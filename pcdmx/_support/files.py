"""Writing. A file appears whole or not at all; a device or a pipe is written, never replaced.

A file that may be written but not replaced is overwritten in place. Such are a bind mount, another
user's file in a sticky folder like /tmp, and any file in a read-only folder.
"""

import contextlib
import errno
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import TypeAlias

from pcdmx._support.scratch import remove_abandoned, reserve

PathLike: TypeAlias = str | os.PathLike[str]

_MOST_LINKS = 40  # as many symbolic links as Linux follows
_NOT_REPLACEABLE = (errno.EPERM, errno.EACCES, errno.EROFS, errno.EBUSY, errno.EXDEV)


def as_path(name: str, value: PathLike) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise TypeError(f"{name}={value!r} must be a path")
    path = Path(os.path.expanduser(os.fsdecode(value)))  # which leaves an unknown ~user as it is
    # Path drops the dot of ./~/a, and nothing must later take that folder for the home.
    return path.absolute() if str(path).startswith("~") else path


def real_path(path: Path) -> Path:
    """Unlike `Path.resolve`, it does not raise for a loop of links."""
    return Path(os.path.realpath(path))


def spare_copy(path: Path) -> Path:
    """Where the new content of `path` stands whole while `path` is overwritten in place."""
    target = real_path(path)
    return target.with_name(f".{target.name}.whole")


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
        elif scratch := _reserve_beside(path, tidy=True):
            scratch.unlink(missing_ok=True)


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
def replacing(path: Path, *, tidy: bool = True) -> Iterator[Path]:
    """Yield a scratch file, whose content goes to `path` if the block succeeds.

    With `tidy`, the folder is searched for the scratch files of writers that were killed.
    """
    with _naming(path):
        if (stream := is_stream(path)) or not (scratch := _reserve_beside(path, tidy)):
            with tempfile.TemporaryDirectory() as folder:
                yield (elsewhere := Path(folder, "scratch"))
                (_pour if stream else _overwrite)(path, elsewhere.read_bytes())
            return
        try:
            yield scratch
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
            _move(scratch, real_path(path))
        finally:
            scratch.unlink(missing_ok=True)


def _move(scratch: Path, target: Path) -> None:
    with contextlib.suppress(OSError):  # there is no such file yet, or its system has no modes
        shutil.copymode(target, scratch)
    try:
        scratch.replace(target)
    except OSError as error:
        if error.errno not in _NOT_REPLACEABLE or not target.is_file():
            raise
        data = scratch.read_bytes()
        with contextlib.suppress(OSError):
            scratch.replace(spare_copy(target))
        _overwrite(target, data)
    with contextlib.suppress(OSError):
        spare_copy(target).unlink()


def _overwrite(path: Path, data: bytes) -> None:
    """The old content is put back if that fails. It keeps its room on the disk until the end."""

    def fill(content: bytes) -> None:
        with path.open("rb+") as file:  # in a sticky folder Linux may refuse "wb"
            file.write(content)
            file.truncate()
            os.fsync(file.fileno())

    old = path.read_bytes()
    try:
        fill(data)
    except BaseException:
        fill(old)
        raise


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
        path = real_path(path.parent) / path.name
        if match := own.fullmatch(str(path)):
            return int(match[1])
        if not os.path.islink(path):
            break
        path = path.parent / path.readlink()
    return None


def _pour(path: Path, data: bytes) -> None:
    descriptor = _descriptor(path)
    if descriptor in (1, 2) and (earlier := sys.stdout if descriptor == 1 else sys.stderr):
        with contextlib.suppress(ValueError):  # Python's stream is closed, if not the system's
            earlier.flush()
    with open(path if descriptor is None else os.dup(descriptor), "wb") as stream:
        stream.write(data)


def _check_permission(path: Path) -> None:
    if not os.access(path, os.W_OK):
        raise OSError(errno.EACCES, "it is read-only; name another file")


def _reserve_beside(path: Path, tidy: bool) -> Path | None:
    """A scratch file, or None if `path` can be written and its folder cannot."""
    target = real_path(path)
    if target.is_dir():
        raise OSError(errno.EISDIR, "it is a folder; name a file")
    if target.exists():
        _check_permission(target)
    try:
        scratch = reserve(target)
    except OSError as error:
        if error.errno in _NOT_REPLACEABLE and target.is_file():
            return None
        advice = "choose a folder that exists and is writable"
        raise OSError(error.errno, f"{error.strerror}; {advice}") from None
    if tidy:
        remove_abandoned(scratch)
    return scratch

"""Scratch files, which become a saved file by being renamed.

A process that is killed leaves its own behind. So the name tells which file it was for and who
was writing it, and a later writer can see that it is abandoned.
"""

import contextlib
import hashlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path

from pcdmx._support import processes

# The files that release 0.2.0 leaves have the random part alone.
_NAME = re.compile(
    r"\.pcdmx-[0-9a-f]{12}(-(?P<target>\w+)-(?P<machine>\w+)-(?P<pid>\d+)-(?P<birth>\w+))?"
)
_SECONDS_TO_LAPSE = 3600  # for a writer that cannot be seen; far longer than any save


def reserve(target: Path) -> Path:
    """A new, empty file in the folder of `target`."""
    pid = os.getpid()
    writer = f"{_tag(processes.machine())}-{pid}-{processes.birth(pid)}"
    scratch = target.with_name(f".pcdmx-{secrets.token_hex(6)}-{_tag(target.name)}-{writer}")
    scratch.touch(exist_ok=False)
    return scratch


def remove_abandoned(ours: Path) -> None:
    """Remove the scratch files beside `ours` whose writers have ended.

    Ages are counted from `ours`, since a file server has a clock of its own.
    """
    machine = processes.machine()
    for file, name in _found_in(ours.parent):
        with contextlib.suppress(OSError):  # gone already, or another user's
            if machine and name["machine"] == _tag(machine):
                abandoned = str(processes.birth(int(name["pid"]))) != name["birth"]
            else:
                abandoned = ours.stat().st_mtime - file.stat().st_mtime > _SECONDS_TO_LAPSE
            if abandoned:
                file.unlink()


def remove_all_for(target: Path) -> None:
    """For the one process that has the right to write `target`."""
    for file, name in _found_in(target.parent):
        if name["target"] == _tag(target.name):
            with contextlib.suppress(OSError):
                file.unlink()


def _found_in(folder: Path) -> Iterator[tuple[Path, re.Match[str]]]:
    with contextlib.suppress(OSError):  # a folder can be writable and not readable
        for name in filter(None, map(_NAME.fullmatch, os.listdir(folder))):
            yield folder / name[0], name


def _tag(text: str | None) -> str:
    return hashlib.sha256(ascii(text).encode()).hexdigest()[:12]

"""Whether the process that left a file behind is still alive."""

import os
from pathlib import Path


def machine() -> str | None:
    """The same for processes that can see each other in /proc."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return None


def birth(pid: int) -> int | None:
    """When a living process began, which tells it from a later one with the same number."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    return None if state in (b"Z", b"X") else int(fields[18])  # field 22 of proc(5)

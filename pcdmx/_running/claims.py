"""One run at a time on a checkpoint.

The run that has it keeps a small file beside it, which names the process and is renewed at each
save. No `flock` is used: the file systems of clusters often lack it, or keep it to one node.
A claim whose process has ended is void. Where that cannot be seen, as from another machine, the
claim is watched until it is either renewed or old.
"""

import contextlib
import json
import os
import platform
import secrets
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

_SECONDS_TO_LAPSE = 10.0  # ten saves missed
_SECONDS_BETWEEN_LOOKS = 0.1


@contextlib.contextmanager
def claimed(checkpoint: Path) -> Iterator[Callable[[], None]]:
    """Hold the checkpoint. Yields the function that renews the claim, or finds it lost."""
    file, pid = _claim_file(checkpoint), os.getpid()
    holder = {"host": platform.node(), "pid": pid, "machine": _machine(), "birth": _birth(pid)}
    ours = json.dumps(holder | {"token": secrets.token_hex(8)}).encode()

    def renew() -> None:
        if _look(file)[0] != ours:
            raise ValueError(
                f"checkpoint {checkpoint} was taken over by another run while this one stood "
                "still; it is left to that run"
            )
        os.utime(file)

    try:
        while not _create(file, ours, checkpoint):
            refuse_if_claimed(checkpoint)
        yield renew
    finally:
        if _look(file)[0] == ours:
            file.unlink(missing_ok=True)


def refuse_if_claimed(checkpoint: Path) -> None:
    """Raise if a living run has the checkpoint. A dead one's claim is removed."""
    file = _claim_file(checkpoint)
    lapses = time.monotonic() + _SECONDS_TO_LAPSE
    first = _look(file)
    while (latest := _look(file))[0] is not None:
        holder = _holder(latest[0])
        if holder.get("machine") and holder["machine"] == _machine():
            alive = _birth(holder["pid"]) == holder["birth"]
        elif latest != first:
            alive = True
        elif time.monotonic() > lapses:  # by our clock alone, as the other's may be wrong
            alive = False
        else:
            time.sleep(_SECONDS_BETWEEN_LOOKS)
            continue
        if alive:
            who = f" (process {holder['pid']} on {holder['host']})" if holder else ""
            raise ValueError(
                f"checkpoint {checkpoint} is in use by another run{who}; wait for that to end, "
                "or name another checkpoint"
            )
        if _look(file) == latest:
            file.unlink(missing_ok=True)
        return


def _claim_file(checkpoint: Path) -> Path:
    target = checkpoint.resolve()
    return target.with_name(f".{target.name}.lock")


def _create(file: Path, content: bytes, checkpoint: Path) -> bool:
    try:
        opened = file.open("xb")
    except FileExistsError:
        return False
    try:
        with opened:
            opened.write(content)
    except OSError as error:
        file.unlink(missing_ok=True)
        raise type(error)(f"cannot write beside {checkpoint}: {error.strerror}") from None
    return True


def _look(file: Path) -> tuple[bytes | None, int]:
    """Its content and time. Opening it makes NFS ask the server."""
    try:
        with file.open("rb") as opened:
            return opened.read(), os.fstat(opened.fileno()).st_mtime_ns
    except FileNotFoundError:
        return None, 0


def _holder(content: Any) -> dict[str, Any]:
    try:
        holder = json.loads(content)
        return {name: holder[name] for name in ("host", "pid", "machine", "birth")}
    except (ValueError, TypeError, KeyError):  # as while it is being written
        return {}


def _machine() -> str | None:
    """The same for processes that can see each other in /proc."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.readlink('/proc/self/ns/pid')} {os.getuid()}"
    except OSError:
        return None


def _birth(pid: int) -> int | None:
    """When a living process began, which tells it from a later one with the same number."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()
    except OSError:
        return None
    return None if state in (b"Z", b"X") else int(fields[18])  # field 22 of proc(5)

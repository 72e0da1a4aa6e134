"""One run at a time on a checkpoint.

The run that has it keeps a small file beside it, which names the process and is renewed every
second. No `flock` is used: the file systems of clusters often lack it, or keep it to one node.
A claim whose process has ended is void. Where that cannot be seen, as from another machine, the
claim is watched until it is either renewed or old.
"""

import contextlib
import json
import os
import platform
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pcdmx._support import processes, scratch
from pcdmx._support.files import real_path
from pcdmx._support.tasks import on_new_thread

_SECONDS_BETWEEN_RENEWALS = 1.0
_SECONDS_TO_LAPSE = 10.0
_SECONDS_BETWEEN_LOOKS = 0.1


@contextlib.contextmanager
def claimed(checkpoint: Path) -> Iterator[Callable[[], None]]:
    """Hold the checkpoint. Yields a function that renews the claim now, or finds it lost."""
    file, pid, ended = _claim_file(checkpoint), os.getpid(), threading.Event()
    holder = {
        "host": platform.node(),
        "pid": pid,
        "machine": processes.machine(),
        "birth": processes.birth(pid),
        "token": secrets.token_hex(8),
    }
    ours = json.dumps(holder).encode()

    def renew() -> None:
        if _look(file)[0] != ours:
            raise ValueError(
                f"checkpoint {checkpoint} was taken over by another run while this one stood "
                "still; it is left to that run"
            )
        os.utime(file)

    def keep_renewing() -> None:
        while not ended.wait(_SECONDS_BETWEEN_RENEWALS):
            with contextlib.suppress(OSError, ValueError):  # the run's next save reports it
                renew()

    try:
        while not _create(file, ours, checkpoint):
            refuse_if_claimed(checkpoint)
        scratch.remove_all_for(real_path(checkpoint))
        with on_new_thread(keep_renewing, stop=ended.set):  # a single step may take minutes
            yield renew
    finally:
        if os.getpid() == pid and _look(file)[0] == ours:  # a forked child has no claim
            file.unlink(missing_ok=True)


def refuse_if_claimed(checkpoint: Path) -> None:
    """Raise if a living run has the checkpoint. A dead one's claim is removed."""
    file = _claim_file(checkpoint)
    lapses = time.monotonic() + _SECONDS_TO_LAPSE
    first = _look(file)
    while (latest := _look(file))[0] is not None:
        holder = _holder(latest[0])
        if holder.get("machine") and holder["machine"] == processes.machine():
            alive = processes.birth(holder["pid"]) == holder["birth"]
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
    target = real_path(checkpoint)
    return target.with_name(f".{target.name}.lock")


def _create(file: Path, content: bytes, checkpoint: Path) -> bool:
    opened = None
    try:
        with (opened := file.open("xb")):
            opened.write(content)
    except FileExistsError:
        return False
    except OSError as error:
        if opened is not None:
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
        return {name: holder[name] for name in ("host", "machine", "birth")} | {
            "pid": int(holder["pid"])
        }
    except (ValueError, TypeError, KeyError):  # damaged, or still being written
        return {}

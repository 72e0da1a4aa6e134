"""How many threads to use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

from pcdmx._running.blas import serial_blas, serial_blas_in_worker
from pcdmx._support import arguments as check

__all__ = ["MOST_THREADS", "serial_blas", "serial_blas_in_worker", "thread_count"]

MOST_THREADS = 1024


def thread_count(threads: int | None) -> int:
    """The count asked for; by default OMP_NUM_THREADS, or the cores that we may use."""
    if threads is not None:
        return check.whole("threads", threads, 1, MOST_THREADS)
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota(), MOST_THREADS))


def _cpu_quota(root: Path = Path("/")) -> float:
    """Our share of cores: the least that our control group or any above it allows."""
    shares = [math.inf]
    for files in _quota_files(root):
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            if quota > 0:
                shares.append(quota / period)
    return min(shares)


def _quota_files(root: Path) -> Iterator[list[Path]]:
    """Where each quota and its period would stand, under either version of cgroups."""
    try:
        memberships = os.fsdecode((root / "proc/self/cgroup").read_bytes()).splitlines()
    except OSError:
        return
    mount = root / "sys/fs/cgroup"
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            if not controllers:
                yield [mount / folder / "cpu.max"]
            elif "cpu" in controllers.split(","):
                yield [mount / "cpu" / folder / f"cpu.cfs_{n}_us" for n in ("quota", "period")]

"""How many threads to use, and when it is safe to."""

import contextlib
import math
import os
import threading
from collections.abc import Iterator
from pathlib import Path

from threadpoolctl import threadpool_limits

from pcdmx._support import arguments as check

MOST_THREADS = 1024


class _Process:
    """What this process's thread pools have been through."""

    used_openmp = False
    lost_openmp = False
    blas_lock = threading.Lock()
    blas_users = 0
    blas_limit = contextlib.ExitStack()


def _after_fork() -> None:
    # libgomp's workers do not survive a fork, and a child that waits for them hangs.
    _Process.lost_openmp = _Process.used_openmp
    _Process.blas_lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def thread_count(threads: int | None) -> int:
    """The count asked for; by default OMP_NUM_THREADS, or the cores that we may use."""
    if threads is not None:
        return check.whole("threads", threads, 1, MOST_THREADS)
    setting = os.environ.get("OMP_NUM_THREADS", "").split(",")[0].strip()
    if setting.isdecimal() and int(setting) > 0:
        return min(int(setting), MOST_THREADS)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return math.ceil(min(cores or 1, _cpu_quota()))


def _cpu_quota(cgroup: Path = Path("/sys/fs/cgroup")) -> float:
    """A container's share of cores, under either version of cgroups."""
    for names in (["cpu.max"], ["cpu/cpu.cfs_quota_us", "cpu/cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):
            quota, period = map(int, " ".join((cgroup / n).read_text() for n in names).split())
            if quota > 0:
                return quota / period
    return math.inf


def openmp_team(threads: int) -> int:
    """The number of threads that a kernel may start now."""
    if _Process.lost_openmp:
        return 1
    _Process.used_openmp |= threads > 1
    return threads


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS to one thread. The limit is the process's, so the last user lifts it."""
    with _Process.blas_lock:
        if _Process.blas_users == 0:
            _Process.blas_limit.enter_context(threadpool_limits(1, "blas"))
        _Process.blas_users += 1
    try:
        yield
    finally:
        with _Process.blas_lock:
            _Process.blas_users -= 1
            if _Process.blas_users == 0:
                _Process.blas_limit.close()

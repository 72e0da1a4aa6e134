"""Keeps two habits of libgomp, GCC's OpenMP, from harming the process that we are a guest in.

With OMP_PLACES or OMP_PROC_BIND it pins the thread that loads it, and each thread that starts its
first team, to one place. Later threads and processes would inherit that.

Its workers do not survive a fork, so the thread that forked hangs if it starts a team again. Each
thread has its own workers, so a new thread is safe.
"""

import contextlib
import ctypes
import importlib
import os
import threading
from collections.abc import Callable, Iterator
from types import ModuleType
from typing import Any

from pcdmx._support.tasks import on_new_thread


def _was_loaded() -> bool:
    try:
        ctypes.CDLL("libgomp.so.1", os.RTLD_NOLOAD)
    except (OSError, AttributeError):  # not loaded, or Windows
        return False
    return True


@contextlib.contextmanager
def _keeping_affinity() -> Iterator[None]:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    try:
        yield
    finally:
        if cores is not None and os.sched_getaffinity(0) != cores:
            os.sched_setaffinity(0, cores)


class _Process:
    # If another library loaded it first, a fork may have come before this import.
    may_have_lost_workers = _was_loaded()


class _Thread(threading.local):
    has_started_team = False


_this_thread = _Thread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=lambda: setattr(_Process, "may_have_lost_workers", True))

try:
    with _keeping_affinity():
        cpu = importlib.import_module("pcdmx._native.cpu")  # the first to link to OpenMP
except ModuleNotFoundError:
    raise ImportError(
        f"pcdmx was imported from its source folder {os.path.dirname(os.path.dirname(__file__))}, "
        "which holds no compiled kernels. Install it with `pip install .`, then start Python in "
        "another folder, or here as `python -P`."
    ) from None


def guarded(kernel: ModuleType) -> Any:
    """The kernel, made safe for the calling thread to use."""
    if _Process.may_have_lost_workers and threading.current_thread() is threading.main_thread():
        return _OnNewThreads(kernel)
    _start_first_team()
    return kernel


def _start_first_team() -> None:
    if not _this_thread.has_started_team:
        with _keeping_affinity():
            cpu.start_team_of_one()
        _this_thread.has_started_team = True


class _OnNewThreads:
    """A kernel whose functions each run on a thread of their own."""

    def __init__(self, kernel: ModuleType) -> None:
        self._kernel = kernel

    def __getattr__(self, name: str) -> Any:
        member = getattr(self._kernel, name)
        if isinstance(member, type) or not callable(member):
            return member
        return lambda *values, **keywords: _on_new_thread(lambda: member(*values, **keywords))


def _on_new_thread(call: Callable[[], Any]) -> Any:
    def with_own_team() -> Any:
        _start_first_team()
        return call()

    with on_new_thread(with_own_team) as task:
        return task.result()

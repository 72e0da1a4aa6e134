"""BLAS on one thread while ours are busy, and as the host had it afterwards.

A library's limit is either the process's (OpenBLAS from PyPI) or each thread's own (MKL). Of the
first kind, threadpoolctl 3.8 lets only one living thread change it, and ignores the others. Such
limits are therefore set and lifted by threads that end at once. A limit that this does not move
is the calling thread's own affair.
"""

import contextlib
import os
import threading
from collections.abc import Iterator
from typing import Any, ClassVar, TypeAlias

Limits: TypeAlias = list[tuple[Any, int]]  # libraries' controllers, and their numbers of threads


class _Process:
    lock = threading.Lock()
    users: ClassVar[set[object]] = set()
    former_limits: ClassVar[Limits] = []


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep each BLAS that is loaded to one thread. The last user lifts the process's limits."""
    own: Limits = []
    user = object()
    try:
        with _Process.lock:
            _Process.users.add(user)
            _limit(own)
        yield
    finally:
        with _Process.lock:
            for library, count in own:
                library.set_num_threads(count)
            _Process.users.discard(user)
            if not _Process.users:
                _lift()


def serial_blas_in_worker() -> None:
    """The `initializer` of a thread pool that lives within `serial_blas`."""
    with _Process.lock:
        if _Process.users:
            _limit([])


def _limit(own: Limits) -> None:
    from threadpoolctl import ThreadpoolController

    for library in ThreadpoolController().select(user_api="blas").lib_controllers:
        if (count := library.num_threads or 1) == 1:
            continue
        if _set_from_another_thread(library, 1):
            _Process.former_limits.append((library, count))
        else:
            library.set_num_threads(1)
            if library.num_threads == 1:
                own.append((library, count))


def _lift() -> None:
    while _Process.former_limits:
        library, count = _Process.former_limits.pop()
        if not _set_from_another_thread(library, count):
            library.set_num_threads(count)


def _start_afresh() -> None:
    """A forked child has none of the threads that would have lifted the limits."""
    _Process.lock = threading.Lock()
    _Process.users.clear()
    _lift()


def _set_from_another_thread(library: Any, count: int) -> bool:
    """Whether that took effect in this one."""
    setter = threading.Thread(target=library.set_num_threads, args=(count,))
    setter.start()
    setter.join()
    return library.num_threads == count


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_start_afresh)

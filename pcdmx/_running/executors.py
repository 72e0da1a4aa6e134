"""What every user of a `concurrent.futures` executor needs."""

import sys
import threading
from concurrent.futures import Executor
from typing import Any


def checked_executor(executor: Any) -> Executor | None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor={executor!r} must be a concurrent.futures executor, or None")
    return executor


def abandonment(executor: Executor | None) -> threading.Event | None:
    """To be set when nobody waits any more. Ctrl-C reaches other processes, but not other threads.

    The pool's class is not imported, which fails once the main thread has ended.
    """
    threads = sys.modules.get("concurrent.futures.thread")
    shares_memory = isinstance(executor, getattr(threads, "ThreadPoolExecutor", ()))
    return threading.Event() if shares_memory else None

"""What every user of a `concurrent.futures` executor needs."""

import pickle
import sys
import threading
from concurrent.futures import Executor
from typing import Any


def checked_executor(executor: Any) -> Executor | None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise TypeError(f"executor={executor!r} must be a concurrent.futures executor, or None")
    return executor


def check_sendable(executor: Executor | None, name: str, function: Any) -> None:
    """Python's own process pool sends a function by its name. Other engines send its code."""
    processes = sys.modules.get("concurrent.futures.process")
    if type(executor) is getattr(processes, "ProcessPoolExecutor", None):
        try:
            pickle.dumps(function)
        except (pickle.PicklingError, AttributeError, TypeError):
            raise TypeError(
                f"{name} cannot be pickled for a ProcessPoolExecutor; define it with `def` at the "
                "top of a module, or use threads or Dask"
            ) from None


def abandonment(executor: Executor | None) -> threading.Event | None:
    """To be set when nobody waits any more. Ctrl-C reaches other processes, but not other threads.

    The pool's class is not imported, which fails once the main thread has ended.
    """
    threads = sys.modules.get("concurrent.futures.thread")
    shares_memory = isinstance(executor, getattr(threads, "ThreadPoolExecutor", ()))
    return threading.Event() if shares_memory else None

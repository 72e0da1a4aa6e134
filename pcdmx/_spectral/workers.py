"""Python threads for the solver's many small, independent problems."""

import contextlib
import functools
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeVar

from pcdmx._running import Options
from pcdmx._running.blas import serial_blas, serial_blas_in_worker
from pcdmx._running.progress import Bar, progress_bar
from pcdmx._support.tasks import Task

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class OutOfReachError(Exception):
    """The work asked for is too large, or its time ran out. The message says which."""


class _Pool:
    """Up to `size` threads, started as tasks come, which take them from one queue."""

    def __init__(self, size: int) -> None:
        self.threads: list[threading.Thread] = []
        self.dismissed = threading.Event()
        self._size, self._offers = size, itertools.count()
        self._queue: queue.SimpleQueue[Task[Any] | None] = queue.SimpleQueue()

    def offer(self, task: Task[Any]) -> None:
        self._queue.put(task)
        if next(self._offers) < self._size:
            self.threads.append(thread := threading.Thread(target=self._serve))
            thread.start()

    def close(self) -> None:
        self._queue.put(None)

    def _serve(self) -> None:
        serial_blas_in_worker()
        while task := self._queue.get():
            task.run()
        self.close()  # for the next thread


@dataclass(frozen=True)
class Workers:
    pool: _Pool
    options: Options
    deadline: float
    bar: Bar

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Results in order, so that sums do not depend on the number of threads.

        A task may itself call this. It then does whatever no idle thread has taken. Any other
        caller only waits, and so hears Ctrl-C while LAPACK is at work.
        """

        def checked(item: Item) -> Outcome:
            self.check()
            return function(item)

        return self.map_all(checked, items)

    def map_all(
        self, function: Callable[[Item], Outcome], items: Iterable[Item]
    ) -> Iterator[Outcome]:
        """The same even when the time is up, for a function that says so itself."""
        tasks = [Task(functools.partial(function, item)) for item in items]
        try:
            for task in tasks:
                self.pool.offer(task)
            if threading.current_thread() in self.pool.threads:
                for task in tasks:
                    task.run()
                    if task.failed:
                        break
                yield from (task.result() for task in tasks)
            else:
                self.bar.reset()
                for task in tasks:
                    yield task.result()
                    self.bar.update(1 / len(tasks))
        finally:
            for task in tasks:
                task.cancel()

    @property
    def late(self) -> bool:
        events = (self.pool.dismissed, self.options.abandoned)
        return time.monotonic() > self.deadline or any(e and e.is_set() for e in events)

    def check(self) -> None:
        """Long tasks call this between their steps: the process cannot exit before they end."""
        if self.late:
            raise OutOfReachError(f"max_seconds={self.options.max_seconds} ran out")


@contextlib.contextmanager
def start_workers(options: Options) -> Iterator[Workers]:
    pool = _Pool(options.threads)
    with serial_blas(), progress_bar(options.progress, options.label) as bar:
        try:
            yield Workers(pool, options, options.deadline(), bar)
        except BaseException:
            pool.dismissed.set()  # and not waited for
            raise
        finally:
            pool.close()
        for thread in pool.threads:
            thread.join()

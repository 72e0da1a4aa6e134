"""Python threads for the solver's many small, independent problems."""

import collections
import contextlib
import functools
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pcdmx._running import Options, progress_bar
from pcdmx._running.threads import serial_blas, serial_blas_in_worker

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class OutOfReachError(Exception):
    """The work asked for is too large, or its time ran out."""


class _Thread(threading.local):
    is_worker = False


_this_thread = _Thread()


def _start_worker() -> None:
    _this_thread.is_worker = True
    serial_blas_in_worker()


def _first(waiting: collections.deque[Item]) -> Item | None:
    with contextlib.suppress(IndexError):  # another thread may take the last at any moment
        return waiting.popleft()
    return None


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor
    options: Options
    deadline: float
    bar: Any
    dismissed: threading.Event = field(default_factory=threading.Event)

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Results in order, so that sums do not depend on the number of threads.

        A task may itself call this. It then does whatever no idle thread has taken.
        """

        def checked(item: Item) -> Outcome:
            self.check()
            return function(item)

        items = list(items)
        if _this_thread.is_worker:
            yield from self._shared([functools.partial(checked, item) for item in items])
            return
        self.bar.reset()
        for outcome in self.pool.map(checked, items):
            self.bar.update(1 / (len(items) + 1e-9))
            yield outcome

    def _shared(self, tasks: list[Callable[[], Outcome]]) -> list[Outcome]:
        waiting = collections.deque(enumerate(tasks))
        outcomes: dict[int, Outcome] = {}

        def drain() -> None:
            try:
                while entry := _first(waiting):
                    outcomes[entry[0]] = entry[1]()
            finally:
                waiting.clear()  # after an error, the other threads stop too

        offers = [self.pool.submit(drain) for _ in tasks[1 : self.options.threads]]
        try:
            drain()
        finally:
            taken = [offer for offer in offers if not offer.cancel()]
            wait(taken)
        for offer in taken:
            offer.result()
        # A cancelled offer stays in the pool's queue, and must keep nothing alive.
        return [outcomes.pop(index) for index in range(len(tasks))]

    @property
    def late(self) -> bool:
        events = (self.dismissed, self.options.abandoned)
        return time.monotonic() > self.deadline or any(e and e.is_set() for e in events)

    def check(self) -> None:
        """Long tasks call this between their steps: the process cannot exit before they end."""
        if self.late:
            raise OutOfReachError

    def shortfall(self, tol: float) -> str:
        cause = "the coupling is too strong, the potential too rough or tol too near rounding"
        if self.late:
            cause = f"max_seconds={self.options.max_seconds} ran out"
        return f"tol={tol:g} was not met: {cause}"


@contextlib.contextmanager
def start_workers(options: Options) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(options.threads, initializer=_start_worker)
    with serial_blas(), progress_bar(options.progress, options.label) as bar:
        workers = Workers(pool, options, options.deadline(), bar)
        try:
            yield workers
            pool.shutdown()
        except BaseException:
            workers.dismissed.set()
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for LAPACK
            raise

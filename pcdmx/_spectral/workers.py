"""Python threads for the solver's many small, independent problems."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any, TypeVar

from pcdmx._running import Options, progress_bar
from pcdmx._running.threads import serial_blas, serial_blas_in_worker

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class OutOfReachError(Exception):
    """The work asked for is too large, or its time ran out."""


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor
    options: Options
    deadline: float
    bar: Any
    dismissed: threading.Event = field(default_factory=threading.Event)

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Results in order, so that sums do not depend on the number of threads."""

        def checked(item: Item) -> Outcome:
            self.check()
            return function(item)

        items = list(items)
        self.bar.reset()
        for outcome in self.pool.map(checked, items):
            self.bar.update(1 / (len(items) + 1e-9))
            yield outcome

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
    pool = ThreadPoolExecutor(options.threads, initializer=serial_blas_in_worker)
    with serial_blas(), progress_bar(options.progress, options.label) as bar:
        workers = Workers(pool, options, options.deadline(), bar)
        try:
            yield workers
            pool.shutdown()
        except BaseException:
            workers.dismissed.set()
            pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for LAPACK
            raise

"""Python threads for the solver's many small, independent eigenproblems."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from pcdmx._running import Options, progress_bar
from pcdmx._running.threads import serial_blas

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")


class OutOfReachError(Exception):
    """The work asked for is too large, or its time ran out."""


@dataclass(frozen=True)
class Workers:
    pool: ThreadPoolExecutor
    deadline: float
    bar: Any

    def map(self, function: Callable[[Item], Outcome], items: Iterable[Item]) -> Iterator[Outcome]:
        """Results in order, so that sums do not depend on the number of threads."""
        items = list(items)
        self.bar.reset()
        for outcome in self.pool.map(function, items):
            if self.late:
                raise OutOfReachError
            self.bar.update(1 / (len(items) + 1e-9))
            yield outcome

    @property
    def late(self) -> bool:
        return time.monotonic() > self.deadline


@contextlib.contextmanager
def start_workers(options: Options) -> Iterator[Workers]:
    pool = ThreadPoolExecutor(options.threads)
    try:
        with serial_blas(), progress_bar(options.progress, options.label) as bar:
            yield Workers(pool, options.deadline(), bar)
        pool.shutdown()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C does not wait for LAPACK

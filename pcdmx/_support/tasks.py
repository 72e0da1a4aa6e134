"""Calls that are handed to another thread.

The pools of `concurrent.futures` will not do: they refuse work once the main thread has ended.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator
from typing import Generic, TypeVar

Outcome = TypeVar("Outcome")


class Task(Generic[Outcome]):
    """A call that the first thread to `run` it makes. Once read or cancelled, it holds nothing."""

    def __init__(self, call: Callable[[], Outcome]) -> None:
        self._unclaimed = [call]
        self._outcome: list[Outcome] = []
        self._error: list[BaseException] = []
        self.done = threading.Event()

    def run(self) -> None:
        try:
            call = self._unclaimed.pop()  # atomic, so only one thread gets it
        except IndexError:
            return
        try:
            self._outcome.append(call())
        except BaseException as error:
            self._error.append(error)
        self.done.set()

    def cancel(self) -> None:
        self._unclaimed.clear()

    @property
    def failed(self) -> bool:
        return bool(self._error)

    def result(self) -> Outcome:
        """Wait for what the call returns or raises. It is given once."""
        self.done.wait()
        if self._error:
            raise self._error.pop()
        return self._outcome.pop()


@contextlib.contextmanager
def on_new_thread(
    call: Callable[[], Outcome], stop: Callable[[], None] = lambda: None
) -> Iterator[Task[Outcome]]:
    """Make the call beside the block, whose end calls `stop` and waits for it."""
    task = Task(call)
    thread = threading.Thread(target=task.run)
    try:
        thread.start()
        yield task
    finally:
        stop()
        if thread.is_alive():
            thread.join()

"""Progress bars."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Iterator
from typing import Any

from pcdmx._support.streams import Messages

_LAYOUT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"


class Bar:
    """The fraction `n` of some work that is done, and its picture if it has one."""

    def __init__(self, picture: Any = None) -> None:
        self.n = 0.0
        self._picture = picture

    def update(self, fraction: float) -> None:
        self.n = min(self.n + fraction, 1.0)
        if self._picture is not None:
            self._picture.update(self.n - self._picture.n)

    def reset(self) -> None:
        self.n = 0.0
        if self._picture is not None:
            self._picture.reset()


@contextlib.contextmanager
def progress_bar(shown: bool, label: str = "") -> Iterator[Bar]:
    """A bar on standard error, which is cleared when the block ends."""
    if not shown:
        yield Bar()
        return
    with _private_tqdm()(
        total=1.0,
        desc=label or "pcdmx",
        leave=False,
        bar_format=_LAYOUT,
        miniters=0,
        file=Messages(sys.stderr),
        dynamic_ncols=True,
    ) as picture:
        yield Bar(picture)


@functools.cache
def _private_tqdm() -> Any:
    from tqdm import tqdm

    class Picture(tqdm):  # type: ignore[type-arg]
        monitor_interval = 0  # no background thread, which would make a later fork unsafe

    Picture.set_lock(threading.RLock())  # tqdm's own would fix multiprocessing's start method
    return Picture


if hasattr(os, "register_at_fork"):  # another thread may hold that lock
    os.register_at_fork(after_in_child=_private_tqdm.cache_clear)

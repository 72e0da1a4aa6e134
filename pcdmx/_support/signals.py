"""SIGTERM, which batch systems send, stops work as Ctrl-C does."""

import contextlib
import ctypes
import os
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Terminated(KeyboardInterrupt):
    """SIGTERM came."""


class _Unwinder:
    """Our handler."""

    came = False

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if not self.came:  # a second one, as `timeout` sends, must not cut the cleaning short
            self.came = True
            raise Terminated


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Where SIGTERM would end the process at once, let the block clean up first.

    A host that handles or ignores the signal is left alone, and so is a forked child.
    """
    if threading.current_thread() is not threading.main_thread() or not _is_fatal(signal.SIGTERM):
        yield
        return
    unwinder = _Unwinder()
    try:
        signal.signal(signal.SIGTERM, unwinder)
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is unwinder:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if unwinder.came:
            signal.raise_signal(signal.SIGTERM)


class _Fork(threading.local):
    """Takes our handler from a child. SIGTERM is held back until then, or Python would drop it."""

    holds_back = False

    def before(self) -> None:
        self.holds_back = _is_ours() and signal.SIGTERM not in signal.pthread_sigmask(
            signal.SIG_BLOCK, [signal.SIGTERM]
        )

    def in_child(self) -> None:
        if _is_ours():
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        self.after()

    def after(self) -> None:
        if self.holds_back:
            signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGTERM])


if hasattr(os, "register_at_fork"):
    _fork = _Fork()
    os.register_at_fork(
        before=_fork.before, after_in_parent=_fork.after, after_in_child=_fork.in_child
    )


def die_of(number: signal.Signals) -> None:
    """End as the signal would have, which is what stops a shell's loop. No thread is waited for."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _is_ours() -> bool:
    return isinstance(signal.getsignal(signal.SIGTERM), _Unwinder)


def _is_fatal(number: int) -> bool:
    """`signal.getsignal` would miss a handler that was set from C, as by MPI."""
    handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return handler_of(number) is None

"""SIGTERM, which batch systems send, stops work as Ctrl-C does."""

import contextlib
import ctypes
import signal
import threading
from collections.abc import Iterator
from types import FrameType


class Terminated(KeyboardInterrupt):
    """SIGTERM came."""


@contextlib.contextmanager
def unwinding_on_sigterm() -> Iterator[None]:
    """Where SIGTERM would end the process at once, let the block clean up first.

    A host that handles or ignores the signal is left alone.
    """
    if threading.current_thread() is not threading.main_thread() or not _is_fatal(signal.SIGTERM):
        yield
        return
    came = False

    def unwind(number: int, frame: FrameType | None) -> None:
        nonlocal came
        if not came:  # a second one, as `timeout` sends, must not cut the cleaning short
            came = True
            raise Terminated

    try:
        signal.signal(signal.SIGTERM, unwind)
        yield
    finally:
        if signal.getsignal(signal.SIGTERM) is unwind:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
        if came:
            signal.raise_signal(signal.SIGTERM)


def die_of(number: signal.Signals) -> None:
    """End as the signal would have, which is what stops a shell's loop. No thread is waited for."""
    signal.signal(number, signal.SIG_DFL)
    signal.raise_signal(number)


def _is_fatal(number: int) -> bool:
    """`signal.getsignal` would miss a handler that was set from C, as by MPI."""
    handler_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.c_int)(("PyOS_getsig", ctypes.pythonapi))
    return handler_of(number) is None

"""The standard streams, in whatever state a shell or a batch system has left them."""

import contextlib
import io
import os
import sys
from collections.abc import Iterator
from typing import Any

from pcdmx._support.streams import Messages


@contextlib.contextmanager
def standard_streams() -> Iterator[None]:
    """A message that cannot be written is dropped, and changes no exit status."""
    # A closed stream's number would go to the next file opened, and a library's messages with it.
    while (descriptor := os.open(os.devnull, os.O_RDONLY)) <= 2:
        pass
    os.close(descriptor)
    messages: Any = Messages(sys.stderr)
    try:
        with contextlib.redirect_stderr(messages):
            yield
    finally:
        for stream in filter(None, (sys.stdout, sys.stderr)):
            try:
                stream.flush()
            except OSError:  # Python would try again at exit, and make the status 120
                os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


@contextlib.contextmanager
def whole_writes() -> Iterator[None]:
    """With PYTHONUNBUFFERED, as in many batch jobs, Python ignores a write that is cut short.

    A full disk would then leave half a table and the exit status 0.
    """
    if not isinstance(getattr(sys.stdout, "buffer", None), io.FileIO):
        yield
        return
    encoding, errors = sys.stdout.encoding, sys.stdout.errors
    with (
        open(os.dup(sys.stdout.fileno()), "w", 1, encoding, errors) as by_lines,
        contextlib.redirect_stdout(by_lines),
    ):
        yield

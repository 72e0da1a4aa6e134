"""Standard error, which may be closed, full, or a pipe with no reader."""

import contextlib
from typing import Any, TextIO


class Messages:
    """A stream that drops what it cannot write: no work is lost for the sake of a message."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        self._attempt("write", text)
        return len(text)

    def flush(self) -> None:
        self._attempt("flush")

    def isatty(self) -> bool:
        return bool(self._attempt("isatty"))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def _attempt(self, method: str, *arguments: str) -> Any:
        with contextlib.suppress(OSError, ValueError, AttributeError):  # broken, closed, or None
            return getattr(self._stream, method)(*arguments)
        return None

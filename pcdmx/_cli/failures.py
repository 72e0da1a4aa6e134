"""Tells bad input from a fault of our own."""

import sys


def reported(error: Exception) -> int:
    """Say what went wrong on standard error, and return the exit status."""
    message = " ".join(str(error).split())
    if isinstance(error, OSError) or _is_refusal(error):
        print(f"pcdmx: error: {message}", file=sys.stderr)
        return 2
    if isinstance(error, MemoryError):
        print(f"pcdmx: error: out of memory; ask for less. {message}".rstrip(), file=sys.stderr)
        return 1
    sys.excepthook(type(error), error, error.__traceback__)
    print("pcdmx: internal error; please report it, with the lines above", file=sys.stderr)
    return 1


def _is_refusal(error: Exception) -> bool:
    """Whether one of our own `raise` statements made it.

    A ValueError out of NumPy, or a TypeError out of a wrong call, means that a check is missing.
    """
    import dis

    if not isinstance(error, ValueError | TypeError | ImportError):
        return False
    origin = error.__traceback__
    assert origin is not None
    while origin.tb_next is not None:
        origin = origin.tb_next
    frame = origin.tb_frame
    return frame.f_globals.get("__name__", "").startswith("pcdmx.") and any(
        step.offset == origin.tb_lasti and step.opname == "RAISE_VARARGS"
        for step in dis.get_instructions(frame.f_code)
    )

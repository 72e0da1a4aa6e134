"""The compiled kernels, at the best vector level that this processor has."""

import functools
import importlib
import importlib.util
import os
from typing import Any

from pcdmx._native.openmp import cpu, guarded

__all__ = ["LEVELS", "OPENMP", "kernel", "level"]

OPENMP: bool = cpu.OPENMP
LEVELS: tuple[str, ...] = tuple(
    name
    for name, supported in cpu.SUPPORTS.items()
    if supported and importlib.util.find_spec(f"{__package__}.bridge_{name}")
)

_module = functools.cache(importlib.import_module)


def level() -> str:
    """The vector level in use: the highest, unless PCDMX_SIMD names another."""
    name = os.environ.get("PCDMX_SIMD") or LEVELS[-1]
    if name not in LEVELS:
        raise ValueError(f"PCDMX_SIMD={name!r} is not available here; use one of {LEVELS}")
    return name


def kernel(name: str) -> Any:
    """A compiled module, for this thread to call now. Ask again for each call."""
    return guarded(_module(f"{__package__}.{name}_{level()}"))

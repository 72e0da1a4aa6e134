"""The compiled kernels, at the best vector level that this processor has."""

import importlib
import importlib.util
import os
from pathlib import Path
from types import ModuleType

__all__ = ["LEVELS", "OPENMP", "kernel", "level"]

try:
    from pcdmx._native.cpu import OPENMP, SUPPORTS
except ModuleNotFoundError:
    raise ImportError(
        f"pcdmx was imported from its source folder {Path(__file__).parents[1]}, which holds no "
        "compiled kernels. Install it with `pip install .`, then start Python in another "
        "folder, or here as `python -P`."
    ) from None


LEVELS: tuple[str, ...] = tuple(
    name
    for name, supported in SUPPORTS.items()
    if supported and importlib.util.find_spec(f"{__package__}.bridge_{name}")
)


def level() -> str:
    """The vector level in use: the highest, unless PCDMX_SIMD names another."""
    name = os.environ.get("PCDMX_SIMD") or LEVELS[-1]
    if name not in LEVELS:
        raise ValueError(f"PCDMX_SIMD={name!r} is not available here; use one of {LEVELS}")
    return name


def kernel(name: str) -> ModuleType:
    return importlib.import_module(f"{__package__}.{name}_{level()}")

"""How a shortfall is told."""

import inspect
import warnings
from collections.abc import Iterable

import numpy as np

from pcdmx._support.arguments import Floats, Integers, Mask


class ConvergenceWarning(UserWarning):
    """A result missed its accuracy, or its error bar cannot be trusted."""

    __module__ = "pcdmx"  # the name in pickles


def problem_at(theta: Floats, affected: Mask, cause: str) -> tuple[str, ...]:
    """A sentence on the affected angles, or nothing if there are none."""
    angles = theta[affected]
    if len(angles) == 0:
        return ()
    if len(angles) <= 4:
        where = "theta = " + ", ".join(f"{angle:.4g}" for angle in angles)
    else:
        where = f"{len(angles)} angles from {np.min(angles):.4g} to {np.max(angles):.4g}"
    return (f"at {where}, {cause}",)


def problem_at_entries(entries: Integers, affected: Mask, cause: str) -> tuple[str, ...]:
    """The same, for end points that are known by their flat index."""
    found = entries[affected]
    listed = ", ".join(map(str, found[:4])) + (f" and {len(found) - 4} more" * (len(found) > 4))
    return (f"at entry {listed}, {cause}",) if len(found) else ()


def warn_of(problems: Iterable[str]) -> None:
    if message := "; ".join(problems):
        warn(message, ConvergenceWarning)


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called into pcdmx."""
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_globals.get("__name__", "").startswith("pcdmx."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, category, stacklevel=level)

"""The one loop that turns solutions of rising accuracy into a result with an error bound.

One number, `efolds` = -ln(epsilon), sets every cut-off of a solution: its errors are meant to be
near epsilon. Comparing two solutions therefore tests all the cut-offs at once.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Protocol, Self, TypeVar

import numpy as np

from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

EFOLDS_STEP = 3.0  # errors fall 20 times, so the change is nearly all the coarser solution's
FEWEST_EFOLDS = 8.0  # below this, errors do not yet fall steadily
UNRELATED = 0.05  # two solutions that differ by more say nothing about either's error
_ROUNDING_EFOLDS = 30.0
_MOST_EFOLDS = _ROUNDING_EFOLDS + 4 * EFOLDS_STEP  # for terms that cancel


class Estimate(Protocol):
    @property
    def errors(self) -> Floats:
        """At first, only what no comparison would show, such as rounding."""

    def against(self, coarser: Self | None) -> Self:
        """With the change from `coarser` added to the errors; infinite without one."""

    def errors_where(self, other: Self) -> Floats:
        """The errors at the places of `other.errors`."""


Found = TypeVar("Found", bound=Estimate)


def first_efolds(wanted: float) -> float:
    """Where `converge` starts, so that errors fall steadily and there is room for three steps."""
    return float(np.clip(wanted, FEWEST_EFOLDS, _MOST_EFOLDS - 2 * EFOLDS_STEP))


def converge(
    solve: Callable[[float], Found], efolds: float, goal: float, workers: Workers
) -> tuple[Found | None, str]:
    """Raise `efolds` until two solutions agree within `goal`; and the cause, should they not.

    `solve` may raise OutOfReachError. None means that it always did. No value is tried twice.
    """
    first = first_efolds(efolds)
    previous: Found | None = None
    best: Found | None = None
    stalls = 0
    for finer in np.arange(first, _MOST_EFOLDS + 1e-9, EFOLDS_STEP):
        try:
            workers.check()
            current = solve(float(finer))
        except OutOfReachError as error:
            cause = str(error)
            break
        rounded = current.errors.max() > goal / 4 or finer > _ROUNDING_EFOLDS
        cause = "rounding errors are larger" if rounded else "finer solutions came no closer"
        earlier, best = best, current.against(previous)
        stalls += earlier is not None and _stalled(earlier, best, goal)
        # Errors fall unevenly, so one step in vain is forgiven.
        if best.errors.max() <= goal or stalls > (not rounded):
            return best, cause
        if finer >= first + 2 * EFOLDS_STEP and np.isinf(best.errors).all():
            return best, cause
        previous = current
    if best is not None and np.isfinite(best.errors).any():
        return best, cause

    # Too dear to give a bound: settle for the finest two solutions that can be had.
    for coarser in np.arange(first - EFOLDS_STEP, FEWEST_EFOLDS - EFOLDS_STEP, -EFOLDS_STEP):
        with contextlib.suppress(OutOfReachError):
            workers.check()
            current = solve(float(coarser))
            if previous is not None:
                return previous.against(current), cause
            previous, best = current, current.against(None)
    return best, cause


def _stalled(earlier: Found, later: Found, goal: float) -> bool:
    """Whether the last step failed to halve the error at every place that still needs it."""
    before = earlier.errors_where(later)
    helped = (later.errors > goal) & (later.errors < before / 2)
    return bool(np.isfinite(before).any() and not helped.any())


@dataclass(frozen=True)
class Points:
    """An estimate of P at separate points."""

    action: Floats
    errors: Floats

    def against(self, coarser: Self | None) -> Self:
        """A change may vanish by chance, so none counts below the median."""
        change = np.abs(self.action - (np.nan if coarser is None else coarser.action))
        related = change < UNRELATED
        typical = np.median(change[related]) if related.any() else 0
        bound = np.where(related, 2 * np.maximum(change, typical) + self.errors, np.inf)
        return replace(self, errors=bound)

    def errors_where(self, other: Self) -> Floats:
        return self.errors

"""The result of `action`."""

from dataclasses import dataclass
from typing import Any

from pcdmx._support.frozen import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Action(Result):
    """P as `value`, with its standard error (finite n) or error bound (n = inf) as `error`.

    Both have the end points' shape, less its last axis: numbers for one set of points.
    """

    value: Any
    error: Any

    def __repr__(self) -> str:
        return f"<pcdmx.Action value={self.value} error={self.error} converged={self.converged}>"

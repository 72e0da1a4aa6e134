"""The result of `action`."""

from dataclasses import dataclass
from typing import Any

from pcdmx._support.frozen import Result


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Action(Result):
    """The pair action between given end points, as `action` returns it.

    Attributes
    ----------
    value, error
        P, and its standard error (finite n) or error bound (n = inf). Both have the end points'
        shape less its last axis, so they are numbers for one set of points.
    converged, problems
        Whether every entry met its goal with an error that can be trusted; and if not, why.
    parameters
        The arguments of `action` that make this result again, with "version" and "simd".

    Examples
    --------
    One link has the primitive action, t (phi + phi') / 2:

    >>> found = pcdmx.action((0, 0), [(0.5, 0), (1, 0)], (0, 0), (0.25, 0), t=0.2, n=1)
    >>> found.value
    array([0.6, 0.5])
    >>> pcdmx.action(**found.parameters | {"t": 0.4}).value
    array([1.2, 1. ])
    """

    value: Any
    error: Any

    def __repr__(self) -> str:
        return f"<pcdmx.Action value={self.value} error={self.error} converged={self.converged}>"

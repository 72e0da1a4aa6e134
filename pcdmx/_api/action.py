"""`action`: the pair action off the diagonal."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from pcdmx._arguments import Rng
from pcdmx._end_points import EndPoints
from pcdmx._files import PathLike
from pcdmx._frozen import Result
from pcdmx._montecarlo import off_diagonal as bridge
from pcdmx._potentials import Function
from pcdmx._result import warn_of
from pcdmx._spectral import off_diagonal as spectral
from pcdmx._tabulate import checked_call


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Action(Result):
    """P as `value`, with its standard error (finite n) or error bound (n = inf) as `error`.

    Both have the end points' shape, less its last axis: numbers for one set of points.
    """

    value: Any
    error: Any

    def __repr__(self) -> str:
        return f"<pcdmx.Action value={self.value} error={self.error} converged={self.converged}>"


def action(
    r1: ArrayLike,
    r2: ArrayLike,
    r1p: ArrayLike,
    r2p: ArrayLike,
    t: float,
    n: float,
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
    core: float | None = None,
    method: str = "auto",
    tol: float | None = None,
    samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
) -> Action:
    """P = -ln(rho / rho_0) for particles that go from `r1` and `r2` to `r1p` and `r2p`.

    Each point is (theta, phi), or an array of such pairs; the four broadcast together. The other
    arguments are those of `tabulate`. A finite n takes the bridge Monte Carlo.

    n = inf takes the spectral method, and is refused unless mu a^2 / t <= 16 for the reduced
    mass, M a^2 / t <= 20,000 for the total mass (or one mass is infinite), and the free action
    of the two steps, about sum m d^2 / 2t, is at most 15.
    """
    arguments = dict(locals())
    points = {name: arguments.pop(name) for name in ("r1", "r2", "r1p", "r2p")}
    request, options = checked_call(**arguments)
    solver, solver_name = (spectral, "spectral") if math.isinf(request.n) else (bridge, "bridge")
    if request.method != solver_name:
        raise ValueError(f"method={method!r} has no off-diagonal form at n={n}; use 'auto'")
    ends = EndPoints.checked(request.system.masses, **points)
    value, error, problems = solver.solve(request, ends, options)
    unused = ("theta", "delta", "model")
    warn_of(problems)
    return Action(
        value=value.reshape(ends.shape)[()],
        error=error.reshape(ends.shape)[()],
        problems=problems,
        parameters={k: v for k, v in request.parameters().items() if k not in unused},
    )

"""`action`: the pair action off the diagonal."""

import math

from numpy.typing import ArrayLike

from pcdmx._montecarlo import off_diagonal as bridge
from pcdmx._physics.end_points import EndPoints
from pcdmx._physics.potentials import Function
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._results.action import Action
from pcdmx._running import Options
from pcdmx._spectral import off_diagonal as spectral
from pcdmx._support.arguments import Rng
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of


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
    system = System.checked(radius, masses, charges, potential, core)
    options = Options.checked(threads, max_seconds, progress, checkpoint)
    request = Request.checked(
        system, t, n, method=method, tol=tol, samples=samples, rng=rng, options=options
    )
    solver, solver_name = (spectral, "spectral") if math.isinf(request.n) else (bridge, "bridge")
    if request.method != solver_name:
        raise ValueError(f"method={method!r} has no off-diagonal form at n={n}; use 'auto'")
    ends = EndPoints.checked(system.masses, r1=r1, r2=r2, r1p=r1p, r2p=r2p)
    value, error, problems = solver.solve(request, ends, options)
    unused = ("theta", "delta", "model")
    warn_of(problems)
    return Action(
        value=value.reshape(ends.shape)[()],
        error=error.reshape(ends.shape)[()],
        problems=problems,
        parameters={k: v for k, v in request.parameters().items() if k not in unused},
    )

"""`tabulate`: arguments become a request, a solver's arrays become a table."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pcdmx._formats import link_arrays
from pcdmx._physics.potentials import Function
from pcdmx._physics.request import Request
from pcdmx._physics.solution import Solution
from pcdmx._physics.system import System
from pcdmx._results.table import Table
from pcdmx._running import Options
from pcdmx._support.arguments import Rng
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of


@default_errstate
def tabulate(
    t: float,
    n: float,
    *,
    radius: float = 1.0,
    masses: tuple[float, float] = (1.0, 1.0),
    charges: tuple[float, float] = (1.0, 1.0),
    potential: str | Function = "geodesic",
    core: float | None = None,
    features: ArrayLike | None = None,
    theta: ArrayLike | None = None,
    delta: float | None = None,
    off_diagonal: bool = False,
    model: str = "sphere",
    method: str = "auto",
    tol: float | None = None,
    samples: int | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    version: str | None = None,
    simd: str | None = None,
) -> Table:
    """The diagonal pair action P = -ln(rho / rho_0) of two particles, in Hartree atomic units.

    Parameters
    ----------
    t, n
        The whole imaginary time, and the number of links: rho is the n-th power of the primitive
        approximation at timestep t / n. `math.inf` gives the exact pair action.
    radius, masses, charges
        The sphere's radius a, and two numbers each. One mass may be `math.inf`.
    potential
        With Z = Z1 Z2: "geodesic" Z / d, "chord" Z / (2a sin(d / 2a)), "log-tan"
        -Z ln tan(d / 2a) / 2, or "log-sin" -Z ln sin(d / 2a). Or a function of d that returns the
        whole potential, charges included; `method="legacy"` and `model="square"` take none.
    core
        A hard-core distance. Attraction by 1 / d needs one at finite n. A function is not called
        inside it, and one that is +inf inside a wall has its core there.
    features
        Distances at which a function has something narrower than 1e-4 a, which a scan can miss.
    theta, delta
        Angles in [0, pi], or a step in angle. By default 0.03, 0.06, ... 3.12 at finite n, and
        at n = inf a grid on which the interpolant meets `tol`.
    off_diagonal
        At n = inf and on the default grid: also hold the action of whole links, `Table.link`.
    model
        "sphere", or the flat "chart", "listing" or "square".
    method
        "bridge" (Monte Carlo), "spectral" (deterministic) or "legacy" (the published program,
        digit for digit). "auto" is bridge at finite n and spectral at n = inf.
    tol
        The absolute error in P: one standard error for bridge (1e-3), a bound for spectral
        (1e-6). For legacy, the listing's relative error `epsmc` (0.3).
    samples
        For bridge, paths to take instead of aiming at `tol`. For legacy, "# MC steps" (10^6).
    max_seconds
        Stop after this long, with what there is.
    rng
        A seed or a `numpy.random.Generator`. The result does not depend on `threads`.
    threads, progress
        How many cores to use (OMP_NUM_THREADS, or all), and whether to draw a progress bar.
    checkpoint
        A file that keeps a Monte Carlo run's state; the same call resumes from it, and one with
        more `samples` or a lower `tol` goes on from it.
    version, simd
        Not used. They are taken so that `tabulate(**table.parameters)` works.

    Returns
    -------
    Table
        P and its error on the grid. Call it for P at any distance.

    Warns
    -----
    ConvergenceWarning
        If a distance missed its goal or its error cannot be trusted.

    References
    ----------
    R. Fantoni, "Diagonal Pair Coulomb Density Matrix on a Sphere: a numerical study", defines P.

    Examples
    --------
    >>> exact = pcdmx.tabulate(0.2, math.inf)
    >>> print(f"{exact(0.0):.5f}")
    1.18647
    >>> sampled = pcdmx.tabulate(0.2, 4, theta=[0.3], tol=1e-4, rng=0)
    >>> print(f"{sampled.action[0]:.2f}", sampled.converged)
    0.62 True
    """
    system = System.checked(radius, masses, charges, potential, core, features, model=model)
    options = Options.checked(threads, max_seconds, progress, checkpoint, "tabulate")
    request = Request.checked(
        system,
        t,
        n,
        theta=theta,
        delta=delta,
        off_diagonal=off_diagonal,
        model=model,
        method=method,
        tol=tol,
        samples=samples,
        rng=rng,
        options=options,
    )
    table = solved(request, options)
    warn_of(table.problems)
    return table


@default_errstate
def solved(request: Request, options: Options) -> Table:
    system, links = request.system, None
    if request.off_diagonal:
        from pcdmx._spectral.links.solve import solve

        solution, fit = solve(request, options)
        links = link_arrays.arrays_of(fit)
    else:
        solution = _solver(request.method)(request, options)
    primitive = request.t * system.energy(solution.theta)
    return Table(
        theta=solution.theta,
        distance=system.radius * solution.theta,
        action=solution.action,
        error=solution.error,
        primitive=primitive,
        ratio=_ratio(solution.action, primitive, solution.theta < system.core_angle, request.n),
        action_dt=solution.action_dt,
        samples=solution.samples,
        problems=solution.problems,
        parameters=request.parameters(),
        _methods=tuple(
            (float(system.radius * low), float(system.radius * high), name)
            for low, high, name in solution.methods
        ),
        _link_arrays=links,
    )


def _solver(method: str) -> Callable[[Request, Options], Solution]:
    """Only the solver in use is imported: SciPy takes longer to load than many tables to make."""
    if method == "bridge":
        from pcdmx._montecarlo.diagonal import solve
    elif method == "spectral":
        from pcdmx._spectral.diagonal import solve
    else:
        from pcdmx._legacy.sampler import solve
    return solve


def _ratio(action: Any, primitive: Any, in_core: Any, n: float) -> Any:
    """P / (t phi), with its limit 1 / n where phi is infinite."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = action / primitive
    return np.where(np.isinf(primitive), np.where(in_core, math.nan, 1 / n), ratio)

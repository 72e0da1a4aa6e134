"""`action`: the pair action off the diagonal."""

import math

from numpy.typing import ArrayLike

from pcdmx._physics.end_points import EndPoints
from pcdmx._physics.potentials import Function
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._results.action import Action
from pcdmx._running import Options
from pcdmx._support.arguments import Rng
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of


@default_errstate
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
    features: ArrayLike | None = None,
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
) -> Action:
    """P = -ln(rho / rho_0) for particles that go from `r1` and `r2` to `r1p` and `r2p`.

    Parameters
    ----------
    r1, r2, r1p, r2p
        Points, each as (theta, phi) in radians or as a unit vector (x, y, z); or arrays of them.
        The four broadcast together, to at most 100,000 entries. A particle of infinite mass must
        end where it starts.
    t, n
        The whole imaginary time, and the number of links. A finite n takes the bridge Monte
        Carlo, and `math.inf` the spectral method.
    radius, masses, charges, potential, core, features
        The system, as in `tabulate`.
    method
        "auto", or the name of the method that `n` calls for: "bridge" or "spectral".
    tol
        The absolute error in P: one standard error at finite n (1e-3), else a bound (1e-6).
    samples
        At finite n, paths to take for each entry instead of aiming at `tol`.
    max_seconds, rng, threads, progress
        As in `tabulate`. Each entry has its own random numbers, so errors are independent.
    checkpoint
        A file that keeps a Monte Carlo run's state. The same call resumes from it, and one with
        more `samples` or a lower `tol` goes on from it.
    version, simd
        Not used. They are taken so that `action(**result.parameters)` works.

    Returns
    -------
    Action
        P as `value`, and its `error`, in the end points' shape less its last axis.

    Raises
    ------
    ValueError
        At n = inf, unless mu a^2 / t <= 16 for the reduced mass, M a^2 / t <= 20,000 for the
        total mass (or one mass is infinite), and the free action of the two steps, about
        sum m d^2 / 2t, is at most 15.

    Warns
    -----
    ConvergenceWarning
        If an entry missed its goal or its error cannot be trusted.

    References
    ----------
    R. Fantoni, "Diagonal Pair Coulomb Density Matrix on a Sphere: a numerical study", defines P.

    Examples
    --------
    >>> found = pcdmx.action((0.2, 0), (0.9, 0.3), (0.5, 1), (1.1, 0.1), 0.2, 2, tol=1e-4, rng=0)
    >>> print(f"{found.value:.3f}", found.converged)
    0.280 True
    """
    system = System.checked(radius, masses, charges, potential, core, features)
    options = Options.checked(threads, max_seconds, progress, checkpoint, "action")
    request = Request.checked(
        system, t, n, method=method, tol=tol, samples=samples, rng=rng, options=options
    )
    if request.method != ("spectral" if math.isinf(request.n) else "bridge"):
        raise ValueError(f"method={method!r} has no off-diagonal form at n={n}; use 'auto'")
    ends = EndPoints.checked(system.masses, r1=r1, r2=r2, r1p=r1p, r2p=r2p)
    if request.method == "bridge":  # only the solver in use is imported
        from pcdmx._montecarlo.off_diagonal import solve
    else:
        from pcdmx._spectral.off_diagonal import solve
    value, error, problems = solve(request, ends, options)
    shared = {k: v for k, v in request.parameters().items() if k not in ("theta", "delta", "model")}
    warn_of(problems)
    return Action(
        value=value.reshape(ends.shape)[()],
        error=error.reshape(ends.shape)[()],
        problems=problems,
        parameters=ends.arguments | shared,
    )

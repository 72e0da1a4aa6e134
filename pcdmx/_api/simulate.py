"""`simulate`: path-integral Monte Carlo of many particles on the sphere."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

from numpy.typing import ArrayLike

from pcdmx._api.study import Study
from pcdmx._physics.mixture import Fields, Potentials, Species
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table
from pcdmx._support.arguments import Rng
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of


@default_errstate
def simulate(
    species: Iterable[Species | tuple[float, float, int] | Mapping[str, Any]],
    t: float,
    slices: int,
    *,
    radius: float = 1.0,
    potential: Potentials = "geodesic",
    core: float | None = None,
    features: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    statistics: Sequence[str] | None = None,
    positions: Sequence[Any] | None = None,
    field: Fields = None,
    nodes: str | None = None,
    start: Simulation | PathLike | ArrayLike | None = None,
    action: str | None = None,
    tables: Iterable[Table | PathLike] | None = None,
    sweeps: int = 2000,
    warmup: int | None = None,
    chains: int = 64,
    bins: int = 50,
    observe: Mapping[str, Callable[..., Any]] | None = None,
    max_seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    executor: Executor | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
    version: str | None = None,
    simd: str | None = None,
) -> Simulation:
    """Thermal averages of many particles on the sphere, by path-integral Monte Carlo.

    Parameters
    ----------
    species
        For each, a `Species` or (mass, charge, count). Those of infinite mass stay put.
    t, slices
        The inverse temperature, and the number of beads in each path.
    radius, core, features
        As in `tabulate`. The core is the same for every pair.
    potential
        A name or a function of d, as in `tabulate`, for every pair; or a mapping from two
        species' indices, such as (0, 1), to one of those, for each kind of pair.
    names, statistics, positions
        Another way to give those members of `Species`: one entry for each species.
    field
        A one-body potential: a smooth function that takes unit vectors [..., xyz] and returns
        energies. Or a mapping from a species' index to one.
    nodes
        "free" restricts the paths of every fermion species by the nodes of the free density
        matrix. That has no sign problem, and is exact for an ideal gas in no field. Else it is an
        approximation, whose error is in no error bar. None keeps the exact signed sum.
    start
        A run, its file, or unit vectors [chain, particle, slice, xyz], from which the chains
        start. Its chains and slices may differ. A checkpoint that has begun ignores it.
    action
        "pair": the product of the exact pair actions of whole links, at timestep t / slices.
        "table": the diagonal pair actions, averaged over each link's two ends. "primitive": the
        timestep times the potential. The default is "pair"; but "table" with diagonal `tables`
        or a checkpoint of that action.
    tables
        Exact tables for this timestep, radius and potential, or their files. Those of other
        pairs are made here.
    sweeps, warmup, chains
        Each of the independent `chains` tunes its moves for `warmup` sweeps, and then measures
        after each of `sweeps` more. By default the warm-up starts at a quarter of `sweeps`, or
        100, and doubles until the chains have settled.
    bins
        The histograms' equal bins, from 0 to pi a.
    observe
        Further estimators, by name. Each takes unit vectors as [chain, particle, slice, xyz], and
        returns a value or an array for each chain. One with a parameter named `permutation` gets
        that too, as [chain, particle]. Their means go to `observed`.
    max_seconds, rng, threads, progress
        As in `tabulate`. The time to make tables counts.
    executor
        Any `concurrent.futures` executor, which stays open. Its workers take the chains, eight to
        a task, and give the same bits. An observer then sees a task's chains at a time.
    checkpoint
        A file that keeps the run's state and tables. The same call resumes from it, also with
        more `sweeps`.
    version, simd
        Not used. They are taken so that `simulate(**run.parameters)` works.

    Returns
    -------
    Simulation

    Warns
    -----
    ConvergenceWarning
        If time ran out, the chains did not mix or settle, the fermions' sign is too small, or
        the timestep's error passes the energy's error bar. The message says what would do.
    UserWarning
        At once, if like charges are so heavy and cold that the primitive action would do.

    References
    ----------
    D. M. Ceperley, Path integrals in the theory of condensed helium,
    Rev. Mod. Phys. 67, 279 (1995).

    Examples
    --------
    Four free fermions, whose exact energy is 9.1146 and sign 0.221:

    >>> run = pcdmx.simulate([pcdmx.Species(1, 0, 4, statistics="fermi")], 0.5, 2, rng=1)
    >>> abs(run.energy - 9.1146) < 4 * run.energy_error, round(run.sign, 1)
    (True, 0.2)
    """
    result = Study.checked(**locals()).finished()
    warn_of(result.problems)
    return result

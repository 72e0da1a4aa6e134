"""`simulate`: path-integral Monte Carlo of many charges on the sphere."""

import math
import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from pcdmx import _native
from pcdmx._api import pair_tables
from pcdmx._api.load import load
from pcdmx._api.pair_actions import PairActions, chosen_action
from pcdmx._physics.mixture import Fields, Mixture, Potentials, Species
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table
from pcdmx._running import Options, checkpoints, run
from pcdmx._simulation import sequels
from pcdmx._simulation.job import ChainJob
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.starts import Configurations, lanes
from pcdmx._simulation.summary import Summary
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Rng
from pcdmx._support.errstate import default_errstate
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of
from pcdmx._support.version import __version__

_MOST_SWEEPS = 10**12
_MOST_NUMBERS = 3 * 10**7  # in the state of a run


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
    progress: bool = False,
    checkpoint: PathLike | None = None,
    version: str | None = None,
    simd: str | None = None,
) -> Simulation:
    """Thermal averages of many charges on the sphere, by path-integral Monte Carlo.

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
        If time ran out, the chains did not mix or settle, the fermions' sign is too small,
        or the pair action needs more slices, for its tables or for the three-body terms it lacks.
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
    mixture = Mixture.checked(
        species, t, slices, radius, potential, core, names, statistics, features, positions, field
    )
    first = _checked_start(start, mixture)
    sweeps = check.whole("sweeps", sweeps, 2, _MOST_SWEEPS)
    warmup = None if warmup is None else check.whole("warmup", warmup, 0, _MOST_SWEEPS)
    chains, bins = check.whole("chains", chains, lanes(), 4096), check.whole("bins", bins, 1, 10**4)
    _check_size(mixture, chains, bins)
    options = Options.checked(threads, max_seconds, progress, checkpoint, "simulate")
    deadline, seed = options.deadline(), options.settle_seed(check.seed(rng))
    handed = pair_tables.checked_tables(tables, mixture)
    resumed = checkpoints.stored(options.checkpoint, {}) if options.checkpoint else None
    earlier_action = resumed.parameters.get("action") if resumed else None
    action = chosen_action(action, mixture, handed, earlier_action)
    earlier = resumed.state if resumed else {}
    handed = pair_tables.not_kept(handed, earlier)
    observers = _observers(observe, mixture, chains, seed)
    parameters = {
        **mixture.keywords(),
        **{"action": action, "sweeps": sweeps, "warmup": warmup, "chains": chains, "bins": bins},
        **{"rng": seed, "version": __version__, "simd": _native.level()},
    }
    identity = _identity(
        parameters, mixture, handed, observers, resumed.parameters if resumed else {}
    )
    options.check_checkpoint(identity, sequels.MAY_DIFFER)
    if resumed:
        sequels.check_goals(resumed, warmup, sweeps)

    maker = pair_tables.TableMaker(mixture.tau, action == "pair", options, deadline, earlier)
    pairs = PairActions.made(mixture, action, handed, maker)
    job = ChainJob(
        mixture=mixture,
        model=Model.of(mixture, pairs.of_pair, bins, deadline, sequels.allows_cutoff(resumed)),
        chains=chains,
        warmup=warmup,
        sweeps=sweeps,
        seed=seed,
        threads=options.threads,
        deadline=deadline,
        first=first,
        observers=observers,
        tables=maker.kept,
    )
    if math.isfinite(deadline):
        options = replace(options, max_seconds=max(deadline - time.monotonic(), 1e-9))
    state, _ = run(job, identity, options, sequels.sequel(job))

    summary, problems = Summary(job, state), list(pairs.problems)
    problems += dict.fromkeys(p for each in mixture.fields if each for p in each.problems)
    if (done := job.fraction_done(state)) < 1:
        when = f"with {done:.0%} of the sweeps done" if pairs.complete else "in making the tables"
        problems.append(f"max_seconds={max_seconds:g} ran out {when}")
    problems += summary.problems()
    members = summary.members()
    if action == "pair":
        problems += pairs.timestep_problems(mixture, members["paths"], members["energy_error"])
    warn_of(problems)
    return Simulation(
        species=mixture.species,
        pairs=mixture.pairs,
        tables=pairs.tables,
        problems=tuple(problems),
        parameters=parameters | {"warmup": int(state["warmup"] + state["spared"])},
        **members,
    )


def _check_size(mixture: Mixture, chains: int, bins: int) -> None:
    numbers = 3 * mixture.particles * (mixture.slices + 1) + 2 * len(mixture.pairs) * bins
    if chains * numbers > _MOST_NUMBERS:
        raise ValueError(
            f"chains={chains} of {mixture.particles} particles with slices={mixture.slices} and "
            f"bins={bins} hold over {_MOST_NUMBERS:.0e} numbers; use fewer of one of them"
        )


def _observers(observe: Any, mixture: Mixture, chains: int, seed: int) -> tuple[Observer, ...]:
    if observe is None:
        return ()
    trial = Configurations.scattered(mixture.particles, mixture.slices, chains, seed)
    return Observer.all_of(observe, trial)


def _checked_start(start: Any, mixture: Mixture) -> Configurations | None:
    if start is None:
        return None
    if isinstance(start, str | os.PathLike):
        start = load(start)
    if isinstance(start, Table):
        raise TypeError("start is a table; give a run or its paths, and tables as `tables`")
    if not isinstance(start, Simulation):
        return Configurations.checked(start, None, mixture)
    if start.paths is None:
        raise ValueError("start is a run without paths: standard output and version 0.1 keep none")
    theirs, ours = ([kind.count for kind in each.species] for each in (start, mixture))
    if theirs != ours:
        raise ValueError(f"start is a run whose species have the counts {theirs}, not {ours}")
    return Configurations.checked(start.paths, start.permutation, mixture)


def _identity(
    parameters: dict[str, Any],
    mixture: Mixture,
    handed: tuple[Table, ...],
    observers: tuple[Observer, ...],
    stored: Mapping[str, Any],
) -> dict[str, Any]:
    """What a checkpoint must share with this run. What version 0.1 lacked is None if unused."""
    identity = parameters | {
        "tables": sorted(map(pair_tables.digest, handed)),
        "observe": [(observer.name, observer.shape) for observer in observers] or None,
    }
    del identity["names"]
    identity["positions"] = parameters.get("positions")
    fields = [each and each.fingerprint for each in mixture.fields]
    identity["field"] = fields if any(fields) else None
    if not isinstance(mixture.potential, str):
        systems = [s.as_in_checkpoint(stored.get("potential")) for s in mixture.systems.values()]
        identity["potential"] = [system.potential.digest() for system in systems]
        identity.setdefault("features", None)
    return identity

"""`simulate`: path-integral Monte Carlo of many charges on the sphere."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pcdmx import _native
from pcdmx._api import pair_tables
from pcdmx._physics.mixture import Mixture, Species
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table
from pcdmx._running import Options, run
from pcdmx._simulation import actions
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.averages import Averages
from pcdmx._simulation.job import ENERGY, HISTOGRAMS, LANES, ChainJob
from pcdmx._simulation.model import Model
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Rng
from pcdmx._support.files import PathLike
from pcdmx._support.problems import warn_of
from pcdmx._support.version import __version__

_MOST_SWEEPS = 10**12
_MOST_NUMBERS = 3 * 10**7  # in the state of a run


def simulate(
    species: Iterable[Species | tuple[float, float, int] | Mapping[str, Any]],
    t: float,
    slices: int,
    *,
    radius: float = 1.0,
    potential: str = "geodesic",
    core: float | None = None,
    action: str = "table",
    tables: Iterable[Table | PathLike] | None = None,
    sweeps: int = 2000,
    warmup: int | None = None,
    chains: int = 64,
    bins: int = 50,
    max_seconds: float | None = None,
    rng: Rng = None,
    threads: int | None = None,
    progress: bool = False,
    checkpoint: PathLike | None = None,
) -> Simulation:
    """The energy and pair correlations of distinguishable charges: exchange is not included.

    Parameters
    ----------
    species
        For each, a `Species` or (mass, charge, count). One particle may have an infinite mass.
    t, slices
        The inverse temperature, and the number of beads in each path.
    radius, potential, core
        As in `tabulate`, with a named potential. Only the primitive action takes a core.
    action
        "table": the exact diagonal pair actions at timestep t / slices, averaged over each
        link's two ends. "primitive": the timestep times the potential.
    tables
        Exact tables for this timestep, radius and potential, or their files. Those of other
        pairs are made here.
    sweeps, warmup, chains
        Each of the independent `chains` tunes its moves for `warmup` sweeps (a quarter of
        `sweeps`, and at least 100), and then measures after each of `sweeps` more.
    bins
        The histograms' equal bins, from 0 to pi a.
    max_seconds, rng, threads, progress, checkpoint
        As in `tabulate`. The time to make tables is not counted.

    Warns
    -----
    ConvergenceWarning
        If time ran out, or the chains show that they are too short.
    """
    mixture = Mixture.checked(species, t, slices, radius, potential, core)
    sweeps = check.whole("sweeps", sweeps, 2, _MOST_SWEEPS)
    warmup = check.whole(
        "warmup", max(sweeps // 4, 100) if warmup is None else warmup, 0, _MOST_SWEEPS
    )
    chains, bins = check.whole("chains", chains, LANES, 4096), check.whole("bins", bins, 1, 10**4)
    _check_size(mixture, chains, bins)
    handed = _checked_action(mixture, action, tables)
    options = Options.checked(threads, max_seconds, progress, checkpoint)
    seed = options.settle_seed(check.seed(rng))
    parameters = {
        "species": tuple((kind.mass, kind.charge, kind.count) for kind in mixture.species),
        **{name: getattr(mixture, name) for name in ("t", "slices", "radius", "potential", "core")},
        **{"action": action, "sweeps": sweeps, "warmup": warmup, "chains": chains, "bins": bins},
        **{"rng": seed, "version": __version__, "simd": _native.level()},
    }
    identity = parameters | {"tables": sorted(map(pair_tables.digest, handed))}
    options.check_checkpoint(identity)

    pair_actions, used = _pair_actions(mixture, action, handed, options)
    model = Model.of(mixture, pair_actions, bins)
    job = ChainJob(mixture, model, chains, warmup, sweeps, seed, options.threads)
    state, _ = run(job, identity, options)

    averages = Averages.of(job, state, virial=action == "table" or not any(pair_actions))
    mean, error = averages.means()
    problems = [problem for pair in pair_actions if pair for problem in pair.problems]
    if (done := job.fraction_done(state)) < 1:
        problems.append(f"max_seconds={max_seconds:g} ran out with {done:.0%} of the sweeps done")
    problems += [*averages.problems(), *_variance_problem(mixture, action)]
    entries = mixture.slices * np.array([mixture.pair_count(p) for p in mixture.pairs])[:, None]
    histograms = slice(HISTOGRAMS, HISTOGRAMS + len(entries) * bins)
    accepted = state["accepted"].sum(axis=0)[:-1] / max(job.measured_sweeps(state).sum(), 1)
    warn_of(problems)
    return Simulation(
        species=mixture.species,
        energy=float(mean[ENERGY]) / mixture.t,
        energy_error=float(error[ENERGY]) / mixture.t,
        pairs=mixture.pairs,
        edges=np.linspace(0, math.pi * mixture.radius, bins + 1),
        histogram=mean[histograms].reshape(-1, bins) / entries,
        histogram_error=error[histograms].reshape(-1, bins) / entries,
        acceptance=accepted.reshape(2, -1).T,
        tables=used,
        problems=tuple(problems),
        parameters=parameters,
    )


def _check_size(mixture: Mixture, chains: int, bins: int) -> None:
    numbers = 3 * mixture.particles * (mixture.slices + 1) + 2 * len(mixture.pairs) * bins
    if chains * numbers > _MOST_NUMBERS:
        raise ValueError(
            f"chains={chains} of {mixture.particles} particles with slices={mixture.slices} and "
            f"bins={bins} hold over {_MOST_NUMBERS:.0e} numbers; use fewer of one of them"
        )


def _checked_action(mixture: Mixture, action: str, tables: Any) -> tuple[Table, ...]:
    if check.choice("action", action, ("table", "primitive")) == "table":
        if mixture.core:
            raise ValueError(f"core={mixture.core} is for action='primitive'; tables need none")
        return () if tables is None else pair_tables.checked_tables(tables, mixture)
    if tables is not None:
        raise ValueError("tables were given, but action='primitive' uses none; use action='table'")
    actions.check_primitive(mixture)
    return ()


def _pair_actions(
    mixture: Mixture, action: str, handed: tuple[Table, ...], options: Options
) -> tuple[list[PairAction | None], tuple[Table, ...]]:
    tables = list(handed)
    found: list[PairAction | None] = []
    for system in map(mixture.system, mixture.pairs):
        if system.uncharged and not system.core:
            found.append(None)
        elif action == "primitive":
            found.append(actions.primitive_action(system, mixture.tau))
        else:
            if (table := pair_tables.table_for(system, tables)) is None:
                tables.append(table := pair_tables.make_table(system, mixture.tau, options))
            found.append(actions.table_action(table))
    return found, tuple(tables)


def _variance_problem(mixture: Mixture, action: str) -> tuple[str, ...]:
    """Close to the limit of 2, the weight sits at distances too small to be sampled."""
    powers = (system.singular_power(mixture.tau) for system in map(mixture.system, mixture.pairs))
    if action == "table" or max(powers, default=0) < 1:
        return ()
    return ("the primitive action is too singular to be sampled well; use more slices",)

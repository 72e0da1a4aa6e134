"""The arguments of `simulate`, checked now to be run later, here or on a worker."""

import copy
import math
import os
import time
from collections.abc import Hashable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any, Self

from pcdmx import _native
from pcdmx._api import pair_tables
from pcdmx._api.load import load
from pcdmx._api.pair_actions import PairActions, chosen_action
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.request import Request
from pcdmx._results.simulation import Simulation
from pcdmx._results.table import Table
from pcdmx._running import Options, checkpoints, run
from pcdmx._running.executors import check_sendable, checked_executor
from pcdmx._simulation import sequels
from pcdmx._simulation.evidence import Evidence, acceptances
from pcdmx._simulation.job import ChainJob
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.restricted.limits import check_nodes, within_nodes
from pcdmx._simulation.starts import Configurations, lanes
from pcdmx._simulation.summary import Summary
from pcdmx._support import arguments as check
from pcdmx._support.errstate import default_errstate
from pcdmx._support.frozen import Parameters
from pcdmx._support.version import __version__

_MOST_SWEEPS = 10**12
_MOST_NUMBERS = 3 * 10**7  # in the state of a run
_OF_MIXTURE = (
    *("species", "t", "slices", "radius", "potential", "core"),
    *("names", "statistics", "features", "positions", "field", "nodes"),
)


@dataclass(frozen=True, kw_only=True)
class Study:
    mixture: Mixture
    first: Configurations | None
    handed: tuple[Table, ...]
    wanted: dict[Hashable, Request]  # the tables that it has yet to make
    observers: tuple[Observer, ...]
    parameters: dict[str, Any]
    identity: dict[str, Any]
    options: Options
    executor: Executor | None

    @classmethod
    def checked(cls, label: str = "simulate", **given: Any) -> Self:
        """From all of `simulate`'s arguments."""
        mixture = Mixture.checked(**{name: given[name] for name in _OF_MIXTURE})
        check_nodes(mixture)
        first, warmup = _checked_start(given["start"], mixture), given["warmup"]
        sweeps = check.whole("sweeps", given["sweeps"], 2, _MOST_SWEEPS)
        warmup = None if warmup is None else check.whole("warmup", warmup, 0, _MOST_SWEEPS)
        chains = check.whole("chains", given["chains"], lanes(), 4096)
        bins = check.whole("bins", given["bins"], 1, 10**4)
        _check_size(mixture, chains, bins)
        options = Options.checked(
            given["threads"], given["max_seconds"], given["progress"], given["checkpoint"], label
        )
        executor = checked_executor(given["executor"])
        seed = options.settle_seed(check.seed(given["rng"]))
        handed = pair_tables.checked_tables(given["tables"], mixture)
        resumed = checkpoints.stored(options.checkpoint, {}) if options.checkpoint else None
        stored, earlier = (resumed.parameters, resumed.state) if resumed else ({}, {})
        action = chosen_action(given["action"], mixture, handed, stored.get("action"))
        handed = pair_tables.not_kept(handed, earlier)
        observers = _observers(given["observe"], mixture, chains, seed)
        parameters = {
            **mixture.keywords(),
            **{"action": action, "sweeps": sweeps, "warmup": warmup, "chains": chains},
            **{"bins": bins, "rng": seed, "version": __version__, "simd": _native.level()},
        }
        identity = _identity(parameters, mixture, handed, observers, stored)
        options.check_checkpoint(identity, sequels.MAY_DIFFER)
        if resumed:
            sequels.check_goals(resumed, warmup, sweeps)
        maker = pair_tables.TableMaker(mixture.tau, action == "pair", options, math.inf, earlier)
        study = cls(
            mixture=mixture,
            first=first,
            handed=handed,
            wanted={} if action == "primitive" else maker.wanted(mixture, handed),
            observers=observers,
            parameters=parameters,
            identity=identity,
            options=options,
            executor=executor,
        )
        study.check_sendable(executor)
        return study

    def check_sendable(self, executor: Executor | None) -> None:
        for each in self.observers:
            check_sendable(executor, f"observe[{each.name!r}]", each.function)

    def without_fields(self) -> Self:
        """For another process, which needs only their surveys."""
        if self.mixture.field is None:
            return self
        mixture, names = copy.copy(self.mixture), Parameters(self.parameters).as_data()["field"]
        object.__setattr__(mixture, "field", names)  # `replace` would lose the surveys
        return replace(self, mixture=mixture, parameters=self.parameters | {"field": names})

    @default_errstate
    def finished(self, shared: Mapping[Hashable, Table] | None = None) -> Simulation:
        """`shared` has some of the tables that are `wanted`."""
        mixture, options, p = self.mixture, self.options, self.parameters
        deadline = options.deadline()
        resumed = checkpoints.stored(options.checkpoint, {}) if options.checkpoint else None
        earlier, whole_links = resumed.state if resumed else {}, p["action"] == "pair"
        maker = pair_tables.TableMaker(
            mixture.tau, whole_links, options, deadline, earlier, shared or {}
        )
        pairs = PairActions.made(mixture, p["action"], self.handed, maker)
        may_cut = sequels.allows_cutoff(resumed)
        job = ChainJob(
            mixture=mixture,
            model=Model.of(mixture, pairs.of_pair, p["bins"], deadline, may_cut),
            chains=p["chains"],
            warmup=p["warmup"],
            sweeps=p["sweeps"],
            seed=p["rng"],
            threads=options.threads,
            deadline=deadline,
            first=self.first,
            observers=self.observers,
            tables=maker.kept,
            executor=self.executor,
        )
        if math.isfinite(deadline):
            options = replace(options, max_seconds=max(deadline - time.monotonic(), 1e-9))
        state, _ = run(job, self.identity, options, sequels.sequel(job))

        summary = Summary(mixture, Evidence.of(job, state, p["action"]))
        last, problems = job.configurations(state), list(pairs.problems)
        problems += dict.fromkeys(one for each in mixture.fields if each for one in each.problems)
        if (done := job.fraction_done(state)) < 1:
            when = f"with {done:.0%} of the sweeps done"
            limit = f"max_seconds={self.options.max_seconds or math.inf:g}"
            problems.append(f"{limit} ran out {when if pairs.complete else 'in making the tables'}")
        problems += job.problems(state) + summary.problems()
        if whole_links:
            problems += pairs.link_problems(mixture, last.paths)
        return Simulation(
            species=mixture.species,
            pairs=mixture.pairs,
            tables=pairs.tables,
            problems=tuple(problems),
            parameters=p | {"warmup": int(state["warmup"] + state["spared"])},
            paths=last.paths,
            permutation=last.permutation,
            **acceptances(job, state),
            **summary.members(),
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
        return within_nodes(Configurations.checked(start, None, mixture), mixture, {})
    if start.paths is None:
        raise ValueError("start is a run without paths: standard output and version 0.1 keep none")
    theirs, ours = ([kind.count for kind in each.species] for each in (start, mixture))
    if theirs != ours:
        raise ValueError(f"start is a run whose species have the counts {theirs}, not {ours}")
    first = Configurations.checked(start.paths, start.permutation, mixture)
    return within_nodes(first, mixture, start.parameters)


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
    identity |= {name: parameters.get(name) for name in ("positions", "nodes")}
    fields = [each and each.fingerprint for each in mixture.fields]
    identity["field"] = fields if any(fields) else None
    if not isinstance(mixture.potential, str):
        systems = [s.as_in_checkpoint(stored.get("potential")) for s in mixture.systems.values()]
        identity["potential"] = [system.potential.digest() for system in systems]
        identity.setdefault("features", None)
    return identity

"""All that a run's averages and its verdict come from. A result keeps it, so that runs add up."""

import hashlib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pcdmx._physics.mixture import Mixture
from pcdmx._running import State
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.averages import by_chain
from pcdmx._simulation.job import ChainJob
from pcdmx._simulation.responses import fixed_virial
from pcdmx._simulation.timestep import Law, Snapshots
from pcdmx._simulation.watch import OVERLAPS, block_length
from pcdmx._support.arguments import Floats

OBSERVED = "observed "  # how the name of an observer's tally begins, and that of its shape
_TALLY = "tally "
_FEWEST_BLOCKS = 16  # that a trace must keep, to be compared with those of a longer run


@dataclass(frozen=True)
class Evidence:
    tallies: Mapping[str, Floats]  # [row, chain], by estimator
    facts: Mapping[str, Floats]  # `of` lists them
    traces: Mapping[str, Floats]  # [chain, block]

    @classmethod
    def of(cls, job: ChainJob, state: State, action: str) -> Self:
        """Until a sweep has counted, the warm-up's latest are better than nothing."""
        mixture, model, counted = job.mixture, job.model, state["tallies"].any()
        tallies = by_chain(state["tallies" if counted else "rough"], job.chains)
        fields = zip(mixture.species, mixture.fields, strict=True)
        # The mean of what was cut off is known, but not how that changes with t. It cannot well
        # pass one pair for each particle.
        beyond = max((cut.left_out for cut in model.cutoffs.values()), default=0)
        left_out = sum(kind.count * field.error for kind, field in fields if field)
        errors = [_error_in_bins(tables, model.bins) for tables in model.pairs.values()]
        seen = Snapshots(mixture, model.pairs, job.configurations(state).paths)
        left_out += seen.links_error()
        facts: dict[str, Any] = {
            "counted": counted,
            "warmed": state["done"] >= state["warmup"] and tallies.any(),
            "block": block_length(int(state["done"] - state["warmup"] // 2)),  # in sweeps
            "orders": model.orders,
            "fixed energy": mixture.fixed_energy,
            "fixed virial": fixed_virial(mixture),
            "left out": left_out + mixture.t * beyond * mixture.particles / 2,  # of t E
            "bond depth": max((b.depth for b in model.bonds.values() if b.dilute), default=0),
            "table errors": np.reshape(errors, (-1, model.bins)),
            "cross terms": seen.cross_terms(action == "pair"),
            "law": Law.of(mixture, action),
            "fingerprint": _fingerprint(mixture),
            **{each.key: each.shape for each in job.observers},
        }
        traces = job.traces(state)
        del traces[OVERLAPS]
        arrays = {name: np.asarray(fact, float) for name, fact in facts.items()}
        return cls(job.layout.split(tallies), arrays, traces)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Floats], traces: Mapping[str, Floats]) -> Self:
        tallies = {n.removeprefix(_TALLY): a for n, a in arrays.items() if n.startswith(_TALLY)}
        facts = {name: np.asarray(a) for name, a in arrays.items() if not name.startswith(_TALLY)}
        return cls(tallies, facts, traces)

    @classmethod
    def pooled(cls, parts: Sequence[Self]) -> Self:
        """Of independent runs of one system."""
        first, chains = parts[0], np.array([part.chains for part in parts])
        facts = {
            name: fact
            if all(np.array_equal(part.facts[name], fact) for part in parts)
            else np.average([part.facts[name] for part in parts], axis=0, weights=chains)
            for name, fact in first.facts.items()
        }
        noises = chains * [part.facts["cross terms"][1] for part in parts] / chains.sum()
        facts["cross terms"] = np.array([facts["cross terms"][0], math.hypot(*noises)])
        facts["law"] = first.facts["law"]
        facts["block"] = block = max(part.facts["block"] for part in parts)
        merged = [part._traces_in(block) for part in parts if part.is_traced_in(block)]
        blocks = min(traces["energy"].shape[1] for traces in merged)
        return cls(
            {name: np.hstack([part.tallies[name] for part in parts]) for name in first.tallies},
            facts,
            {name: np.vstack([each[name][:, :blocks] for each in merged]) for name in first.traces},
        )

    def arrays(self) -> dict[str, Floats]:
        """All but the traces."""
        return {_TALLY + name: rows for name, rows in self.tallies.items()} | dict(self.facts)

    @property
    def chains(self) -> int:
        return self.tallies["energy"].shape[1]

    @property
    def observers(self) -> dict[str, tuple[int, ...]]:
        """The shape of each."""
        return {
            name.removeprefix(OBSERVED): tuple(map(int, shape))
            for name, shape in self.facts.items()
            if name.startswith(OBSERVED)
        }

    def is_traced_in(self, block: Floats) -> bool:
        """Whether its traces are long enough to be pooled with those that have such blocks."""
        sweeps = self.traces["energy"].shape[1] * self.facts["block"]
        return bool(self.facts["block"] == block or sweeps >= _FEWEST_BLOCKS * block)

    def _traces_in(self, block: Floats) -> dict[str, Floats]:
        count = int(block // self.facts["block"])
        blocks = self.traces["energy"].shape[1] // count
        return {
            name: trace[:, : blocks * count].reshape(len(trace), blocks, count).mean(axis=2)
            for name, trace in self.traces.items()
        }


def acceptances(job: ChainJob, state: State) -> dict[str, Any]:
    """Those two members of a result."""
    tried, accepted = np.moveaxis(state["outcomes"].sum(axis=0)[..., :2], -1, 0)
    with np.errstate(invalid="ignore"):
        moves = dict(zip(job.tuner.plans, map(tuple, (accepted / tried).tolist()), strict=True))
    return {"moves": moves, "acceptance": np.nan_to_num(np.c_[moves["regrow"], moves["shift"]])}


def _fingerprint(mixture: Mixture) -> list[int]:
    """Tells one set of functions from another, as their names do not."""
    systems = [*mixture.systems.values(), *(system for _, system, _ in mixture.fixed_pairs())]
    digests = [
        (system.potential.digest(), [f"{edge:.6g}" for edge in system.potential.breakpoints])
        for system in systems
        if callable(system.potential.argument)
    ]
    fields = [each and each.fingerprint for each in mixture.fields]
    return list(hashlib.sha256(repr((digests, fields)).encode()).digest()[:8])


def _error_in_bins(pair: PairAction | None, bins: int) -> Floats:
    if pair is None:
        return np.zeros(bins)
    points = max(500 // bins, 1)
    theta = (np.arange(bins * points) + 0.5) * np.pi / (bins * points)
    action, error = pair.profile(theta).reshape(bins, -1), pair.error(theta).reshape(bins, -1)
    weights = np.exp(action.min(axis=1, keepdims=True) - action) * np.sin(theta).reshape(bins, -1)
    return np.average(np.where(weights > 1e-12, error, 0), axis=1, weights=weights)

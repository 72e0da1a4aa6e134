"""The course of a run: a warm-up that tunes the moves and lasts until the chains have settled, and
then the sweeps that count.

The state holds
    done, warmup        sweeps so far, and where the warm-up ends
    spared, credit      what an earlier release's sweeps add to `warmup`, and to those measured
    cut                 whether a cut-off is allowed, which it is not after such sweeps
    settled             whether the warm-up's second half looked like an equilibrium
    rings, following    the paths [group, particle, xyz, slice, lane] and their permutation
    tunings             [move, species, member]
    outcomes            [group, move, species, member], since the last tuning
    tallies, rough      [group, row, lane], of the sweeps that count and of the warm-up's latest
    trace               [group, block, quantity, lane], from the middle of the warm-up on
    observed ...        [2, chain, value]: what each observer gave on trial, and for the last paths
    table ...           the pairs' tables, for a checkpoint to keep
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass, field

import numpy as np

from pcdmx import _native
from pcdmx._physics.mixture import Mixture
from pcdmx._running import State, stream_key
from pcdmx._simulation.averages import Layout, by_chain
from pcdmx._simulation.batches import PARTING, Sweeper, parting
from pcdmx._simulation.diagnostics import Diagnostics
from pcdmx._simulation.inheritance import contradicts
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.restricted.verdicts import frozen_problems
from pcdmx._simulation.starts import Configurations, lanes
from pcdmx._simulation.tuning import OUTCOMES, Tuner
from pcdmx._simulation.watch import BLOCKS, OVERLAPS, Watch, block_length
from pcdmx._simulation.workers import Workers
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property


@dataclass(frozen=True, kw_only=True)
class ChainJob:
    mixture: Mixture
    model: Model
    chains: int
    warmup: int | None  # None: until settled
    sweeps: int
    seed: int
    threads: int
    deadline: float = math.inf
    first: Configurations | None = None
    observers: tuple[Observer, ...] = ()
    tables: State = field(default_factory=dict)
    executor: Executor | None = None

    @cached_property
    def layout(self) -> Layout:
        sizes = _native.kernel("chains").sizes(self.model)
        return Layout(sizes | {observer.key: observer.size for observer in self.observers})

    @cached_property
    def tuner(self) -> Tuner:
        return Tuner(self.model, _native.kernel("chains").plans(self.model))

    @cached_property
    def watch(self) -> Watch:
        return Watch.of(self.mixture, self.model, self.layout)

    def start(self) -> State:
        first = self.first or Configurations.far_apart(
            self.mixture, self.model, self.chains, self.seed
        )
        warmup = max(self.sweeps // 4, 100) if self.warmup is None else self.warmup
        if self.first and parting(warmup):
            first = first.displaced(self.mixture, self.chains, self.seed)
        rings, following = first.as_rings(self.mixture, self.chains)
        tunings, groups = self.tuner.first(parting(warmup) > 0), len(rings)
        counts = {"done": 0, "warmup": warmup, "spared": 0, "credit": 0}
        return {
            **{name: np.array(count, np.int64) for name, count in counts.items()},
            "cut": np.array(True),
            "settled": np.array(False),
            "rings": rings,
            "following": following,
            "tunings": tunings,
            "outcomes": np.zeros((groups, *tunings.shape[:2], OUTCOMES)),
            "tallies": np.zeros((groups, self.layout.rows, lanes())),
            "rough": np.zeros((groups, self.layout.rows, lanes())),
            "trace": np.zeros((groups, BLOCKS, len(self.watch.quantities), lanes())),
            **{
                each.key: np.array([each.trial.reshape(self.chains, each.size)] * 2)
                for each in self.observers
            },
            **self.tables,
        }

    def step(self, state: State) -> State | None:
        done, warmup = int(state["done"]), int(state["warmup"])
        if done >= self._last(state):
            return None
        after = {name: a if name in self.tables else a.copy() for name, a in state.items()}
        tuning = _next_tuning(done)
        self._engine.step(after, min(warmup, tuning) if done < warmup else self._last(state))
        if (end := int(after["done"])) == done:  # time ran out
            return state
        if done < warmup and end == tuning:
            outcomes = after["outcomes"].sum(axis=0)
            after["tunings"] = self.tuner.tuned(after["tunings"], outcomes, end < parting(warmup))
            after["outcomes"][:] = 0
        if done < warmup == end:
            self._review_warmup(after)
        return after

    def fraction_done(self, state: State) -> float:
        past = int(state["spared"] + state["credit"])
        return (past + int(state["done"])) / (past + self._last(state))

    def configurations(self, state: State) -> Configurations:
        return Configurations.of_rings(state["rings"], state["following"], self.chains)

    def traces(self, state: State) -> dict[str, Floats]:
        """[chain, block], of the sweeps that count; but of as many as half the warm-up, at least.

        A short run is sound if the chains were seen to mix just before it.
        """
        done, warmup = int(state["done"]), int(state["warmup"])
        traced = max(done - warmup // 2, 0)
        length = block_length(traced)
        first = min(warmup - warmup // 2, max(done - warmup, 0))
        sums = state["trace"][:, math.ceil(first / length) : traced // length]
        return self.watch.named(by_chain(sums, self.chains) / length)

    def problems(self, state: State) -> list[str]:
        """Those of the warm-up, which more chains would not mend."""
        warmup, found = int(state["warmup"]), []
        if self.warmup is None and not state["settled"] and warmup > 4 * self.sweeps:
            found.append(f"the chains had not settled after {warmup} sweeps; raise sweeps")
        # What never jumps may be stuck, unless some chains were pushed the other way.
        traces = self.traces(state)
        counted = [each.name for each in self.watch.quantities if each.counted]
        frozen = [name for name in counted if traces[name].size and not np.ptp(traces[name])]
        if frozen and parting(warmup) < PARTING:
            found.append(
                f"{', '.join(frozen)} never changed, and the warm-up was too short to drive the "
                f"chains apart; raise warmup to {2 * PARTING} or more"
            )
        if self.model.restricted:
            outcomes = state["outcomes"].mean(axis=0)[..., :2]
            references, exchanges = (outcomes[self.tuner.row(m)] for m in ("reference", "swap"))
            bound = {index for pair in self.model.bonds for index in pair}
            found += frozen_problems(self.mixture, bound, references, exchanges)
        return found if state["done"] >= warmup else []

    @cached_property
    def _engine(self) -> Sweeper | Workers:
        groups = range(math.ceil(self.chains / lanes()))
        keys = np.array([stream_key(self.seed, group) for group in groups], np.uint64)
        sweeper = Sweeper(
            *(self.model, self.layout, self.watch, self.observers),
            *(keys, self.chains, self.threads, self.deadline),
        )
        return sweeper if self.executor is None else Workers(self.executor, sweeper, self.sweeps)

    def _last(self, state: State) -> int:
        return int(state["warmup"] - state["credit"]) + self.sweeps

    def _review_warmup(self, state: State) -> None:
        """End the warm-up, or double it."""
        traces, warmup = self.traces(state), int(state["warmup"])
        growth = 2 * (self.sweeps - int(state["credit"])) / warmup
        state["settled"][()] = not traces.pop(OVERLAPS).any() and Diagnostics(traces).settled(
            growth
        )
        if self.warmup is None and may_double(warmup, self.sweeps) and not state["settled"]:
            double_warmup(state)
            return
        state["outcomes"][:] = 0
        old, new = (by_chain(state[name], self.chains) for name in ("tallies", "rough"))
        if state["credit"] and contradicts(self.model, self.layout, old, new):
            state["tallies"][:] = state["credit"][()] = 0


def double_warmup(state: State) -> None:
    state["warmup"] = np.array(2 * state["warmup"])
    state["trace"] = np.zeros_like(state["trace"])


def may_double(warmup: int, sweeps: int) -> bool:
    """A warm-up does not grow past about ten times the run itself."""
    return warmup <= 4 * max(sweeps, 400)


def _next_tuning(done: int) -> int:
    """Every four sweeps at first, then 16 times for each doubling, and from 256 on four times:
    on an executor each is a round trip."""
    interval = max(4, (1 << done.bit_length()) // (32 if done < 256 else 8))
    return (done // interval + 1) * interval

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
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pcdmx import _native
from pcdmx._physics.mixture import Mixture
from pcdmx._running import State, stream_key
from pcdmx._simulation.averages import Layout, by_chain
from pcdmx._simulation.diagnostics import Diagnostics
from pcdmx._simulation.inheritance import contradicts
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.starts import Configurations, lanes
from pcdmx._simulation.tuning import OUTCOMES, Tuner
from pcdmx._simulation.watch import BLOCKS, OVERLAPS, Watch, block_length, merge_blocks
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.caching import cached_property
from pcdmx._support.tasks import on_new_thread

PARTING = 16  # sweeps at the start, in which the chains are driven apart
_STEP_SECONDS = 0.2  # on one core
_ROUGH_STRIDE = 8  # sweeps between measurements in the warm-up's first half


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
        rings, following = first.as_rings(self.mixture, self.chains)
        warmup = max(self.sweeps // 4, 100) if self.warmup is None else self.warmup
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
        end = min(self._prepare(after), done + max(int(_STEP_SECONDS / self._sweep_seconds), 1))
        if self.observers and done >= warmup:
            self._observe(after, end)
        else:
            self._advance(after, end)
        if after["done"] == done:  # time ran out
            return state
        if done < warmup and end == _next_tuning(done):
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

    def _last(self, state: State) -> int:
        return int(state["warmup"] - state["credit"]) + self.sweeps

    def _prepare(self, state: State) -> int:
        """Make room for the next batch, and return where it must end."""
        done, warmup = int(state["done"]), int(state["warmup"])
        traced = done - warmup // 2
        if traced == 0 or (traced < 0 and done >= _ROUGH_STRIDE and done.bit_count() == 1):
            state["rough"][:] = 0
        if traced < 0:
            return min(warmup // 2, _next_tuning(done))
        if block_length(traced + 1) > block_length(traced):
            merge_blocks(state["trace"])
        full = warmup // 2 + BLOCKS * block_length(traced + 1)
        return (
            min(full, self._last(state))
            if done >= warmup
            else min(full, warmup, _next_tuning(done))
        )

    @property
    def _sweep_seconds(self) -> float:
        """For all groups, by fixed costs, so that steps do not depend on the machine's speed."""
        particles = len(self.model.kind_of)
        linked = any(pair and pair.link is not None for pair in self.model.pairs.values())
        bead = 100 + (35 if linked else 15) * particles / self.model.period**0.5
        histograms = 2 * len(self.model.pairs) * self.model.bins
        chains = lanes() * math.ceil(self.chains / lanes())
        return 1e-9 * chains * (particles * (self.model.slices + 1) * bead + histograms)

    @cached_property
    def _keys(self) -> Integers:
        groups = range(math.ceil(self.chains / lanes()))
        return np.array([stream_key(self.seed, group) for group in groups], np.uint64)

    def _advance(self, state: State, end: int) -> Floats | None:
        """Sweep in place, and return the signs; or spoil the state if time runs out."""
        done, warmup, stop = int(state["done"]), int(state["warmup"]), np.zeros(1, np.intc)
        origin, counting = warmup // 2, done >= warmup
        batch = {
            **{"first": done, "last": end, "parting": parting(warmup), "origin": origin},
            "stride": 1 if done >= origin else _ROUGH_STRIDE,
            "phase": warmup if counting else origin,
            "block": block_length(end - origin) if done >= origin else 0,
        }

        def sweep() -> Floats:
            tallies = state["tallies" if counting else "rough"]
            return _native.kernel("chains").advance(
                self.model, self.watch, state, tallies, self._keys, batch, self.threads, stop
            )

        if time.monotonic() > self.deadline:
            return None
        long = self._sweep_seconds > _STEP_SECONDS
        signs = _watched(sweep, stop, self.deadline) if long else sweep()
        if signs is not None:
            state["done"][()] = end
        return signs

    def _observe(self, state: State, end: int) -> None:
        """Stop after each sweep for the caller's functions, which may be slow."""
        pause = min(time.monotonic() + 4 * _STEP_SECONDS, self.deadline)
        for sweep in range(int(state["done"]), end):
            if (signs := self._advance(state, sweep + 1)) is None:
                return
            seen = self.configurations(state)
            for observer in self.observers:
                values = np.zeros((signs.size, observer.size))
                values[: self.chains] = state[observer.key][1] = observer(seen)
                values = values.reshape(*signs.shape, observer.size) * signs[:, :, None]
                tally = self.layout.tally(state["tallies"], observer.key)
                tally.count[:] += 1
                tally.weight[:] += signs
                with np.errstate(invalid="ignore"):
                    tally.sums[:] += values.swapaxes(1, 2)
            if time.monotonic() > pause:
                return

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


def parting(warmup: int) -> int:
    """It ends at a tuning, in the warm-up's first half."""
    return min(warmup // 8 * 4, PARTING)


def double_warmup(state: State) -> None:
    state["warmup"] = np.array(2 * state["warmup"])
    state["trace"] = np.zeros_like(state["trace"])


def may_double(warmup: int, sweeps: int) -> bool:
    """A warm-up does not grow past about ten times the run itself."""
    return warmup <= 4 * max(sweeps, 400)


def _next_tuning(done: int) -> int:
    """Every four sweeps at first, and later 16 times for each doubling."""
    interval = max(4, (1 << done.bit_length()) // 32)
    return (done // interval + 1) * interval


def _watched(sweep: Callable[[], Floats], stop: NDArray[np.intc], deadline: float) -> Floats | None:
    """Run a long sweep on another thread, so that this one can end it at Ctrl-C or the deadline."""
    with on_new_thread(sweep) as running:
        try:
            while time.monotonic() < deadline:
                if running.done.wait(0.05):
                    return running.result()
            return None
        finally:
            stop[0] = 1

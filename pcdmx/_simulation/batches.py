"""Sweeps between two of a run's decisions. No group of chains needs another's arrays for them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx import _native
from pcdmx._running import State
from pcdmx._simulation.averages import Layout
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.starts import Configurations, lanes
from pcdmx._simulation.watch import BLOCKS, Watch, block_length, merge_blocks
from pcdmx._support.arguments import Floats
from pcdmx._support.tasks import on_new_thread

PARTING = 16  # sweeps at the start, in which the chains are driven apart
STEP_SECONDS = 0.2  # on one core
_ROUGH_STRIDE = 8  # sweeps between measurements in the warm-up's first half


def parting(warmup: int) -> int:
    """It ends at a tuning, in the warm-up's first half."""
    return min(warmup // 8 * 4, PARTING)


@dataclass(frozen=True)
class Sweeper:
    """It changes a state in place; job.py lists the arrays."""

    model: Model
    layout: Layout
    watch: Watch
    observers: tuple[Observer, ...]
    keys: NDArray[np.uint64]  # of the groups' streams
    chains: int
    threads: int
    deadline: float

    @property
    def sweep_seconds(self) -> float:
        """For all groups, by fixed costs, so that steps do not depend on the machine's speed."""
        particles = len(self.model.kind_of)
        linked = any(pair and pair.link is not None for pair in self.model.pairs.values())
        bead = 100 + (35 if linked else 15) * particles / self.model.period**0.5
        for kind in self.model.kinds:
            bead += (kind.nodes is not None) * (400 + 8 * kind.count**2) * kind.count / particles
        histograms = 2 * len(self.model.pairs) * self.model.bins
        chains = lanes() * len(self.keys)
        return 1e-9 * chains * (particles * (self.model.slices + 1) * bead + histograms)

    def of_groups(self, groups: slice) -> Self:
        own = range(self.chains)[lanes() * groups.start : lanes() * groups.stop]
        observers = (replace(o, trial=o.trial[own.start : own.stop]) for o in self.observers)
        return replace(self, observers=tuple(observers), keys=self.keys[groups], chains=len(own))

    def step(self, state: State, goal: int) -> None:
        """Go a short way towards the sweep `goal`. If time runs out first, `done` stays as it was
        and the rest is spoilt."""
        if time.monotonic() > self.deadline:
            return
        done = int(state["done"])
        end = min(goal, _prepare(state), done + max(int(STEP_SECONDS / self.sweep_seconds), 1))
        if self.observers and done >= state["warmup"]:
            self._observe(state, end)
        else:
            self._advance(state, end)

    def _advance(self, state: State, end: int) -> Floats | None:
        """Return the signs, or None if time runs out."""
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
                self.model, self.watch, state, tallies, self.keys, batch, self.threads, stop
            )

        long = self.sweep_seconds > STEP_SECONDS
        signs = _watched(sweep, stop, self.deadline) if long else sweep()
        if signs is not None:
            state["done"][()] = end
        return signs

    def _observe(self, state: State, end: int) -> None:
        """Stop after each sweep for the caller's functions, which may be slow."""
        pause = min(time.monotonic() + 4 * STEP_SECONDS, self.deadline)
        for sweep in range(int(state["done"]), end):
            if (signs := self._advance(state, sweep + 1)) is None:
                return
            seen = Configurations.of_rings(state["rings"], state["following"], self.chains)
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


def _prepare(state: State) -> int:
    """Make room for the next sweeps, and return how far it lasts."""
    done, warmup = int(state["done"]), int(state["warmup"])
    traced = done - warmup // 2
    if traced == 0 or (traced < 0 and done >= _ROUGH_STRIDE and done.bit_count() == 1):
        state["rough"][:] = 0
    if traced < 0:
        return min(warmup // 2, max(1 << done.bit_length(), _ROUGH_STRIDE))
    if block_length(traced + 1) > block_length(traced):
        merge_blocks(state["trace"])
    return warmup // 2 + BLOCKS * block_length(traced + 1)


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

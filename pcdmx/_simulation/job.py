"""The course of a run: a warm-up that tunes the moves and lasts until the chains have settled, and
then the sweeps that count.

The state holds
    done, warmup, middle    sweeps so far; where the warm-up ends, and the run's first half
    settled                 whether the warm-up's last two quarters looked like an equilibrium
    rings, following        the paths and their permutation, as in group.pxd
    scales                  [move, species]
    outcomes                [group, move, species, tried or accepted], since the last tuning
    tallies                 [stretch, group, row, lane], for those two quarters and then the halves
    table ...               the pairs' tables, for a checkpoint to keep
"""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from pcdmx import _native
from pcdmx._running import State, stream_key
from pcdmx._simulation.averages import Layout, by_chain
from pcdmx._simulation.model import Model
from pcdmx._simulation.observers import Observer
from pcdmx._simulation.settling import Stretches
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.caching import cached_property
from pcdmx._support.tasks import on_new_thread

_STEP_SECONDS = 0.2  # on one core


def lanes() -> int:
    return _native.kernel("chains").CHAINS_IN_GROUP


def first_rings(particles: int, slices: int, chains: int, seed: int) -> Floats:
    """Points at random places."""
    size = math.ceil(chains / lanes()), particles, 3, 1, lanes()
    places = np.random.default_rng(seed).normal(size=size)
    return np.repeat(places / np.linalg.norm(places, axis=2, keepdims=True), slices + 1, axis=3)


def paths_of(rings: Floats, chains: int) -> Floats:
    """[chain, particle, slice, xyz]."""
    return np.concatenate(rings[:, :, :, :-1].transpose(0, 4, 1, 3, 2))[:chains]


@dataclass(frozen=True, kw_only=True)
class ChainJob:
    model: Model
    chains: int
    warmup: int | None  # None: until settled
    sweeps: int
    seed: int
    threads: int
    deadline: float = math.inf
    observers: tuple[Observer, ...] = ()
    tables: State = field(default_factory=dict)

    @cached_property
    def layout(self) -> Layout:
        sizes = _native.kernel("chains").sizes(self.model)
        return Layout(sizes | {observer.key: observer.size for observer in self.observers})

    @cached_property
    def plans(self) -> dict[str, list[dict[str, float]]]:
        """For each move and species, the `Plan` of group.pxd."""
        return _native.kernel("chains").plans(self.model)

    def start(self) -> State:
        particles = len(self.model.kind_of)
        rings = first_rings(particles, self.model.slices, self.chains, self.seed)
        warmup = max(self.sweeps // 4, 100) if self.warmup is None else self.warmup
        scales = self.planned("most")
        return {
            "done": np.array(0, np.int64),
            "warmup": np.array(warmup, np.int64),
            "middle": np.array(self.sweeps // 2, np.int64),
            "settled": np.array(False),
            "rings": rings,
            "following": np.tile(
                np.arange(particles, dtype=np.intc)[:, None], (len(rings), 1, lanes())
            ),
            "scales": scales,
            "outcomes": np.zeros((len(rings), *scales.shape, 2)),
            "tallies": np.zeros((2, len(rings), self.layout.rows, lanes())),
            **self.tables,
        }

    def step(self, state: State) -> State | None:
        done, warmup = int(state["done"]), int(state["warmup"])
        if done >= warmup + self.sweeps:
            return None
        end, stretch = self._stage(state)
        end = min(end, done + max(int(_STEP_SECONDS / self._sweep_seconds), 1))
        after = {name: array.copy() for name, array in state.items()}
        tallies = None if stretch is None else after["tallies"][stretch]
        if self.observers and done >= warmup:
            self._observe(after, end, after["tallies"][stretch])
        else:
            self._advance(after, end, tallies)
        if after["done"] == done:  # time ran out
            return state
        if done < warmup and end == _next_tuning(done):
            self._tune(after)
        if done < warmup == end:
            self._review_warmup(after)
        return after

    def fraction_done(self, state: State) -> float:
        return int(state["done"]) / (int(state["warmup"]) + self.sweeps)

    def stretches(self, state: State) -> Stretches:
        return Stretches.of(self.model, self.layout, by_chain(state["tallies"], self.chains))

    def planned(self, member: str) -> Floats:
        """[move, species]."""
        return np.array([[plan[member] for plan in row] for row in self.plans.values()])

    def _stage(self, state: State) -> tuple[int, int | None]:
        """Where the next batch must end, and the stretch in whose tallies it counts, if any."""
        done, warmup = int(state["done"]), int(state["warmup"])
        if done >= warmup:
            middle = warmup + int(state["middle"])
            return (middle, 0) if done < middle else (warmup + self.sweeps, 1)
        stages = (warmup // 2, None), (3 * warmup // 4, 0), (warmup, 1)
        end, stretch = next(stage for stage in stages if done < stage[0])
        return min(end, _next_tuning(done)), stretch

    @property
    def _sweep_seconds(self) -> float:
        """For all groups, by fixed costs, so that steps do not depend on the machine's speed."""
        particles = len(self.model.kind_of)
        linked = any(pair and pair.link is not None for pair in self.model.pairs.values())
        bead = 200 + (70 if linked else 30) * particles
        histograms = 2 * len(self.model.pairs) * self.model.bins
        chains = lanes() * math.ceil(self.chains / lanes())
        return 1e-9 * chains * (particles * (self.model.slices + 1) * bead + histograms)

    @cached_property
    def _keys(self) -> Integers:
        groups = range(math.ceil(self.chains / lanes()))
        return np.array([stream_key(self.seed, group) for group in groups], np.uint64)

    def _advance(self, state: State, end: int, tallies: Floats | None) -> Floats | None:
        """Sweep in place, and return the signs; or spoil the state if time runs out."""
        stop = np.zeros(1, np.intc)

        def sweep() -> Floats:
            return _native.kernel("chains").advance(
                *(self.model, state["rings"], state["following"], self._keys),
                *(int(state["done"]), end, state["scales"], state["outcomes"], tallies),
                *(self.threads, stop),
            )

        if time.monotonic() > self.deadline:
            return None
        long = self._sweep_seconds > _STEP_SECONDS
        signs = _watched(sweep, stop, self.deadline) if long else sweep()
        if signs is not None:
            state["done"][()] = end
        return signs

    def _observe(self, state: State, end: int, tallies: Floats) -> None:
        """Stop after each sweep for the caller's functions, which may be slow."""
        pause = min(time.monotonic() + 4 * _STEP_SECONDS, self.deadline)
        for sweep in range(int(state["done"]), end):
            if (signs := self._advance(state, sweep + 1, tallies)) is None:
                return
            paths = paths_of(state["rings"], self.chains)
            for observer in self.observers:
                values = np.zeros((signs.size, observer.size))
                values[: self.chains] = observer(paths)
                values = values.reshape(*signs.shape, observer.size) * signs[:, :, None]
                tally = self.layout.tally(tallies, observer.key)
                tally.count[:] += 1
                tally.weight[:] += signs
                tally.sums[:] += values.swapaxes(1, 2)
            if time.monotonic() > pause:
                return

    def _tune(self, state: State) -> None:
        tried, accepted = np.moveaxis(state["outcomes"].sum(axis=0), -1, 0)
        excess = (accepted - self.planned("wanted") * tried) / np.maximum(tried, 1)
        scales = state["scales"] * np.exp(2 * excess)
        state["scales"] = np.clip(scales, self.planned("least"), self.planned("most"))
        state["outcomes"][:] = 0

    def _review_warmup(self, state: State) -> None:
        """End the warm-up, or double it."""
        state["settled"][()] = self.stretches(state).settled
        state["tallies"][:] = 0
        may_go_on = self.warmup is None and may_double(int(state["warmup"]), self.sweeps)
        if may_go_on and not state["settled"]:
            state["warmup"] *= 2
        else:
            state["outcomes"][:] = 0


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

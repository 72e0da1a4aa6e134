"""Which chains to advance next, and the tuning of their moves while they warm up."""

import math
from dataclasses import dataclass

import numpy as np

from pcdmx import _native
from pcdmx._physics.mixture import Mixture
from pcdmx._running import State, stream_key
from pcdmx._running.threads import openmp_team
from pcdmx._simulation.model import Model
from pcdmx._support.arguments import Floats, Integers

LANES = 8  # as in rings.pxd
ENERGY, CONTROL, OVERLAPS, HISTOGRAMS = range(4)  # as in estimators.pxd
_STEP_SECONDS = 0.1
_LEAST_TUNINGS = 32
_WANTED_ACCEPTANCE = {"regrow": 0.55, "turn": 0.35}
_WIDEST_TURN = 3.0


@dataclass(frozen=True)
class ChainJob:
    """Groups of chains are independent, so the order in which they advance changes nothing."""

    mixture: Mixture
    model: Model
    chains: int
    warmup: int
    sweeps: int
    seed: int
    threads: int

    def start(self) -> State:
        model, groups = self.model, math.ceil(self.chains / LANES)
        random = np.random.default_rng(self.seed)
        places = random.normal(size=(groups, len(model.kind), 3, 1, LANES))
        places /= np.linalg.norm(places, axis=2, keepdims=True)
        least, most = self._scale_limits()
        rows = HISTOGRAMS + len(model.action) * model.bins
        return {
            "done": np.zeros(groups, np.int64),
            "rings": np.repeat(places, model.slices + 1, axis=3),
            "scales": np.tile(np.clip(np.ones_like(least), least, most), (groups, 1)),
            "accepted": np.zeros((groups, len(least))),
            "tallies": np.zeros((groups, 2, rows, LANES)),  # for each half of the run
        }

    def step(self, state: State) -> State | None:
        waiting = np.flatnonzero(state["done"] < self.warmup + self.sweeps)
        if len(waiting) == 0:
            return None
        waiting = waiting[np.argsort(state["done"][waiting], kind="stable")]
        rounds = _STEP_SECONDS / (self._batch(state["done"][waiting]).max() * self._sweep_seconds)
        chosen = waiting[: self.threads * max(int(rounds), 1)]
        state = {name: array.copy() for name, array in state.items()}
        done, rings, scales = (state[name][chosen] for name in ("done", "rings", "scales"))
        batch = self._batch(done)
        keys = [stream_key(self.seed, *map(int, at)) for at in zip(chosen, done, strict=True)]
        accepted, tallies = _native.kernel("chains").advance(
            self.model, rings, np.array(keys, np.uint64), batch, scales, openmp_team(self.threads)
        )
        state["rings"][chosen], state["done"][chosen] = rings, done + batch
        accepted /= LANES * self._attempts()
        warm = done >= self.warmup
        state["scales"][chosen[~warm]] = self._tuned(scales, accepted / batch[:, None])[~warm]
        state["accepted"][chosen[warm]] += accepted[warm]
        half = (done >= self.warmup + self.sweeps // 2).astype(int)
        state["tallies"][chosen[warm], half[warm]] += tallies[warm]
        return state

    def fraction_done(self, state: State) -> float:
        return float(state["done"].mean()) / (self.warmup + self.sweeps)

    def measured_sweeps(self, state: State) -> Integers:
        """[group, half of the run]."""
        measured = np.maximum(state["done"] - self.warmup, 0)
        first = np.minimum(measured, self.sweeps // 2)
        return np.c_[first, measured - first]

    @property
    def _sweep_seconds(self) -> float:
        """For one group, by fixed costs, so that no result depends on the machine's speed."""
        particles = self.mixture.particles
        return 1e-9 * LANES * particles * (self.mixture.slices + 1) * (80 + 20 * particles)

    def _batch(self, done: Integers) -> Integers:
        """Batches end where the warm-up and the halves do."""
        ends = self.warmup + np.array([0, self.sweeps // 2, self.sweeps])
        longest = max(int(_STEP_SECONDS / self._sweep_seconds), 1)
        tuning = min(longest, max(self.warmup // _LEAST_TUNINGS, 1))
        remaining = ends[np.searchsorted(ends, done, side="right")] - done
        return np.minimum(remaining, np.where(done < self.warmup, tuning, longest))

    def _attempts(self) -> Floats:
        counts = [kind.count for kind in self.mixture.species]
        return np.array([*counts, *counts, 1.0])

    def _scale_limits(self) -> tuple[Floats, Floats]:
        """A segment has two links or more, and no more than a bridge's proposal can follow."""
        kinds, slices = range(len(self.mixture.species)), self.mixture.slices
        most = max(slices // 2, 1)
        least = [min(math.ceil(slices * self.mixture.spread(kind) + 1e-99), most) for kind in kinds]
        turns = len(kinds) + 1
        return np.r_[least, [1e-9] * turns], np.r_[[most] * len(kinds), [_WIDEST_TURN] * turns]

    def _tuned(self, scales: Floats, acceptance: Floats) -> Floats:
        regrowing = np.arange(scales.shape[1]) < len(self.mixture.species)
        excess = np.where(
            regrowing,
            _WANTED_ACCEPTANCE["regrow"] - acceptance,
            2 * (acceptance - _WANTED_ACCEPTANCE["turn"]),
        )
        return np.clip(scales * np.exp(excess), *self._scale_limits())

"""Which blocks to draw next, at which angles, and when to stop."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from pcdmx import _native
from pcdmx._montecarlo import estimate
from pcdmx._montecarlo.integrand import Integrand
from pcdmx._running import Options, State
from pcdmx._running.threads import openmp_team
from pcdmx._support.arguments import Floats, Integers, Mask
from pcdmx._support.problems import Teller

_TILE = 64
_PILOT_BLOCKS = 16  # of one tile each, so that every angle soon has a value
_LEAST_BLOCKS = 64  # the error is then itself known to 9%
_LEAST_EFFECTIVE_PATHS = 400
# Seconds of one core, by the integrand's fixed costs.
_STEP_SECONDS = 0.12
_TRIAL_SECONDS = 3.0
_REASONABLE_SECONDS = 600.0


@functools.lru_cache(maxsize=8)
def _sobol_net(dimensions: int, points: int) -> NDArray[np.uint32]:
    """One scrambled net serves all seeds: each block's shift is what makes it random."""
    from scipy.stats import qmc  # slow to import

    net = qmc.Sobol(dimensions, bits=32, rng=0).random(points)
    return np.ascontiguousarray((net.T * 2**32).astype(np.uint32))


@dataclass(frozen=True)
class BridgeJob:
    """Samples until each angle meets `tol`, or has had `samples` paths.

    `unseen(theta, action, paths)` is the part of the error that the sample cannot show.
    """

    integrand: Integrand
    theta: Floats
    tol: float
    samples: int | None
    key: int
    options: Options
    unseen: Callable[[Floats, Floats, Integers], Floats]
    largest_block: int = 4096

    @functools.cached_property
    def block_size(self) -> int:
        """Larger blocks gain more from the net, but a step must stay short."""
        size = min(max(2**14 // (self.integrand.links - 1), _TILE), self.largest_block)
        if self.samples is not None:
            size = min(size, max(self.samples // _LEAST_BLOCKS, 1))
        return 1 << size.bit_length() - 1

    def start(self) -> State:
        return estimate.empty(len(self.theta)) | {"unseen": np.zeros(len(self.theta))}

    def step(self, state: State) -> State | None:
        wanted = self._paths_wanted(state)
        active = np.flatnonzero((wanted > 0) & ~self._abandoned(state, wanted))
        if len(active) == 0:
            return None
        first = int(state["blocks"][active].min())
        chosen = active[state["blocks"][active] == first][: self._most_angles()]
        sizes = self._block_sizes(first, len(chosen), wanted[chosen].max())
        tallies = _native.kernel("bridge").sample_blocks(
            self.integrand,
            self.key,
            _sobol_net(min(8 * (self.integrand.links - 1), 64), max(self.block_size, _TILE)),
            self.theta[chosen],
            first,
            sizes,
            openmp_team(self.options.threads),
        )
        state = estimate.merged(state, chosen, tallies, int(sizes.sum()))
        action = np.nan_to_num(estimate.value(state)[chosen])
        state["unseen"][chosen] = self.unseen(self.theta[chosen], action, state["paths"][chosen])
        return state

    def fraction_done(self, state: State) -> float:
        return self._seconds(state["paths"]) / self._seconds(
            state["paths"] + self._paths_wanted(state)
        )

    def error(self, state: State) -> Floats:
        return np.hypot(estimate.error(state), state["unseen"])

    def problems(self, state: State, timed_out: bool, tell: Teller) -> tuple[str, ...]:
        """What fell short. `tell` says it of the entries affected."""
        wanted = self._paths_wanted(state)
        blank = np.isnan(estimate.value(state))
        few = estimate.effective_paths(state) < _LEAST_EFFECTIVE_PATHS
        hidden = state["unseen"] > np.maximum(estimate.error(state), min(self.tol, 1e-4))
        if self.samples is None:
            hidden &= wanted > 0
        goal = f"samples={self.samples}" if self.samples else f"tol={self.tol:g}"
        if timed_out:
            shortfall = f"max_seconds={self.options.max_seconds:g} ran out before {goal} was met"
        else:
            minutes = self._seconds(wanted) / 60
            shortfall = (
                f"{goal} is out of reach, at {minutes:.2g} core-minutes or more: loosen tol, "
                "give max_seconds or samples to go on, or try method='spectral'"
            )
        return (
            *tell(wanted > 0, shortfall),
            *tell(blank, "no path with any weight was drawn, so P is NaN"),
            *tell(few & ~blank, "a few paths carry the weight, so the error cannot be trusted"),
            *tell(
                hidden & ~blank,
                "paths too rare to draw, deep in the potential's well, may outweigh the rest: "
                "the error cannot be trusted; use a larger core or n",
            ),
        )

    def _paths_wanted(self, state: State) -> Floats:
        """How many more paths each angle seems to need."""
        paths = state["paths"].astype(float)
        if self.samples is not None:
            return self.samples - paths
        growth = np.maximum(
            np.minimum(self.error(state) / self.tol, 1e15) ** 2,
            _LEAST_EFFECTIVE_PATHS / np.maximum(estimate.effective_paths(state), 1),
        )
        least = _PILOT_BLOCKS * _TILE + _LEAST_BLOCKS * self.block_size
        return np.maximum(paths * growth, least) - paths

    def _abandoned(self, state: State, wanted: Floats) -> Mask:
        """With no limit given, a run that would take too long keeps only its cheap angles."""
        tried = state["blocks"] >= _PILOT_BLOCKS + _LEAST_BLOCKS
        if (
            self.samples is not None
            or self.options.max_seconds is not None
            or self._seconds(state["paths"]) < _TRIAL_SECONDS
            or self._seconds(wanted * tried) < _REASONABLE_SECONDS
        ):
            return np.zeros_like(tried)
        return tried & (wanted * self.integrand.seconds_a_path(len(wanted)) > _TRIAL_SECONDS)

    def _seconds(self, paths: Floats) -> float:
        drawing = paths.max() * self.integrand.seconds_a_path(0)
        return float(drawing + paths.sum() * self.integrand.seconds_a_path(1, drawing=False))

    def _most_angles(self) -> int:
        one = _PILOT_BLOCKS * self.block_size * self.integrand.seconds_a_path(1, drawing=False)
        return max(int(1.5 * _STEP_SECONDS / one), 1)

    def _block_sizes(self, first: int, angles: int, wanted: float) -> Integers:
        if first == 0:
            sizes = np.full(_PILOT_BLOCKS, min(self.block_size, _TILE))
        else:
            affordable = _STEP_SECONDS / self.integrand.seconds_a_path(angles)
            count = min(affordable, wanted) / self.block_size
            count = min(count, 2**16 / angles, max(first, _LEAST_BLOCKS))
            sizes = np.full(_PILOT_BLOCKS * math.ceil(count / _PILOT_BLOCKS), self.block_size)
        if self.samples is not None:
            sizes = np.diff(np.minimum(np.cumsum(sizes), int(wanted)), prepend=0)
        return sizes[sizes > 0].astype(np.int64)

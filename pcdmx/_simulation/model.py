"""A mixture in the terms of group.pxd."""

import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._native.octave_table import angle_table
from pcdmx._physics.free import kinetic_action
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.steps import concentration, log_kernel_table
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats

_SHALLOWEST_WELL = 1.0  # in k T; a pair leaves a shallower one by small steps
_MOST_REMEMBERED = 1 << 21  # pairs times links, which take 130 MB in each thread


@dataclass(frozen=True)
class Kind:
    """A species."""

    first: int  # particle
    count: int
    parity: int  # 0 without exchange, else the factor for one
    spread: float  # tau / (2 m a^2); 0 for a fixed particle, which has no tables
    pulls: Floats | None = None  # a proposal's concentration, by the number of links
    log_kernel: Floats | None = None
    kinetic: Floats | None = None

    @classmethod
    def of(cls, mixture: Mixture, index: int, deadline: float) -> Self:
        first = sum(kind.count for kind in mixture.species[:index])
        spread = mixture.spread(index)
        outline = first, mixture.species[index].count, mixture.parity(index), spread
        if spread == 0 or time.monotonic() > deadline:  # after which no sweep starts
            return cls(*outline)
        pulls = [0, *(concentration(links * spread) for links in range(1, mixture.slices + 1))]
        return cls(*outline, np.array(pulls), log_kernel_table(spread), _kinetic_table(spread))


@dataclass(frozen=True)
class Model:
    slices: int
    bins: int
    orders: int  # of the structure factor
    virial: bool  # whether to measure the control variate, which needs a bounded force
    remembers: bool  # whether the old paths' actions are stored, or computed again
    core_haversine: float
    kind_of: NDArray[np.intc]  # each particle's species
    kinds: tuple[Kind, ...]
    pairs: Mapping[PairKind, PairAction | None]
    bindings: tuple[float, ...]  # for each of the pairs, the concentration of one about the other

    @classmethod
    def of(
        cls,
        mixture: Mixture,
        pairs: Mapping[PairKind, PairAction | None],
        bins: int,
        deadline: float = math.inf,
    ) -> Self:
        kinds = range(len(mixture.species))
        return cls(
            mixture.slices,
            bins,
            # A liquid's first peak is near l = 2 sqrt(N), and its second at twice that.
            orders=max(math.ceil(5 * math.sqrt(mixture.particles)), 8) + 1,
            virial=all(pair.smooth for pair in pairs.values() if pair),
            remembers=math.comb(mixture.particles, 2) * mixture.slices <= _MOST_REMEMBERED,
            core_haversine=math.sin((mixture.core or 0) / mixture.radius / 2) ** 2,
            kind_of=np.repeat(kinds, [kind.count for kind in mixture.species]).astype(np.intc),
            kinds=tuple(Kind.of(mixture, index, deadline) for index in kinds),
            pairs=pairs,
            bindings=tuple(_binding(mixture, *entry) for entry in pairs.items()),
        )


def _binding(mixture: Mixture, pair: PairKind, tables: PairAction | None) -> float:
    """1 / (the variance of each coordinate between a bound pair's centroids); 0 if none binds."""
    if tables is None:
        return 0.0
    theta = np.geomspace(max(mixture.systems[pair].core_angle, 1e-4), np.pi, 200, endpoint=False)
    action = mixture.slices * tables.profile(theta)
    lowest = int(np.argmin(action))
    if theta[lowest] > np.pi / 2 or action[lowest] > action[-1] - _SHALLOWEST_WELL:
        return 0.0
    rings = mixture.slices * sum(map(mixture.spread, pair)) / 3  # twice a free ring's variance
    return max(1 / (rings + theta[lowest] ** 2 / 2), 0.01)


@functools.lru_cache(maxsize=16)
def _kinetic_table(spread: float) -> Floats:
    return angle_table(lambda theta: kinetic_action(theta, spread))

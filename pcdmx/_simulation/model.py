"""A mixture in the terms of chains.pyx."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._native.octave_table import angle_table
from pcdmx._physics.free import kinetic_action
from pcdmx._physics.mixture import Mixture
from pcdmx._physics.steps import concentration, log_kernel_table
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats


@dataclass(frozen=True)
class Model:
    slices: int
    bins: int
    core_haversine: float
    kind: NDArray[np.intc]  # each particle's species
    pair_index: NDArray[np.intc]  # [species, species], flat
    # For each species
    moving: NDArray[np.intc]
    pulls: Floats  # the proposal's concentration, by the number of links
    log_kernel: Floats
    kinetic: Floats
    # For each kind of pair
    interacting: NDArray[np.intc]
    action: Floats
    rate: Floats

    @classmethod
    def of(cls, mixture: Mixture, actions: Sequence[PairAction | None], bins: int) -> Self:
        kinds = range(len(mixture.species))
        pair_index = np.zeros((len(kinds), len(kinds)), np.intc)
        for index, (first, second) in enumerate(mixture.pairs):
            pair_index[first, second] = pair_index[second, first] = index
        spreads = [mixture.spread(kind) for kind in kinds]
        stand_ins = [spread or 1.0 for spread in spreads]  # a fixed particle's are never read
        links = range(1, mixture.slices + 1)
        nothing = angle_table(np.zeros_like)
        actions = actions or [None]
        return cls(
            mixture.slices,
            bins,
            math.sin((mixture.core or 0) / mixture.radius / 2) ** 2,
            np.repeat(kinds, [kind.count for kind in mixture.species]).astype(np.intc),
            pair_index.ravel(),
            np.array(spreads, bool).astype(np.intc),
            np.array([[0, *(concentration(k * spread) for k in links)] for spread in stand_ins]),
            np.array([log_kernel_table(spread) for spread in stand_ins]),
            np.array([_kinetic_table(spread) for spread in stand_ins]),
            np.array([pair is not None for pair in actions], np.intc),
            np.array([pair.action if pair else nothing for pair in actions]),
            np.array([pair.rate if pair else nothing for pair in actions]),
        )


@functools.lru_cache(maxsize=16)
def _kinetic_table(spread: float) -> Floats:
    return angle_table(lambda theta: kinetic_action(theta, spread))

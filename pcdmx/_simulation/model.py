"""A mixture in the terms of group.pxd."""

import functools
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from pcdmx._native.octave_table import angle_table
from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.steps import concentration, log_kernel_table
from pcdmx._simulation.actions import PairAction
from pcdmx._simulation.bonds import Bond
from pcdmx._simulation.cutoffs import FEWEST_PARTICLES, Cutoff
from pcdmx._simulation.responses import Response
from pcdmx._simulation.restricted.kernels import kernel_tables
from pcdmx._support.arguments import Floats

_MOST_REMEMBERED = 1 << 21  # pairs times links, which take 130 MB in each thread
_PARTICLES_A_PERIOD = 50  # so that, with a cut-off, all pairs cost as much as 25 neighbours
_BANDS = 16  # of the density


@dataclass(frozen=True)
class Kind:
    """A species."""

    first: int  # particle
    count: int
    parity: int  # 0 without exchange, else the factor for one
    bosons: bool  # that move, and so have a condensate; even one alone
    spread: float  # tau / (2 m a^2); 0 for a fixed particle, which has no free kernel
    field: Floats | None  # the spline of a bead's action
    landings: Floats | None  # as in `Field`
    pulls: Floats | None = None  # a proposal's concentration, by the number of links
    log_kernel: Floats | None = None
    kinetic: Floats | None = None
    nodes: Floats | None = None  # if it is restricted

    @classmethod
    def of(cls, mixture: Mixture, index: int, deadline: float) -> Self:
        own, spread, field = mixture.species[index], mixture.spread(index), mixture.fields[index]
        outline = (
            *(mixture.particles_of(index).start, own.count, mixture.parity(index)),
            *(own.statistics == "bose" and spread > 0, spread),
            None if field is None else mixture.tau * field.coefficients,
            None if field is None else field.landings,
        )
        if spread == 0 or time.monotonic() > deadline:  # after which no sweep starts
            return cls(*outline)
        pulls = [0, *(concentration(links * spread) for links in range(1, mixture.slices + 1))]
        nodes = kernel_tables(spread, mixture.slices) if index in mixture.restricted else None
        return cls(
            *outline, np.array(pulls), log_kernel_table(spread), _kinetic_table(spread), nodes
        )


@dataclass(frozen=True)
class Model:
    slices: int
    bins: int
    orders: int  # of the structure factor
    bands: int  # of the density; 0 if nothing tells one place from another
    period: int  # sweeps between the measurements that take all pairs
    virial: bool  # whether to measure the control variate, which needs a bounded force
    remembers: bool  # whether the old paths' actions are stored, or computed again
    restricted: bool  # whether some species keeps within nodes
    kind_of: NDArray[np.intc]  # each particle's species
    kinds: tuple[Kind, ...]
    pairs: Mapping[PairKind, PairAction | None]
    cores: tuple[float, ...]  # their haversines
    bonds: Mapping[PairKind, Bond]
    cutoffs: Mapping[PairKind, Cutoff]
    responses: Mapping[PairKind, Response]
    segments: int  # into which estimators/heat.pxd cuts the rings; 0 if it cannot serve
    curvatures: Mapping[int, Floats]  # what it needs of each species, if there is only one slice

    @classmethod
    def of(
        cls,
        mixture: Mixture,
        pairs: Mapping[PairKind, PairAction | None],
        bins: int,
        deadline: float = math.inf,
        may_cut: bool = True,
    ) -> Self:
        kinds, count = range(len(mixture.species)), mixture.particles
        acting = {pair: tables for pair, tables in pairs.items() if tables}
        bonds = {pair: Bond.of(mixture, pair, tables) for pair, tables in acting.items()}
        cuts = {
            pair: cut
            for pair, tables in acting.items()
            if may_cut and count >= FEWEST_PARTICLES and (cut := Cutoff.of(mixture, pair, tables))
        }
        cores = (mixture.systems[pair].core_angle if pair in acting else 0 for pair in pairs)
        return cls(
            mixture.slices,
            bins,
            # A liquid's first peak is near l = 2 sqrt(N), and its second at twice that.
            orders=max(math.ceil(5 * math.sqrt(count)), 8) + 1,
            bands=0 if mixture.uniform else _BANDS,
            period=max(count // _PARTICLES_A_PERIOD, 1) if cuts or not acting else 1,
            virial=all(tables.smooth for tables in acting.values()),
            remembers=not cuts and math.comb(count, 2) * mixture.slices <= _MOST_REMEMBERED,
            restricted=bool(mixture.restricted),
            kind_of=np.repeat(kinds, [kind.count for kind in mixture.species]).astype(np.intc),
            kinds=tuple(Kind.of(mixture, index, deadline) for index in kinds),
            pairs=pairs,
            cores=tuple(math.sin(angle / 2) ** 2 for angle in cores),
            bonds={pair: bond for pair, bond in bonds.items() if bond},
            cutoffs=cuts,
            responses={
                pair: Response.of(mixture, pair, tables, pair in cuts)
                for pair, tables in acting.items()
            },
            segments=_segments(mixture, list(acting.values())),
            curvatures={
                index: _curvature_table(spread)
                for index in kinds
                if mixture.slices == 1 and (spread := mixture.spread(index))
            },
        )

    def without_functions(self) -> Self:
        """All that the kernel reads, for another process."""
        pairs = {
            pair: tables and replace(tables, profile=np.zeros_like, error=np.zeros_like)
            for pair, tables in self.pairs.items()
        }
        return replace(self, pairs=pairs)


def _segments(mixture: Mixture, actions: list[PairAction]) -> int:
    """K of them leave a bead's variance K times, and the sphere's curvature M (s / 2 K)^2 times,
    where s is the spread of a whole ring of M links. This is the K with the least of both."""
    if mixture.restricted:  # the nodes at one time depend on the length of all earlier segments
        return 0
    if mixture.slices == 1:
        return int(all(tables.primitive for tables in actions))
    if not all(tables.smooth for tables in actions):
        return mixture.slices
    spread = mixture.slices * max(map(mixture.spread, range(len(mixture.species))))
    return min(max(round((mixture.slices * spread**2 / 2) ** (1 / 3)), 2), mixture.slices)


def _curvature_table(spread: float) -> Floats:
    def curvature(theta: Floats) -> Floats:
        step = 3e-3  # in 1 / spread, in which the Gaussian part is linear
        less, own, more = (-log_kernel(theta, spread / (1 + k * step)) for k in (-1, 0, 1))
        return (more - 2 * own + less) / step**2 + (more - less) / step

    return angle_table(curvature)


@functools.lru_cache(maxsize=16)
def _kinetic_table(spread: float) -> Floats:
    return angle_table(lambda theta: kinetic_action(theta, spread))

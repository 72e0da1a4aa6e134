"""Where a short-ranged pair's action may be cut off, so that a bead's cost stops growing.

The paths feel phi(d) - phi(cut-off) up to there, and nothing beyond. What that leaves out is weak
and smooth. Its mean is measured over all pairs, and is part of the energy.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from pcdmx._native.octave_table import cell_edges
from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._simulation.actions import PairAction, aligned
from pcdmx._support.arguments import Floats

FEWEST_PARTICLES = 150  # with fewer, lists of neighbours cost more than they save
_WEAKEST = 0.005  # in k T: the most that one pair may have beyond the cut-off
_WEAKEST_SUM = 0.1  # in k T: the rest, in size, summed over one particle's partners
_MOST_COVERED = 0.4  # of the sphere, by the partners that a ring must try


@dataclass(frozen=True)
class Cutoff:
    haversine: float
    shift: float  # what brings the link table to zero there
    left_out: float  # the largest size of the potential beyond, in hartree
    # The pair's tables by the distance: the potential beyond, and the other two within.
    tail: Floats
    action: Floats | None
    rate: Floats | None

    @classmethod
    def of(cls, mixture: Mixture, pair: PairKind, tables: PairAction) -> Self | None:
        """The cut lies between two cells of the octave tables, which can hold a step only there."""
        near, far = np.abs(tables.potential.reshape(2, -1, 4)).sum(axis=2)
        clearance, core = cell_edges(), math.sin(mixture.systems[pair].core_angle / 2) ** 2
        haversines, area = core + (1 - core) * clearance, np.diff(np.r_[clearance, 0.5])
        angles = 2 * np.arcsin(np.sqrt(haversines))
        # A table's action reaches further than its potential, by a thermal length or so.
        action = tables.profile(angles)
        size = np.maximum(near, np.abs(action) / mixture.tau)
        largest = np.maximum(np.maximum.accumulate(size[::-1])[::-1], far.max())
        summed = np.cumsum((near * area)[::-1])[::-1] + far @ area + near * clearance
        weak = (mixture.t * largest < _WEAKEST) & (
            mixture.t * mixture.particles * summed < _WEAKEST_SUM
        )
        cell = int(np.argmax(weak))
        haversine, shift = float(haversines[cell]), float(action[cell])
        rings = sum(math.sqrt(mixture.slices * mixture.spread(index)) for index in pair)
        if not weak.any() or math.sin(min(angles[cell] + rings, math.pi) / 2) ** 2 > _MOST_COVERED:
            return None
        within = np.arange(len(tables.potential) // 4)[:, None] < cell

        def cut(table: Floats | None, less: float = 0.0) -> Floats | None:
            if table is None:
                return None
            return aligned(np.where(within, table.reshape(-1, 4) - [less, 0, 0, 0], 0).ravel())

        return cls(
            haversine,
            shift * (tables.action is None),
            float(largest[cell]),
            np.where(within, 0, tables.potential.reshape(-1, 4)).ravel(),
            cut(tables.action, shift),
            cut(tables.rate),
        )

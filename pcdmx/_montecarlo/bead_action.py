"""tau phi of one bead, as the kernel takes it: by a compiled formula, or else from a table."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pcdmx import _native
from pcdmx._native.octave_table import octave_table, sampled_cells
from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats

_CHECKED_PLACES = (np.arange(12) + 0.5) / 12  # in each cell; none is a node of its cubic
_ROUGH = 0.01  # a cubic that misses by this share of its cell's range has met a jump


@dataclass(frozen=True)
class BeadAction:
    formula: str | None
    strength: float
    core_haversine: float
    table: Floats = field(default_factory=lambda: np.empty(0))
    misfit: Floats | None = None  # the table's largest error in each cell

    @classmethod
    def of(cls, system: System, tau: float, model: str) -> Self:
        potential, half_core = system.potential, system.core_angle / 2
        core_haversine = (half_core if model == "square" else math.sin(half_core)) ** 2
        if isinstance(potential, NamedPotential):
            formula = potential.shape.square_twin if model == "square" else potential.name
            if formula in _native.kernel("bridge").FORMULAS:
                return cls(formula, tau * potential.strength, core_haversine)
        return cls(None, 1.0, core_haversine, *_tabulated(system, tau))

    def overstated(self) -> Self:
        """With each cell raised by its misfit. The change in P bounds the table's error."""
        assert self.misfit is not None
        cubics = self.table.reshape(-1, 4).copy()
        cubics[:, 0] += self.misfit
        return replace(self, table=cubics.ravel())


def _tabulated(system: System, tau: float) -> tuple[Floats, Floats]:
    def action(haversine: Floats, rest: Floats) -> Floats:
        from_pole = 2 * np.arcsin(np.sqrt(np.minimum(haversine, rest)))
        if haversine[0] > rest[0]:
            phi = system.potential.from_antipode(from_pole)
        else:
            phi = system.potential(np.maximum(from_pole, system.core_angle / 2))
        return np.clip(tau * phi, -1e200, 1e200)  # so that sums over beads stay finite

    cubics = octave_table(action).reshape(-1, 4)
    truth = sampled_cells(action, _CHECKED_PLACES)

    def misfit() -> Floats:
        fitted = np.polynomial.polynomial.polyval(_CHECKED_PLACES, cubics.T)
        return np.abs(fitted - truth).max(axis=1)

    # At a jump a cubic overshoots, and would dig a well. Such a cell gets its mean weight.
    rough = misfit() > _ROUGH * np.ptp(truth, axis=1)
    lowest = truth[rough].min(axis=1, keepdims=True)
    cubics[rough] = 0
    cubics[rough, 0] = lowest[:, 0] - np.log(np.exp(lowest - truth[rough]).mean(axis=1))
    return cubics.ravel(), misfit()

"""tau phi of one bead, as the kernel takes it: by a compiled formula, or else from a table."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from pcdmx import _native
from pcdmx._physics.look_up import Cells
from pcdmx._physics.potentials import NamedPotential
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats


@dataclass(frozen=True)
class BeadAction:
    formula: str | None
    strength: float
    core_haversine: float
    table: Floats = field(default_factory=lambda: np.empty(0))
    misfit: Floats | None = None  # the table's error in each cell

    @classmethod
    def of(cls, system: System, tau: float, model: str) -> Self:
        potential, half_core = system.potential, system.core_angle / 2
        core_haversine = (half_core if model == "square" else math.sin(half_core)) ** 2
        if isinstance(potential, NamedPotential):
            formula = potential.shape.square_twin if model == "square" else potential.name
            if formula in _native.kernel("bridge").FORMULAS:
                return cls(formula, tau * potential.strength, core_haversine)
        table, misfit = Cells.of(system).tilted_action(tau, system.step(tau))
        return cls(None, 1.0, core_haversine, table.ravel(), misfit)

    def overstated(self) -> Self:
        """With each cell raised by its misfit. The change in P bounds the table's error."""
        assert self.misfit is not None
        cubics = self.table.reshape(-1, 4).copy()
        cubics[:, 0] += self.misfit
        return replace(self, table=cubics.ravel())

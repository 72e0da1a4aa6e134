"""The result of `simulate`."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pcdmx._physics.mixture import Species
from pcdmx._results import plots
from pcdmx._results.table import Table
from pcdmx._support.arguments import Floats
from pcdmx._support.frozen import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """Thermal averages of a many-body run. Errors are standard errors.

    Attributes
    ----------
    energy, energy_error
        The total energy in hartree.
    pairs, labels
        For each row below, the indices of its two species, and their names.
    edges, distance
        The bins' edges and middles, in bohr.
    histogram, histogram_error
        [pair, bin]: the probability that a pair's distance is in the bin.
    correlation, correlation_error
        [pair, bin]: g(d), the histogram over that of free particles.
    acceptance
        [species, move]: the share of regrown segments, and of shifted rings, that was kept.
    tables
        The exact tables that were used. Hand them to another run at the same timestep.
    converged, problems
        Whether the run finished and showed no sign of being too short; and if not, why.
    parameters
        The arguments of `simulate` that make this run again, with "version" and "simd".
    """

    species: tuple[Species, ...]
    energy: float
    energy_error: float
    pairs: tuple[tuple[int, int], ...]
    edges: Floats
    histogram: Floats
    histogram_error: Floats
    acceptance: Floats
    tables: tuple[Table, ...]

    @property
    def distance(self) -> Floats:
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def correlation(self) -> Floats:
        return self.histogram / self._free_histogram()

    @property
    def correlation_error(self) -> Floats:
        return self.histogram_error / self._free_histogram()

    @property
    def labels(self) -> tuple[str, ...]:
        names = [kind.name or str(index) for index, kind in enumerate(self.species)]
        return tuple(f"{names[first]}-{names[second]}" for first, second in self.pairs)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the correlation functions."""
        return plots.draw_correlations(self, ax)

    def __str__(self) -> str:
        p = self.parameters
        return (
            f"{sum(kind.count for kind in self.species)} charges on radius {p['radius']:g} at "
            f"t = {p['t']:g}, {p['slices']} slices of the {p['action']} action\n"
            f"{p['chains']} chains of {p['sweeps']} sweeps, {self._verdict()}\n"
            f"energy {self.energy:.7g} +- {self.energy_error:.2g} hartree"
        )

    def __repr__(self) -> str:
        return (
            f"<pcdmx.Simulation energy={self.energy:.7g} +- {self.energy_error:.2g} "
            f"converged={self.converged}>"
        )

    def _free_histogram(self) -> Floats:
        return np.diff(np.sin(self.edges / self.parameters["radius"] / 2) ** 2)

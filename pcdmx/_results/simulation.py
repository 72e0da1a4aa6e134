"""The result of `simulate`."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from pcdmx import _formats
from pcdmx._formats.run_layout import free_histogram
from pcdmx._physics.mixture import Species
from pcdmx._results import boson_plots, path_plots, plots, run_record
from pcdmx._results.table import Table
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.digits import with_error
from pcdmx._support.files import PathLike
from pcdmx._support.frozen import Parameters, Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNITS = {"pressure": " hartree / bohr^2", "heat_capacity": " k_B"}
_UNMEASURED: Any = None  # stands for NaN in the member's shape, with an infinite error


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Simulation(Result):
    """Thermal averages of a many-body run. Errors are standard errors.

    Attributes
    ----------
    energy, energy_error
        The total energy in hartree.
    kinetic_energy, kinetic_energy_error, potential_energy, potential_energy_error
        Its two parts.
    pressure, pressure_error
        (1 / t) d ln Z / dA, with A = 4 pi a^2. A function is held as a function of d, and a field
        and `positions` as they are on the unit sphere.
    heat_capacity, heat_capacity_error
        -t^2 dE/dt at fixed area, of the whole system, in units of k_B. Tables need two slices.
    timestep_bias, timestep_bias_error
        An estimate of how far the timestep leaves `energy` above its limit.
    sign, sign_error
        The mean sign of the fermions' permutations, Z_fermi / Z_bose; 1 without fermions.
        With `nodes` it is 1 too, as every permutation is even, and is not that ratio.
    nodes
        None; or the nodes that were fixed, which make the run an approximation. The heat
        capacity and the superfluid fraction are then NaN.
    superfluid_fraction, superfluid_fraction_error
        1 - I / I_classical, of all the moving particles together.
    superfluid_by_axis, superfluid_by_axis_error
        The same about x, y and z. They differ only in a field or among fixed centres.
    condensate_fraction, condensate_fraction_error
        For each species, the share of its particles in the uniform orbital; NaN but for bosons.
    one_body, one_body_error
        [species, bin]: the one-body density matrix against distance, averaged over the sphere
        and over each bin. It is 1 at d = 0; NaN but for bosons.
    density, density_error
        [species, band, sector]: the density over its mean, in cells of one area. The bands are
        even in z from -1 to 1, and the sectors in longitude from -pi to pi. None unless there is
        a field or there are positions, like the next.
    mean_position, mean_position_error
        [species, xyz]: the mean unit vector.
    pairs, labels
        For each row below, the indices of its two species, and their names.
    edges, distance
        The bins' edges and middles, in bohr.
    histogram, histogram_error
        [pair, bin]: the probability that a pair's distance is in the bin.
    correlation, correlation_error
        [pair, bin]: g(d), the histogram over that of free particles.
    structure_factor, structure_factor_error
        [pair, l]: S_ab(l), the sum of P_l(cos theta) from each particle of a to each of b, itself
        included, over sqrt(N_a N_b).
    cycles, cycles_error
        [species, length - 1]: the share of the particles that is in exchange cycles of each
        length. For fermions it is that of the sampled paths, whatever their sign.
    observed
        For each name in `observe`, its mean and error.
    per_chain
        [chain], by name: each chain's own mean of each scalar, and of each scalar in `observed`.
        With per_chain["weight"] as the weights their mean is the run's, but for the sign itself.
    diagnostics
        For each quantity that was watched, its R-hat and its effective sample size.
    traces
        What those come from: [chain, block], its means over blocks of sweeps, without the sign.
    paths
        [chain, particle, slice, xyz]: each chain's last configuration, as unit vectors.
    permutation
        [chain, particle]: the particle whose first bead follows each one's last in `paths`.
    acceptance
        [species, move]: the share of regrown segments, and of shifted rings, that was kept.
    moves
        The same for every move, by name and then by species; NaN where it was never tried.
    tables
        The exact tables that were used. Hand them to another run at the same timestep.
    converged, problems
        Whether the run finished, chains that started far apart found one equilibrium, and the
        sign, tables and timestep were good enough; and if not, why.
    parameters
        The arguments of `simulate` that make this run again, with "version" and "simd". They
        leave out `tables`, `start` and `observe`.

    Notes
    -----
    A run from standard output, or from an earlier release, has NaN or None for what that lacks.

    Examples
    --------
    >>> run = pcdmx.simulate([pcdmx.Species(1, 0, 3, statistics="bose")], 1, 4, sweeps=100, rng=1)
    >>> run.paths.shape, run.cycles.shape, run.sign
    ((64, 3, 4, 3), (1, 3), 1.0)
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
    kinetic_energy: float = math.nan
    kinetic_energy_error: float = math.inf
    potential_energy: float = math.nan
    potential_energy_error: float = math.inf
    sign: float = 1.0
    sign_error: float = 0.0
    superfluid_fraction: float = math.nan
    superfluid_fraction_error: float = math.inf
    structure_factor: Floats | None = None
    structure_factor_error: Floats | None = None
    cycles: Floats | None = None
    cycles_error: Floats | None = None
    observed: Mapping[str, tuple[Any, Any]] = field(default_factory=dict)
    paths: Floats | None = None
    permutation: Integers | None = None
    moves: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    superfluid_by_axis: Floats = _UNMEASURED
    superfluid_by_axis_error: Floats = _UNMEASURED
    condensate_fraction: Floats = _UNMEASURED
    condensate_fraction_error: Floats = _UNMEASURED
    one_body: Floats = _UNMEASURED
    one_body_error: Floats = _UNMEASURED
    density: Floats | None = None
    density_error: Floats | None = None
    mean_position: Floats | None = None
    mean_position_error: Floats | None = None
    diagnostics: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    traces: Mapping[str, Floats] = field(default_factory=dict)
    pressure: float = math.nan
    pressure_error: float = math.inf
    heat_capacity: float = math.nan
    heat_capacity_error: float = math.inf
    timestep_bias: float = math.nan
    timestep_bias_error: float = math.inf
    per_chain: Mapping[str, Floats] = field(default_factory=dict)
    _evidence: Mapping[str, Floats] = field(default_factory=dict)  # what `combine` adds up

    def __post_init__(self) -> None:
        observed = {name: tuple(map(_fixed, both)) for name, both in self.observed.items()}
        object.__setattr__(self, "observed", Parameters(observed))
        object.__setattr__(self, "moves", Parameters(self.moves))
        object.__setattr__(self, "diagnostics", Parameters(self.diagnostics))
        for group in ("traces", "per_chain", "_evidence"):
            arrays = {name: _fixed(array) for name, array in getattr(self, group).items()}
            object.__setattr__(self, group, Parameters(arrays))
        kinds, bins = len(self.species), len(self.edges) - 1
        shapes = {"superfluid_by_axis": 3, "condensate_fraction": kinds, "one_body": (kinds, bins)}
        for name, shape in shapes.items():
            if getattr(self, name) is _UNMEASURED:
                object.__setattr__(self, name, np.full(shape, math.nan))
                object.__setattr__(self, f"{name}_error", np.full(shape, math.inf))
        super().__post_init__()

    @property
    def nodes(self) -> str | None:
        return self.parameters.get("nodes")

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

    def save(self, path: PathLike) -> None:
        """Write every member to a `.dat` or `.h5` file, which `load` reads back to the last bit.

        The file appears whole or not at all. Of a function in `parameters` it keeps the name.
        """
        _formats.write(path, run_record.as_record(self))

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the correlation functions."""
        return plots.draw_correlations(self, ax)

    def plot_paths(self, ax: "Axes | None" = None, *, chain: int = 0) -> "Axes":
        """Draw one chain's last paths on the sphere, with each exchange cycle in a colour.

        A mark is each particle's first bead, and the far side is faint. If no species has
        exchange, the colours tell the species apart.
        """
        return path_plots.draw_paths(self, ax, chain)

    def plot_one_body(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each kind of boson's one-body density matrix, and its condensate fraction."""
        return boson_plots.draw_one_body(self, ax)

    def plot_density(self, ax: "Axes | None" = None, *, species: int | None = None) -> "Axes":
        """Draw a species' density on a map of equal areas; by default the first that moves."""
        return boson_plots.draw_density(self, ax, species)

    def __str__(self) -> str:
        p, count = self.parameters, sum(kind.count for kind in self.species)
        lines = [
            f"{count} particle{'s' * (count > 1)} on radius {p['radius']:g} at "
            f"t = {p['t']:g}, {p['slices']} slices of the {p['action']} action",
            *(
                f"  {kind.name or index}: {kind.count} of mass {kind.mass:g} and charge "
                f"{kind.charge:g}, {kind.statistics.capitalize()} statistics"
                for index, kind in enumerate(self.species)
            ),
            *[f"restricted paths within {self.nodes} nodes: an approximation"] * bool(self.nodes),
            f"{p['chains']} chains of {p['sweeps']} sweeps after {p['warmup']}, {self._verdict()}",
            *(
                f"{name:20} {with_error(value, error)}{unit}"
                for name, value, error, unit in self._quoted()
            ),
        ]
        return "\n".join(lines)

    def __repr__(self) -> str:
        nodes = f"nodes={self.nodes!r} " if self.nodes else ""
        return (
            f"<pcdmx.Simulation energy={self.energy:.7g} +- {self.energy_error:.2g} "
            f"{nodes}converged={self.converged}>"
        )

    def _members(self) -> dict[str, Any]:
        """With plain mappings, so that pickles name no private class."""
        named = ("observed", "moves", "diagnostics", "traces", "per_chain", "_evidence")
        return super()._members() | {name: dict(getattr(self, name)) for name in named}

    def _measured(self, name: str) -> bool:
        return not math.isnan(getattr(self, name))

    def _free_histogram(self) -> Floats:
        return free_histogram(self.edges, self.parameters["radius"])

    def _quoted(self) -> list[tuple[str, float, float, str]]:
        statistics = {kind.statistics for kind in self.species}
        members = ["energy"]
        if self._measured("potential_energy"):
            members += ["kinetic_energy", "potential_energy"]
        members += [name for name in ("pressure", "heat_capacity") if self._measured(name)]
        members += ["sign"] * ("fermi" in statistics and not self.nodes)
        members += ["superfluid_fraction"] * ("bose" in statistics and not self.nodes)
        own = [
            (
                name.replace("_", " "),
                getattr(self, name),
                getattr(self, f"{name}_error"),
                " hartree" if name.endswith("energy") else _UNITS.get(name, ""),
            )
            for name in members
        ]
        for index, kind in enumerate(self.species):
            if not math.isnan(fraction := self.condensate_fraction[index]):
                name = "condensate " + (
                    f"of {kind.name or index}" if self.species[1:] else "fraction"
                )
                own.append((name, fraction, self.condensate_fraction_error[index], ""))
        if "bose" in statistics and self.density is not None and not self.nodes:
            for axis, *both in zip(
                "xyz", self.superfluid_by_axis, self.superfluid_by_axis_error, strict=True
            ):
                own.append((f"superfluid about {axis}", both[0], both[1], ""))
        scalars = {name: both for name, both in self.observed.items() if np.ndim(both[0]) == 0}
        return own + [(name, mean, error, "") for name, (mean, error) in scalars.items()]


def _fixed(value: Any) -> Any:
    """A float, or a read-only array of them."""
    array = np.array(value, float)
    array.flags.writeable = False
    return array if array.ndim else float(array)

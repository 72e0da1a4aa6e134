"""How a file holds a simulation: header entries, arrays, and columns that repeat g(d) for plots."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pcdmx._formats.record import Kind, Record
from pcdmx._physics.mixture import NODES, Mixture, PairKind, Species
from pcdmx._physics.potentials import NAMES
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats


def _with_errors(**units: str) -> dict[str, str]:
    return {name + suffix: unit for name, unit in units.items() for suffix in ("", "_error")}


# The members of a Simulation that are stored as they are, with their units.
_FIRST_SCALARS = _with_errors(
    energy="hartree",
    kinetic_energy="hartree",
    potential_energy="hartree",
    sign="1",
    superfluid_fraction="1",
)
STATE_SCALARS = _with_errors(pressure="hartree / bohr^2", heat_capacity="k_B")  # since 0.3
SCALARS = _FIRST_SCALARS | STATE_SCALARS | _with_errors(timestep_bias="hartree")
ARRAYS = {
    "edges": "bohr",
    **_with_errors(histogram="1", structure_factor="1", cycles="1"),
    **_with_errors(superfluid_by_axis="1", condensate_fraction="1", one_body="1"),
    **_with_errors(density="1", mean_position="1"),
    "acceptance": "1",
    "permutation": "1",
    "paths": "1",
}
# Each is a header entry that lists its items, and arrays with names like "observed/0/mean".
GROUPS = ("moves", "observed", "tables")
NEWER_GROUPS = ("traces", "per_chain", "evidence")  # since format 3
REQUIRED = (
    *("species", "t", "slices", "radius", "potential", "core"),
    *("action", "sweeps", "warmup", "chains", "bins", "rng"),
)
PARAMETERS = (
    *REQUIRED,
    *("features", "names", "statistics", "positions", "field", "nodes", "version", "simd"),
)

_PLAIN_NAME = re.compile(r"[\w+-]+", re.A)


def short_scalars(p: Mapping[str, Any]) -> tuple[str, ...]:
    """The means of format 1. Only exchange adds lines to those that scripts may count on."""
    return (*_FIRST_SCALARS, *STATE_SCALARS) if p.get("statistics") else ("energy", "energy_error")


def mixture_of(p: Mapping[str, Any]) -> Mixture:
    """The particles of a header. Its potential may be only the name of a function."""
    kinds = [tuple(kind) for kind in p["species"]]
    if not kinds or any(len(kind) != 3 for kind in kinds):
        raise ValueError(f"species={p['species']} must list (mass, charge, count) for each")
    names = p.get("names") or [Species.name] * len(kinds)
    statistics = p.get("statistics") or [Species.statistics] * len(kinds)
    positions = p.get("positions") or [None] * len(kinds)
    species = tuple(
        Species(mass, charge, count, *rest)
        for (mass, charge, count), *rest in zip(kinds, names, statistics, positions, strict=True)
    )
    t, radius = check.scale("t", p["t"]), check.scale("radius", p["radius"])
    nodes = p.get("nodes") and check.choice("nodes", p["nodes"], NODES)
    return Mixture(species, t, p["slices"], radius, p["potential"], p["core"], nodes=nodes)


def unnamed(potential: Any) -> Any:
    """A header's potential, with None for the name of each function."""
    if isinstance(potential, str):
        return potential if potential in NAMES else None
    return sorted([first, second, unnamed(name)] for first, second, name in potential)


def labels_of(mixture: Mixture) -> list[str]:
    """For each pair, what its columns are called: by its species' names where those will do."""

    def joined(names: list[str], pairs: Iterable[PairKind]) -> list[str]:
        return [f"{names[first]}-{names[second]}" for first, second in pairs]

    indices = [str(index) for index in range(len(mixture.species))]
    names = [
        kind.name if _PLAIN_NAME.fullmatch(kind.name) else index
        for kind, index in zip(mixture.species, indices, strict=True)
    ]
    labels = joined(names, mixture.pairs)
    return labels if len(set(labels)) == len(labels) else joined(indices, mixture.pairs)


def free_histogram(edges: Floats, radius: float) -> Floats:
    """Each bin's share of the sphere."""
    return np.diff(np.sin(edges / radius / 2) ** 2)


def columns_of(mixture: Mixture, arrays: Mapping[str, Floats]) -> dict[str, Floats]:
    edges = arrays["edges"]
    free, columns = free_histogram(edges, mixture.radius), {}
    columns["distance"] = (edges[1:] + edges[:-1]) / 2
    for label, share, error in zip(
        labels_of(mixture), arrays["histogram"], arrays["histogram_error"], strict=True
    ):
        columns |= {f"g_{label}": share / free, f"error_{label}": error / free}
    return columns


def packed_tables(tables: Iterable[Record]) -> tuple[list[Any], dict[str, NDArray[Any]]]:
    """The header entry and the arrays that hold these tables."""
    headers = []
    arrays: dict[str, NDArray[Any]] = {}
    for index, table in enumerate(tables):
        headers.append(
            {"format": table.version, "parameters": table.parameters, "problems": table.problems}
        )
        for part, named in (("columns", table.columns), ("arrays", table.arrays)):
            arrays |= {f"tables/{index}/{part}/{name}": values for name, values in named.items()}
    return headers, arrays


def unpacked_tables(record: Record, kind: Kind) -> list[Record]:
    return [
        Record(
            kind,
            within(record.arrays, f"tables/{index}/columns/"),
            header["parameters"],
            tuple(header["problems"]),
            within(record.arrays, f"tables/{index}/arrays/"),
            header["format"],
        )
        for index, header in enumerate(record.parameters["tables"])
    ]


def within(arrays: Mapping[str, NDArray[Any]], prefix: str) -> dict[str, NDArray[Any]]:
    return {name.removeprefix(prefix): arrays[name] for name in arrays if name.startswith(prefix)}

"""The validated, frozen description of many charges on a sphere."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

import numpy as np

from pcdmx._physics.fields import Field
from pcdmx._physics.potentials import Function, canonical_name
from pcdmx._physics.steps import link_spreads
from pcdmx._physics.survey import surveyed
from pcdmx._physics.system import MOST_LINKS, System
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

MOST_PARTICLES = 1000
_MOST_SPECIES = 16  # as in group.pxd
PARITIES = {"boltzmann": 0, "bose": 1, "fermi": -1}  # the factor for an exchange of two
NODES = ("free",)  # the density matrices whose nodes can restrict fermions

PairKind: TypeAlias = tuple[int, int]  # the indices of two species
Potentials: TypeAlias = str | Function | Mapping[PairKind, str | Function]
Fields: TypeAlias = Function | Mapping[int, Function] | None


@dataclass(frozen=True)
class Species:
    """Particles of one kind, for `simulate`.

    Parameters
    ----------
    mass, charge
        In units of the electron's mass and the proton's charge. A particle of mass `math.inf`
        stays put.
    count
        How many there are.
    name
        Labels plots and files.
    statistics
        "boltzmann" (distinguishable), "bose" or "fermi". Only particles of one species exchange,
        so each spin state is a species of its own.
    positions
        Where particles of infinite mass stay: for each, the angles (theta, phi) or a unit vector.
        They are kept as unit vectors. A lone fixed particle needs none, unless there is a field.

    Examples
    --------
    >>> pcdmx.Species(1, -1, 4, "up", statistics="fermi").count
    4
    """

    __module__ = "pcdmx"  # the name in pickles

    mass: float
    charge: float
    count: int = 1
    name: str = ""
    statistics: str = "boltzmann"
    positions: Any = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "mass", check.scale("mass", self.mass, infinite=True))
        object.__setattr__(self, "charge", check.finite("charge", self.charge))
        object.__setattr__(self, "count", check.whole("count", self.count, 1, MOST_PARTICLES))
        if not isinstance(self.name, str):
            raise TypeError(f"name={self.name!r} must be a string")
        check.choice("statistics", self.statistics, PARITIES)
        if self.positions is not None:
            object.__setattr__(self, "positions", self._checked_positions())

    def _checked_positions(self) -> tuple[tuple[float, ...], ...]:
        if math.isfinite(self.mass):
            raise ValueError(
                f"positions are for particles that stay put, but mass={self.mass}; "
                "use mass=math.inf, or simulate(start=...) to say where paths begin"
            )
        given = np.atleast_2d(
            check.reals("positions", check.bare("positions", self.positions, "rad"))
        )
        if given.shape not in ((self.count, 2), (self.count, 3)):
            raise ValueError(
                f"positions has the shape {given.shape}; give (theta, phi) or a unit vector for "
                f"each of the count={self.count} particles"
            )
        if given.shape[1] == 2:
            theta, phi = check.angles("positions' theta", given[:, 0]), given[:, 1]
            with np.errstate(invalid="ignore"):
                given = np.c_[
                    np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)
                ]
        return tuple(map(tuple, check.unit_vectors("positions", given).tolist()))


@dataclass(frozen=True)
class Mixture:
    species: tuple[Species, ...]
    t: float
    slices: int
    radius: float
    potential: Potentials
    core: float | None
    features: tuple[float, ...] = ()
    field: Fields = None
    nodes: str | None = None

    @classmethod
    def checked(
        cls,
        species: Any,
        t: Any,
        slices: Any,
        radius: Any,
        potential: Any,
        core: Any,
        names: Any = None,
        statistics: Any = None,
        features: Any = None,
        positions: Any = None,
        field: Any = None,
        nodes: Any = None,
    ) -> Self:
        sphere = System.checked(radius, core=core, features=features)
        kinds = _with_each(_checked_species(species), "names", "name", names)
        kinds = _with_each(kinds, "statistics", "statistics", statistics)
        mixture = cls(
            _with_each(kinds, "positions", "positions", positions),
            check.scale("t", t),
            check.whole("slices", slices, 1, MOST_LINKS),
            sphere.radius,
            _surveyed(_checked_potentials(potential, len(kinds)), sphere),
            sphere.core,
            sphere.features,
            _checked_fields(field, len(kinds)),
            None if nodes is None else check.choice("nodes", nodes, NODES),
        )
        mixture._check_fixed()
        for index in range(len(mixture.species)):
            mixture.spread(index)
        cores = {system.core or None for system in mixture.systems.values()}
        if len(cores) > 1:
            raise ValueError(
                f"potential gives the pairs different cores, {sorted(c or 0.0 for c in cores)}; "
                "all share one, so give the wider walls a large finite height"
            )
        mixture = replace(mixture, core=cores.pop()) if any(cores) else mixture
        _ = mixture.systems, mixture.fixed_energy, mixture.fields
        return mixture

    def keywords(self) -> dict[str, Any]:
        """The arguments that describe this mixture."""
        names = tuple(kind.name for kind in self.species)
        statistics = tuple(kind.statistics for kind in self.species)
        positions = tuple(kind.positions for kind in self.species)
        return {
            "species": tuple((kind.mass, kind.charge, kind.count) for kind in self.species),
            "t": self.t,
            "slices": self.slices,
            "radius": self.radius,
            "potential": self.potential,
            "core": self.core,
            **({"features": self.features} if self.features else {}),
            "names": names if any(names) else None,
            "statistics": statistics if any(map(PARITIES.get, statistics)) else None,
            **({"positions": positions} if any(positions) else {}),
            **({"field": self.field} if self.field is not None else {}),
            **({"nodes": self.nodes} if self.nodes else {}),
        }

    @property
    def tau(self) -> float:
        return self.t / self.slices

    @property
    def particles(self) -> int:
        return sum(kind.count for kind in self.species)

    def particles_of(self, index: int) -> slice:
        first = sum(kind.count for kind in self.species[:index])
        return slice(first, first + self.species[index].count)

    @property
    def labels(self) -> tuple[str, ...]:
        """The species' names; but their indices, where those are missing or do not differ."""
        names = tuple(kind.name or str(index) for index, kind in enumerate(self.species))
        return names if len(set(names)) == len(names) else tuple(map(str, range(len(names))))

    @property
    def uniform(self) -> bool:
        """Whether nothing tells one place on the sphere from another."""
        return self.field is None and not any(kind.positions for kind in self.species)

    @property
    def pairs(self) -> tuple[PairKind, ...]:
        """The kinds of pair that there are, as indices of two species."""
        every = itertools.combinations_with_replacement(range(len(self.species)), 2)
        return tuple(pair for pair in every if self.pair_count(pair))

    def pair_count(self, pair: PairKind) -> int:
        first, second = (self.species[index].count for index in pair)
        return first * (first - 1) // 2 if pair[0] == pair[1] else first * second

    @cached_property
    def systems(self) -> dict[PairKind, System]:
        """Each kind of pair on its own, if it moves."""
        return {pair: self._system(pair) for pair in self.pairs if not self._is_fixed(pair)}

    @cached_property
    def fields(self) -> tuple[Field | None, ...]:
        """For each species. A function that several share is surveyed once."""
        every = range(len(self.species))
        given = self.field if isinstance(self.field, Mapping) else dict.fromkeys(every, self.field)
        distinct = {id(function): function for function in given.values() if function is not None}
        made = {key: Field.surveyed(f, self.t, self.slices) for key, f in distinct.items()}
        return tuple(made.get(id(given.get(index))) for index in every)

    @cached_property
    def fixed_energy(self) -> float:
        """The potential between the particles that stay put."""
        total = 0.0
        for pair, system, theta in self.fixed_pairs():
            total += float(system.end_point(theta, 1.0).sum())
            if not math.isfinite(total):
                raise ValueError(
                    f"positions of the species {pair} put two particles where their potential is "
                    "infinite, as at contact or inside the core; move them"
                )
        return total

    def fixed_pairs(self) -> Iterator[tuple[PairKind, System, Floats]]:
        """Each kind of pair that stays put, with its potential and its angles."""
        for pair in filter(self._is_fixed, self.pairs):
            first, second = (np.array(self.species[index].positions) for index in pair)
            theta = np.arctan2(
                np.linalg.norm(np.cross(first[:, None], second), axis=-1), first @ second.T
            )
            theta = theta[np.triu_indices(len(first), 1)] if pair[0] == pair[1] else theta.ravel()
            yield pair, self._system(pair), theta

    def parity(self, index: int) -> int:
        """0 for a species that has no exchange."""
        kind = self.species[index]
        return PARITIES[kind.statistics] * (kind.count > 1 and math.isfinite(kind.mass))

    @property
    def restricted(self) -> tuple[int, ...]:
        """The species that keep within nodes."""
        return tuple(i for i in range(len(self.species)) if self.nodes and self.parity(i) < 0)

    def spread(self, index: int) -> float:
        """tau / (2 m a^2) for one species."""
        masses = (self.species[index].mass, math.inf)
        if math.isinf(masses[0]):
            return 0.0
        return link_spreads(System.checked(self.radius, masses, (0, 0), "chord"), self.tau)[0]

    def _is_fixed(self, pair: PairKind) -> bool:
        return all(math.isinf(self.species[index].mass) for index in pair)

    def _check_fixed(self) -> None:
        fixed = [kind for kind in self.species if math.isinf(kind.mass)]
        if (count := sum(kind.count for kind in fixed)) == self.particles:
            raise ValueError("species all have infinite mass, so nothing moves")
        if (count > 1 or self.field is not None) and not all(kind.positions for kind in fixed):
            raise ValueError(
                f"species has {count} of infinite mass; at most one may stay put at no given "
                "place, and none in a field, so give Species(..., positions=) for each"
            )

    def _system(self, pair: PairKind) -> System:
        a, b = (self.species[index] for index in pair)
        given = self.potential.get(pair) if isinstance(self.potential, Mapping) else self.potential
        if given is None:
            raise ValueError(
                f"potential has no entry for the species {pair}; give one for each of {self.pairs}"
            )
        masses = a.mass, 1.0 if self._is_fixed(pair) else b.mass  # only its potential is needed
        return System.checked(
            self.radius, masses, (a.charge, b.charge), given, self.core, self.features
        )


def _checked_fields(given: Any, kinds: int) -> Fields:
    if given is None or (callable(given) and not isinstance(given, Mapping)):
        return given
    if not isinstance(given, Mapping) or not all(map(callable, given.values())):
        raise TypeError(
            f"field={given!r} must be a function of unit vectors [..., xyz], "
            "or a mapping from a species' index to one"
        )
    return {check.whole("field's index", i, 0, kinds - 1): f for i, f in given.items()} or None


def _checked_potentials(given: Any, kinds: int) -> Potentials:
    if not isinstance(given, Mapping):
        return _one_potential(given)
    found: dict[PairKind, str | Function] = {}
    for key, entry in given.items():
        if not (isinstance(key, tuple) and len(key) == 2):
            raise TypeError(f"potential has the key {key!r}; give two species' indices, as (0, 1)")
        first, second = sorted(check.whole("potential's index", i, 0, kinds - 1) for i in key)
        if found.setdefault((first, second), _one_potential(entry)) != _one_potential(entry):
            raise ValueError(f"potential has two entries for the species {key}; give one")
    return found


def _surveyed(given: Potentials, sphere: System) -> Potentials:
    """With each function surveyed once, however many pairs it serves."""
    entries = list(given.values()) if isinstance(given, Mapping) else [given]
    functions = {id(entry): entry for entry in entries if callable(entry)}
    known = {
        key: surveyed(function, sphere.radius, sphere.core, sphere.features).argument
        for key, function in functions.items()
    }
    if isinstance(given, Mapping):
        return {pair: known.get(id(entry), entry) for pair, entry in given.items()}
    return known.get(id(given), given)


def _one_potential(given: Any) -> str | Function:
    return given if callable(given) else canonical_name(given)


def _with_each(
    species: tuple[Species, ...], argument: str, member: str, values: Any
) -> tuple[Species, ...]:
    """The species, with one member of each taken from a list."""
    if values is None:
        return species
    listed = () if isinstance(values, str) or not isinstance(values, Iterable) else tuple(values)
    if len(listed) != len(species):
        raise ValueError(f"{argument}={values!r} must be a list of {len(species)}, one a species")
    changed = tuple(replace(kind, **{member: v}) for kind, v in zip(species, listed, strict=True))
    for kind, new in zip(species, changed, strict=True):
        if getattr(kind, member) not in (getattr(new, member), getattr(Species, member)):
            raise ValueError(f"{argument}={values!r} contradicts {kind}; give one of them")
    return changed


def _checked_species(given: Any) -> tuple[Species, ...]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"species={given!r} must be a list, such as [(1, -1, 8), (1836.15, 1, 8)]")
    species = tuple(map(_one_species, given))
    if not 1 <= len(species) <= _MOST_SPECIES:
        raise ValueError(f"species has {len(species)} entries; give 1 to {_MOST_SPECIES}")
    if (total := sum(kind.count for kind in species)) > MOST_PARTICLES:
        raise ValueError(f"species has {total} particles; give at most {MOST_PARTICLES}")
    return species


def _one_species(entry: Any) -> Species:
    if isinstance(entry, Species):
        return entry
    if isinstance(entry, Mapping):
        if {"mass", "charge"} <= entry.keys() <= {field.name for field in fields(Species)}:
            return Species(**entry)
    elif isinstance(entry, Iterable) and 3 <= len(values := tuple(entry)) <= 5:
        return Species(*values)
    raise TypeError(
        f"species holds {entry!r}; each entry must be a Species, a tuple (mass, charge, count), "
        "or a mapping with those keys"
    )

"""The validated, frozen description of many charges on a sphere."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, Self, TypeAlias

from pcdmx._physics.potentials import Function, canonical_name
from pcdmx._physics.steps import link_spreads
from pcdmx._physics.survey import surveyed
from pcdmx._physics.system import MOST_LINKS, System
from pcdmx._support import arguments as check
from pcdmx._support.caching import cached_property

MOST_PARTICLES = 1000
_MOST_SPECIES = 16  # as in group.pxd
PARITIES = {"boltzmann": 0, "bose": 1, "fermi": -1}  # the factor for an exchange of two

PairKind: TypeAlias = tuple[int, int]  # the indices of two species
Potentials: TypeAlias = str | Function | Mapping[PairKind, str | Function]


@dataclass(frozen=True)
class Species:
    """Particles of one kind, for `simulate`.

    Parameters
    ----------
    mass, charge
        In units of the electron's mass and the proton's charge. One particle may have the mass
        `math.inf`, and stays put.
    count
        How many there are.
    name
        Labels plots and files.
    statistics
        "boltzmann" (distinguishable), "bose" or "fermi". Only particles of one species exchange,
        so each spin state is a species of its own.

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

    def __post_init__(self) -> None:
        object.__setattr__(self, "mass", check.scale("mass", self.mass, infinite=True))
        object.__setattr__(self, "charge", check.finite("charge", self.charge))
        object.__setattr__(self, "count", check.whole("count", self.count, 1, MOST_PARTICLES))
        if not isinstance(self.name, str):
            raise TypeError(f"name={self.name!r} must be a string")
        check.choice("statistics", self.statistics, PARITIES)


@dataclass(frozen=True)
class Mixture:
    species: tuple[Species, ...]
    t: float
    slices: int
    radius: float
    potential: Potentials
    core: float | None
    features: tuple[float, ...] = ()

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
    ) -> Self:
        sphere = System.checked(radius, core=core, features=features)
        kinds = _with_each(_checked_species(species), "names", "name", names)
        mixture = cls(
            _with_each(kinds, "statistics", "statistics", statistics),
            check.scale("t", t),
            check.whole("slices", slices, 1, MOST_LINKS),
            sphere.radius,
            _surveyed(_checked_potentials(potential, len(kinds)), sphere),
            sphere.core,
            sphere.features,
        )
        for index in range(len(mixture.species)):
            mixture.spread(index)
        cores = {system.core or None for system in mixture.systems.values()}
        if len(cores) > 1:
            raise ValueError(
                f"potential gives the pairs different cores, {sorted(c or 0.0 for c in cores)}; "
                "all share one, so give the wider walls a large finite height"
            )
        return replace(mixture, core=cores.pop()) if any(cores) else mixture

    def keywords(self) -> dict[str, Any]:
        """The arguments that describe this mixture."""
        names = tuple(kind.name for kind in self.species)
        statistics = tuple(kind.statistics for kind in self.species)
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
        }

    @property
    def tau(self) -> float:
        return self.t / self.slices

    @property
    def particles(self) -> int:
        return sum(kind.count for kind in self.species)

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
        """Each kind of pair on its own."""
        return {pair: self._system(pair) for pair in self.pairs}

    def parity(self, index: int) -> int:
        """0 for a species that has no exchange."""
        return PARITIES[self.species[index].statistics] * (self.species[index].count > 1)

    def spread(self, index: int) -> float:
        """tau / (2 m a^2) for one species."""
        masses = (self.species[index].mass, math.inf)
        if math.isinf(masses[0]):
            return 0.0
        return link_spreads(System.checked(self.radius, masses, (0, 0), "chord"), self.tau)[0]

    def _system(self, pair: PairKind) -> System:
        a, b = (self.species[index] for index in pair)
        given = self.potential.get(pair) if isinstance(self.potential, Mapping) else self.potential
        if given is None:
            raise ValueError(
                f"potential has no entry for the species {pair}; give one for each of {self.pairs}"
            )
        return System.checked(
            self.radius, (a.mass, b.mass), (a.charge, b.charge), given, self.core, self.features
        )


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
    for kind, value in zip(species, listed, strict=True):
        if getattr(kind, member) not in (value, getattr(Species, member)):
            raise ValueError(f"{argument}={values!r} contradicts {kind}; give one of them")
    return tuple(replace(kind, **{member: v}) for kind, v in zip(species, listed, strict=True))


def _checked_species(given: Any) -> tuple[Species, ...]:
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise TypeError(f"species={given!r} must be a list, such as [(1, -1, 8), (1836.15, 1, 8)]")
    species = tuple(map(_one_species, given))
    if not 1 <= len(species) <= _MOST_SPECIES:
        raise ValueError(f"species has {len(species)} entries; give 1 to {_MOST_SPECIES}")
    if (total := sum(kind.count for kind in species)) > MOST_PARTICLES:
        raise ValueError(f"species has {total} particles; give at most {MOST_PARTICLES}")
    fixed = sum(kind.count for kind in species if math.isinf(kind.mass))
    if fixed > 1 or fixed == total:
        raise ValueError(
            f"species has {fixed} of {total} particles with infinite mass; at most one may stay "
            "put while others move, so give them a large finite mass"
        )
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

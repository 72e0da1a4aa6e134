"""The validated, frozen description of many charges on a sphere."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from pcdmx._physics.potentials import canonical_name
from pcdmx._physics.steps import link_spreads
from pcdmx._physics.system import MOST_LINKS, System
from pcdmx._support import arguments as check

MOST_PARTICLES = 1000
_MOST_SPECIES = 16


@dataclass(frozen=True)
class Species:
    """`count` distinguishable particles of one mass and charge. `name` labels plots."""

    mass: float
    charge: float
    count: int = 1
    _: KW_ONLY
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "mass", check.scale("mass", self.mass, infinite=True))
        object.__setattr__(self, "charge", check.finite("charge", self.charge))
        object.__setattr__(self, "count", check.whole("count", self.count, 1, MOST_PARTICLES))
        if not isinstance(self.name, str):
            raise TypeError(f"name={self.name!r} must be a string")


@dataclass(frozen=True)
class Mixture:
    species: tuple[Species, ...]
    t: float
    slices: int
    radius: float
    potential: str
    core: float | None

    @classmethod
    def checked(
        cls, species: Any, t: Any, slices: Any, radius: Any, potential: Any, core: Any
    ) -> Self:
        sphere = System.checked(radius, (1, 1), (1, 1), canonical_name(potential), core)
        mixture = cls(
            _checked_species(species),
            check.scale("t", t),
            check.whole("slices", slices, 1, MOST_LINKS),
            sphere.radius,
            canonical_name(potential),
            sphere.core,
        )
        for index in range(len(mixture.species)):
            mixture.spread(index)
        return mixture

    @property
    def tau(self) -> float:
        return self.t / self.slices

    @property
    def particles(self) -> int:
        return sum(kind.count for kind in self.species)

    @property
    def pairs(self) -> tuple[tuple[int, int], ...]:
        """The kinds of pair that there are, as indices of two species."""
        every = itertools.combinations_with_replacement(range(len(self.species)), 2)
        return tuple(pair for pair in every if self.pair_count(pair))

    def pair_count(self, pair: tuple[int, int]) -> int:
        first, second = (self.species[index].count for index in pair)
        return first * (first - 1) // 2 if pair[0] == pair[1] else first * second

    def system(self, pair: tuple[int, int]) -> System:
        a, b = (self.species[index] for index in pair)
        masses, charges = (a.mass, b.mass), (a.charge, b.charge)
        return System.checked(self.radius, masses, charges, self.potential, self.core)

    def spread(self, index: int) -> float:
        """tau / (2 m a^2) for one species."""
        masses = (self.species[index].mass, math.inf)
        if math.isinf(masses[0]):
            return 0.0
        return link_spreads(System.checked(self.radius, masses, (0, 0), "chord"), self.tau)[0]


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
        if {"mass", "charge"} <= entry.keys() <= {"mass", "charge", "count", "name"}:
            return Species(**entry)
    elif isinstance(entry, Iterable) and len(values := tuple(entry)) == 3:
        return Species(*values)
    raise TypeError(
        f"species holds {entry!r}; each entry must be a Species, a tuple (mass, charge, count), "
        "or a mapping with those keys"
    )

"""Seeded systems of two and three bodies, with the exact energy of their primitive action.

A particle about a fixed centre has a transfer matrix for each angular momentum. It is needed only
on a cap round the centre, since the rest of the sphere is free. Two that feel only the centre
follow from one, and a pair on a large sphere is one particle of the reduced mass.
"""

import dataclasses
import math

import numpy as np

from pcdmx import Species, free_density

PARITIES = {"boltzmann": 0, "bose": 1, "fermi": -1}


@dataclasses.dataclass(frozen=True)
class Case:
    kind: str  # "centre and one", "centre and two" or "pair"
    statistics: str
    t: float
    slices: int
    radius: float
    mass: float
    depth: float
    place: float
    core: float

    @classmethod
    def drawn(cls, seed):
        """Lengths are in units of the well's width."""
        random = np.random.default_rng(seed)

        def between(low, high):
            return math.exp(random.uniform(math.log(low), math.log(high)))

        kind = str(random.choice(["centre and one", "centre and two", "pair"]))
        statistics = random.choice(["boltzmann", "bose", "fermi"], p=[0.4, 0.45, 0.15])
        slices = int(random.choice([1, 4, 8, 16, 32]))
        core = 0.5 * (kind != "centre and two" and random.random() < 0.4)
        return cls(
            kind,
            "boltzmann" if kind == "centre and one" else str(statistics),
            t=1.0,
            slices=slices,
            radius=between(300 if kind == "pair" else 1.5, 1e4),
            mass=between(4, 40) / slices,
            depth=between(2, 12 + 2 * slices),
            place=core + float(random.choice([0, 1.5])),
            core=core,
        )

    def potential(self, d):
        return -self.depth * np.exp(-((d - self.place) ** 2))

    def arguments(self):
        moving = Species(self.mass, 0, 1 + (self.kind != "centre and one"), "", self.statistics)
        return {
            "species": [moving] + [Species(math.inf, 0)] * (self.kind != "pair"),
            "potential": {(0, 0): "chord", (0, 1): self.potential}
            if self.kind == "centre and two"
            else self.potential,
            **{name: getattr(self, name) for name in ("t", "slices", "radius")},
            "core": self.core or None,
            "action": "primitive",
        }

    def energy(self):
        colder, hotter = (self._log_z(self.t * (1 + step)) for step in (1e-4, -1e-4))
        centre_of_mass = (self.kind == "pair") / self.t
        return (hotter - colder) / (2e-4 * self.t) + centre_of_mass

    def _log_z(self, t):
        mass, parity = self.mass / (1 + (self.kind == "pair")), PARITIES[self.statistics]
        (bound, free), m = self._eigenvalues(t / self.slices, mass)
        copies = np.where(m > 0, 2, 1)[:, None]

        def one(turns):
            whole = (
                4
                * np.pi
                * self.radius**2
                * free_density(0, turns * t, mass=mass, radius=self.radius)
            )
            power = turns * self.slices
            return whole + np.sum(copies * bound**power) - np.sum(copies * free**power)

        if self.kind == "centre and two":
            return math.log(one(1) ** 2 + parity * one(2))
        return math.log(one(1) + parity * np.sum(copies * (-1) ** m[:, None] * bound**self.slices))

    def _eigenvalues(self, tau, mass):
        """[m, state], with the potential and without."""
        step = min(math.sqrt(self.t / self.slices / mass), 0.7)
        rim = min(self.place + 4 + 5 * math.sqrt(self.t / mass), math.pi * self.radius)
        edges = np.unique(np.r_[0, np.linspace(self.core, rim, math.ceil(rim / step / 3) + 1)])
        nodes, weights = np.polynomial.legendre.leggauss(8)
        d = (edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2).ravel()
        theta, turns = d / self.radius, 2 * math.ceil(4 * rim / step)
        area = np.outer(np.diff(edges), weights).ravel() * np.pi * self.radius * np.sin(theta)
        across = np.outer(np.sin(theta), np.sin(theta))
        haversines = np.sin(np.subtract.outer(theta, theta) / 2) ** 2 + np.multiply.outer(
            np.sin(np.pi * np.arange(turns) / turns) ** 2, across
        )
        furthest = min(12 * math.sqrt(tau / mass) / self.radius, np.pi)
        angles = np.linspace(0, furthest, 2000)
        known = np.log(free_density(angles, tau, mass=mass, radius=self.radius))
        squares = 4 * np.arcsin(np.sqrt(np.minimum(haversines, 1))) ** 2
        kernel = np.fft.rfft(np.exp(np.interp(squares, angles**2, known)), axis=0).real[:-1] / turns
        factors = area * np.exp(-tau * self.potential(d)) * (d > self.core), area
        found = [np.linalg.eigvalsh(kernel * np.sqrt(np.outer(each, each))) for each in factors]
        return found, np.arange(len(kernel))

"""What paths that are too rare to have been drawn could add.

Near an attractive core exp(-tau phi) can be so large that paths which never turn up hold most
of the integral. The sample cannot show that, so it is judged from a family of events: some
consecutive beads lie in a thin shell round the singularity. A caller's function may also
have lower ground far away. Only orders of magnitude matter.
"""

import functools
from dataclasses import dataclass

import numpy as np

from pcdmx._montecarlo.excursions import far_family
from pcdmx._physics.potentials import Function, NamedPotential
from pcdmx._physics.system import System
from pcdmx._support.arguments import Floats, Integers
from pcdmx._support.caching import cached_property

_ENCOUNTERS = 2.0  # that a run may lack. The RMS miss is then 0.5 to 1.2 errors, from 2 to 5 widths
_SMEARED = 1e-3  # of its distance from a pole: the look-up table spreads a well at least so wide


@dataclass(frozen=True)
class RarePaths:
    """For rows whose straight paths keep the particles from `nearest` to `farthest` apart."""

    system: System
    t: float
    links: int
    nearest: Floats
    farthest: Floats

    def unseen(self, rows: Integers, inner_action: Floats, paths: Integers) -> Floats:
        """A rough size of the change in P from events that `paths` paths are likely to miss."""
        in_core = np.minimum(self._chance_of_core(rows), 1 / paths)
        return in_core + self.in_wells(rows, inner_action, paths)

    def past_controls(self, rows: Integers, paths: Integers) -> Floats:
        """The change in P from the closest encounter that is likely among `paths` paths.

        The controls explain one bead at a time, and miss the product of the nearest bead's
        effect with the others'. A few encounters make most of that, and the fit leans on the
        same few. About three widths from contact, this term is up to 30% of the error.
        """
        core, variance = self.system.core_angle, self._middle_variance
        start = np.clip(self.nearest[rows], core + 1e-9, np.pi - 1e-9)
        near = core + np.outer(np.geomspace(1e-2, 1, 40), start - core)
        expected = paths * near**2 / variance * np.exp(-((start - near) ** 2) / (2 * variance))
        closest = near[np.argmax(expected > 1, axis=0), np.arange(len(rows))]
        places = np.array([start, closest, (start + closest) / 2])
        own, nearest, others = self.t / self.links * self.system.potential(places)
        product = np.tanh(np.abs(nearest - own)) * np.tanh((self.links - 2) * np.abs(others - own))
        return _ENCOUNTERS * (product / paths + np.minimum(self._chance_of_core(rows), 1 / paths))

    def in_wells(self, rows: Integers, inner_action: Floats, paths: Integers | Floats) -> Floats:
        total = np.zeros(len(rows))
        for well in self._wells:
            gap = np.abs(np.clip(well, self.nearest[rows], self.farthest[rows]) - well)
            total += _in_well(self.system, self.t, self.links, well, gap, inner_action, paths)
        for kinetic, action in self._far_families:
            rare = kinetic[rows] > np.log(paths / 3)
            total += rare * np.logaddexp(0, inner_action - action[rows])
        return total

    @cached_property
    def _far_families(self) -> list[Floats]:
        if isinstance(self.system.potential, NamedPotential):
            return []
        family = functools.partial(far_family, self.system, self.t, self.links)
        batches = len(self.nearest) // 256 + 1  # to bound the memory
        return [
            np.hstack([family(some, outwards) for some in np.array_split(starts, batches)])
            for starts, outwards in ((self.nearest, False), (self.farthest, True))
        ]

    @cached_property
    def _wells(self) -> tuple[float, ...]:
        return self.system.potential.wells(self.system.core_angle)

    @property
    def _middle_variance(self) -> float:
        """Of the middle bead's separation, along one axis."""
        return sum(self.system.spreads(self.t)) / 2

    def _chance_of_core(self, rows: Integers) -> Floats:
        """A generous chance that a bead strays into the core."""
        variance, core = self._middle_variance, self.system.core_angle
        entering = np.exp(-(np.maximum(self.nearest[rows] - core, 0) ** 2) / (2 * variance))
        return (self.links - 1) * min(core**2 / variance, 1) * entering


def _in_well(
    system: System,
    t: float,
    links: int,
    well: float,
    gap: Floats,
    inner_action: Floats,
    paths: Integers | Floats,
) -> Floats:
    """The weightiest stay in a well, `gap` away, that is expected less than three times."""
    tau = t / links
    variance = 2 * sum(system.spreads(tau))
    core = well
    phi: Function = system.potential
    if well > np.pi - 1e-3:
        core, phi = 0.0, system.potential.from_antipode

    # Axes: angle, beads in the shell, width of the shell.
    beads = np.unique(np.geomspace(1, links - 1, 12).round())[:, None]
    widest = min(3 * np.sqrt(variance), (np.pi - core) / 2)
    narrowest = 1e-3 * min(core or np.inf, widest)
    width = np.geomspace(narrowest, widest, 24)
    smeared = 0.0
    if not isinstance(system.potential, NamedPotential):  # whose well can be narrower still
        edges = system.potential.edges
        piece = np.diff(edges)[np.searchsorted(edges[1:-1], well, "right")]
        width = np.r_[np.geomspace(min(piece / 100, narrowest), narrowest, 24), width]
        smeared = _SMEARED * min(well, np.pi - well) * (well > system.core_angle)
    leg = variance * (links - beads + 1) / 2

    def density(spread: Floats | float) -> Floats:
        return 1 / (2 * np.pi * np.minimum(spread, 2))

    def log_chance(width: Floats) -> Floats:
        area = np.pi * width * (2 * core + width)
        journey = np.maximum(gap[:, None, None] - width, 0)
        target = np.minimum(area, width * np.sqrt(2 * np.pi * leg))
        arrival = np.minimum(target * density(leg) ** 2 / density(links * variance), 1)
        odds = np.minimum(area * density(variance), width * np.sqrt(density(variance)))
        return np.log(arrival) - journey**2 / leg + (beads - 1) * np.log(odds / (1 + odds))

    chance = log_chance(width)
    drawn = log_chance(np.maximum(width, smeared)) if smeared else chance
    gain = beads * (inner_action[:, None, None] / (links - 1) - tau * phi(core + width))
    rare = (drawn < np.log(3 / paths)[:, None, None]) & (gain > 1)
    return np.logaddexp(0, np.where(rare, chance + gain, -np.inf).max(axis=(1, 2)))

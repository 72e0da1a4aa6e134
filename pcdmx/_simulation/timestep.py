"""The timestep's error: its law, and the terms of it that are judged on a run's last paths.

A link's exact action has the term -(tau^3 / 12) sum_i lambda_i F_i^2, in the whole force on each
particle, and a product of whole links lacks the products of two pairs' forces. What is taken only
at the beads, as a field always is, errs besides by twice its share of that term, the other way.
Each pair's own square is left to its `Response`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._physics.system import System
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

_MOST_DISTANCES = 200_000  # looked at; they give an estimate to a few per cent
_NODES = 2000
_WALL = 10.0  # in P, above that of the open sphere
_LONG_AMONG_NODES = 0.55  # in tau E_Fermi; at 1, an ideal gas's error has turned round
_LOW_STEP, _IMPASSABLE = 2.0, 1e3  # in tau phi; between them a step's error follows no power
_HIGH_BARRIER = 9.0  # in t Z^2 / lambda; the density at contact is then under 1e-3 of the mean
_CURVED = 0.5  # thermal length in radii; at half of it the mean is under a fifth of `link_error`
_RING_SHARE = 0.2  # a pair's t E is off by up to half of its links' summed error: 2.5 times this
LEAST_COHERENCE = 0.1  # by hard walls and steps, the mean is up to 0.05 of the root mean square


class Law(NamedTuple):
    """The error is a tau^power + b tau^following; the first has a factor ln(1 + scale / tau) if
    there is a scale. It holds up to the `longest` timestep."""

    power: float
    following: float
    scale: float = 0.0
    longest: float = math.inf

    @classmethod
    def of(cls, mixture: Mixture, action: str) -> Self:
        """That of the pair whose error falls most slowly."""
        laws = [_pair_law(system, mixture, action) for system in mixture.systems.values()]
        for index in mixture.restricted:  # the nodal action's
            fermi_energy = mixture.species[index].count * mixture.spread(index) / mixture.tau
            laws.append(Law(1.5, 2, 0, _LONG_AMONG_NODES / fermi_energy))
        slowest = min(laws, key=lambda law: (*law[:2], -law.scale), default=Law(2, 4))
        return cls(*slowest[:3], min((law.longest for law in laws), default=math.inf))

    def terms(self, tau: Floats) -> Floats:
        logarithm = np.log1p(self.scale / tau) if self.scale else 1
        return np.array([tau**self.power * logarithm, tau**self.following])

    def slices_for(self, t: float, slices: int, factor: float) -> int:
        """Those that leave the error this many times smaller."""
        more = slices * np.geomspace(1, 1e9, 2000)
        errors = self.terms(t / more)[0]
        return math.ceil(np.interp(factor, errors[0] / errors, more))

    def __str__(self) -> str:
        power = "tau" if self.power == 1 else f"tau^{self.power:g}"
        return power + " ln(tau)" * bool(self.scale)


def meets_core(system: System, tau: float) -> bool:
    """Whether beads reach a hard core, or the potential turns them back before."""
    if not system.core:
        return False
    heights = tau * system.potential(np.geomspace(1.001 * system.core_angle, 3.14, 50))
    return bool(heights[0] < heights.min() + _WALL)


def highest_step(system: System) -> float:
    edges, potential = system.potential.breakpoints, system.potential
    return float(np.abs(potential(edges) - potential(np.nextafter(edges, 0))).max(initial=0))


def _pair_law(system: System, mixture: Mixture, action: str) -> Law:
    potential, charge = system.potential, system.potential.coulomb_charge
    if system.uncharged and not system.core:
        return Law(2, 4)
    if action == "pair":
        return Law(2, 3)
    step, primitive = highest_step(system), action == "primitive"
    if system.core and meets_core(system, mixture.tau):  # which a long link steps over
        return Law(0.5, 1, 0, system.core**2 / system.diffusion if primitive else math.inf)
    if step * mixture.tau > _IMPASSABLE:
        return Law(0.5, 1)
    stepped = step * mixture.t > 1e-6
    longest = _LOW_STEP / step if stepped else math.inf
    if charge and math.isfinite(charge) and not system.core:
        orbit = system.diffusion / charge**2
        if charge < 0:
            return Law(1, 1, orbit, min(longest, orbit / 4))
        # Contact brings a term in tau, but a high barrier all but hides it.
        spacing = 4 * math.pi * mixture.radius**2 / mixture.particles
        if min(mixture.t, spacing / system.diffusion) > _HIGH_BARRIER * orbit and not stepped:
            return Law(2, 1) if primitive else Law(1, 2)
        return Law(1, 2 if primitive else 1.5, 0, longest)
    if not primitive:
        return Law(1, 1.5 if stepped else 2, 0, longest)
    if stepped:
        return Law(1.5, 2, 0, longest)
    slopes = np.abs(potential.slope(np.array([1e-7, 1e-6])))
    if not system.core and 9 * slopes[1] < slopes[0] < 11 * slopes[1]:  # a logarithm at contact
        return Law(2, 2, mixture.t)
    return Law(2, 2.5 if len(potential.breakpoints) else 4)


@dataclass(frozen=True)
class Snapshots:
    mixture: Mixture
    actions: Mapping[PairKind, PairAction | None]
    paths: Floats  # [chain, particle, slice, xyz]

    def cross_terms(self, whole_links: bool) -> tuple[float, float]:
        """The energy's excess, to leading order, and the noise of that estimate."""
        mixture, kinds = self.mixture, range(len(self.mixture.species))
        cross = np.zeros(len(self._slices))
        for kind in filter(mixture.spread, kinds):
            own = self._slices[:, mixture.particles_of(kind)]
            field, pairs, squares = np.zeros_like(own), np.zeros_like(own), np.zeros(len(own))
            if (surveyed := mixture.fields[kind]) is not None:
                field = mixture.tau * surveyed.gradient(own)
            for other in kinds:
                for action, theta, towards in self._seen(kind, other):
                    grid = self._grid((kind, other))
                    forces = -np.interp(theta, grid, self._slope(action, (kind, other)))
                    pairs += np.einsum("spo,spox->spx", forces, towards)
                    squares += np.sum(forces**2, axis=(1, 2))
            if whole_links:
                excess = np.sum(pairs**2 - field**2, axis=(1, 2)) - squares
            else:
                excess = squares - np.sum((pairs + field) ** 2, axis=(1, 2))
            cross += mixture.spread(kind) * excess
        chain = np.arange(len(cross)) % len(self.paths)
        means = np.bincount(chain, cross) / np.bincount(chain) / (4 * mixture.tau)
        return float(means.mean()), float(means.std() / math.sqrt(max(len(means) - 1, 1)))

    def links_error(self) -> float:
        """What the fits of whole links leave in t E. By a wall, more slices do not lessen it.

        Each particle is counted in one close pair of a kind at most.
        """
        mixture, error = self.mixture, 0.0
        for pair, action in self.actions.items():
            if action and action.link_error:
                close = min(mixture.pair_count(pair), *(mixture.species[i].count for i in pair))
                error += close * action.link_error * self.crowding(pair) * self.coherence(pair)
        return _RING_SHARE * mixture.slices * error

    def crowding(self, pair: PairKind) -> float:
        """The factor by which a pair's links err more in this run than over the whole sphere.

        They err where P bends. A bound pair stays there, however large the sphere is.
        """
        grid, sigma = self._grid(pair), self._sigma(pair)
        for action, theta, _ in self._seen(*pair):
            around = np.abs(np.add.outer([-sigma, 0, sigma], grid))
            values = action.profile(np.minimum(around, 2 * math.pi - around))
            bend = (np.array([1, -2, 1]) @ values) ** 2
            weights = np.sin(grid) * np.gradient(grid) * np.exp(values[1].min() - values[1])
            if thermal := np.average(bend, weights=weights):
                return math.sqrt(max(np.interp(theta, grid, bend).mean() / thermal, 1))
        return 1.0

    def coherence(self, pair: PairKind) -> float:
        """The share of `link_error` that may add up along a ring.

        A fit's errors have no mean over the links that it was made for. A run's links differ from
        those as far as a well, or the sphere's curvature, bends a path within one timestep.
        """
        action = self.actions[pair]
        assert action is not None
        by_area = action.profile(np.arccos(np.linspace(-1, 1, 99)))
        depth = np.median(by_area[by_area < by_area.min() + _WALL])
        depth -= action.profile(self._grid(pair)).min()
        return float(np.clip(max(depth, self._sigma(pair) / _CURVED), LEAST_COHERENCE, 1))

    @cached_property
    def _slices(self) -> Floats:
        """[snapshot, particle, xyz], from as many chains as may be."""
        every = self.paths.transpose(2, 0, 1, 3).reshape(-1, self.mixture.particles, 3)
        return every[: math.ceil(_MOST_DISTANCES / self.mixture.particles**2)]

    def _seen(self, kind: int, other: int) -> Iterator[tuple[PairAction, Floats, Floats]]:
        """If they interact: angles [snapshot, particle, other particle], and their directions."""
        if action := self.actions.get((min(kind, other), max(kind, other))):
            firsts = np.cumsum([0, *(each.count for each in self.mixture.species)])
            own, others = (self._slices[:, firsts[i] : firsts[i + 1]] for i in (kind, other))
            own, others = own[:, :, None], others[:, None]
            if kind == other:
                count = own.shape[1]
                others = others[:, 0, np.add.outer(range(count), range(1, count)) % count]
            cosine = np.sum(own * others, axis=-1)
            across = others - cosine[..., None] * own
            sine = np.linalg.norm(across, axis=-1)
            yield action, np.arctan2(sine, cosine), across / (sine[..., None] + 1e-300)

    def _slope(self, action: PairAction, pair: PairKind) -> Floats:
        """On the grid. That of a singular potential is blunted, as an exact action's is."""
        grid, reach = self._grid(pair), self._sigma(pair) / 2
        with np.errstate(invalid="ignore", over="ignore"):
            slope = np.nan_to_num(np.gradient(action.profile(grid), grid)).clip(-1e100, 1e100)
        if not action.primitive:
            return slope
        further = np.abs(np.interp(grid + reach, grid, slope))
        return np.sign(slope) * np.minimum(np.abs(slope), np.minimum(4 * further, 3 / reach))

    def _sigma(self, pair: PairKind) -> float:
        return min(math.sqrt(2 * sum(map(self.mixture.spread, pair))), 1)

    def _grid(self, pair: PairKind) -> Floats:
        """Angles that resolve a thermal length near contact."""
        sigma = self._sigma(pair)
        return np.minimum(np.geomspace(sigma, math.pi + sigma, _NODES) - sigma, math.pi)

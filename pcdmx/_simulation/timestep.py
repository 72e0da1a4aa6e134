"""What a product of pair actions misses, judged on the paths that a run has found.

A link's exact action has the term -(tau^3 / 12) sum_i lambda_i F_i^2, in the whole force on each
particle. Pair actions hold the square of each pair's force, and lack the products of two.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pcdmx._physics.mixture import Mixture, PairKind
from pcdmx._simulation.actions import PairAction
from pcdmx._support.arguments import Floats
from pcdmx._support.caching import cached_property

_MOST_DISTANCES = 200_000  # looked at; they give an estimate to a few per cent
_NODES = 2000
_WALL = 10.0  # in P, above that of the open sphere
_CURVED = 0.5  # thermal length in radii; at half of it the mean is under a fifth of `link_error`
LEAST_COHERENCE = 0.1  # by hard walls and steps, the mean is up to 0.05 of the root mean square


@dataclass(frozen=True)
class Snapshots:
    mixture: Mixture
    actions: Mapping[PairKind, PairAction | None]
    paths: Floats  # [chain, particle, slice, xyz]

    def three_body_energy(self) -> float:
        """What the energy lacks, to leading order: the missing term's derivative in tau."""
        kinds = range(len(self.mixture.species))
        cross = 0.0
        for kind in kinds:
            whole, squares = np.zeros(3), 0.0
            for other in kinds:
                for action, theta, towards in self._seen(kind, other):
                    grid = self._grid((kind, other))
                    slope = np.interp(theta, grid, np.gradient(action.profile(grid), grid))
                    forces = slope[..., None] * towards
                    whole, squares = whole + forces.sum(axis=2), squares + np.sum(forces**2)
            cross += self.mixture.spread(kind) * (np.sum(whole**2) - squares)
        return -cross / (4 * self.mixture.tau * len(self._slices))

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

    def _sigma(self, pair: PairKind) -> float:
        return min(math.sqrt(2 * sum(map(self.mixture.spread, pair))), 1)

    def _grid(self, pair: PairKind) -> Floats:
        """Angles that resolve a thermal length near contact."""
        sigma = self._sigma(pair)
        return np.minimum(np.geomspace(sigma, math.pi + sigma, _NODES) - sigma, math.pi)

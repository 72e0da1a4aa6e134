"""Where the chains start: at paths that were given, or as far apart as may be.

Chains that start alike agree with each other while all are wrong. So the even ones start at random
places, and the odd ones in every well that chance might not find. In the first sweeps the kernel
also drives some into long exchange cycles and the others out of them.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pcdmx import _native
from pcdmx._physics.mixture import Mixture
from pcdmx._simulation.model import Model
from pcdmx._simulation.restricted.spacing import CANDIDATES, spaced
from pcdmx._support import arguments as check
from pcdmx._support.arguments import Floats, Integers

_CLUSTERS = (2, 4, math.inf, 2)  # the most particles in one, for each odd lane


def lanes() -> int:
    return _native.kernel("chains").CHAINS_IN_GROUP


@dataclass(frozen=True)
class Configurations:
    paths: Floats  # [chain, particle, slice, xyz]
    permutation: Integers  # [chain, particle]

    @classmethod
    def checked(cls, paths: Any, permutation: Integers | None, mixture: Mixture) -> Self:
        """A caller's paths: of several chains, of one, or only one point for each particle."""
        given = check.reals("start", paths)
        paths = np.expand_dims(given, {2: (0, 2), 3: (0,)}.get(given.ndim, ()))
        if paths.ndim != 4 or paths.shape[1::2] != (mixture.particles, 3) or not paths.size:
            raise ValueError(
                f"start has the shape {given.shape}; give a run, or unit vectors as [chain, "
                f"particle, slice, xyz] for the {mixture.particles} particles"
            )
        paths = check.unit_vectors("start", paths)
        following = np.tile(np.arange(mixture.particles), (len(paths), 1))
        for index in range(len(mixture.species)):
            if permutation is not None and mixture.parity(index):
                own = mixture.particles_of(index)
                following[:, own] = permutation[:, own]
        return cls(paths, following)

    @classmethod
    def of_rings(cls, rings: Floats, following: Any, chains: int) -> Self:
        """From the arrays of group.pxd."""
        paths = np.concatenate(rings[:, :, :, :-1].transpose(0, 4, 1, 3, 2))
        permutation = np.concatenate(following.swapaxes(1, 2), dtype=np.int64)
        return cls(paths[:chains], permutation[:chains])

    @classmethod
    def scattered(cls, particles: int, slices: int, chains: int, seed: int) -> Self:
        beads = np.random.default_rng(seed).normal(size=(chains, particles, slices, 3))
        return cls(_unit(beads), np.tile(np.arange(particles), (chains, 1)))

    @classmethod
    def far_apart(cls, mixture: Mixture, model: Model, chains: int, seed: int) -> Self:
        start = cls.scattered(mixture.particles, 1, lanes() * math.ceil(chains / lanes()), seed)
        points, random = start.paths[:, :, 0], np.random.default_rng([seed, 1])
        for index, field in enumerate(mixture.fields):
            own = points[:, mixture.particles_of(index)]
            restricted, drawn = index in mixture.restricted, own
            if restricted:
                drawn = _unit(random.normal(size=(len(own), CANDIDATES * own.shape[1], 3)))
            if field is not None:
                drawn[1::2] = field.low_points(drawn[1::2].shape[:2], random)
            if restricted:
                own[:] = spaced(drawn, mixture.spread(index) * mixture.slices / 2)
        _put_fixed(mixture, start.paths)
        for chain in range(1, len(points), 2):
            _bind(model, points[chain], _CLUSTERS[chain // 2 % len(_CLUSTERS)], chain, random)
        return start

    def displaced(self, mixture: Mixture, chains: int, seed: int) -> Self:
        """With every fourth chain moved rigidly, so that one of its particles is in a field's well.

        A drop or a molecule cannot jump, and would else stay in the well that it was given.
        """
        choices = [
            (particle, field)
            for index, field in enumerate(mixture.fields)
            if field is not None and mixture.spread(index)
            for particle in range(mixture.particles)[mixture.particles_of(index)]
        ]
        if not choices:
            return self
        order, random = np.arange(chains) % len(self.paths), np.random.default_rng([seed, 2])
        paths = self.paths[order]
        for chain in paths[1::4]:
            particle, field = choices[random.integers(len(choices))]
            mirror = _unit(chain[particle, 0] - field.low_points((), random))
            chain -= 2 * (chain @ mirror)[..., None] * mirror
        return replace(self, paths=paths, permutation=self.permutation[order])

    def as_rings(self, mixture: Mixture, chains: int) -> tuple[Floats, Any]:
        """The arrays of group.pxd, with the chains repeated and the slices interpolated to fit."""
        groups, slices, known = math.ceil(chains / lanes()), mixture.slices, self.paths.shape[2]
        rings = np.empty((groups, mixture.particles, 3, slices + 1, lanes()))
        following = np.empty((groups, mixture.particles, lanes()), np.intc)
        before, share = np.divmod(np.arange(slices) * known / slices, 1)
        before, share = before.astype(int), share[:, None]
        for chain in range(groups * lanes()):
            old, after = (each[chain % len(each)] for each in (self.paths, self.permutation))
            old = np.concatenate([old, old[after, :1]], axis=1)
            new = _unit((1 - share) * old[:, before] + share * old[:, before + 1])
            _put_fixed(mixture, new[None])
            group, lane = divmod(chain, lanes())
            rings[group, ..., lane] = np.concatenate([new, new[after, :1]], axis=1).swapaxes(1, 2)
            following[group, :, lane] = after
        return rings, following


def _put_fixed(mixture: Mixture, paths: Floats) -> None:
    for index, kind in enumerate(mixture.species):
        own = paths[:, mixture.particles_of(index)]
        if kind.positions is not None:
            own[:] = np.array(kind.positions)[:, None]
        elif math.isinf(kind.mass):
            own[:] = own[:, :, :1]


def _bind(
    model: Model, points: Floats, most: float, turn: int, random: np.random.Generator
) -> None:
    """Gather the particles into clusters, each round the heaviest that is still free."""
    bonds = {pair: bond for pair, bond in model.bonds.items() if bond.dilute}
    bonds |= {pair[::-1]: bond for pair, bond in bonds.items()}
    kind_of, kinds = model.kind_of.tolist(), sorted(model.kinds, key=lambda kind: kind.spread)
    free = {kind_of[k.first]: list(range(k.first, k.first + k.count)) for k in kinds}
    for waiting in free.values() if bonds else ():
        while waiting:
            cluster = [waiting.pop()]
            while len(cluster) < most:
                offers = (
                    (anchor, kind)
                    for anchor in reversed(cluster)
                    for kind, left in free.items()
                    if left and model.kinds[kind].spread and (kind_of[anchor], kind) in bonds
                )
                if (offer := next(offers, None)) is None:
                    break
                anchor, kind = offer
                bond = bonds[kind_of[anchor], kind]
                well = turn // 2 % len(bond.wells)
                angle = bond.wells[well] if well else bond.distance
                across = _unit(np.cross(points[anchor], random.normal(size=3)))
                cluster.append(free[kind].pop())
                points[cluster[-1]] = math.cos(angle) * points[anchor] + math.sin(angle) * across


def _unit(vectors: Floats) -> Floats:
    vectors = vectors + np.r_[0, 0, 1e-100]  # half way between opposite points is somewhere too
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)

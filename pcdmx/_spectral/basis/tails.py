"""The tails of eigenstates, with relative digits however faint they are.

An eigenvector's error is spread over all angles. Where a state's energy lies below the potential,
it is therefore found again from its values at the turning points, as a boundary-value problem.
Elimination along theta keeps relative digits.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from pcdmx._native import kernel
from pcdmx._spectral.basis.momenta import Sector, swung_projections
from pcdmx._spectral.basis.pair import spin_matrices
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._support.arguments import Floats, Integers

_DEEP = 12.0  # e-folds into a barrier, by when most K have died out
_SPARE_K = 2  # for what the couplings add on the way in
_NODES = 8  # energies from which tails are interpolated: one for each lane of the kernel
_HELD = 1e40  # on a diagonal, it holds that function at zero


def _interpolate(matrices: tuple[Floats, Floats], energies: Floats, states: Floats) -> None:
    """Many tails from those of each K at a few energies. `states` ends where they begin."""
    size, functions, _ = states.shape
    middle, half = (energies[-1] + energies[0]) / 2, np.ptp(energies) / 2 + 1e-9
    nodes = chebyshev.chebpts1(_NODES)
    units = np.zeros((size, size, functions, _NODES))
    units[:, :, -1] = np.eye(size)[:, :, None]
    ends = np.full(_NODES, len(matrices[1]))
    kernel("elimination").mend(*matrices, middle + half * nodes, ends, units)
    at_nodes, wanted = (
        chebyshev.chebvander(x, _NODES - 1) for x in (nodes, (energies - middle) / half)
    )
    shares = np.linalg.solve(at_nodes.T, wanted.T) * states[:, None, -1]
    states[:, :-1] = np.tensordot(units[:, :, :-1], shares, ((0, 3), (0, 1)))


class Tails:
    def __init__(self, hamiltonian: Hamiltonian, ceiling: float, efolds: float) -> None:
        """States weigh exp(-efolds) at the `ceiling`, and as Boltzmann's factor says below it."""
        self.ceiling, self._efolds = ceiling, efolds
        self.pair, self.mesh = pair, mesh = hamiltonian.pair, hamiltonian.mesh
        count, t_phi = len(mesh.edges) - 1, hamiltonian.t_phi
        self._floors = t_phi.reshape(count, -1).min(axis=1)
        self._stages = self._stages_from(1) + self._stages_from(-1)

        values, slopes = mesh.local

        def matrix(factor: Floats | float, left: Floats, right: Floats) -> Floats:
            return left.mT * (mesh.weights * factor).reshape(count, 1, -1) @ right

        self._overlap = matrix(1.0, values, values)
        drift = matrix(pair.recoil, slopes, values)
        self._radial = np.array(
            [
                matrix(pair.b_relative, slopes, slopes) + matrix(t_phi, values, values),
                matrix(pair.centrifugal(mesh.theta), values, values),
                *(matrix(factor, values, values) for factor in pair.couplings(mesh.theta)),
                drift - drift.mT,
            ]
        )

    def _turning(self, energies: Floats, step: int) -> Integers:
        """The elements from a pole to the turning point. Those of higher states end sooner."""
        forbidden = self._floors[::step, None] > energies
        return np.cumprod(forbidden, axis=0).sum(axis=0) * ~forbidden.all(axis=0)

    def mend(self, sector: Sector, energies: Floats, states: Floats) -> None:
        """Give `states` [K, finite element, state] new tails."""
        momentum, _, parity, projections = sector
        rotation = self.pair.b_centre * momentum * (momentum + 1)
        identity = np.eye(len(projections))
        spins = np.array(
            [identity, identity * projections**2, *spin_matrices(momentum, parity, projections)]
        )
        rivalry, least = self._rivalry(energies), math.exp(rotation / 2 - self._efolds)
        order, edges = self.mesh.order, self.mesh.edges
        for step, first, last in self._stages:
            lengths = np.minimum(self._turning(energies - rotation, step), last)
            inward = states[:, ::step]
            # Few K and few states have tails that matter. The others' are zero.
            shares = inward[:, order * lengths, np.arange(len(energies))] ** 2 * (lengths > 0)
            shares /= shares.sum(axis=0) @ rivalry + 1e-300
            chosen = np.flatnonzero(shares.sum(axis=0) > least / len(energies))
            kept = np.flatnonzero(shares.sum(axis=1) > least).max(initial=0) + 1 + _SPARE_K
            swing = abs(edges[::step][lengths.max()] - edges[::step][first])
            kept = max(kept, swung_projections(self.pair, swing, self._efolds))
            few = inward[:kept, order * first :, chosen]
            inward *= np.arange(self.mesh.size)[:, None] > np.where(lengths, order * lengths, -1)
            if len(chosen):
                elements = np.arange(len(edges) - 1)[::step][first : lengths.max()]
                matrices = self._matrices(
                    spins[:, :kept, :kept], projections[:kept], elements, step
                )
                own, ends = energies[chosen], lengths[chosen] - first
                if len(chosen) > 3 * _NODES and np.ptp(ends) == 0 and self._smooth(elements, own):
                    _interpolate(matrices, own, few[:, : order * len(elements) + 1])
                else:
                    kernel("elimination").mend(*matrices, own, ends, few[None])
                inward[:kept, order * first :, chosen] = few

    def _smooth(self, elements: Integers, energies: Floats) -> bool:
        """Whether tails hardly change with the energy: they are far below, and soon through."""
        heights, quarter = self._floors[elements] - energies[-1], np.ptp(energies) / 4
        speeds = 2 * np.sqrt(self.pair.b_relative * np.maximum(heights, 1e-9))
        transit = np.sum(np.diff(self.mesh.edges)[elements] / speeds)
        ratio = quarter * max(transit * math.e / _NODES, 0.5 / max(heights.min(), 1e-9))
        return bool(ratio < math.exp(-self._efolds / _NODES))

    def _stages_from(self, step: int) -> list[tuple[int, int, int]]:
        """Ranges of elements, counted from one end. The deep part of a barrier is solved apart."""
        heights = np.maximum(self._floors - self.ceiling, 0) / self.pair.b_relative
        decay = (np.sqrt(heights) * np.diff(self.mesh.edges))[::step]
        depth = np.cumsum((decay * np.cumprod(decay > 0))[::-1])[::-1]  # of each inner edge
        last = int(np.count_nonzero(depth > _DEEP)) - 1
        first = int(np.count_nonzero(depth > depth[last] + self._efolds * 0.7)) - 1
        if not last > first > 0:
            return [(step, 0, len(decay))]
        return [(step, first, len(decay)), (step, 0, last)]

    def _matrices(
        self, spins: Floats, projections: Integers, elements: Integers, step: int
    ) -> tuple[Floats, Floats]:
        """H and the overlap as the kernel takes them. They start at a pole, or else at a wall."""
        own = np.roll(np.arange(self.mesh.order + 1)[::step], -1)
        own[-2:] = own[-1], own[-2]
        k = np.arange(len(projections))
        neighbours = np.stack([spins[:, k, k], spins[:, k, k - 1]], axis=-1).reshape(len(spins), -1)
        radial = self._radial[:, elements[:, None, None], own[:, None], own].swapaxes(0, 1)
        blocks = neighbours.T @ radial.reshape(*radial.shape[:2], -1)
        blocks = blocks.reshape(len(radial), len(k), 2, len(own), len(own))
        walled = 0 < self.mesh.edges[elements[0] + (step < 0)] < math.pi
        blocks[0, :, 0, -2, -2] += _HELD * ((projections > 0) | walled)
        return blocks, self._overlap[elements[:, None, None], own[:, None], own]

    def _rivalry(self, energies: Floats) -> Floats:
        """The least weight [m, n] of state m against state n, anywhere along their tails.

        A higher state only gains on a lower one, from Boltzmann's factor at the start. But it never
        gains so much that a state at the ceiling would count.
        """
        log_weights = np.minimum(self.ceiling - energies - self._efolds, 0)
        above = energies[:, None] - energies
        return np.exp(np.where(above > 0, -above, log_weights[:, None] - log_weights))

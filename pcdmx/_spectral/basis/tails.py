"""The tails of eigenstates, with relative digits however faint they are.

An eigenvector's error is spread over all angles. Where a state's energy lies below the potential,
it is therefore found again from its values at the turning points, as a boundary-value problem.
Elimination along theta keeps relative digits. Each element's inside is factorised once, so that it
can be eliminated at every energy by a product.
"""

import math
from collections.abc import Callable

import numpy as np

from pcdmx._spectral.basis.mesh import bounded_potential
from pcdmx._spectral.basis.momenta import Sector, swung_projections
from pcdmx._spectral.basis.pair import spin_matrices
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._support.arguments import Floats, Integers, Mask

_DEEP = 12.0  # e-folds into a barrier, by when most K have died out
_SPARE_K = 2  # for what the couplings add on the way in
_FAR_BELOW = 20  # the potential's height over the energies' spread, from which a series is cheaper
_FEW_ENERGIES = 8  # so many linear solves cost as much as one diagonalisation


def _eliminated(
    matrix: Floats, ends: int, energies: Floats, gap: float
) -> tuple[Floats, Callable[[Floats], Floats]]:
    """At each energy, what an element's inside adds to its last `ends` functions, and its values.

    The inside's eigenvalues lie at least `gap` above the `energies`.
    """
    inner, coupling = matrix[:-ends, :-ends], matrix[:-ends, -ends:]
    middle, spread = (energies[0] + energies[-1]) / 2, (energies[-1] - energies[0]) / 2 + 1
    if len(energies) <= _FEW_ENERGIES:
        shifted = inner - energies[:, None, None] * np.eye(len(inner))
        each = -np.linalg.solve(shifted, coupling)
        return coupling.T @ each, lambda values: np.einsum("nij,jn->in", each, values)
    if gap < _FAR_BELOW * spread:
        levels, modes = np.linalg.eigh(inner)
        coupling, response = modes.T @ coupling, 1 / (levels - energies[:, None])
        added = -coupling.T * response[:, None] @ coupling
        return added, lambda values: -modes @ (response.T * (coupling @ values))

    inverse = np.linalg.inv(inner - middle * np.eye(len(inner)))
    terms = [-inverse @ coupling]
    for _ in range(math.ceil(math.log(1e-14, spread / gap)) - 1):
        terms.append(spread * inverse @ terms[-1])
    series, powers = np.array(terms), np.vander((energies - middle) / spread, len(terms), True)
    added = np.tensordot(powers, coupling.T @ series, 1)
    return added, lambda values: np.einsum("tin,nt->in", series @ values, powers)


class Tails:
    def __init__(self, hamiltonian: Hamiltonian, ceiling: float, efolds: float) -> None:
        """States weigh exp(-efolds) at the `ceiling`, and as Boltzmann's factor says below it."""
        self.ceiling, self._efolds = ceiling, efolds
        self.pair, self.mesh = pair, mesh = hamiltonian.pair, hamiltonian.mesh
        count, order = len(mesh.edges) - 1, mesh.order
        t_phi = bounded_potential(pair, mesh.theta)
        self._floors = t_phi.reshape(count, -1).min(axis=1)
        self._peaks = t_phi.reshape(count, -1).max(axis=1)

        # Each element's own functions: those inside it made orthonormal, and then the two hats.
        own = order * np.arange(count)[:, None] + np.r_[1:order, 0, order]
        values, slopes = (
            np.take_along_axis(x.reshape(count, -1, mesh.size), own[:, None], 2)
            for x in (mesh.values, mesh.slopes)
        )

        def matrix(factor: Floats | float, left: Floats, right: Floats) -> Floats:
            return left.mT * (mesh.weights * factor).reshape(count, 1, -1) @ right

        overlap = matrix(1.0, values, values)
        self._change = np.tile(np.eye(order + 1), (count, 1, 1))
        self._change[:, :-2, :-2] = np.linalg.inv(np.linalg.cholesky(overlap[:, :-2, :-2])).mT
        self._change[:, :-2, -2:] = -np.linalg.solve(overlap[:, :-2, :-2], overlap[:, :-2, -2:])
        values, slopes = values @ self._change, slopes @ self._change
        self._overlap = matrix(1.0, values, values)[:, -2:, -2:]
        drift = matrix(pair.recoil, slopes, values)
        self._radial = np.array(
            [
                matrix(pair.b_relative, slopes, slopes) + matrix(t_phi, values, values),
                matrix(pair.centrifugal(mesh.theta), values, values),
                *(matrix(factor, values, values) for factor in pair.couplings(mesh.theta)),
                drift - drift.mT,
            ]
        )

    def unmended_efolds(self, momentum: float, energies: Floats) -> Floats:
        """At most, how far each state's amplitude falls in the part that `mended` leaves alone."""
        relative = energies - self.pair.b_centre * momentum * (momentum + 1)
        decay = np.sqrt(np.maximum(self._peaks[:, None] - relative, 0) / self.pair.b_relative)
        element = np.arange(len(decay))[:, None]
        left = (element >= self._turning(relative, 1)) & (
            element[::-1] >= self._turning(relative, -1)
        )
        return np.diff(self.mesh.edges) @ (decay * left)

    def _turning(self, energies: Floats, step: int) -> Integers:
        """The elements from a pole to the turning point. Those of higher states end sooner."""
        forbidden = self._floors[::step, None] > energies
        return np.cumprod(forbidden, axis=0).sum(axis=0) * ~forbidden.all(axis=0)

    def mended(
        self, sector: Sector, energies: Floats, states: Floats, check: Callable[[], None]
    ) -> Floats:
        """`states` [K, finite element, state], with new tails."""
        momentum, _, parity, projections = sector
        rotation = self.pair.b_centre * momentum * (momentum + 1)
        identity = np.eye(len(projections))
        spins = np.array(
            [identity, identity * projections**2, *spin_matrices(momentum, parity, projections)]
        )
        rivalry = self._rivalry(energies)
        states, order = states.copy(), self.mesh.order
        for step in (1, -1):
            turning, edges = self._turning(energies - rotation, step), self.mesh.edges[::step]
            functions = np.arange(self.mesh.size)[::step]
            for first, last in self._stages(step):
                lengths = np.minimum(turning, last)
                # Deep down, few K and few states are left. The others' tails are zero.
                shares = states[:, functions[order * lengths], np.arange(len(energies))] ** 2
                shares *= lengths > 0
                shares /= shares.sum(axis=0) @ rivalry + 1e-300
                least = math.exp(rotation / 2 - self._efolds)
                chosen = np.flatnonzero(shares.sum(axis=0) > least / len(energies))
                kept = np.flatnonzero(shares.sum(axis=1) > least).max(initial=0) + 1 + _SPARE_K
                swing = abs(edges[lengths.max()] - edges[first])
                kept = max(kept, swung_projections(self.pair, swing, self._efolds))
                few = states[:kept, :, chosen]
                states *= functions[:, None] > np.where(lengths, order * lengths, -1)
                arguments = (spins[:, :kept, :kept], projections[:kept], energies[chosen], few)
                self._mend(*arguments, first, lengths[chosen], step > 0, check)
                states[:kept, :, chosen] = few
        return states

    def _rivalry(self, energies: Floats) -> Floats:
        """The least weight [m, n] of state m against state n, anywhere along their tails.

        A higher state only gains on a lower one, from Boltzmann's factor at the start. But it never
        gains so much that a state at the ceiling would count.
        """
        log_weights = np.minimum(self.ceiling - energies - self._efolds, 0)
        above = energies[:, None] - energies
        return np.exp(np.where(above > 0, -above, log_weights[:, None] - log_weights))

    def _stages(self, step: int) -> list[tuple[int, int]]:
        """Ranges of elements, counted from a pole. The deep part of a barrier is solved apart."""
        heights = np.maximum(self._floors - self.ceiling, 0) / self.pair.b_relative
        decay = (np.sqrt(heights) * np.diff(self.mesh.edges))[::step]
        depth = np.cumsum((decay * np.cumprod(decay > 0))[::-1])[::-1]  # of each inner edge
        last = int(np.count_nonzero(depth > _DEEP)) - 1
        first = int(np.count_nonzero(depth > depth[last] + self._efolds * 0.7)) - 1
        return [(first, len(decay)), (0, last)] if last > first > 0 else [(0, len(decay))]

    def _mend(
        self,
        spins: Floats,
        projections: Integers,
        energies: Floats,
        states: Floats,
        wall: int,
        lengths: Integers,
        outward: bool,
        check: Callable[[], None],
    ) -> None:
        """From a pole, or from a `wall` so many elements on, to each state's length."""
        mesh, size = self.mesh, len(projections)
        elements = np.arange(len(mesh.edges) - 1)[:: 1 if outward else -1][: lengths.max(initial=0)]
        # Of an element's two hats, `first` is at the edge nearer the pole.
        first, second = (slice(0, size), slice(size, None))[:: 1 if outward else -1]
        behind = np.zeros((len(energies), size, size))  # what the eliminated elements add there
        identity, steps = np.eye(size)[:, None], []
        for index, element in enumerate(elements[wall:], wall):
            check()
            count = np.count_nonzero(lengths > index)
            matrix = np.tensordot(self._radial[:, element], spins, (0, 0)).swapaxes(1, 2)
            matrix = matrix.reshape((mesh.order + 1) * size, -1)
            hats = slice(-2 * size, None)
            # A state inside has at least this kinetic energy, even at a pole.
            confined = self.pair.b_relative * (2 / np.diff(mesh.edges)[element]) ** 2
            gap = self._floors[element] + confined - energies[count - 1]
            added, inside = _eliminated(matrix, 2 * size, energies[:count], gap)
            overlap = (self._overlap[element, :, None, :, None] * identity).reshape(2 * size, -1)
            edge = matrix[hats, hats] - energies[:count, None, None] * overlap + added
            pivot, onward = edge[:, first, first] + behind[:count], edge[:, first, second].copy()
            if index == wall:
                nodes = self._nodes(projections, outward) | (wall > 0)
                pivot[:, nodes], pivot[:, :, nodes], onward[:, nodes] = 0, 0, 0
                pivot[:, nodes, nodes] = 1
            transfer = -np.linalg.solve(pivot, onward)
            behind = edge[:, second, second] + edge[:, second, first] @ transfer
            steps.append((element, transfer, inside))

        for element, transfer, inside in reversed(steps):
            own = states[:, mesh.order * element : mesh.order * (element + 1) + 1, : len(transfer)]
            found, known = (0, -1) if outward else (-1, 0)
            own[:, found] = np.einsum("nkj,jn->kn", transfer, own[:, known])
            ends = np.concatenate([own[:, 0], own[:, -1]])
            local = np.concatenate([inside(ends), ends]).reshape(mesh.order + 1, size, -1)
            own[:, 1:-1] = np.tensordot(self._change[element, :-2], local, 1).swapaxes(0, 1)

    def _nodes(self, projections: Integers, outward: bool) -> Mask:
        """The K whose states vanish at the first or last edge."""
        walled = self.mesh.edges[0] > 0 if outward else self.mesh.edges[-1] < np.pi
        return (projections > 0) | walled

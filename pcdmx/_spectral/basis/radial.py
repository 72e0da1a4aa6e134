"""Radial states for each K, and the small Hamiltonian matrices that are built from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.linalg import block_diag, solve_triangular

from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.pair import Pair, spin_matrices
from pcdmx._spectral.workers import OutOfReachError
from pcdmx._support.arguments import Floats, Integers

_VANISHED = 20.0  # e-folds of a tail, past which a wall changes the state by less than rounding
_RELIEF = 0.7  # of a sector's Boltzmann exponent; the rest allows for its stronger coupling
_WIDEST_SPECTRUM = 1e9  # higher states are noise, and would spoil the low ones


@dataclass(frozen=True)
class States:
    """Orthonormal radial functions that make the block of one K diagonal."""

    energies: Floats
    coefficients: Floats  # [finite element, state]

    def __getitem__(self, which: slice) -> "States":
        return States(self.energies[which], self.coefficients[:, which])


@dataclass(frozen=True)
class Block:
    """The orthonormal functions that the Hamiltonian keeps for one K: low states, then mixtures."""

    matrix: Floats  # of the radial problem
    coefficients: Floats  # [finite element, function]
    need: Floats  # how many times the precision each function's absence would cost; it falls
    high: States  # all the states above the cut

    @classmethod
    def of(cls, states: States, count: int, mixtures: Floats | None = None, need: Any = ()) -> Self:
        """The first `count` states, and `mixtures` [state, mixture] of the others."""
        low, high = states[:count], states[count:]
        mixtures = np.empty((len(high.energies), 0)) if mixtures is None else mixtures
        return cls(
            block_diag(np.diag(low.energies), mixtures.T * high.energies @ mixtures),
            np.hstack([low.coefficients, high.coefficients @ mixtures]),
            np.r_[np.full(len(low.energies), np.inf), need],
            high,
        )


class RadialProblem:
    """The part of the Hamiltonian that neither mixes K nor depends on L."""

    def __init__(self, pair: Pair, mesh: Mesh, ceiling: float | None = None) -> None:
        """With a `ceiling`, the elements that no state below it reaches are left out."""
        self.pair, self.mesh = pair, mesh
        self.t_phi = mesh.potential(pair)
        self._reached = (0, mesh.size)
        if ceiling is not None:
            self._reached = _reached(mesh, (ceiling - self.t_phi) / pair.b_relative)
        self._overlap = mesh.matrix(1.0)
        self._centrifugal = mesh.matrix(pair.centrifugal(mesh.theta))
        self._axial = mesh.matrix(pair.b_relative, 1) + mesh.matrix(self.t_phi)
        self._lift = max(1.0, pair.b_relative)
        while not self._is_positive(self._lift / 2):
            self._lift *= 4

    def _free(self, projection: int) -> slice:
        free, (first, stop) = self.mesh.free_functions(projection), self._reached
        return slice(max(free.start, first), min(free.stop, stop))

    def _is_positive(self, lift: float) -> bool:
        free = self._free(0)
        try:
            np.linalg.cholesky((self._axial + lift * self._overlap)[free, free])
        except np.linalg.LinAlgError:
            if lift > 1e100:
                raise OutOfReachError("the elements at a pole are lost in rounding") from None
            return False
        return True

    def states(self, projection: int) -> States:
        """Diagonalise 1 / (H + lift): H is so large on small elements as to blur low states."""
        free = self._free(projection)
        lifted = self._axial + projection**2 * self._centrifugal + self._lift * self._overlap
        lower = np.linalg.cholesky(lifted[free, free])
        inverse = solve_triangular(lower, np.eye(len(lower)), lower=True, check_finite=False)
        values, vectors = np.linalg.eigh(inverse @ self._overlap[free, free] @ inverse.T)
        kept = np.flatnonzero(values > values[-1] / _WIDEST_SPECTRUM)[::-1]
        coefficients = np.zeros((self.mesh.size, len(kept)))
        coefficients[free] = inverse.T @ vectors[:, kept] / np.sqrt(values[kept])
        return States(1 / values[kept] - self._lift, coefficients)


def _reached(mesh: Mesh, kinetic: Floats) -> tuple[int, int]:
    """The first function that states of this squared wave number need, and the first past those."""
    decay = np.sqrt(np.maximum(-kinetic, 0)) * mesh.weights / np.sin(mesh.theta)
    at_edges = np.r_[0, np.cumsum(decay.reshape(len(mesh.edges) - 1, -1).sum(axis=1))]
    allowed = np.flatnonzero(kinetic > 0) * (len(mesh.edges) - 1) // len(kinetic)
    if not len(allowed):
        return 0, mesh.size
    before = np.flatnonzero(at_edges < at_edges[allowed[0]] - _VANISHED)
    after = np.flatnonzero(at_edges > at_edges[allowed[-1] + 1] + _VANISHED)
    first = mesh.order * before[-1] + 1 if len(before) else 0
    return int(first), int(mesh.order * after[0] if len(after) else mesh.size)


def contract(
    problem: RadialProblem,
    blocks: Sequence[States],
    importance: Sequence[Floats],
    precision: float,
    typical_momentum: float,
) -> list[Block]:
    """Keep each block's low states, one per `importance`, and some mixtures of the others.

    The couplings turn a cusp, a step or a wall into a different one, which low states build only
    slowly. The mixtures span the response to the couplings, down to `precision` in the energy norm.
    """
    pair, mesh = problem.pair, problem.mesh
    counts = [len(weights) for weights in importance]
    low = [Block.of(block, count) for block, count in zip(blocks, counts, strict=True)]
    if pair.fixed_centre:
        return low
    factors = np.array(pair.couplings(mesh.theta))
    spins = np.array(spin_matrices(typical_momentum, 1, np.arange(len(blocks))))
    cotangent = 1 / np.tan(mesh.theta)[:, None]

    def on_nodes(coefficients: Floats) -> tuple[Floats, Floats]:
        """Functions, and what the recoil term makes of them after integration by parts."""
        values = mesh.on_nodes(coefficients)
        return values, -pair.recoil * (2 * mesh.on_nodes(coefficients, 1) + cotangent * values)

    seeds = [states.coefficients * weights for states, weights in zip(low, importance, strict=True)]
    sources = [on_nodes(seed) for seed in seeds]
    contracted = list(low)
    # The way back adds the response to the response.
    for k in [*range(len(blocks)), *range(len(blocks) - 2, -1, -1)]:
        energies, high = low[k].high.energies, low[k].high.coefficients
        if len(energies) == 0:
            continue
        pushes = [
            (spins[:3, k, j] @ factors)[:, None] * sources[j][0] + spins[3, k, j] * sources[j][1]
            for j in range(max(k - 1, 0), min(k + 2, len(blocks)))
        ]
        root_gap = np.sqrt(energies - blocks[0].energies[0])[:, None]
        response = high.T @ mesh.overlaps(np.hstack(pushes)) / root_gap
        leading, sizes, _ = np.linalg.svd(response, full_matrices=False)
        wanted = int(np.count_nonzero(sizes > precision))
        leading, sizes = leading[:, :wanted] / root_gap, sizes[:wanted]
        sources[k] = on_nodes(np.hstack([seeds[k], high @ (leading * sizes)]))
        contracted[k] = Block.of(blocks[k], counts[k], np.linalg.qr(leading)[0], sizes / precision)
    return contracted


class Hamiltonian:
    """t H in a basis of radial states for K = 0..k_max. At offset 0, K changes by 1 at most."""

    def __init__(self, problem: RadialProblem, blocks: Sequence[Block]) -> None:
        pair, mesh = problem.pair, problem.mesh
        self.pair, self.mesh, self.blocks = pair, mesh, blocks
        self.t_phi, self.k_max = problem.t_phi, len(blocks) - 1
        self.ground = float(blocks[0].matrix[0, 0])  # the lowest state of K = 0
        values = [mesh.on_nodes(block.coefficients) for block in blocks]
        slopes = [mesh.on_nodes(block.coefficients, 1) for block in blocks]
        factors = np.array(pair.couplings(mesh.theta))[:, None] * mesh.weights

        def radial(k: int, j: int) -> Floats:
            drift = (slopes[k].T * mesh.weights) @ values[j] - (
                values[k].T * mesh.weights
            ) @ slopes[j]
            return np.dstack([*(values[k].T * factors @ values[j]), pair.recoil * drift])

        self._radial = {
            (k, j): radial(k, j) for k in range(self.k_max + 1) for j in range(max(k - 1, 0), k + 1)
        }

    def sizes(self, momentum: float, projections: Integers) -> list[int]:
        """A sector of high L weighs little, and so needs fewer mixtures."""
        least = math.exp(min(_RELIEF * self.pair.b_centre * momentum * (momentum + 1), 100))
        return [int(np.count_nonzero(self.blocks[k].need >= least)) for k in projections]

    def solve(
        self, momentum: float, parity: int, projections: Integers
    ) -> tuple[Floats, list[Floats]]:
        """A sector's energies, and for each of its K the eigenvectors' rows."""
        spins = np.stack(spin_matrices(momentum, parity, projections), axis=-1)
        sizes = self.sizes(momentum, projections)
        parts = [slice(end - size, end) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
        matrix = np.zeros((sum(sizes), sum(sizes)))
        for a, k in enumerate(projections):
            matrix[parts[a], parts[a]] = self.blocks[k].matrix[: sizes[a], : sizes[a]]
            for b in range(max(a - 1, 0), a + 1):
                radial = self._radial[k, projections[b]][: sizes[a], : sizes[b]]
                matrix[parts[a], parts[b]] += radial @ spins[a, b]
        energies, vectors = np.linalg.eigh(matrix, UPLO="L")
        rows = [np.zeros((len(self.blocks[k].need), len(energies))) for k in projections]
        for padded, part, size in zip(rows, parts, sizes, strict=True):
            padded[:size] = vectors[part]
        return energies, rows

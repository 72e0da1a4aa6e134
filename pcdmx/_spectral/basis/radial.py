"""Radial states for each K, and the small Hamiltonian matrices that are built from them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from pcdmx._spectral.basis.mesh import Mesh, bounded_potential
from pcdmx._spectral.basis.pair import Pair, spin_matrices
from pcdmx._support.arguments import Floats, Integers

_VANISHED = 20.0  # e-folds of a tail, past which a wall changes the state by less than rounding
_WIDEST_SPECTRUM = 1e9  # higher states are noise, and would spoil the low ones


@dataclass(frozen=True)
class States:
    """Orthonormal radial functions that make the block of one K diagonal."""

    energies: Floats
    coefficients: Floats  # [finite element, state]

    def __getitem__(self, which: slice) -> "States":
        return States(self.energies[which], self.coefficients[:, which])


@dataclass(frozen=True)
class Block(States):
    """The states that the Hamiltonian keeps for one K."""

    high: States  # all those above the cut, of which it keeps only mixtures


class RadialProblem:
    """The part of the Hamiltonian that neither mixes K nor depends on L."""

    def __init__(self, pair: Pair, mesh: Mesh, ceiling: float | None = None) -> None:
        """With a `ceiling`, the elements that no state below it reaches are left out."""
        self.pair, self.mesh = pair, mesh
        self._reached = (0, mesh.size) if ceiling is None else _reached(pair, mesh, ceiling)
        self._overlap = mesh.matrix(1.0)
        self._centrifugal = mesh.matrix(pair.centrifugal(mesh.theta))
        self._axial = mesh.matrix(pair.b_relative, mesh.slopes) + mesh.matrix(
            bounded_potential(pair, mesh.theta)
        )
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
                raise ValueError("the potential is too singular to have a ground state") from None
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


def _reached(pair: Pair, mesh: Mesh, ceiling: float) -> tuple[int, int]:
    """The first function that states up to `ceiling` need, and the first past those."""
    kinetic = (ceiling - bounded_potential(pair, mesh.theta)) / pair.b_relative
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
    extra: int,
    typical_momentum: float,
) -> list[Block]:
    """Keep each block's low states, one per `importance`, and about `extra` mixtures of others.

    The couplings turn a cusp into a different cusp, which low states build only slowly. The
    mixtures are the leading directions of their response to the couplings, in the energy norm.
    """
    pair, mesh = problem.pair, problem.mesh
    counts = [len(weights) for weights in importance]
    low = [
        Block(block.energies[:count], block.coefficients[:, :count], block[count:])
        for block, count in zip(blocks, counts, strict=True)
    ]
    if pair.fixed_centre:
        return low
    factors = np.array(pair.couplings(mesh.theta))
    spins = np.array(spin_matrices(typical_momentum, 1, np.arange(len(blocks))))
    cotangent = 1 / np.tan(mesh.theta)[:, None]

    def on_nodes(coefficients: Floats) -> tuple[Floats, Floats]:
        """Functions, and what the recoil term makes of them after integration by parts."""
        values = mesh.values @ coefficients
        return values, -pair.recoil * (2 * (mesh.slopes @ coefficients) + cotangent * values)

    seeds = [states.coefficients * weights for states, weights in zip(low, importance, strict=True)]
    sources = [on_nodes(seed) for seed in seeds]
    contracted = list(low)
    # Cusps are sharpest at small K, so there the response to the response is needed too.
    for k in [*range(len(blocks)), *[k for k in (2, 1, 0) if k < len(blocks)]]:
        energies, high = low[k].high.energies, low[k].high.coefficients
        if len(energies) == 0:
            continue
        pushes = [
            (spins[:3, k, j] @ factors)[:, None] * sources[j][0] + spins[3, k, j] * sources[j][1]
            for j in range(max(k - 2, 0), min(k + 3, len(blocks)))
        ]
        root_gap = np.sqrt(energies - blocks[0].energies[0])[:, None]
        response = high.T @ (mesh.values.T @ (mesh.weights[:, None] * np.hstack(pushes))) / root_gap
        leading, sizes, _ = np.linalg.svd(response, full_matrices=False)
        wanted = math.ceil(extra * min(2, 4 / (k + 1)))
        leading, sizes = leading[:, :wanted] / root_gap, sizes[:wanted]
        sources[k] = on_nodes(np.hstack([seeds[k], high @ (leading * sizes)]))
        directions = np.linalg.qr(leading)[0]
        added, rotation = np.linalg.eigh(directions.T * energies @ directions)
        contracted[k] = Block(
            np.r_[low[k].energies, added],
            np.hstack([low[k].coefficients, high @ directions @ rotation]),
            low[k].high,
        )
    return contracted


class Hamiltonian:
    """t H in a basis of radial states for K = 0..k_max."""

    def __init__(self, problem: RadialProblem, blocks: Sequence[Block]) -> None:
        pair, mesh = problem.pair, problem.mesh
        self.pair, self.mesh, self.blocks = pair, mesh, blocks
        self.k_max = len(blocks) - 1
        self.sizes = np.array([len(block.energies) for block in blocks])
        values = [mesh.values @ block.coefficients for block in blocks]
        slopes = [mesh.slopes @ block.coefficients for block in blocks]
        factors = np.array(pair.couplings(mesh.theta))[:, None] * mesh.weights

        def radial(k: int, j: int) -> Floats:
            drift = (slopes[k].T * mesh.weights) @ values[j] - (
                values[k].T * mesh.weights
            ) @ slopes[j]
            return np.concatenate([values[k].T * factors @ values[j], pair.recoil * drift[None]])

        self._radial = {
            (k, j): radial(k, j) for k in range(self.k_max + 1) for j in range(max(k - 2, 0), k + 1)
        }

    def solve(
        self, momentum: float, parity: int, projections: Integers
    ) -> tuple[Floats, list[Floats]]:
        """A sector's energies, and for each of its K the eigenvectors' rows."""
        spins = np.stack(spin_matrices(momentum, parity, projections), axis=-1)
        ends = np.cumsum(self.sizes[projections])
        rows = [slice(end - self.sizes[k], end) for k, end in zip(projections, ends, strict=True)]
        matrix = np.diag(np.concatenate([self.blocks[k].energies for k in projections]))
        for a, k in enumerate(projections):
            for b in range(max(a - 2, 0), a + 1):
                if (radial := self._radial.get((k, projections[b]))) is not None:
                    matrix[rows[a], rows[b]] += (spins[a, b] @ radial.reshape(4, -1)).reshape(
                        radial.shape[1:]
                    )
        energies, vectors = np.linalg.eigh(matrix, UPLO="L")
        return energies, [vectors[part] for part in rows]

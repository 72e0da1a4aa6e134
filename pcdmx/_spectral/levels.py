"""The lowest states at one angular momentum, on finite elements that adapt to them.

Energies are in units of the pair's kinetic scale, so that `pair.b_relative` is 1.
"""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from pcdmx._spectral.basis.mesh import Mesh, adapted_edges
from pcdmx._spectral.basis.pair import Pair, parity_basis, spin_matrices
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats, Integers

_ORDER, _LOWER_ORDER = 14, 11
_MOST_ROUNDS = 40
_MOST_UNKNOWNS = 120_000
_MOST_ELEMENTS = 250


@dataclass(frozen=True)
class Spectrum:
    mesh: Mesh
    energies: Floats
    parities: Integers
    coefficients: Floats  # [state, K, finite element]
    tails: Floats  # for each element, the largest energy in a state's highest polynomials
    rounding: float


def lowest_states(
    pair: Pair, momentum: int, count: int, allowed: Callable[[float], float], workers: Workers
) -> tuple[Spectrum, Floats]:
    """The states, and bounds on the errors of their energies.

    `allowed` gives the error to aim at, from the size of the largest energy.
    """
    start = np.linspace(0, math.pi, 5 + count // 2 + momentum // 4)
    edges = adapted_edges(pair, start, _ORDER, np.clip(allowed(0) / 10, 1e-12, 1e-7))
    channels = momentum + 1 if not pair.fixed_centre else 1
    for remaining in reversed(range(_MOST_ROUNDS)):
        coarse, fine = workers.map(
            lambda mesh: _spectrum(pair, mesh, momentum, count),
            [Mesh(edges, order) for order in (_LOWER_ORDER, _ORDER)],
        )
        error = 2 * np.abs(coarse.energies - fine.energies) + fine.rounding
        # Levels far below the unit of energy keep their relative digits.
        size = max(np.abs(fine.energies).max(), 1)
        goal = max(min(allowed(size), 1e-9 * size), 3 * fine.rounding)
        crowded = len(edges) > _MOST_ELEMENTS or channels * fine.mesh.size > _MOST_UNKNOWNS
        if error.max() <= goal or crowded or not remaining:
            break
        edges = _split(edges, np.flatnonzero(fine.tails >= fine.tails.max() / 100))
    return fine, error


def _split(edges: Floats, elements: Integers) -> Floats:
    """Elements at the poles, where singularities are, shrink faster."""
    share = np.select([elements == 0, elements == len(edges) - 2], [0.25, 0.75], 0.5)
    return np.unique(np.r_[edges, edges[elements] + share * np.diff(edges)[elements]])


def _spectrum(pair: Pair, mesh: Mesh, momentum: int, count: int) -> Spectrum:
    sectors = (
        pair.sectors(momentum, momentum) if not pair.fixed_centre else [(1, np.array([momentum]))]
    )
    # Free particles have about this much more energy at L than at rest.
    rotation = pair.b_centre * momentum * (momentum + 1)
    at_rest = _Sector(pair, mesh, 0, 1, np.zeros(1, np.int64))
    guess = at_rest.lowest(1, at_rest.rough_ground_state())[0][0] + rotation
    states: list[tuple[Any, ...]] = []
    rounding = 0.0
    for parity, projections in sectors:
        sector = _Sector(pair, mesh, momentum, parity, projections)
        energies, vectors = sector.lowest(count, guess)
        tails = sector.tails(vectors, energies[0])
        rounding = max(rounding, sector.rounding(vectors))
        if not pair.fixed_centre:
            vectors = parity_basis(parity, projections, momentum) @ vectors
        states += zip(energies, itertools.repeat(parity), vectors, tails, strict=False)
    states.sort(key=lambda state: state[0])
    energies, parities, vectors, tails = map(np.array, zip(*states[:count], strict=True))
    return Spectrum(mesh, energies, parities, vectors, tails.max(axis=0), rounding)


class _Sector:
    """The sparse eigenproblem of one parity."""

    def __init__(
        self, pair: Pair, mesh: Mesh, momentum: int, parity: int, projections: Integers
    ) -> None:
        values, slopes = mesh.sparse_values, mesh.sparse_slopes

        def radial(factor: Any, left: Any = values, right: Any = values) -> Any:
            return left.T @ sparse.diags_array(mesh.weights * factor) @ right

        identity = np.eye(len(projections))
        terms = [
            (identity, radial(pair.b_relative, slopes, slopes) + radial(pair.t_phi(mesh.theta))),
            (identity * projections**2, radial(pair.centrifugal(mesh.theta))),
        ]
        if not pair.fixed_centre:
            drift = radial(pair.recoil, slopes)
            couplings = [*map(radial, pair.couplings(mesh.theta)), drift - drift.T]
            terms += zip(spin_matrices(momentum, parity, projections), couplings, strict=True)
        self.mesh = mesh
        self.free = np.zeros((len(projections), mesh.size), bool)
        for row, k in zip(self.free, projections, strict=True):
            row[mesh.free_functions(k)] = True
        kept = np.flatnonzero(self.free)
        whole: Any = sum(sparse.kron(spin, matrix, "csr") for spin, matrix in terms)
        self.hamiltonian = whole[kept][:, kept]
        self.overlap = sparse.kron(identity, radial(1.0), "csr")[kept][:, kept]

    def rough_ground_state(self) -> float:
        """By bisection, to within the lowest few levels' spacing."""
        low, high = self._shift_below(0.0)[0], 1.0
        while self._factor(high)[1] == 0:
            high *= 16
        for _ in range(60):
            middle = (low + high) / 2
            below = self._factor(middle)[1]
            if 0 < below <= 2:
                break
            low, high = (low, middle) if below else (middle, high)
        return middle

    def lowest(self, count: int, guess: float) -> tuple[Floats, Floats]:
        """Energies and states [state, K, finite element], from a `guess` at the first energy."""
        shift, factors = self._shift_below(guess)
        size = self.overlap.shape[0]
        inverse = LinearOperator((size, size), factors.solve, dtype=float)
        for spare in self._spares(count):
            energies, vectors = eigsh(
                self.hamiltonian,
                count + spare,
                self.overlap,
                shift,
                v0=np.random.default_rng(spare).normal(size=size),
                ncv=min(2 * (count + spare) + 20, size),
                OPinv=inverse,
            )
            order = np.argsort(energies)
            energies, vectors = energies[order], vectors[:, order]
            # Lanczos's process can miss one of two equal levels, but a count of them cannot.
            found = count + int(np.argmax(np.diff(energies[count - 1 :])))
            if self._factor((energies[found - 1] + energies[found]) / 2)[1] == found:
                states = np.zeros((count, *self.free.shape))
                states[:, self.free] = vectors[:, :count].T
                return energies[:count], states
        raise ValueError("the levels lie too close to be told apart; use a smaller radius or mass")

    def tails(self, states: Floats, energy: float) -> Floats:
        """[state, element]: the energy in the polynomials that the lower order lacks."""
        stiffness = np.zeros(self.free.shape)
        stiffness[self.free] = np.abs((self.hamiltonian - energy * self.overlap).diagonal())
        energies = np.sum(states**2 * stiffness, axis=1)[:, :-1]
        return energies.reshape(len(states), -1, self.mesh.order)[:, :, _LOWER_ORDER:].sum(axis=2)

    def rounding(self, states: Floats) -> float:
        sizes = np.abs(states[:, self.free]).T
        return 1e-15 * float(np.sum(sizes * (abs(self.hamiltonian) @ sizes), axis=0).max())

    def _spares(self, count: int) -> Iterator[int]:
        room = self.overlap.shape[0] - count - 1
        return (min(spare, room) for spare in (2, 8, 32, 128))

    def _shift_below(self, energy: float) -> tuple[float, Any]:
        """A shift under the ground state and not far from `energy`, with its factors."""
        step = 1 + 1e-3 * abs(energy)
        while step < 1e100:
            if self._factor(energy - step)[1] == 0:
                return energy - 2 * step, self._factor(energy - 2 * step)[0]
            step *= 4
        raise ValueError("the potential is too singular to have a ground state")

    def _factor(self, shift: float) -> tuple[Any, int]:
        """The factors of H - shift, and by Sylvester's law how many levels lie below the shift."""
        factors = splu(
            (self.hamiltonian - shift * self.overlap).tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return factors, int(np.sum(factors.U.diagonal() < 0))

"""Deeply bound states, refined until their tails are right to rounding.

exp(-t E) can lift a tail of 1e-8 to the size of everything else. The small basis spreads its
error over all angles, so such a state is corrected by its residual in the finite elements,
where errors stay local.
"""

import numpy as np

from pcdmx._spectral.basis.momenta import Sector
from pcdmx._spectral.basis.pair import Pair, spin_matrices
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._support.arguments import Floats, Integers

_DEEP = -10.0  # in t E, from the edge of the continuum
_MOST_ROUNDS = 40
_DEGENERATE = 0.5  # states this close in t E weigh alike, so their mixing does no harm


def deep_count(pair: Pair, momentum: float, energies: Floats) -> int:
    """How many of a sector's states need refining. About a fixed centre they are exact."""
    edge = pair.b_centre * momentum * (momentum + 1)
    return int(np.sum(energies < _DEEP + edge)) if not pair.fixed_centre else 0


def refined_states(
    hamiltonian: Hamiltonian,
    sector: Sector,
    energies: Floats,
    rows: list[Floats],
    count: int,
    efolds: float,
) -> tuple[Floats, Floats]:
    """A sector's lowest `count` energies and states [K, finite element, state].

    `energies` and `rows` are its solution in the small basis. Values of K that these states do
    not reach are left off.
    """
    momentum, _, parity, projections = sector
    enough = np.maximum(np.exp(energies[:count] / 2 - efolds), 1e-17)
    reached = [np.any(np.abs(part[:, :count]) > enough / 100) for part in rows]
    last = max(np.flatnonzero(reached), default=0) + 3
    return _Refiner(hamiltonian, momentum, parity, projections[:last]).refined(
        energies, rows[:last], enough
    )


class _Refiner:
    def __init__(
        self, hamiltonian: Hamiltonian, momentum: float, parity: int, projections: Integers
    ) -> None:
        self.mesh = mesh = hamiltonian.mesh
        self.pair = pair = hamiltonian.pair
        self.blocks = [hamiltonian.blocks[k] for k in projections]
        self.spins = spin_matrices(momentum, parity, projections)
        self.factors = pair.couplings(mesh.theta)
        self.t_phi = hamiltonian.t_phi + np.outer(projections**2, pair.centrifugal(mesh.theta))
        diagonals = [np.diag(self.spins[i]) * self.factors[i].max() for i in (0, 2)]
        self.rotation = diagonals[0] + diagonals[1]

    def refined(
        self, energies: Floats, rows: list[Floats], enough: Floats
    ) -> tuple[Floats, Floats]:
        """Correct the lowest states, one for each `enough`, until a step is smaller than that."""
        count, vectors = len(enough), np.vstack(rows)
        splits = np.cumsum([len(part) for part in rows])[:-1]

        def expand(small: Floats) -> Floats:
            parts = zip(self.blocks, np.split(small, splits), strict=True)
            return np.array([block.coefficients @ part for block, part in parts])

        own, start = energies[:count], expand(vectors[:, :count])
        gaps = energies[:, None] - own
        gaps[np.abs(gaps) < _DEGENERATE] = np.inf
        # The corrections are kept apart from the states, whose rounding would swamp them.
        change, shift = np.zeros_like(start), np.zeros(count)
        first_residual = self._residual(start, own)
        overlap = self.mesh.overlaps(self.mesh.on_nodes(start))

        def residual() -> Floats:
            return first_residual + self._residual(change, own + shift) - shift * overlap

        for _ in range(_MOST_ROUNDS):
            # What the small basis left out, one K at a time; then what it holds, all at once.
            step = self._outside_step(residual(), own)
            change -= step
            left = residual()
            error = np.sum(start * left, axis=(0, 1))
            shift += error
            parts = zip(self.blocks, left - error * overlap, strict=True)
            small = np.vstack([block.coefficients.T @ part for block, part in parts])
            change -= expand(vectors @ (vectors.T @ small / gaps))
            if np.all(self._norm(step) < enough):
                break
        return own + shift, (start + change) / self._norm(start + change)

    def _outside_step(self, residual: Floats, energies: Floats) -> Floats:
        steps = []
        for block, part, rotation in zip(self.blocks, residual, self.rotation, strict=True):
            gaps = block.high.energies[:, None] + rotation - energies
            steps.append(block.high.coefficients @ (block.high.coefficients.T @ part / gaps))
        return np.array(steps)

    def _norm(self, states: Floats) -> Floats:
        return np.sqrt(self.mesh.weights @ np.sum(self.mesh.on_nodes(states) ** 2, axis=0))

    def _residual(self, states: Floats, energies: Floats) -> Floats:
        """(t H - t E) applied to the states, against each finite element."""
        mesh, recoil = self.mesh, self.pair.recoil
        values, slopes = mesh.on_nodes(states), mesh.on_nodes(states, 1)
        local = (self.t_phi[:, :, None] - energies) * values - recoil * np.tensordot(
            self.spins[3], slopes, 1
        )
        for spin, factor in zip(self.spins[:3], self.factors, strict=True):
            local += factor[:, None] * np.tensordot(spin, values, 1)
        flux = self.pair.b_relative * slopes + recoil * np.tensordot(self.spins[3], values, 1)
        return mesh.overlaps(local) + mesh.overlaps(flux, 1)

"""The lowest states at one angular momentum, on finite elements that adapt to them.

Energies are in units of the pair's kinetic scale, so that `pair.b_relative` is 1.
"""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.signal import find_peaks
from scipy.sparse.linalg import LinearOperator, eigsh, splu

from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.pair import Pair, parity_basis, spin_matrices
from pcdmx._spectral.plan.elements import element_edges
from pcdmx._spectral.plan.poles import softened
from pcdmx._spectral.plan.wkb import WKB, beside_steps
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats, Integers

_ORDER, _LOWER_ORDER = 14, 11  # of the two solutions; errors fall a thousand times between them
_SPARE_PROJECTIONS = 2  # that the finer solution has beyond the other's
_MOST_ROUNDS = 40  # enough to close in on a logarithm's pole, by four times a round
_MOST_ELEMENTS = 250  # the mesh's dense matrices then take 300 MB
_MOST_WORK = 24.0  # about seconds of one core, as `_work` counts them
_FEW_LEVELS = 30  # for fewer, counting the levels costs as much as finding twice too many
_MOST_COUNTINGS = 10
_HIGHEST_LEVEL, _DIED_OUT = 1e5, 25.0  # above the least energy; e-folds of a tail beyond that
_MOST_WELLS = 20  # the deepest, which get their own small elements from the start
_RELATIVE = 1e-9  # levels far below the unit of energy keep this many digits


@dataclass(frozen=True)
class Spectrum:
    mesh: Mesh
    energies: Floats
    parities: Integers
    coefficients: Floats  # [state, K, finite element], for the K about 0 that they reach
    tails: Floats  # for each element, the largest energy in a state's highest polynomials
    edge_energy: float  # the largest energy in the K that the coarser solution lacks
    rounding: float


def first_edges(momentum: int, count: int, fixed_centre: bool) -> Floats:
    """An element takes two radial nodes. The states share themselves out among the K."""
    nodes = (
        count if fixed_centre else min(count, 2 * count // (momentum + 1) + math.isqrt(4 * count))
    )
    return np.linspace(0, math.pi, 5 + nodes // 2 + momentum // 4)


def lowest_states(
    pair: Pair, momentum: int, count: int, allowed: Callable[[float], float], workers: Workers
) -> tuple[Spectrum, Floats]:
    """The states, and bounds on the errors of their energies.

    `allowed` gives the error to aim at, from the size of the largest energy.
    """
    pair, start = softened(pair), first_edges(momentum, count, pair.fixed_centre)
    try:
        edges = _fitted_edges(pair, start, float(np.clip(allowed(0) / 10, 1e-12, 1e-7)))
    except OutOfReachError as cause:
        raise ValueError(f"levels cannot solve this potential: {cause}") from None
    k_max = _first_projections(pair, momentum, count)
    spent = _work(pair, edges, k_max, count)
    if spent > _MOST_WORK:
        raise ValueError(
            f"momentum={momentum} with count={count} is too large a problem; "
            "ask for fewer levels, or a lower momentum"
        )
    for remaining in reversed(range(_MOST_ROUNDS)):
        lower = k_max - _SPARE_PROJECTIONS * (k_max < momentum)
        cutoffs = [(Mesh(edges, _LOWER_ORDER), lower), (Mesh(edges, _ORDER), k_max)]
        coarse, fine = workers.map(
            lambda cutoff: _spectrum(pair, *cutoff, momentum, count, workers), cutoffs
        )
        error = 2 * np.abs(coarse.energies - fine.energies) + fine.rounding
        size = max(np.abs(fine.energies).max(), 1)
        goal = max(min(allowed(size), _RELATIVE * size), 3 * fine.rounding)
        if error.max() <= goal or not remaining:
            break
        if fine.edge_energy > goal / 10:
            k_max = min(k_max + k_max // 2, momentum)
        if fine.edge_energy <= goal / 10 or fine.tails.max() > goal / 10:
            edges = _split(edges, np.flatnonzero(fine.tails >= fine.tails.max() / 100))
        spent += _work(pair, edges, k_max, count)
        if spent > _MOST_WORK or len(edges) > _MOST_ELEMENTS:
            break
    return fine, error


def _fitted_edges(pair: Pair, start: Floats, accuracy: float) -> Floats:
    """As close as `start`, and on the features that the lowest state of each well meets.

    An energy's error is of second order in the wave function's.
    """
    wkb = WKB(pair)
    theta = np.union1d(start, np.r_[pair.samples[0], beside_steps(pair, np.geomspace(1, 32, 6))])
    middles, widths = (theta[1:] + theta[:-1]) / 2, np.diff(theta)
    filled, t_phi = wkb.t_phi(middles), pair.bounded(middles)
    bottoms = find_peaks(-np.r_[np.inf, filled, np.inf], prominence=1)[0] - 1
    depth, decay = np.full(len(middles), np.inf), np.zeros(len(middles))
    for bottom in bottoms[np.argsort(filled[bottoms])][:_MOST_WELLS]:
        height = np.maximum(filled - filled[bottom], 0)
        own = np.abs((way := np.cumsum(np.sqrt(height) * widths)) - way[bottom])
        # Where every state has died out, nothing needs following.
        own = np.where(height < _HIGHEST_LEVEL, 0, own)
        own[(filled < filled[bottom]) & (depth < np.inf)] = np.inf  # a deeper well's ground
        rate = np.sqrt(np.abs(t_phi - filled[bottom])) * (own < _DIED_OUT)
        depth, decay = np.minimum(depth, own), np.maximum(decay, rate)
    density = np.hypot(1 / start[1], np.minimum(decay, 1e3) / 30)

    def allowance(low: float, high: float) -> float:
        least = depth[(theta[1:] > low) & (theta[:-1] < high)].min()
        return math.inf if least > _DIED_OUT else 1e-3 * math.sqrt(accuracy) * math.exp(least)

    return element_edges(pair, theta, density, _LOWER_ORDER, allowance)


def _first_projections(pair: Pair, momentum: int, count: int) -> int:
    """The largest K. Low states orbit nearly in one plane, so K^2 is about the lighter one's l."""
    if pair.fixed_centre:
        return momentum
    lighter = momentum * pair.b_heavy / pair.b_relative
    return min(math.ceil(math.sqrt((lighter + 2) * (40 + 5 * math.sqrt(count))) + 2), momentum)


def _work(pair: Pair, edges: Floats, k_max: int, count: int) -> float:
    """Seconds for one round's factors and Lanczos steps, as timed; see benchmarks/levels.py."""
    channels = 1 if pair.fixed_centre else k_max + 1
    return len(edges) * channels * (1.2e-3 + 2.6e-5 * channels + count * (3e-5 + 2e-7 * count))


def _split(edges: Floats, elements: Integers) -> Floats:
    """Elements at the poles, where singularities are, shrink faster."""
    share = np.select([elements == 0, elements == len(edges) - 2], [0.25, 0.75], 0.5)
    return np.unique(np.r_[edges, edges[elements] + share * np.diff(edges)[elements]])


def _spectrum(
    pair: Pair, mesh: Mesh, k_max: int, momentum: int, count: int, workers: Workers
) -> Spectrum:
    sectors = [(1, np.array([momentum]))] if pair.fixed_centre else [*pair.sectors(momentum, k_max)]
    # Free particles have about this much more energy at L than at rest.
    rotation = pair.b_centre * momentum * (momentum + 1)
    at_rest = _Sector(pair, mesh, 0, 1, np.zeros(1, np.int64), workers.check)
    guess = at_rest.lowest(1, at_rest.rough_ground_state())[0][0] + rotation
    states: list[tuple[Any, ...]] = []
    rounding = 0.0
    problems = [_Sector(pair, mesh, momentum, parity, k, workers.check) for parity, k in sectors]
    shares = _shares(problems, count, guess)
    for (parity, projections), sector, share in zip(sectors, problems, shares, strict=True):
        energies, vectors = sector.lowest(share, guess)
        tails, edge = sector.tails(vectors, energies[0])
        rounding = max(rounding, sector.rounding(vectors))
        if not pair.fixed_centre:
            vectors = parity_basis(parity, projections, k_max) @ vectors
        states += zip(energies, itertools.repeat(parity), vectors, tails, edge, strict=False)
    states.sort(key=lambda state: state[0])
    energies, parities, vectors, tails, edge = map(np.array, zip(*states[:count], strict=True))
    edge_energy = edge.max() * (k_max < momentum)
    return Spectrum(mesh, energies, parities, vectors, tails.max(axis=0), edge_energy, rounding)


def _shares(sectors: Sequence["_Sector"], count: int, guess: float) -> list[int]:
    """How many states each sector must give, for the lowest `count` of all to be among them."""
    shares = [count] * len(sectors)
    if len(sectors) == 1 or count < _FEW_LEVELS:
        return shares
    low, high, energy = guess, math.inf, guess + 1e-3 * abs(guess) + math.e * count
    for _ in range(_MOST_COUNTINGS):
        below = [sector.count_below(energy) for sector in sectors]
        if sum(below) < count:
            low = energy
        else:
            high, shares = energy, [min(max(share, 1), count) for share in below]
            if sum(below) < 1.15 * count:
                break
        energy = (low + high) / 2 if high < math.inf else guess + 3 * (low - guess)
    return shares


class _Sector:
    """The sparse eigenproblem of one parity."""

    def __init__(
        self,
        pair: Pair,
        mesh: Mesh,
        momentum: int,
        parity: int,
        projections: Integers,
        check: Callable[[], None],
    ) -> None:
        self._check = check
        values, slopes = mesh.sparse_at(mesh.theta), mesh.sparse_at(mesh.theta, 1)

        def radial(factor: Any, left: Any = values, right: Any = values) -> Any:
            return left.T @ sparse.diags_array(mesh.weights * factor) @ right

        identity = np.eye(len(projections))
        terms = [
            (identity, radial(pair.b_relative, slopes, slopes) + radial(mesh.potential(pair))),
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

    def count_below(self, energy: float) -> int:
        return self._factor(energy)[1]

    def rough_ground_state(self) -> float:
        """By bisection, to within the lowest few levels' spacing."""
        low, high = self._shift_below(0.0)[0], 1.0
        while self.count_below(high) == 0:
            high *= 16
        for _ in range(60):
            middle = (low + high) / 2
            below = self.count_below(middle)
            if 0 < below <= 2:
                break
            low, high = (low, middle) if below else (middle, high)
        return middle

    def lowest(self, count: int, guess: float) -> tuple[Floats, Floats]:
        """Energies and states [state, K, finite element], from a `guess` at the first energy."""
        shift, factors = self._shift_below(guess)
        size = self.overlap.shape[0]

        def solve(vector: Floats) -> Floats:
            self._check()
            return np.asarray(factors.solve(vector))

        inverse = LinearOperator((size, size), solve, dtype=float)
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
            if self.count_below((energies[found - 1] + energies[found]) / 2) == found:
                states = np.zeros((count, *self.free.shape))
                states[:, self.free] = vectors[:, :count].T
                return energies[:count], states
        raise ValueError("the levels lie too close to be told apart; use a smaller radius or mass")

    def tails(self, states: Floats, energy: float) -> tuple[Floats, Floats]:
        """The energy in what the coarser solution lacks: polynomials [state, element], and K."""
        stiffness = np.zeros(self.free.shape)
        stiffness[self.free] = np.abs((self.hamiltonian - energy * self.overlap).diagonal())
        energies = states**2 * stiffness
        by_element = energies.sum(axis=1)[:, :-1].reshape(len(states), -1, self.mesh.order)
        edge = energies[:, -_SPARE_PROJECTIONS:].sum(axis=(1, 2))
        return by_element[:, :, _LOWER_ORDER:].sum(axis=2), edge

    def rounding(self, states: Floats) -> float:
        sizes = np.abs(states[:, self.free]).T
        return 1e-15 * float(np.sum(sizes * (abs(self.hamiltonian) @ sizes), axis=0).max())

    def _spares(self, count: int) -> Iterator[int]:
        room = self.overlap.shape[0] - count - 1
        return (min(spare, room) for spare in (2, 8, 32, 128))

    def _shift_below(self, energy: float) -> tuple[float, Any]:
        """A shift under the ground state and not far from `energy`, with its factors."""
        step = 1 + 1e-3 * abs(energy)  # Lanczos's process is slow from far below
        while step < 1e100:
            if self.count_below(energy - step) == 0:  # twice as far, so that it is not singular
                return energy - 2 * step, self._factor(energy - 2 * step)[0]
            step *= 4
        raise ValueError("the potential is too singular to have a ground state")

    def _factor(self, shift: float) -> tuple[Any, int]:
        """The factors of H - shift, and by Sylvester's law how many levels lie below the shift."""
        self._check()
        factors = splu(
            (self.hamiltonian - shift * self.overlap).tocsc(),
            "MMD_AT_PLUS_A",
            diag_pivot_thresh=0,
            options={"SymmetricMode": True},
        )
        return factors, int(np.sum(factors.U.diagonal() < 0))

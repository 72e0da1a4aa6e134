"""The exact diagonal action from a pole out to some angle, by summing over eigenstates.

    rho(theta) = sum_L (2L + 1) / (8 pi^2) sum_states exp(-t E) sum_K f_K(theta)^2

All terms are positive, which keeps relative digits where rho is 1e-15 of its largest value.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import logsumexp

from pcdmx._spectral.basis.bound_states import deep_count, refined_states
from pcdmx._spectral.basis.momenta import Sector, weighted_sectors
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.thermal import thermal_hamiltonians, thermal_mesh
from pcdmx._spectral.convergence import converge
from pcdmx._spectral.profile import Profile, free_density_terms, panel_angles
from pcdmx._spectral.weak_coupling import Variation
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_MOST_WORK = 6e10  # the sum of cubed matrix sizes in one solution: about a minute of one core
_BOUND = -3.0  # in t E, from the edge of the continuum
_DEEP = -10.0
_EPSILON = 1e-14  # the rounding of a matrix's eigenvalues and vectors, on the scale of t E = 1


def converged_profile(pair: Pair, reach: float, goal: float, workers: Workers) -> Profile:
    """The action within `reach` of theta = 0, to `goal` if that can be had."""
    variation = Variation.of(pair, 0, reach)
    # Start where two solutions usually agree, since a third costs as much again.
    efolds = variation.efolds(goal) + np.interp(
        variation.size, [2, 18], [1.5 * (reach < math.pi), 3]
    )

    def solve(efolds: float) -> Profile:
        # Two solutions can agree by chance, so none claims to be better than it was built to be.
        found = _profile(variation.pairs, reach, efolds, workers)
        return replace(found, errors=found.errors + 2 * variation.error_scale * math.exp(-efolds))

    profile = converge(solve, efolds, variation.goal(goal), workers) or Profile.unknown(0, reach)
    series = profile.series / variation.gain
    series[0] += variation.background
    return Profile(profile.edges, series, variation.restored_errors(profile.errors))


def _profile(pairs: list[Pair], reach: float, efolds: float, workers: Workers) -> Profile:
    """One solution. Its `errors` are those of rounding alone."""
    if reach < math.pi:
        pairs = [pair.about_centre_of_mass() for pair in pairs]
    pair = pairs[0]
    mesh = thermal_mesh(pair, reach, efolds)
    hamiltonians = thermal_hamiltonians(pairs, mesh, reach, efolds, workers)
    edges = mesh.edges[mesh.edges <= reach]
    lowest = hamiltonians[0].blocks[0].energies[0]
    # P bends sharply where a bound state's tail meets the continuum.
    theta = panel_angles(edges, mesh.order * (2 if lowest < _BOUND else 1) + 6)

    interacting, *others = (_density(h, theta, efolds, workers) for h in hamiltonians)
    free = others[0] if others else free_density_terms(pair)[:, None]
    rows = (free - interacting) * [[1], [-1]]
    # An eigenvector's rounding is spread over all angles, however small the state is at some.
    highest = rows[0].reshape(len(edges) - 1, -1).max(axis=1)
    faintness = np.exp(np.minimum(highest - max(rows[0].min(), _DEEP), 200) / 2)
    rounding = _EPSILON * (30 + pair.b_relative + np.abs(highest) + 2 * faintness)
    return Profile.through(edges, rows, rounding)


def check_work(hamiltonian: Hamiltonian, sectors: list[Sector], most: float = _MOST_WORK) -> None:
    if sum(float(hamiltonian.sizes[sector[-1]].sum()) ** 3 for sector in sectors) > most:
        raise OutOfReachError


def _density(hamiltonian: Hamiltonian, theta: Floats, efolds: float, workers: Workers) -> Floats:
    """The rows ln(8 pi^2 rho) and t <E>."""
    pair, k_max = hamiltonian.pair, hamiltonian.k_max
    elements = hamiltonian.mesh.at(theta)
    functions = [elements @ block.coefficients for block in hamiltonian.blocks]
    sectors = weighted_sectors(pair, k_max, efolds)
    check_work(hamiltonian, sectors)

    def contribution(sector: Sector) -> Floats:
        momentum, weight, parity, projections = sector
        energies, rows = hamiltonian.solve(momentum, parity, projections)
        squares = np.zeros((len(theta), len(energies)))
        for k, part in zip(projections, rows, strict=True):
            values = functions[k] @ part
            squares += np.square(values, out=values)
        if deep := deep_count(pair, momentum, energies):
            energies[:deep], states = refined_states(
                hamiltonian, sector, energies, rows, deep, efolds
            )
            squares[:, :deep] = np.sum((elements @ states) ** 2, axis=0)
        boltzmann = np.exp(energies[0] - energies)
        density = squares @ boltzmann + 1e-300
        mean = squares @ (boltzmann * energies) / density
        return np.array([np.log(weight * density) - energies[0], mean])

    logs, energies = np.stack(list(workers.map(contribution, sectors)), axis=1)
    log_density = logsumexp(logs, axis=0)
    return np.array([log_density, np.sum(energies * np.exp(logs - log_density), axis=0)])

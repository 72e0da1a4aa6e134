"""The exact diagonal action on the whole sphere, by summing over eigenstates.

    rho(theta) = sum_L (2L + 1) / (8 pi^2) sum_states exp(-t E) sum_K f_K(theta)^2

All terms are positive, so rho has the relative digits that the states' tails have.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from pcdmx._spectral.basis.momenta import Sector, weighted_sectors
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.selection import thermal_hamiltonians
from pcdmx._spectral.basis.tails import Tails
from pcdmx._spectral.plan.data import EigenstatePlan
from pcdmx._spectral.profile import Profile, free_density_terms, panel_angles
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_MOST_WORK = 6e10  # the sum of cubed matrix sizes in one solution: about 15 s of one core
_EPSILON = 1e-14  # the rounding of a matrix's eigenvalues and vectors, on the scale of t E = 1
_NOTHING = 1e30  # the energy that stands for a sector with no state that matters
_NEGLIGIBLE = 2.0  # further e-folds, since many states may each be just below the cut


def solve(pairs: Sequence[Pair], plan: EigenstatePlan, workers: Workers) -> Profile:
    """The first pair's action, less that of a second if there is one. Its errors are rounding's."""
    pair, panels = pairs[0], np.array(plan.panels)
    theta = panel_angles(panels, plan.order)
    hamiltonians = thermal_hamiltonians(pairs, plan, workers)
    interacting, *others = (_density(each, theta, plan, workers) for each in hamiltonians)
    free = others[0] if others else free_density_terms(pair)[:, None]
    rows = (free - interacting) * [[1], [-1]]
    rounding = 30 + pair.b_relative + np.abs(rows[0])
    rows[0] -= pair.wall_term(theta)
    if not plan.tails:  # an eigenvector's rounding is spread over all angles
        lowest = min(rows[0].min(), hamiltonians[0].ground)
        rounding += 2 * np.exp(np.minimum(rows[0] - lowest, 200) / 2)
    return Profile.through(panels, rows, _EPSILON * rounding.reshape(len(panels) - 1, -1).max(1))


def check_work(hamiltonian: Hamiltonian, sectors: list[Sector], most: float = _MOST_WORK) -> None:
    if sum(sum(hamiltonian.sizes(x[0], x[-1])) ** 3 for x in sectors) > most:
        raise OutOfReachError("the sum over eigenstates needs too many of them")


def _density(
    hamiltonian: Hamiltonian, theta: Floats, plan: EigenstatePlan, workers: Workers
) -> Floats:
    """The rows ln(8 pi^2 rho) and t <E>."""
    pair, blocks, efolds = hamiltonian.pair, hamiltonian.blocks, plan.efolds
    own, in_panels = hamiltonian.mesh.in_panels(theta.reshape(len(plan.panels) - 1, -1))
    functions = [(in_panels @ x.coefficients[own]).reshape(len(theta), -1) for x in blocks]
    sectors = weighted_sectors(pair, hamiltonian.k_max, efolds)
    check_work(hamiltonian, sectors)
    # States get denser with the energy, and beside a wall each gives more: E^3 in all.
    spare = 3 * math.log(efolds)
    ceiling = hamiltonian.ground + plan.energy_range + spare
    tails = Tails(hamiltonian, ceiling, efolds + _NEGLIGIBLE) if plan.tails else None

    def plain_squares(sector: Sector) -> tuple[Floats, Floats]:
        momentum, _, parity, projections = sector
        energies, rows = hamiltonian.solve(momentum, parity, projections)
        parts = zip(projections, rows, strict=True)
        return energies, sum(((functions[k] @ part) ** 2 for k, part in parts), np.zeros(1))

    def mended_squares(sector: Sector, tails: Tails) -> tuple[Floats, Floats]:
        momentum, _, parity, projections = sector
        energies, rows = hamiltonian.solve(momentum, parity, projections)
        if not (count := int(np.searchsorted(energies, tails.ceiling))):
            return np.full(1, _NOTHING), np.zeros((len(theta), 1))
        parts = zip(projections, rows, strict=True)
        states = np.array([blocks[k].coefficients @ part[:, :count] for k, part in parts])
        workers.check()
        tails.mend(sector, energies[:count], states)
        return energies[:count], sum(
            ((in_panels @ part[own]) ** 2 for part in states), np.zeros(1)
        ).reshape(len(theta), -1)

    def contribution(sector: Sector) -> Floats:
        energies, squares = mended_squares(sector, tails) if tails else plain_squares(sector)
        boltzmann = np.exp(energies[0] - energies)
        density = squares @ boltzmann + 1e-300
        mean = squares @ (boltzmann * energies) / density
        return np.array([np.log(sector[1] * density) - energies[0], mean])

    logs, energies = np.stack(list(workers.map(contribution, sectors)), axis=1)
    log_density = logsumexp(logs, axis=0)
    return np.array([log_density, np.sum(energies * np.exp(logs - log_density), axis=0)])

"""The exact diagonal action on the whole sphere, by summing over eigenstates.

    rho(theta) = sum_L (2L + 1) / (8 pi^2) sum_states exp(-t E) sum_K f_K(theta)^2

All terms are positive, so rho has the relative digits that the states' tails have.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import logsumexp

from pcdmx._spectral.basis.bound_states import deep_count, refined_states
from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.momenta import Sector, weighted_sectors
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.selection import BOUND, ground_state, thermal_hamiltonians, thermal_mesh
from pcdmx._spectral.basis.tails import Tails
from pcdmx._spectral.plan.wkb import Excursions, Landscape, domain, resolving_edges
from pcdmx._spectral.profile import Profile, free_density_terms, panel_angles, panels_between
from pcdmx._spectral.weak_coupling import Variation
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_MOST_WORK = 6e10  # the sum of cubed matrix sizes in one solution: about 15 s of one core
# Ranges of P past which new tails cost less than the basis that would hold them.
_FAINT_BARRIER, _FAINT_WELL = 36.0, 20.0
_ALWAYS_HELD = 14.0  # the same, for goals near rounding
_EPSILON = 1e-14  # the rounding of a matrix's eigenvalues and vectors, on the scale of t E = 1
_NOTHING = 1e30  # the energy that stands for a sector with no state that matters
STARTS = 9  # of the classical survey
_NEGLIGIBLE = 2.0  # further e-folds, since many states may each be just below the cut


def sphere_profile(
    landscape: Landscape, low: float, high: float, goal: float, workers: Workers
) -> Profile:
    """The action from `low` to `high`, to `goal` if that can be had."""
    variation = Variation.of(landscape.pair, *landscape.pair.walls)
    paths = landscape.survey(low, high, STARTS)

    faint = needs_tails(paths, goal)
    # A faint density needs more e-folds for the same error: so many by a variation of 12.
    margin = float(np.interp(variation.size, [1, 12], [0, 2 + faint if _binds(paths) else 1.5]))
    if landscape.pair.steep:  # its faint parts are all tails, which need none
        margin = 0.0

    def solve(efolds: float) -> Profile:
        return _profile(variation, paths, efolds, workers, faint=faint)

    return variation.converged(solve, goal, margin, workers) or Profile.unknown(low, high)


def needs_tails(paths: Sequence[Excursions], goal: float) -> bool:
    """Whether the density is anywhere too faint for the states as they come.

    Without new tails, an eigenvector's rounding is spread over all angles.
    """
    above_rounding = max(2 * math.log(goal / (5 * _EPSILON)), _ALWAYS_HELD)
    held = min(_FAINT_WELL if _binds(paths) else _FAINT_BARRIER, above_rounding)
    whole = (paths[0].start, paths[-1].start) == (0, math.pi)
    return bool(np.ptp([each.action for each in paths]) > held or not whole)


def _binds(paths: Sequence[Excursions]) -> bool:
    actions = [each.action for each in paths]
    return bool(min(actions) < np.median(actions) + BOUND)


def _profile(
    variation: Variation,
    paths: Sequence[Excursions],
    efolds: float,
    workers: Workers,
    *,
    faint: bool,
) -> Profile:
    """One solution. Its `errors` are those of rounding alone."""
    pair, span = variation.pair, (paths[0].start, paths[-1].start)
    ceiling = None
    if faint:
        mesh = Mesh(*resolving_edges(pair, paths, *_ends(pair, paths, efolds), efolds))
        ceiling = _ceiling(pair, paths, variation.background, efolds)
    else:
        mesh = thermal_mesh(pair, math.pi, efolds)
    hamiltonians = thermal_hamiltonians(variation.pairs, mesh, efolds, workers, ceiling)
    edges = panels_between(mesh.edges, *span)
    lowest = hamiltonians[0].blocks[0].energies[0]
    # P bends sharply where a bound state's tail meets the continuum.
    theta = panel_angles(edges, mesh.order * (2 if lowest < BOUND else 1) + 10)

    interacting, *others = (_density(h, theta, efolds, ceiling, workers) for h in hamiltonians)
    free = others[0] if others else free_density_terms(pair)[:, None]
    rows = (free - interacting) * [[1], [-1]]
    highest = rows[0].reshape(len(edges) - 1, -1).max(axis=1)
    faintness = 0 if faint else np.exp(np.minimum(highest - rows[0].min(), 200) / 2)
    rounding = _EPSILON * (30 + pair.b_relative + np.abs(highest) + 2 * faintness)
    rows[0] -= pair.wall_term(theta)
    return Profile.through(edges, rows, rounding)


def _ends(pair: Pair, paths: Sequence[Excursions], efolds: float) -> tuple[float, float]:
    """The poles or a core; but a wall where the potential is so steep that no path gets near."""
    low, high = domain(paths, efolds + 1)
    first, last = pair.walls
    return low if paths[0].start > first else first, high if paths[-1].start < last else last


def _ceiling(pair: Pair, paths: Sequence[Excursions], background: float, efolds: float) -> float:
    """The highest t E that matters at any angle."""
    ground = ground_state(pair, math.pi)
    zero_point = max(ground + background - min(each.t_phi.min() for each in paths), 0)
    classical = max(each.highest_energy(efolds + _NEGLIGIBLE) for each in paths) - background
    return float(max(classical + zero_point, ground + efolds + _NEGLIGIBLE))


def check_work(hamiltonian: Hamiltonian, sectors: list[Sector], most: float = _MOST_WORK) -> None:
    if sum(float(hamiltonian.sizes[sector[-1]].sum()) ** 3 for sector in sectors) > most:
        raise OutOfReachError


def _density(
    hamiltonian: Hamiltonian, theta: Floats, efolds: float, ceiling: float | None, workers: Workers
) -> Floats:
    """The rows ln(8 pi^2 rho) and t <E>. The states below a `ceiling` get new tails."""
    pair, blocks = hamiltonian.pair, hamiltonian.blocks
    elements = hamiltonian.mesh.sparse_at(theta)
    functions = [elements @ block.coefficients for block in blocks]
    sectors = weighted_sectors(pair, hamiltonian.k_max, efolds)
    check_work(hamiltonian, sectors)
    tails = None if ceiling is None else Tails(hamiltonian, ceiling, efolds + _NEGLIGIBLE)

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
        if deep := min(deep_count(pair, momentum, energies), count):
            depths = tails.unmended_efolds(momentum, energies[:deep]) + _NEGLIGIBLE
            energies[:deep], refined = refined_states(
                hamiltonian, sector, energies, rows, deep, efolds, depths
            )
            states[:, :, :deep] = 0
            states[: len(refined), :, :deep] = refined
        states = tails.mended(sector, energies[:count], states, workers.check)
        return energies[:count], sum(((elements @ part) ** 2 for part in states), np.zeros(1))

    def contribution(sector: Sector) -> Floats:
        energies, squares = mended_squares(sector, tails) if tails else plain_squares(sector)
        boltzmann = np.exp(energies[0] - energies)
        density = squares @ boltzmann + 1e-300
        mean = squares @ (boltzmann * energies) / density
        return np.array([np.log(sector[1] * density) - energies[0], mean])

    logs, energies = np.stack(list(workers.map(contribution, sectors)), axis=1)
    log_density = logsumexp(logs, axis=0)
    return np.array([log_density, np.sum(energies * np.exp(logs - log_density), axis=0)])

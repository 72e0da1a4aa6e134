"""The exact action between given end points, by summing over the whole sphere's eigenstates.

    rho = sum_L (2L + 1) / (8 pi^2) sum_states exp(-t E) sum_KK' f_K(theta) D^L_KK' f_K'(theta')

D belongs to the rotation between the two body frames. The terms cancel down to exp(-S) of the
diagonal, S being the free action of the steps, and every L is needed: hence the limited range.
"""

import itertools
import math
from dataclasses import replace

import numpy as np

from pcdmx._physics.end_points import EndPoints
from pcdmx._physics.free import log_kernel
from pcdmx._physics.request import Request
from pcdmx._running import Options
from pcdmx._spectral.basis.bound_states import deep_count, refined_states
from pcdmx._spectral.basis.momenta import Sector, last_momentum
from pcdmx._spectral.basis.pair import Pair, parity_basis
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.thermal import background, thermal_hamiltonians, thermal_mesh
from pcdmx._spectral.basis.wigner import body_frame, wigner_matrices
from pcdmx._spectral.diagonal import check_no_core, shortfall
from pcdmx._spectral.whole_sphere import DEPTH_STEP, check_work, error_bound, free_density_terms
from pcdmx._spectral.workers import OutOfReachError, Workers, start_workers
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at_entries

_MOST_REDUCED_INERTIA = 16  # mu a^2 / t
_MOST_TOTAL_INERTIA = 20_000  # M a^2 / t
_MOST_FREE_ACTION = 15
_DEEPEST = 39.0
_MOST_WORK = 1.5e12
_MOST_VALUES = 1e6  # in the Wigner matrices of one L
_MOMENTA_AT_ONCE = 8


def solve(
    request: Request, ends: EndPoints, options: Options
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """P, a bound on its error, and the problems."""
    check_no_core(request)
    system, count = request.system, len(ends.vectors)
    if system.uncharged or count == 0:
        return np.zeros(count), np.zeros(count), ()
    pair = Pair.of(system, request.t)
    free_action = np.zeros(count)
    for steps, spread in zip(ends.steps.T, system.spreads(request.t), strict=True):
        if spread:
            free_action += log_kernel(np.zeros(1), spread) - log_kernel(steps, spread)
    _check_range(pair, free_action)
    if system.masses[1] > system.masses[0]:
        ends = replace(ends, vectors=ends.vectors[:, :, ::-1])
    base = background(pair, math.pi)
    varying = replace(pair, field=lambda theta: pair.field(theta) - base)
    log_free = free_density_terms(pair)[0] - free_action

    action, error = np.full(count, np.nan), np.full(count, np.inf)
    depth = np.clip(free_action.max() / 2 - math.log(request.tol), 8, _DEEPEST - DEPTH_STEP)
    with start_workers(options) as team:
        while depth <= _DEEPEST and not error.max() <= request.tol:
            try:
                log_density, rounding = _log_density(varying, ends, depth, team)
            except OutOfReachError:
                break
            deeper = base + log_free - log_density
            action, error = deeper, error_bound(deeper, action) + rounding
            depth += DEPTH_STEP
    missed, cause = ~(error <= request.tol), shortfall(request.tol, options, team)
    return action, error, problem_at_entries(np.arange(count), missed, cause)


def _check_range(pair: Pair, free_action: Floats) -> None:
    total = 0.5 / pair.common if pair.heavy else 0
    for name, value, most in (
        ("mu a^2 / t, with mu the reduced mass,", 0.5 / pair.relative, _MOST_REDUCED_INERTIA),
        ("M a^2 / t, with M the total mass,", total, _MOST_TOTAL_INERTIA),
        ("the steps' free action, about sum m d^2 / 2t,", free_action.max(), _MOST_FREE_ACTION),
    ):
        if value > most * (1 + 1e-12):
            raise ValueError(
                f"n=inf is out of range off the diagonal: {name} is {value:.4g} and may be at "
                f"most {most}; use a finite n, a longer t, or on the diagonal tabulate"
            )


def _log_density(pair: Pair, ends: EndPoints, depth: float, team: Workers) -> tuple[Floats, Floats]:
    """ln(8 pi^2 rho), and its rounding error."""
    mesh = thermal_mesh(pair, math.pi, depth)
    (hamiltonian,) = thermal_hamiltonians([pair], mesh, math.pi, depth, team)
    parts = math.ceil(len(ends.vectors) * (2 * hamiltonian.top + 1) ** 2 / _MOST_VALUES)
    sums = [
        _sum_over_momenta(hamiltonian, replace(ends, vectors=vectors), depth, team)
        for vectors in np.array_split(ends.vectors, parts)
    ]
    density, size = np.hstack(sums)
    density = np.where(density > 0, density, np.nan)
    rounding = np.nan_to_num(1e-14 * size / density, nan=np.inf)
    return np.log(density) - hamiltonian.blocks[0].energies[0], rounding


def _sum_over_momenta(
    hamiltonian: Hamiltonian, ends: EndPoints, depth: float, team: Workers
) -> Floats:
    """The sum and a bound on its terms' sizes, both over the ground state's Boltzmann factor."""
    pair, top = hamiltonian.pair, hamiltonian.top
    elements = hamiltonian.mesh.at(ends.separations.T.ravel())
    functions = [elements @ block.coefficients for block in hamiltonian.blocks]
    last = last_momentum(pair.common, depth) if pair.heavy else top
    sectors: list[list[Sector]] = [
        [(total, 2 * total + 1 if pair.heavy else 1, *part) for part in pair.sectors(total, top)]
        for total in range(last + 1)
    ]
    first = 0 if pair.heavy else last  # about a fixed centre, one L holds every K
    check_work(hamiltonian, list(itertools.chain(*sectors[first:])), _MOST_WORK)

    def term(sector: Sector, wigner: Floats) -> Floats:
        total, weight, parity, projections = sector
        energies, rows = hamiltonian.solve(total, parity, projections)
        values = np.stack([functions[k] @ r for k, r in zip(projections, rows, strict=True)], 1)
        if deep := deep_count(pair, total, energies):
            energies[:deep], states = refined_states(
                hamiltonian, sector, energies, rows, deep, depth
            )
            values[:, :, :deep] = 0
            values[:, : len(states), :deep] = (elements @ states).swapaxes(0, 1)
        values *= np.exp((hamiltonian.blocks[0].energies[0] - energies) / 2)
        start, end = np.split(values, 2)
        basis = parity_basis(parity, projections, top)
        overlap = np.sum(basis.T @ wigner @ basis * (start @ end.swapaxes(1, 2)), axis=(1, 2))
        sizes = np.sqrt(np.einsum("pkn,pkn->p", values, values)).reshape(2, -1)
        return weight * np.array([overlap, sizes[0] * sizes[1]])

    start, end = (body_frame(*ends.vectors[:, side].swapaxes(0, 1)) for side in range(2))
    momenta = zip(sectors, wigner_matrices(start.inv() * end, top, last), strict=True)
    remaining = itertools.islice(momenta, first, None)
    sums = np.zeros((2, len(ends.vectors)))
    while batch := list(itertools.islice(remaining, _MOMENTA_AT_ONCE)):
        tasks = [(sector, wigner) for group, wigner in batch for sector in group]
        sums += sum(team.map(lambda task: term(*task), tasks))
    return sums

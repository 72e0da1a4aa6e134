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
from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._physics.request import Request
from pcdmx._physics.system import System
from pcdmx._running import Options
from pcdmx._spectral.basis.bound_states import deep_count, refined_states
from pcdmx._spectral.basis.momenta import Sector, last_momentum
from pcdmx._spectral.basis.pair import Pair, parity_basis
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.selection import thermal_hamiltonians
from pcdmx._spectral.basis.wigner import body_frame, wigner_matrices
from pcdmx._spectral.convergence import Points, converge
from pcdmx._spectral.eigenstates import check_work
from pcdmx._spectral.plan.cutoffs import eigenstate_plan
from pcdmx._spectral.plan.poles import softened
from pcdmx._spectral.plan.wkb import WKB
from pcdmx._spectral.profile import free_density_terms
from pcdmx._spectral.workers import OutOfReachError, Workers, start_workers
from pcdmx._support.arguments import Floats
from pcdmx._support.problems import problem_at_entries

# The first two limits keep a solution to minutes; past the third, cancellation leaves no digits.
_MOST_REDUCED_INERTIA = 16  # mu a^2 / t
_MOST_TOTAL_INERTIA = 20_000  # M a^2 / t
_MOST_FREE_ACTION = 15
_FAINTEST = 30.0  # P above its least value, past which the states as they come have no digits
_MOST_WORK = 1.5e12  # the sum of cubed matrix sizes at the first two limits
_MOST_VALUES = 1e6  # in the Wigner matrices of one L
_MOMENTA_AT_ONCE = 8  # enough to keep the threads busy


def solve(
    request: Request, ends: EndPoints, options: Options
) -> tuple[Floats, Floats, tuple[str, ...]]:
    """P, a bound on its error, and the problems."""
    system = request.system
    free = np.all(ends.separations > system.core_angle, axis=1) | (not system.core)
    action, error = np.where(free, 0, np.inf), np.zeros(len(free))
    if (system.uncharged and not system.core) or not free.any():
        return action, error, ()
    ends = EndPoints((int(free.sum()),), ends.vectors[free])
    free_action = _free_steps(system, request.t, ends)[0]
    _check_range(Pair.of(system, request.t), free_action)

    def solution(efolds: float) -> Points:
        action, _, rounding = _actions(system, request.t, ends, efolds, team)
        return Points(action, rounding)

    with start_workers(options) as team:
        first = free_action.max() / 2 - math.log(request.tol)
        found, cause = converge(solution, first, request.tol, team)
    action[free], error[free] = (found.action, found.errors) if found else (np.nan, np.inf)
    missed, cause = ~(error <= request.tol), f"tol={request.tol:g} was not met: {cause}"
    return action, error, problem_at_entries(np.arange(len(free)), missed, cause)


def link_actions(
    system: System, t: float, vectors: Floats, efolds: float, workers: Workers
) -> tuple[Floats, Floats]:
    """P and t dP/dt from one solution, with no bound; NaN where it fails.

    `vectors` are unit vectors as [entry, start or end, particle, xyz].
    """
    try:
        action, rate, _ = _actions(
            system, t, EndPoints(vectors.shape[:1], vectors), efolds, workers
        )
    except OutOfReachError:
        action, rate = np.full((2, len(vectors)), np.nan)
    return action, rate


def _free_steps(system: System, t: float, ends: EndPoints) -> Floats:
    """The steps' free action, and their t E, both less those of standing still."""
    rows, still = np.zeros((2, len(ends.vectors))), np.zeros(1)
    for steps, spread in zip(ends.steps.T, system.spreads(t), strict=True):
        if spread:
            rows[0] += log_kernel(still, spread) - log_kernel(steps, spread)
            rows[1] += kinetic_action(steps, spread) - kinetic_action(still, spread)
    return rows


def _check_range(pair: Pair, free_action: Floats) -> None:
    inertia = 0.5 / pair.b_centre if not pair.fixed_centre else 0
    for name, value, most in (
        ("mu a^2 / t, with mu the reduced mass,", 0.5 / pair.b_relative, _MOST_REDUCED_INERTIA),
        ("M a^2 / t, with M the total mass,", inertia, _MOST_TOTAL_INERTIA),
        ("the steps' free action, about sum m d^2 / 2t,", free_action.max(), _MOST_FREE_ACTION),
    ):
        if value > most * (1 + 1e-12):
            raise ValueError(
                f"n=inf is out of range off the diagonal: {name} is {value:.4g} and may be at "
                f"most {most}; use tabulate(t, math.inf, off_diagonal=True) and its table.link, "
                "a finite n, or a longer t"
            )


def _actions(system: System, t: float, ends: EndPoints, efolds: float, team: Workers) -> Floats:
    """The rows P, t dP/dt and rounding error."""
    pair = softened(Pair.of(system, t))
    free_action, step_energy = _free_steps(system, t, ends)
    log_free, free_energy = free_density_terms(pair)
    if system.masses[1] > system.masses[0]:
        ends = replace(ends, vectors=ends.vectors[:, :, ::-1])
    wkb, (low, high) = (
        WKB(pair),
        np.clip([ends.separations.min(), ends.separations.max()], *pair.walls),
    )
    paths = wkb.starts(low, high, lambda each: each.action > wkb.lowest + _FAINTEST)
    paths = [each for each in paths if each.action < wkb.lowest + _FAINTEST + 40]
    if not paths:
        raise OutOfReachError("the end points are too deep in a barrier")
    plan = eigenstate_plan(pair, paths, efolds, math.exp(-efolds))
    base = plan.lowest
    (hamiltonian,) = thermal_hamiltonians([pair.rescaled(base, 1)], replace(plan, lowest=0), team)
    parts = math.ceil(len(ends.vectors) * (2 * hamiltonian.k_max + 1) ** 2 / _MOST_VALUES)
    sums = [
        _sum_over_momenta(hamiltonian, replace(ends, vectors=vectors), efolds, team)
        for vectors in np.array_split(ends.vectors, parts)
    ]
    density, weighted_energy, size = np.hstack(sums)
    density = np.where(density > 0, density, np.nan)
    rounding = np.nan_to_num(1e-14 * size / density, nan=np.inf)
    log_density = np.log(density) - hamiltonian.ground
    action = base + log_free - free_action - log_density
    return np.array(
        [action, base + weighted_energy / density - free_energy - step_energy, rounding]
    )


def _sum_over_momenta(
    hamiltonian: Hamiltonian, ends: EndPoints, efolds: float, team: Workers
) -> Floats:
    """8 pi^2 rho, that times t <E>, and the size of its terms; over the ground state's weight."""
    pair, k_max = hamiltonian.pair, hamiltonian.k_max
    elements = hamiltonian.mesh.at(ends.separations.T.ravel())
    functions = [elements @ block.coefficients for block in hamiltonian.blocks]
    last = last_momentum(pair.b_centre, efolds) if not pair.fixed_centre else k_max
    sectors: list[list[Sector]] = [
        [
            (momentum, 2 * momentum + 1 if not pair.fixed_centre else 1, *part)
            for part in pair.sectors(momentum, k_max)
        ]
        for momentum in range(last + 1)
    ]
    first = 0 if not pair.fixed_centre else last  # about a fixed centre, one L holds every K
    check_work(hamiltonian, list(itertools.chain(*sectors[first:])), _MOST_WORK)

    def term(sector: Sector, wigner: Floats) -> Floats:
        momentum, weight, parity, projections = sector
        energies, rows = hamiltonian.solve(momentum, parity, projections)
        values = np.stack([functions[k] @ r for k, r in zip(projections, rows, strict=True)], 1)
        if deep := deep_count(pair, momentum, energies):
            energies[:deep], states = refined_states(
                hamiltonian, sector, energies, rows, deep, efolds
            )
            values[:, :, :deep] = 0
            values[:, : len(states), :deep] = (elements @ states).swapaxes(0, 1)
        values *= np.exp((hamiltonian.ground - energies) / 2)
        start, end = np.split(values, 2)
        basis = parity_basis(parity, projections, k_max)
        by_state = np.einsum("pkn,pkn->pn", start, basis.T @ wigner @ basis @ end)
        sizes = np.sqrt(np.einsum("pkn,pkn->p", values, values)).reshape(2, -1)
        return weight * np.array([by_state.sum(axis=1), by_state @ energies, sizes[0] * sizes[1]])

    start, end = (body_frame(*ends.vectors[:, side].swapaxes(0, 1)) for side in range(2))
    momenta = zip(sectors, wigner_matrices(start.inv() * end, k_max, last), strict=True)
    remaining = itertools.islice(momenta, first, None)
    sums = np.zeros((3, len(ends.vectors)))
    while batch := list(itertools.islice(remaining, _MOMENTA_AT_ONCE)):
        tasks = [(sector, wigner) for group, wigner in batch for sector in group]
        sums += sum(team.map(lambda task: term(*task), tasks))
    return sums

"""The exact diagonal action from a pole out to some angle, by summing over eigenstates.

    rho(theta) = sum_L (2L + 1) / (8 pi^2) sum_states exp(-t E) sum_K f_K(theta)^2

All terms are positive, which keeps relative digits where rho is 1e-15 of its largest value.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import logsumexp

from pcdmx._physics.free import kinetic_action, log_kernel
from pcdmx._spectral.basis.bound_states import deep_count, refined_states
from pcdmx._spectral.basis.mesh import locate
from pcdmx._spectral.basis.momenta import Sector, weighted_sectors
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian
from pcdmx._spectral.basis.thermal import background, thermal_hamiltonians, thermal_mesh
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

DEPTH_STEP = 3.0
_DEEPEST = 36.0
_MOST_WORK = 6e10  # the sum of cubed matrix sizes at one depth: about a minute of one core
_BOUND = -3.0  # in t E, from the edge of the continuum
_WEAKEST = 1e-6
_ROUNDING = 2e-11
UNRELATED = 0.05  # two depths that differ by more say nothing about either's error


@dataclass(frozen=True)
class Profile:
    """P and t dP/dt as Chebyshev series on panels, with a bound on P's error in each."""

    edges: Floats
    series: Floats  # [degree, P or t dP/dt, panel]
    errors: Floats

    def __call__(self, theta: Floats) -> Floats:
        """The rows P, t dP/dt and error."""
        panel, place = locate(self.edges, theta)
        values = chebyshev.chebval(place, self.series[:, :, panel], tensor=False)
        return np.vstack([values, self.errors[panel]])


def converged_profile(pair: Pair, reach: float, goal: float, workers: Workers) -> Profile:
    """The action within `reach` of theta = 0, to `goal` if that can be had."""
    base = background(pair, reach)
    inner = np.geomspace(min(pair.sigma, 1.0) / 4, min(reach, 3.1), 30)
    variation = np.abs(pair.field(inner) - base).max() + 1e-100
    # A very weak potential acts linearly, so it is amplified out of the rounding.
    gain = max(_WEAKEST / variation, 1.0)
    varying = replace(pair, field=lambda theta: gain * (pair.field(theta) - base))
    goal = max(goal * gain, _ROUNDING)
    # In a ratio to the free result in a like basis, errors shrink with the potential.
    as_ratio = reach < math.pi and variation < 1
    scale = variation * gain if as_ratio else 1
    depth = math.log(scale / goal)
    # Start where two depths usually agree, since a third costs as much again.
    depth += np.interp(variation, [2, 18], [1.5 * (reach < math.pi), 3])

    def solve(depth: float) -> Profile:
        # Two depths can agree by chance, so none claims to be better than it was built to be.
        found = _profile(varying, reach, depth, as_ratio, workers)
        return replace(found, errors=found.errors + 2 * scale * math.exp(-depth))

    profile = _deepened(solve, reach, depth, goal, workers)
    series = profile.series / gain
    series[0] += base
    nonlinear = (gain > 1) * _WEAKEST * variation
    return Profile(profile.edges, series, profile.errors / gain + nonlinear + 1e-15 * abs(base))


def _deepened(
    solve: Callable[[float], Profile], reach: float, depth: float, goal: float, workers: Workers
) -> Profile:
    """Deepen until two depths agree within `goal`, or no more can be gained."""
    depth = min(max(depth, 8.0), _DEEPEST - 2 * DEPTH_STEP)
    best = Profile(np.array([0, reach]), np.full((1, 2, 1), np.nan), np.array([np.inf]))
    previous = None
    while 4 < depth <= _DEEPEST and not workers.late:
        try:
            current = solve(depth)
        except OutOfReachError:
            if previous is not None and np.isfinite(best.errors).any():
                break
            previous, depth = None, depth - 2 * DEPTH_STEP
            continue
        if previous is None:
            best = replace(current, errors=np.full_like(current.errors, np.inf))
        else:
            earlier, best = best, _compared(current, previous)
            if best.errors.max() <= goal or _stalled(earlier, best, goal):
                break
        previous, depth = current, depth + DEPTH_STEP
    return best


def _stalled(earlier: Profile, later: Profile, goal: float) -> bool:
    """Whether going deeper has stopped helping at every angle that still needs it."""
    middles = (later.edges[1:] + later.edges[:-1]) / 2
    before = earlier(middles)[2]
    helped = (later.errors > goal) & (later.errors < before / 2)
    return bool(np.isfinite(before).any() and not helped.any())


def _compared(fine: Profile, coarse: Profile) -> Profile:
    """`fine`, with twice its largest distance from `coarse` in each panel and its neighbours."""
    places = np.linspace(0, 1, 41)
    theta = (fine.edges[:-1, None] + np.diff(fine.edges)[:, None] * places).ravel()
    change = np.abs(fine(theta)[0] - coarse(theta)[0]).reshape(-1, len(places)).max(axis=1)
    change = np.pad(np.where(change < UNRELATED, change, np.inf), 1)
    nearby = np.maximum(np.maximum(change[:-2], change[2:]), change[1:-1])
    return replace(fine, errors=2 * nearby + fine.errors)


def error_bound(deeper: Floats, shallower: Floats) -> Floats:
    """For separate points. A difference may vanish by chance, so none counts below the median."""
    difference = np.abs(deeper - shallower)
    related = difference < UNRELATED
    typical = np.median(difference[related]) if related.any() else 0
    return np.where(related, 2 * np.maximum(difference, typical), np.inf)


def _profile(pair: Pair, reach: float, depth: float, as_ratio: bool, workers: Workers) -> Profile:
    """One depth. Its `errors` are those of rounding alone."""
    if reach < math.pi:
        pair = replace(pair, offset=pair.heavy / pair.relative)
    mesh = thermal_mesh(pair, reach, depth)
    pairs = [pair, replace(pair, field=np.zeros_like)] if as_ratio else [pair]
    hamiltonians = thermal_hamiltonians(pairs, mesh, reach, depth, workers)
    edges = mesh.edges[mesh.edges <= reach]
    lowest = hamiltonians[0].blocks[0].energies[0]
    # P bends sharply where a bound state's tail meets the continuum.
    places = chebyshev.chebpts2(mesh.order * (2 if lowest < _BOUND else 1) + 6)
    theta = (edges[:-1, None] + np.diff(edges)[:, None] * (places + 1) / 2).ravel()

    interacting, *others = (_density(h, theta, depth, workers) for h in hamiltonians)
    free = others[0] if others else free_density_terms(pair)[:, None]
    values = ((free - interacting) * [[1], [-1]]).reshape(-1, len(places))
    fitted = chebyshev.chebfit(places, values.T, len(places) - 1)
    series = np.asarray(fitted, float).reshape(len(places), 2, -1)
    size = 30 + pair.relative + np.abs(series[0, 0])
    return Profile(edges, series, 1e-14 * size)


def free_density_terms(pair: Pair) -> Floats:
    """ln(rho_0) and t <E>, in the units of `_density`."""
    spreads = [spread for spread in (pair.heavy, pair.light) if spread]
    terms = [[log_kernel(np.zeros(1), s)[0], kinetic_action(np.zeros(1), s)[0]] for s in spreads]
    return np.sum(terms, axis=0) + np.array(
        [math.log(8 * math.pi**2 if pair.heavy else 2 * math.pi), 0]
    )


def check_work(hamiltonian: Hamiltonian, sectors: list[Sector], most: float = _MOST_WORK) -> None:
    if sum(float(hamiltonian.sizes[sector[-1]].sum()) ** 3 for sector in sectors) > most:
        raise OutOfReachError


def _density(hamiltonian: Hamiltonian, theta: Floats, depth: float, workers: Workers) -> Floats:
    """The rows ln(8 pi^2 rho) and t <E>."""
    pair, top = hamiltonian.pair, hamiltonian.top
    elements = hamiltonian.mesh.at(theta)
    functions = [elements @ block.coefficients for block in hamiltonian.blocks]
    sectors = weighted_sectors(pair, top, depth)
    check_work(hamiltonian, sectors)

    def contribution(sector: Sector) -> Floats:
        total, weight, parity, projections = sector
        energies, rows = hamiltonian.solve(total, parity, projections)
        squares = np.zeros((len(theta), len(energies)))
        for k, part in zip(projections, rows, strict=True):
            values = functions[k] @ part
            squares += np.square(values, out=values)
        if deep := deep_count(pair, total, energies):
            energies[:deep], states = refined_states(
                hamiltonian, sector, energies, rows, deep, depth
            )
            squares[:, :deep] = np.sum((elements @ states) ** 2, axis=0)
        boltzmann = np.exp(energies[0] - energies)
        density = squares @ boltzmann + 1e-300
        mean = squares @ (boltzmann * energies) / density
        return np.array([np.log(weight * density) - energies[0], mean])

    logs, energies = np.stack(list(workers.map(contribution, sectors)), axis=1)
    log_density = logsumexp(logs, axis=0)
    return np.array([log_density, np.sum(energies * np.exp(logs - log_density), axis=0)])

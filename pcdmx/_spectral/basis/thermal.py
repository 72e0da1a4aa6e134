"""The radial states that a thermal density needs, at a given efolds.

One number sets every cut-off: errors are meant to be near exp(-efolds). Comparing two depths
therefore tests them all at once.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import logsumexp

from pcdmx._spectral.basis.mesh import Mesh, adapted_edges
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian, RadialProblem, States, contract
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_LARGEST_PROJECTION = 150
_FARTHEST_WALL = 2.8  # the centre-of-mass frame is singular at pi


def thermal_mesh(pair: Pair, reach: float, efolds: float) -> Mesh:
    """Elements out to `reach`, and on to a wall that paths from there seldom meet."""
    width = 2 * pair.sigma * math.sqrt(pair.softness(reach))
    # A bound state's tail must keep its relative digits, since exp(-t E) lifts it again.
    binding = max(background(pair, reach) - ground_state(pair, reach), 1e-9)
    width = np.clip(6 * math.sqrt(pair.b_relative / binding), width / 4, width)
    return _mesh(pair, reach, width, efolds)


def background(pair: Pair, reach: float) -> float:
    """The potential far from the poles."""
    return float(pair.t_phi(np.array([min(reach, math.pi / 2)]))[0])


def ground_state(pair: Pair, reach: float) -> float:
    """A rough t E of the lowest state within reach."""
    return float(RadialProblem(pair, _mesh(pair, reach, pair.sigma, 8)).states(0).energies[0])


def _mesh(pair: Pair, reach: float, width: float, efolds: float) -> Mesh:
    wall = min(reach + pair.sigma * math.sqrt(efolds / 2), _FARTHEST_WALL)
    start: list[float] = []
    for low, high in [(0, math.pi)] if reach == math.pi else [(0, reach), (reach, wall)]:
        start += list(np.linspace(low, high, max(math.ceil((high - low) / width), 2) + 1))
    order = round(0.7 * efolds) + 2
    return Mesh(adapted_edges(pair, start, order, math.exp(-efolds)), order)


def thermal_hamiltonians(
    pairs: Sequence[Pair], mesh: Mesh, reach: float, efolds: float, workers: Workers
) -> list[Hamiltonian]:
    """Bases of the same sizes for all of `pairs`, so that their errors cancel in a ratio."""
    problems = [RadialProblem(pair, mesh) for pair in pairs]
    probes = mesh.at(np.r_[0, mesh.theta[mesh.theta < reach][::3], reach])
    softness = pairs[0].softness(reach)
    blocks: list[list[States]] = [[] for _ in pairs]
    importance: list[Floats] = []
    log_density = np.full((len(pairs), len(probes)), -np.inf)

    def shares(k: int, index: int, states: States) -> Floats:
        """ln of each state's largest share of the density, at any angle within reach."""
        energies = states.energies + (pairs[0].recoil * k * k)
        log_squares = np.log((probes @ states.coefficients) ** 2 + 1e-300)
        added = logsumexp(log_squares - energies, axis=1) + math.log(2 if k else 1)
        log_density[index] = np.logaddexp(log_density[index], added)
        # The local action sets the energy from which the softened weights count.
        action = np.maximum(
            -log_density[index] - math.log(2 * min(pairs[0].b_relative, 1)), lowest[index]
        )
        excess = np.maximum(energies - action[:, None], 0)
        return (log_squares - energies + (1 - softness) * excess - log_density[index, :, None]).max(
            0
        )

    lowest = np.zeros(len(pairs))
    spare = math.ceil(efolds / 12)  # states, and then blocks, past the last that matters
    idle = 0
    for k, solved in enumerate(_all_states(problems, workers)):
        if k == 0:
            lowest[:] = [states.energies[0] for states in solved]
        size = min(len(states.energies) for states in solved)
        share = np.max([shares(k, i, states)[:size] for i, states in enumerate(solved)], axis=0)
        count = int(np.flatnonzero(share > -efolds).max(initial=-1)) + 1
        importance.append(np.exp(np.clip(share[: count + spare], -efolds, 0) / 2))
        for kept, states in zip(blocks, solved, strict=True):
            kept.append(states)
        idle = 0 if count else idle + 1
        if idle == spare:
            break
    typical = max(len(importance), math.sqrt(2 / pairs[0].b_centre) if pairs[0].b_centre else 0)
    extra = math.ceil(efolds / 6 * _stirring(pairs[0], log_density[0]))

    def build(index: int) -> Hamiltonian:
        problem = problems[index]
        return Hamiltonian(problem, contract(problem, blocks[index], importance, extra, typical))

    return list(workers.map(build, range(len(pairs))))


def _stirring(pair: Pair, log_density: Floats) -> float:
    """How many times the usual response states it takes for a faint density to keep its digits.

    Off the centre of mass, a state in motion is far from any state at rest. In that frame only
    curvature stirs them, which matters under a barrier at contact.
    """
    if pair.offset == 0:
        return 1 + min(np.ptp(log_density), 45) / 9
    return 1 + min(log_density.max() - log_density[0], 45) * pair.sigma / 2


def _all_states(problems: Sequence[RadialProblem], workers: Workers) -> Iterator[list[States]]:
    for first in range(0, _LARGEST_PROJECTION, 4):
        yield from workers.map(lambda k: [p.states(k) for p in problems], range(first, first + 4))
    raise OutOfReachError

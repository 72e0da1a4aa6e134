"""The radial states that a thermal density needs."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian, RadialProblem, States, contract
from pcdmx._spectral.plan.data import EigenstatePlan
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

_LARGEST_PROJECTION = 150  # the matrices are out of reach long before


def thermal_hamiltonians(
    pairs: Sequence[Pair], plan: EigenstatePlan, workers: Workers
) -> list[Hamiltonian]:
    """Bases of the same sizes for all of `pairs`, so that their errors cancel in a ratio."""
    pair, efolds, mesh = pairs[0], plan.efolds, Mesh(np.array(plan.edges), plan.order)
    ground = RadialProblem(pair, mesh, plan.lowest + plan.energy_range).states(0).energies[0]
    ceiling = ground + plan.energy_range
    problems = [RadialProblem(each, mesh, ceiling) for each in pairs]
    blocks: list[list[States]] = [[] for _ in pairs]
    importance: list[Floats] = []
    spare, idle = math.ceil(efolds / 12), 0  # states, and then blocks, past the last that matters
    for k, solved in enumerate(_all_states(problems, workers)):
        size = min(len(states.energies) for states in solved)
        recoil = efolds * (1 / pair.softness - 1) - pair.recoil * k * k
        headroom = ceiling + recoil - solved[0].energies[:size]
        count = int(np.count_nonzero(headroom > 0))
        importance.append(np.exp(np.clip(headroom[: count + spare] - efolds, -efolds, 0) / 2))
        for kept, states in zip(blocks, solved, strict=True):
            kept.append(states)
        idle = 0 if count else idle + 1
        if idle >= spare and k >= plan.projections:
            break
    typical = max(len(importance), math.sqrt(2 / pair.b_centre) if pair.b_centre else 0)

    def build(index: int) -> Hamiltonian:
        problem = problems[index]
        kept = contract(problem, blocks[index], importance, plan.precision, typical)
        return Hamiltonian(problem, kept)

    return list(workers.map(build, range(len(pairs))))


def _all_states(problems: Sequence[RadialProblem], workers: Workers) -> Iterator[list[States]]:
    for first in range(0, _LARGEST_PROJECTION, 4):
        yield from workers.map(lambda k: [p.states(k) for p in problems], range(first, first + 4))
    raise OutOfReachError("too many values of the angular momentum are needed")

"""The radial states that a thermal density needs, for errors near exp(-efolds)."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from pcdmx._spectral.basis.mesh import Mesh, adapted_edges, order_for
from pcdmx._spectral.basis.momenta import swung_projections
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import Hamiltonian, RadialProblem, States, contract
from pcdmx._spectral.workers import OutOfReachError, Workers
from pcdmx._support.arguments import Floats

BOUND = -3.0  # in t E, from the edge of the continuum
_LARGEST_PROJECTION = 150  # the matrices are out of reach long before
_FARTHEST_WALL = 2.8  # nearer the pole than this, a wall would need small elements
_MENDED_FAINTNESS = 9.0  # e-folds of the density from a state's peak to where its new tail starts


def thermal_mesh(pair: Pair, reach: float, efolds: float) -> Mesh:
    """Elements out to `reach`, and on to a wall that paths from there seldom meet."""
    width = 2 * pair.sigma * math.sqrt(pair.softness)
    # A bound state's tail must keep its relative digits, since exp(-t E) lifts it again.
    binding = max(background(pair, reach) - ground_state(pair, reach), 1e-9)
    # Two thermal lengths, or six e-folds of a tail, are what an element of this order follows.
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
    (first, last), start = pair.walls, list[float]()
    wall = min(max(wall, (reach + math.pi) / 2 * (wall <= reach)), last)
    for low, high in [(first, last)] if reach >= last else [(first, reach), (reach, wall)]:
        start += list(np.linspace(low, high, max(math.ceil((high - low) / width), 2) + 1))
    order = order_for(efolds)
    return Mesh(adapted_edges(pair, start, order, math.exp(-efolds)), order)


def thermal_hamiltonians(
    pairs: Sequence[Pair], mesh: Mesh, efolds: float, workers: Workers, ceiling: float | None = None
) -> list[Hamiltonian]:
    """Bases of the same sizes for all of `pairs`, so that their errors cancel in a ratio.

    States are chosen by their share of the density. Where their tails are too faint to show that,
    give the `ceiling` of the energies that matter.
    """
    pair, problems = pairs[0], [RadialProblem(each, mesh, ceiling) for each in pairs]
    shares = [_Shares(pair, mesh) for _ in pairs]
    blocks: list[list[States]] = [[] for _ in pairs]
    importance: list[Floats] = []
    spare = math.ceil(efolds / 12)  # states, and then blocks, past the last that matters
    swung, idle = swung_projections(pair, float(np.ptp(mesh.edges)), efolds), 0
    for k, solved in enumerate(_all_states(problems, workers)):
        size = min(len(states.energies) for states in solved)
        if ceiling is None:
            share = np.max([s.added(k, x)[:size] for s, x in zip(shares, solved, strict=True)], 0)
        else:
            recoil = efolds * (1 / pair.softness - 1) - pair.recoil * k * k
            share = ceiling + recoil - solved[0].energies - efolds
        count = int(np.flatnonzero(share > -efolds).max(initial=-1)) + 1
        importance.append(np.exp(np.clip(share[: count + spare], -efolds, 0) / 2))
        for kept, states in zip(blocks, solved, strict=True):
            kept.append(states)
        idle = 0 if count else idle + 1
        # A bound state's tail reaches values of K whose own states weigh nothing.
        bound = blocks[0][0].energies[0] < background(pair, mesh.edges[-1]) + BOUND
        if idle >= spare and (k >= swung or (ceiling is None and not bound)):
            break
    typical = max(len(importance), math.sqrt(2 / pair.b_centre) if pair.b_centre else 0)
    # A state in motion is far from any state at rest, and more so in its faint parts: each 9
    # e-folds of the density's range take as many response states again.
    faintness = np.ptp(shares[0].log_density) if ceiling is None else _MENDED_FAINTNESS
    extra = math.ceil(efolds / 6 * (1 + min(faintness, 45) / 9))

    def build(index: int) -> Hamiltonian:
        problem = problems[index]
        return Hamiltonian(problem, contract(problem, blocks[index], importance, extra, typical))

    return list(workers.map(build, range(len(pairs))))


class _Shares:
    """The density of the radial states so far, at a third of the mesh's points."""

    def __init__(self, pair: Pair, mesh: Mesh) -> None:
        self._pair, self._probes = pair, mesh.sparse_values[::3]
        self.log_density = np.full(len(mesh.theta[::3]), -np.inf)
        self._lowest = math.inf

    def added(self, k: int, states: States) -> Floats:
        """Count the states of one more K. Returns ln of each one's largest share, at any angle."""
        pair = self._pair
        energies = states.energies + pair.recoil * k * k
        self._lowest = min(self._lowest, energies[0])
        terms = np.log(np.asarray(self._probes @ states.coefficients) ** 2 + 1e-300) - energies
        added = np.logaddexp.reduce(terms, axis=1) + math.log(2 if k else 1)
        self.log_density = np.logaddexp(self.log_density, added)
        # The local action sets the energy from which the softened weights count.
        action = np.maximum(-self.log_density - math.log(2 * min(pair.b_relative, 1)), self._lowest)
        excess = np.maximum(energies - action[:, None], 0)
        return (terms + (1 - pair.softness) * excess - self.log_density[:, None]).max(axis=0)


def _all_states(problems: Sequence[RadialProblem], workers: Workers) -> Iterator[list[States]]:
    for first in range(0, _LARGEST_PROJECTION, 4):
        yield from workers.map(lambda k: [p.states(k) for p in problems], range(first, first + 4))
    raise OutOfReachError

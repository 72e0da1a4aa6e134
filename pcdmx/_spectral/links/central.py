"""One particle about a fixed centre, off the diagonal. Its values of K do not mix:

    rho(d, d', gamma) = sum_K cos(K gamma) sum_states exp(-t E) f(d) f(d') / (2 pi)

This is exact for a pair with an infinite mass, and on a flatter sphere it is a close model of the
relative motion of any other pair.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from pcdmx._physics.free import log_kernel
from pcdmx._spectral.basis.mesh import locate
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import RadialProblem
from pcdmx._spectral.basis.selection import thermal_mesh
from pcdmx._spectral.links.sample import FreeStep
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats

_DEPTH = 8.0  # of the mesh; C is then good to about 1e-5
_WAVE_NUMBER = 6.0  # the largest, times sigma: it is damped by exp(-18)
_FAINTEST = math.exp(-10)  # rho over its diagonal values; below it, the sum has lost its digits


class CentralLinks:
    """Links that go from the angles `ends[0]` to `ends[1]`, none of which passes `reach`."""

    def __init__(self, pair: Pair, reach: float, ends: Floats, workers: Workers) -> None:
        self._ends, self._step = ends, FreeStep(pair.b_relative)
        mesh = thermal_mesh(pair, reach, _DEPTH)
        problem = RadialProblem(pair, mesh)
        count = math.ceil(_WAVE_NUMBER * math.sin(min(reach, math.pi / 2)) / pair.sigma) + 3
        blocks = list(workers.map(problem.states, range(count)))
        lowest = blocks[0].energies[0]

        # Each K's kernel as a Chebyshev series in both ends, on each pair of elements.
        places = chebyshev.chebpts1(mesh.order + 1)
        nodes = mesh.edges[:-1, None] + np.diff(mesh.edges)[:, None] * (places + 1) / 2
        to_series = np.linalg.inv(chebyshev.chebvander(places, mesh.order))
        elements = to_series @ mesh.at(nodes.ravel()).reshape(*nodes.shape, -1)
        kernels = np.empty((2, count, nodes.size, nodes.size))  # rho, and t E rho
        for k, block in enumerate(blocks):
            states = elements.reshape(nodes.size, -1) @ block.coefficients
            weighted = states * ((2 if k else 1) * np.exp(lowest - block.energies))
            kernels[0, k] = weighted @ states.T
            kernels[1, k] = (weighted * block.energies) @ states.T
        kernels = kernels.reshape(2, count, *nodes.shape, *nodes.shape)

        element, place = locate(mesh.edges, ends)
        series = np.asarray(chebyshev.chebvander(place, mesh.order), float)
        self._waves = _evaluated(kernels, element, series)
        whole = kernels.sum(axis=1, keepdims=True)
        diagonal = [_evaluated(whole, element[[i, i]], series[[i, i]])[:, 0] for i in range(2)]
        density, energy = np.swapaxes(diagonal, 0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            log_density = np.log(density)
            self._energy = np.mean(energy / density, axis=0)
        self._density = np.exp(log_density.mean(axis=0))
        log_free = log_kernel(np.zeros(1), pair.b_relative) + math.log(2 * math.pi)
        self.end_points: Floats = log_free + lowest - log_density.mean(axis=0)

    def correction(self, turn: Floats) -> Floats:
        """The rows C and t dC/dt, given sin^2(gamma / 2); NaN where they have no digits."""
        cosines = chebyshev.chebvander(1 - 2 * turn, self._waves.shape[1] - 1).T
        density, energy = np.einsum("rkn,kn->rn", self._waves, cosines)
        start, end = self._ends
        haversine = np.sin((start - end) / 2) ** 2 + np.sin(start) * np.sin(end) * turn
        step = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
        density = np.where(density > _FAINTEST * self._density, density, np.nan)
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.array(
                [
                    np.log(self._density / density) - self._step.action(step),
                    energy / density - self._energy - self._step.action_rate(step),
                ]
            )


def _evaluated(kernels: Floats, element: np.ndarray, series: Floats) -> Floats:
    """[rho or t E rho, K, link], one pair of elements at a time."""
    values = np.empty((*kernels.shape[:2], element.shape[1]))
    elements = kernels.shape[2]
    both = element[0] * elements + element[1]
    for code in np.unique(both):
        chosen = np.flatnonzero(both == code)
        products = series[0, chosen, :, None] * series[1, chosen, None, :]
        block = kernels[:, :, code // elements, :, code % elements, :]
        values[:, :, chosen] = np.tensordot(block, products, ((2, 3), (1, 2)))
    return values

"""One particle about a fixed centre, off the diagonal, by partial waves:

    rho(d, d', gamma) = sum_K cos(K gamma) sum_states exp(-t E) f(d) f(d') / (2 pi)

Far from a pole gamma is small, and every m-th K is enough: by Poisson's formula that only adds the
links that turn by 2 pi / m more. So a window of separations costs the same wherever it lies.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev

from pcdmx._physics.free import log_kernel
from pcdmx._spectral.basis.mesh import Mesh
from pcdmx._spectral.basis.pair import Pair
from pcdmx._spectral.basis.radial import RadialProblem
from pcdmx._spectral.links.sample import FreeStep
from pcdmx._spectral.workers import Workers
from pcdmx._support.arguments import Floats, Integers

_WAVE_NUMBER = 6.5  # the largest, times sigma: it is damped by exp(-21)
_PERIOD = 16.0  # in thermal lengths: an image of the longest link is then damped by exp(-40)
_FAINTEST = 12.0  # e-folds of rho below its diagonal values, past which the sum has lost its digits


class PartialWaves:
    """Links that go from the angles `ends[0]` to `ends[1]`, well within the mesh."""

    def __init__(self, pair: Pair, mesh: Mesh, ends: Floats, workers: Workers) -> None:
        self.ends, self._step = ends, FreeStep(pair.b_relative)
        circle = np.sin(ends.mean(axis=0)) / pair.sigma  # its radius, in thermal lengths
        self._stride = max(int(2 * math.pi * circle.min() / _PERIOD), 1)
        projections = range(0, math.ceil(_WAVE_NUMBER * circle.max()) + 4, self._stride)
        blocks = list(workers.map(RadialProblem(pair, mesh).states, projections))
        lowest = blocks[0].energies[0]

        # Each K's kernel as a Chebyshev series in both ends, on each pair of elements.
        places, widths = chebyshev.chebpts1(mesh.order + 1), np.diff(mesh.edges)
        nodes = mesh.edges[:-1, None] + widths[:, None] * (places + 1) / 2
        to_series = np.linalg.inv(chebyshev.chebvander(places, mesh.order))
        elements = to_series @ mesh.at(nodes.ravel()).reshape(*nodes.shape, -1)
        kernels = np.empty((2, len(blocks), nodes.size, nodes.size))  # rho, and t E rho
        for k, block in enumerate(blocks):
            states = elements.reshape(nodes.size, -1) @ block.coefficients
            weighted = states * (self._stride * (2 if k else 1) * np.exp(lowest - block.energies))
            kernels[0, k] = weighted @ states.T
            kernels[1, k] = (weighted * block.energies) @ states.T
        kernels = kernels.reshape(2, len(blocks), *nodes.shape, *nodes.shape)

        element = np.searchsorted(mesh.edges[1:-1], ends)
        place = 2 * (ends - mesh.edges[element]) / widths[element] - 1
        series = np.asarray(chebyshev.chebvander(place, mesh.order), float)
        self._waves = _evaluated(kernels, element, series)
        whole = kernels.sum(axis=1, keepdims=True)
        diagonal = [_evaluated(whole, element[[i, i]], series[[i, i]])[:, 0] for i in range(2)]
        density, energy = np.swapaxes(diagonal, 0, 1)
        with np.errstate(invalid="ignore", divide="ignore"):
            self._log_density = np.log(density)
            self._energy = np.mean(energy / density, axis=0)
        log_free = log_kernel(np.zeros(1), pair.b_relative) + math.log(2 * math.pi)
        self.end_points: Floats = log_free + lowest - self._log_density  # P at each end

    def correction(self, turn: Floats) -> Floats:
        """The rows C and t dC/dt, given sin^2(gamma / 2); as `Source` has them."""
        gamma, (start, end) = 2 * np.arcsin(np.sqrt(turn)), self.ends
        cosines = chebyshev.chebvander(np.cos(self._stride * gamma), self._waves.shape[1] - 1).T
        density, energy = np.einsum("rkn,kn->rn", self._waves, cosines)
        haversine = np.sin((start - end) / 2) ** 2 + np.sin(start) * np.sin(end) * turn
        step = 2 * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
        with np.errstate(invalid="ignore", divide="ignore"):
            fall = self._log_density.mean(axis=0) - np.log(np.maximum(density, 0))
            rate = energy / density - self._energy - self._step.action_rate(step)
        action = np.minimum(fall, _FAINTEST) - self._step.action(step)
        rows = np.array([action, np.where(fall < _FAINTEST, rate, np.nan)])
        return np.where(step <= self._step.longest, rows, np.nan)


def _evaluated(kernels: Floats, element: Integers, series: Floats) -> Floats:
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

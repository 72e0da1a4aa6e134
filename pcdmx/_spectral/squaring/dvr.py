"""The finite-element discrete-variable representation (Rescigno and McCurdy, 2000).

Each function belongs to one node, so the overlap is diagonal. A kernel is then a matrix of its
values, and products of such matrices keep their relative digits however small they get. A function
is stored as its values times the roots of the nodes' weights.
"""

import functools
import itertools
import math

import numpy as np
from numpy.polynomial import legendre
from scipy.special import roots_jacobi

from pcdmx._spectral.basis.mesh import locate, potential_moments, without_undershoot
from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats


@functools.cache
def _element(order: int, left: bool, right: bool) -> tuple[Floats, Floats, Floats, Floats]:
    """Nodes that include the ends named, their weights, and Lagrange's series and slopes."""
    inner = roots_jacobi(order + 1 - left - right, int(right), int(left))[0]
    nodes = np.r_[[-1.0] * left, inner, [1.0] * right]
    series = np.linalg.inv(legendre.legvander(nodes, order)).astype(float)
    slopes: Floats = legendre.legvander(nodes, order - 1) @ np.asarray(
        legendre.legder(series), float
    )
    np.fill_diagonal(slopes, 0)
    np.fill_diagonal(slopes, -slopes.sum(axis=1))  # so that a constant has no slope at all
    return nodes, 2 * series[0], series, slopes


class DVR:
    """Lobatto's nodes; Radau's at a pole, which is then no node. Any other end is a hard wall."""

    def __init__(self, edges: Floats, order: int) -> None:
        self.edges, self.order = edges, order
        size = order * (len(edges) - 1) + 1
        theta, weights, stiffness = np.zeros(size), np.zeros(size), np.zeros((size, size))
        self._series = np.empty((len(edges) - 1, order + 1, order + 1))
        for index, (low, high) in enumerate(itertools.pairwise(edges.tolist())):
            nodes, shares, self._series[index], slopes = _element(order, low > 0, high < math.pi)
            own, half = slice(order * index, order * (index + 1) + 1), (high - low) / 2
            theta[own] = low + half * (nodes + 1)
            shares = half * shares * np.sin(theta[own])
            weights[own] += shares
            stiffness[own, own] += slopes.T * shares @ slopes / half**2
        self._size, self._free = size, slice(int(edges[0] > 0), size - int(edges[-1] < math.pi))
        self.theta, self._roots = theta[self._free], np.sqrt(weights[self._free])
        self.laplacian = -stiffness[self._free, self._free] / np.outer(self._roots, self._roots)

    def potential(self, pair: Pair) -> Floats:
        """Each node's share of t phi."""
        sums = np.zeros((2, self._size))
        own = self.order * np.arange(len(self._series))[:, None] + np.arange(self.order + 1)
        for row, moments in zip(sums, potential_moments(pair, self.edges, self.order), strict=True):
            np.add.at(row, own, np.einsum("ed,edn->en", moments, self._series))
        values = sums[0, self._free] / sums[1, self._free]
        return without_undershoot(pair, self.edges, self.theta, values)

    def at(self, theta: Floats) -> Floats:
        """[node, angle]: the delta functions at `theta`."""
        element, place = locate(self.edges, theta)
        local = np.einsum(
            "ad,adn->an", legendre.legvander(place, self.order), self._series[element]
        )
        matrix = np.zeros((len(theta), self._size))
        columns = self.order * element[:, None] + np.arange(self.order + 1)
        np.put_along_axis(matrix, columns, local, 1)
        return np.ascontiguousarray((matrix[:, self._free] / self._roots).T)

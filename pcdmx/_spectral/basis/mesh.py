"""Finite elements of high order in theta. Being polynomials in theta, they take the cusp."""

import functools
import heapq
import itertools
import math
from collections.abc import Iterable

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array, vstack

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

_MOST_SPLITS = 48  # enough to close in on both poles to 1e-14
_WIDEST_RATIO = 3.0  # of an element's ends: outside a hard core, states go as ln(theta / core)
_LARGEST_PHASE = 8.0  # potential * width^2 / spread that one element can follow
_HIGHEST_POTENTIAL = 1e40  # a wall to any path, and safe to square

gauss = functools.cache(legendre.leggauss)


def quadrature(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Gauss nodes on each panel, and their weights times sin(theta)."""
    nodes, weights = gauss(count)
    half = np.diff(edges)[:, None] / 2
    theta = (edges[:-1, None] + half * (nodes + 1)).ravel()
    return theta, (half * weights).ravel() * np.sin(theta)


def locate(edges: Floats, theta: Floats) -> tuple[Integers, Floats]:
    """The panel that holds each angle, and its place there, from -1 to 1."""
    panel = np.clip(np.searchsorted(edges, theta) - 1, 0, len(edges) - 2)
    return panel, 2 * (theta - edges[panel]) / np.diff(edges)[panel] - 1


def order_for(efolds: float) -> int:
    """On elements two thermal lengths wide, each degree gains about 1.4 e-folds."""
    return round(0.7 * efolds) + 2


def bounded_potential(pair: Pair, theta: Floats) -> Floats:
    return np.minimum(pair.t_phi(theta), _HIGHEST_POTENTIAL)


class Mesh:
    """Hat functions at the edges, and integrated Legendre polynomials in between."""

    def __init__(self, edges: Floats, order: int) -> None:
        self.edges, self.order = edges, order
        self.size = order * (len(edges) - 1) + 1
        self.theta, self.weights = quadrature(edges, order + 6)
        self.values, self.slopes = self.at(self.theta), self.at(self.theta, 1)
        self.sparse_values, self.sparse_slopes = csr_array(self.values), csr_array(self.slopes)

    def at(self, theta: Floats, derivative: int = 0) -> Floats:
        """The matrix [angle, function]."""
        series = np.zeros((self.order + 1, self.order + 1))
        series[:2, 0], series[:2, -1] = (0.5, -0.5), (0.5, 0.5)
        inner = np.arange(1, self.order)
        series[inner + 1, inner], series[inner - 1, inner] = 1, -1
        panel, place = locate(self.edges, theta)
        local = legendre.legvander(place, self.order - derivative) @ legendre.legder(
            series, derivative
        )
        local *= (2 / np.diff(self.edges)[panel, None]) ** derivative
        matrix = np.zeros((len(theta), self.size))
        np.put_along_axis(matrix, self.order * panel[:, None] + np.arange(self.order + 1), local, 1)
        return matrix

    def sparse_at(self, theta: Floats) -> csr_array:
        parts = np.array_split(theta, len(theta) // 1000 + 1)  # so that none is large while dense
        return csr_array(vstack([csr_array(self.at(part)) for part in parts]))

    def matrix(self, factor: Floats | float, functions: Floats | None = None) -> Floats:
        """The matrix of multiplication by `factor`, between `functions` given on the nodes."""
        functions = self.values if functions is None else functions
        return functions.T @ ((self.weights * factor)[:, None] * functions)

    def free_functions(self, projection: int) -> slice:
        """Those left by the boundary conditions: a wall, or K > 0 at a pole, makes a node."""
        first, last = self.edges[0] > 0, self.edges[-1] < math.pi
        return slice(int(first or projection > 0), self.size - int(last or projection > 0))


def adapted_edges(
    pair: Pair, start: Iterable[float], order: int, accuracy: float, *, follow_depth: bool = True
) -> Floats:
    """Split elements, the worst first, where the potential is deep or is not smooth."""
    nodes, weights = gauss(2 * order)
    to_tail = (legendre.legvander(nodes, order + 3) * weights[:, None])[:, order:] * order
    to_series = np.linalg.inv(legendre.legvander(nodes, len(nodes) - 1))
    landmarks = np.array(pair.landmarks)

    def hidden(low: float, high: float, values: Floats) -> float:
        """What the polynomial through an element's `values` misses at the landmarks inside it."""
        if not len(theta := landmarks[(landmarks > low) & (landmarks < high)]):
            return 0.0
        fitted = legendre.legval(2 * (theta - low) / (high - low) - 1, to_series @ values)
        return float(np.abs(bounded_potential(pair, theta) * np.sin(theta) - fitted).max())

    def entry(low: float, high: float) -> tuple[float, float, float]:
        theta, width = low + (high - low) * (nodes + 1) / 2, high - low
        t_phi = bounded_potential(pair, theta)
        weighted = t_phi * np.sin(theta)
        tail = max(np.abs(weighted @ to_tail).max(), hidden(low, high, weighted))
        roughness = tail * width / order / accuracy
        phase = min(abs(np.median(t_phi)), 1e4 * (1 + pair.b_relative)) * width**2 / _LARGEST_PHASE
        need = max(roughness, phase) / pair.b_relative
        if not follow_depth:  # under a barrier paths pass quickly, and feel less of what is rough
            hurry = np.clip(t_phi.min() * width**2 / pair.b_relative, 1, order**2)
            at_pole = low == 0 or high == math.pi  # a path that starts there feels all of it
            need = roughness / pair.b_relative / (1 if at_pole else hurry**1.5)
        if pair.walls[0] > 0:
            need = max(need, high / low / _WIDEST_RATIO)
        if pair.walls[1] < math.pi:
            need = max(need, (math.pi - low) / (math.pi - high) / _WIDEST_RATIO)
        return -need if width > 1e-11 * high else 0.0, low, high

    edges = sorted(set(start))
    queue = sorted(itertools.starmap(entry, itertools.pairwise(edges)))
    for _ in range(_MOST_SPLITS):
        need, low, high = heapq.heappop(queue)
        if -need <= 1:
            break
        cut = low + (high - low) * (0.25 if low == 0 else 0.75 if high == math.pi else 0.5)
        if pair.walls[0] > 0 and high > _WIDEST_RATIO * low:
            ratios = math.ceil(math.log(high / low, _WIDEST_RATIO))
            cut = low * (high / low) ** (ratios // 2 / ratios)
        edges.append(cut)
        heapq.heappush(queue, entry(low, cut))
        heapq.heappush(queue, entry(cut, high))
    return np.sort(edges)

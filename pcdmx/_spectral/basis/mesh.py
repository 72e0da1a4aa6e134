"""Finite elements of high order in theta. Being polynomials in theta, they take the cusp."""

import functools
import math

import numpy as np
from numpy.polynomial import legendre
from scipy.sparse import csr_array

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

_PIECE_POINTS = 14  # of Gauss's rule, for the polynomial of one of the potential's pieces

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


def points_for(degree: int) -> int:
    """Gauss points on a panel, for the potential times a polynomial."""
    return _PIECE_POINTS + (degree + 1) // 2


def potential_moments(pair: Pair, edges: Floats, degree: int) -> tuple[Floats, Floats]:
    """[element, Legendre polynomial]: its integral with t phi sin(theta); and with sin(theta).

    Nodal values made from these hold all of the potential that an element can feel, however rough
    it is between the nodes.
    """
    theta, weights = quadrature(pair.panels(edges), points_for(degree))
    element, place = locate(edges, theta)
    terms = legendre.legvander(place, degree) * weights[:, None]
    starts = np.searchsorted(element, np.arange(len(edges) - 1))
    t_phi = pair.bounded(theta)
    return np.add.reduceat(terms * t_phi[:, None], starts), np.add.reduceat(terms, starts)


def without_undershoot(pair: Pair, edges: Floats, theta: Floats, values: Floats) -> Floats:
    """Beside a wall that its element does not follow, a nodal value could fall and bind a state."""
    sampled = quadrature(pair.panels(edges), _PIECE_POINTS)[0]
    angles = np.r_[sampled, theta]
    floors = np.full(len(edges) - 1, np.inf)
    np.minimum.at(floors, locate(edges, angles)[0], pair.bounded(angles))
    element = locate(edges, theta)[0]
    shared = np.minimum(np.searchsorted(edges, theta, "right") - 1, len(floors) - 1)
    return np.maximum(values, np.minimum(floors[element], floors[shared]) - 1)


class Mesh:
    """Hat functions at the edges, and integrated Legendre polynomials in between."""

    def __init__(self, edges: Floats, order: int) -> None:
        self.edges, self.order = edges, order
        self.size = order * (len(edges) - 1) + 1
        self.theta, self.weights = quadrature(edges, order + 6)
        self.own = order * np.arange(len(edges) - 1)[:, None] + np.arange(order + 1)
        # The values and the slopes of each element's `own` functions: [element, node, function].
        self.local = [
            self.local_at(self.theta, derivative)[1].reshape(len(self.own), -1, order + 1)
            for derivative in (0, 1)
        ]

    def local_at(
        self, theta: Floats, derivative: int = 0, element: Integers | None = None
    ) -> tuple[Integers, Floats]:
        """[angle, function]: which functions do not vanish, and their values."""
        series = np.zeros((self.order + 1, self.order + 1))
        series[:2, 0], series[:2, -1] = (0.5, -0.5), (0.5, 0.5)
        inner = np.arange(1, self.order)
        series[inner + 1, inner], series[inner - 1, inner] = 1, -1
        element = locate(self.edges, theta)[0] if element is None else element
        place = 2 * (theta - self.edges[element]) / np.diff(self.edges)[element] - 1
        terms = legendre.legvander(place, self.order - derivative)
        scale = (2 / np.diff(self.edges)[element, None]) ** derivative
        return self.own[element], terms @ legendre.legder(series, derivative) * scale

    def in_panels(self, theta: Floats) -> tuple[Integers, Floats]:
        """The same for angles [panel, angle], each panel by the element that holds its middle."""
        element = locate(self.edges, theta.mean(axis=1))[0]
        values = self.local_at(theta.ravel(), 0, element.repeat(theta.shape[1]))[1]
        return self.own[element], values.reshape(*theta.shape, -1)

    def sparse_at(self, theta: Floats, derivative: int = 0) -> csr_array:
        """The matrix [angle, function]."""
        columns, values = self.local_at(theta, derivative)
        starts = (self.order + 1) * np.arange(len(theta) + 1)
        return csr_array((values.ravel(), columns.ravel(), starts), (len(theta), self.size))

    def at(self, theta: Floats) -> Floats:
        return self.sparse_at(theta).toarray()

    def on_nodes(self, coefficients: Floats, derivative: int = 0) -> Floats:
        """From [..., function, state] to [..., node, state]."""
        values = self.local[derivative] @ coefficients[..., self.own, :]
        return values.reshape(*values.shape[:-3], len(self.theta), values.shape[-1])

    def overlaps(self, values: Floats, derivative: int = 0) -> Floats:
        """The integrals of [..., node, state] with each function, or with its slope."""
        *outer, _, states = values.shape
        weighted = self.local[derivative] * self.weights.reshape(len(self.own), -1, 1)
        parts = weighted.mT @ values.reshape(*outer, *weighted.shape[:2], states)
        sums = np.zeros((*outer, self.size, states))
        sums[..., :-1, :] = parts[..., :-1, :].reshape(*outer, self.size - 1, states)
        sums[..., self.own[:, -1], :] += parts[..., -1, :]
        return sums

    def potential(self, pair: Pair) -> Floats:
        """Values at `theta` that give the matrix of t phi."""
        places = gauss(len(self.theta) // (len(self.edges) - 1))[0]
        lagrange = np.linalg.inv(legendre.legvander(places, len(places) - 1))
        weighted, plain = potential_moments(pair, self.edges, len(places) - 1)
        values = ((weighted @ lagrange) / (plain @ lagrange)).ravel()
        return without_undershoot(pair, self.edges, self.theta, values)

    def matrix(self, factor: Floats | float, derivative: int = 0) -> Floats:
        """Of multiplication by `factor`, between the functions or between their slopes."""
        local, matrix = self.local[derivative], np.zeros((self.size, self.size))
        blocks = local.mT * (self.weights * factor).reshape(len(local), 1, -1) @ local
        np.add.at(matrix, (self.own[:, :, None], self.own[:, None]), blocks)
        return matrix

    def free_functions(self, projection: int) -> slice:
        """Those left by the boundary conditions: a wall, or K > 0 at a pole, makes a node."""
        first, last = self.edges[0] > 0, self.edges[-1] < math.pi
        return slice(int(first or projection > 0), self.size - int(last or projection > 0))

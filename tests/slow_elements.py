"""Lagrange finite elements for the slow solver: one radial coordinate, on a sphere or a plane.

Lengths are in any one unit, and energies in 1 / t, so `u` is t phi. With the thermal length
sigma, the radial Hamiltonian of angular momentum K is (sigma^2 / 2) (-Laplacian) + u.
"""

import functools
import itertools

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg, special

gauss = functools.cache(legendre.leggauss)


def bisect(edges, too_wide):
    """Splits elements until none is too wide. Towards the origin they shrink geometrically."""
    done, waiting = [edges[0]], list(itertools.pairwise(edges))[::-1]
    while waiting:
        low, high = waiting.pop()
        if too_wide(low, high):
            middle = high / 5 if low == 0 else min(np.sqrt(low * high) * 1.2, (low + high) / 2)
            waiting += [(middle, high), (low, middle)]
        else:
            done.append(high)
    return np.array(done)


def first_edges(low, high, breakpoints, widest):
    """Edges on every breakpoint, and evenly between them."""
    inside = [point for point in breakpoints if low + 1e-9 * widest < point < high - 1e-9 * widest]
    spans = itertools.pairwise(np.unique([low, *inside, high]))
    return [
        low,
        *(x for a, b in spans for x in np.linspace(a, b, int((b - a) / widest) + 2)[1:]),
    ]


@functools.cache
def _to_legendre(count):
    return np.linalg.inv(legendre.legvander(gauss(count)[0], count - 1))


def misfit(function, low, high, degree):
    """The largest Legendre coefficient of a function beyond a degree."""
    x = low + (high - low) * (gauss(2 * degree)[0] + 1) / 2
    return np.abs(_to_legendre(2 * degree)[degree:] @ function(x)).max()


def quadrature(edges, count):
    """Points and weights as [element, point]. At the origin, Gauss's rule is in sqrt(r)."""
    x, w = gauss(count)
    x, w = (np.tile(row, (len(edges) - 1, 1)) for row in ((x + 1) / 2, w / 2))
    if edges[0] == 0:
        x[0], w[0] = x[0] ** 2, 2 * x[0] * w[0]
    widths = np.diff(edges)[:, None]
    return edges[:-1, None] + widths * x, widths * w


def least(u, low, high, sigma):
    """The least of u. A Coulomb well of strength under ten binds less than u(sigma / 20)."""
    low = max(low, min(sigma, high) / 20)
    return u(np.geomspace(low, high, 4002)[1:-1]).min()


def wall(u, low, high, sigma, decay):
    """Where a wave of energy 30, coming inwards, has fallen by exp(-decay); or else `low`."""
    r = np.geomspace(high, max(low, 1e-9 * sigma), 4002)[1:-1]
    height = u(r)
    rate = np.sqrt(2 * np.maximum(height - max(height.min(), 0) - 30, 0)) / sigma
    dead = np.cumsum(rate[:-1] * -np.diff(r)) > decay
    return r[dead.argmax()] if dead.any() else low


def mesh(u, low, high, breakpoints, sigma, order, sphere):
    floor = least(u, low, high, sigma)
    unit = min(sigma, high - low)

    def too_wide(a, b):
        if b - a < unit * 10 ** (-0.6 * order):
            return False
        # Tiny elements at the origin reach the rest only through the square of their error.
        tiny = b < 0.02 * unit
        if a > 0 and b > (6 if tiny else 2) * a:  # the solution has a term in ln(r)
            return True
        if sphere and b < np.pi and np.pi - a > 2 * (np.pi - b):
            return True
        height = np.abs(u(a + (b - a) * np.array([0.1, 0.5, 0.9])) - floor).max()
        if (b - a) * np.sqrt(2 * height) > 7 * sigma:
            return True
        rough = misfit(lambda r: u(r) * r / b, a, b, 12) * ((b - a) / sigma) ** 2
        return rough > (1e-3 if tiny and a > 0 else 1e-6 if a > 0 else 1e-9)

    return bisect(first_edges(low, high, breakpoints, min(2 * sigma, (high - low) / 3)), too_wide)


class Elements:
    """Functions of r that vanish at both ends of the mesh, unless K = 0 and the end is a pole."""

    def __init__(self, u, edges, sigma, order, sphere):
        self.edges, self.order = edges, order
        nodes = np.r_[-1, special.roots_jacobi(order - 1, 1, 1)[0], 1]
        self.shapes = np.linalg.inv(legendre.legvander(nodes, order))
        self.size = order * (len(edges) - 1) + 1
        self.poles = edges[0] == 0, sphere and edges[-1] == np.pi

        r, w = quadrature(edges, 2 * order + 4)
        half = np.diff(edges)[:, None] / 2
        vander = legendre.legvander((r - edges[:-1, None]) / half - 1, order)
        f = vander @ self.shapes
        df = vander[..., :-1] @ legendre.legder(self.shapes) / half[..., None]
        sin, cos = (np.sin(r), np.cos(r)) if sphere else (r, 1)
        self.overlap = self._assemble(f, w * sin, f)
        self.radial = self._assemble(df, w * sin * sigma**2 / 2, df)
        self.radial += self._assemble(f, w * sin * u(r), f)
        self.centrifugal = self._assemble(f, w / sin * sigma**2 / 2, f)
        self.derivative = self._assemble(f, w * sin, df)
        self.cotangent = self._assemble(f, w * cos, f)
        self.shift = 10.0
        while linalg.lapack.dpotrf(self._pencil(0)[1] - 5 * self._pencil(0)[0])[1]:
            self.shift *= 2

    def _assemble(self, left, weight, right):
        matrix = np.zeros((self.size, self.size))
        for index, block in enumerate((left * weight[..., None]).transpose(0, 2, 1) @ right):
            span = slice(index * self.order, (index + 1) * self.order + 1)
            matrix[span, span] += block
        return matrix

    def _free(self, k):
        first, last = (k == 0 and pole for pole in self.poles)
        return slice(0 if first else 1, None if last else -1)

    def _pencil(self, k):
        free = self._free(k)
        shifted = self.radial + k**2 * self.centrifugal + self.shift * self.overlap
        return self.overlap[free, free], shifted[free, free]

    def inverse_states(self, k):
        """1 / (energy + shift), falling, and the states, of unit norm under H + shift.

        Tiny elements spoil the low eigenvalues of H, but not the high ones of its inverse.
        """
        inverse, vectors = linalg.eigh(*self._pencil(k), check_finite=False)
        states = np.zeros((self.size, len(inverse)))
        states[self._free(k)] = vectors[:, ::-1]
        return inverse[::-1], states

    def normalised(self, inverse, states):
        """Energies and orthonormal states, without those so high that rounding has them."""
        kept = inverse > 1e-7
        return 1 / inverse[kept] - self.shift, states[:, kept] / np.sqrt(inverse[kept])

    def at(self, points):
        """The shape functions, as [point, function]."""
        values = np.zeros((len(points), self.size))
        for row, point in zip(values, points, strict=True):
            if self.edges[0] <= point <= self.edges[-1]:
                index = np.searchsorted(self.edges[1:-1], point)
                low, high = self.edges[index : index + 2]
                vander = legendre.legvander(2 * (point - low) / (high - low) - 1, self.order)
                row[index * self.order :][: self.order + 1] = vander[0] @ self.shapes
        return values

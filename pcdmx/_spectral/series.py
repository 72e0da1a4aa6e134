"""The action far from both poles, by the small-time expansion of the heat kernel.

In normal coordinates about each particle's start, scaled by its thermal length, rho is the flat
Gaussian times sum_k v_k, and Minakshisundaram and Pleijel's recursion reads

    (k + degree) v_k = (D - t phi) v_(k-1),
    D = sum_i [Laplacian + b_i (1/4 + (1 / sin^2 s - 1 / s^2) (1/4 + d^2/dazimuth^2))].

It is run on power series in the four coordinates. Term k of P = -ln(v / v_free) goes as t^k.
"""

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import factorial, zeta

from pcdmx._spectral.basis.monomials import Monomials
from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats

# A window reaches half way to a pole, so terms fall by 3.7: 27 of them come down to rounding.
_FIT_POINTS = chebyshev.chebpts1(27)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_FIT_POINTS, 26))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, 26 - k)) for k in range(27)]
).T
_LINEAR = 1e-8  # a weaker variation acts linearly, and is amplified out of the rounding
_SHORT = 10  # the caution for orders 5 and 7, whose few terms have hidden the next by six times
_VALUES_AT_ONCE = 80_000  # coefficients of a series, over all angles: what stays in the cache

_UNIT = np.eye(4, dtype=np.int64)  # the powers of x1, y1, x2 and y2


class _Operators:
    """The sparse matrices of one order, which no mass changes."""

    def __init__(self, order: int) -> None:
        self.space = space = Monomials(2 * order - 2)
        laplacian: Any = 0
        turnings, self.squares = [], []  # 1/4 + d^2/dazimuth^2, and s^2, for each particle
        for x, y in ((0, 1), (2, 3)):
            a, b = space.powers[:, x], space.powers[:, y]
            dx, dy = 2 * _UNIT[x], 2 * _UNIT[y]
            laplacian += space.shift(-dx, a * (a - 1)) + space.shift(-dy, b * (b - 1))
            self.squares.append(space.shift(dx) + space.shift(dy))
            turnings.append(
                space.shift(dy - dx, a * (a - 1))
                + space.shift(dx - dy, b * (b - 1))
                + space.shift(0 * dx, 0.25 - 2 * a * b - a - b)
            )
        # Each step of the recursion needs two degrees fewer than the last.
        counts = [space.count(2 * left) for left in range(order, -1, -1)]
        self.steps = [
            [matrix[:rows, :columns] for matrix in (laplacian, *turnings)]
            for columns, rows in itertools.pairwise(counts)
        ]


_operators = functools.cache(_Operators)


class _Geometry:
    """What the recursion needs that no potential changes."""

    def __init__(self, b_heavy: float, b_light: float, order: int) -> None:
        operators, spreads = _operators(order), (b_heavy, b_light)
        self.order, self.space, self._steps = order, operators.space, operators.steps
        terms = np.arange(order)

        def times(coefficients: Floats, particle: int, series: Floats) -> Floats:
            """A power series in the particle's s^2, times `series`."""
            total = 0 * series
            for coefficient in (coefficients * spreads[particle] ** terms)[::-1]:
                total = operators.squares[particle] @ total + coefficient * series
            return total

        def sinc(particle: int, series: Floats) -> Floats:
            coefficients = (-1.0) ** terms / factorial(2 * terms + 1)
            return math.sqrt(spreads[particle]) * times(coefficients, particle, series)

        def cosine(particle: int, series: Floats) -> Floats:
            return times((-1.0) ** terms / factorial(2 * terms), particle, series)

        one, x1, x2, x1_x2, y1_y2 = (
            np.all(self.space.powers == power, axis=1, keepdims=True).astype(float)
            for power in (0, _UNIT[0], _UNIT[2], _UNIT[0] + _UNIT[2], _UNIT[1] + _UNIT[3])
        )
        curvature = 2 * (2 * terms + 1) * zeta(2 * terms + 2) / np.pi ** (2 * terms + 2)
        self._curvatures = [spreads[i] * times(curvature, i, one) for i in range(2)]
        self._constant = sum(spreads) / 4
        # The cosine of the beads' angle changes by along * cos(theta) + skew * sin(theta) + across.
        self.along = sinc(0, sinc(1, x1_x2)) + cosine(0, cosine(1, one)) - one
        self.skew = sinc(0, cosine(1, x1)) - sinc(1, cosine(0, x2))
        self.across = sinc(0, sinc(1, y1_y2))
        self.free_terms = self.log_terms(0 * one)

    def log_terms(self, t_phi: Floats) -> Floats:
        """The terms of ln(v) at the origin, from order 1."""
        space = self.space
        v = np.zeros_like(t_phi)
        v[0] = 1
        values: list[Floats] = []
        logs: list[Floats] = []
        curvatures = [np.broadcast_to(curvature, v.shape) for curvature in self._curvatures]
        for k, (laplacian, *turnings) in enumerate(self._steps, 1):
            degree = 2 * (self.order - k)
            source = laplacian @ v + self._constant * v[: laplacian.shape[0]]
            for curvature, turning in zip(curvatures, turnings, strict=True):
                source += space.multiply(curvature, turning @ v, degree)
            source -= space.multiply(v, t_phi, degree)
            v = source / (k + space.degrees[: len(source), None])
            logs.append(v[0] - sum(j * logs[j - 1] * values[-j] for j in range(1, k)) / k)
            values.append(v[0])
        return np.array(logs)


_geometry = functools.lru_cache(maxsize=6)(_Geometry)


class Expansion:
    """P to `order` in t."""

    def __init__(self, pair: Pair, order: int) -> None:
        self.pair, self.geometry = pair, _geometry(pair.b_heavy, pair.b_light, order)

    def __call__(self, theta: Floats) -> Floats:
        """The rows P, t dP/dt and error."""
        chunks = np.array_split(theta, len(theta) * len(self.geometry.along) // _VALUES_AT_ONCE + 1)
        return np.hstack([self._evaluate(chunk) for chunk in chunks])

    def _evaluate(self, theta: Floats) -> Floats:
        geometry, space = self.geometry, self.geometry.space
        primitive = self.pair.t_phi(theta)
        window = np.minimum(3 * self.pair.sigma, np.minimum(theta, np.pi - theta) / 2)
        # The potential's Taylor series comes from a fit; its last terms, amplified, are an error.
        fit = _TO_CHEBYSHEV @ (self.pair.t_phi(theta + np.outer(_FIT_POINTS, window)) - primitive)
        in_cosine = _in_cosine((_TO_POWERS @ fit)[: space.degree + 1], theta, window)
        change = (geometry.along * np.cos(theta) + geometry.across) / np.sin(theta) + geometry.skew
        change /= window
        t_phi = np.zeros((1, len(theta)))
        for power in range(space.degree, 0, -1):
            t_phi[0] += in_cosine[power]
            t_phi = space.multiply(t_phi, change, space.degree - power + 1)
        gain = np.maximum(_LINEAR / (np.abs(t_phi).max(axis=0) + 1e-300), 1)
        terms = (geometry.free_terms - geometry.log_terms(gain * t_phi)) / gain
        error = _next_terms(terms) + 30 * np.abs(fit[-3:]).max(axis=0)
        if self.pair.landmarks:
            error += self._hidden(theta, window, fit, primitive)
        rate = np.arange(1, geometry.order + 1) @ terms
        return np.array([primitive + terms.sum(axis=0), primitive + rate, error])

    def _hidden(self, theta: Floats, window: Floats, fit: Floats, primitive: Floats) -> Floats:
        """What the fit misses at the landmarks in its window."""
        landmarks = np.array(self.pair.landmarks)
        places = (landmarks[:, None] - theta) / window
        fitted = primitive + chebyshev.chebval(np.clip(places, -1, 1), fit, tensor=False)
        misses = np.abs(self.pair.t_phi(landmarks)[:, None] - fitted)
        return np.asarray(np.where(np.abs(places) < 1, misses, 0).max(axis=0))


def _next_terms(terms: Floats) -> Floats:
    """A generous size for what follows. Odd and even terms differ in kind, so they go in pairs."""
    last, *earlier = np.abs(terms[:0:-1]).reshape(-1, 2, terms.shape[1]).sum(axis=1) + 1e-300
    if len(earlier) < 2:
        return np.asarray(_SHORT * last)
    following = last * np.minimum(20 * last / earlier[0], 1)  # 2 or 3 times last^2 / earlier
    # The last pair may vanish by chance, as where the potential is odd, so those before count too.
    falls = np.minimum(earlier[0] / earlier[1:3], 1)
    if len(falls) < 2:
        return np.asarray(_SHORT * np.maximum(following, 3 * earlier[0] * falls[0] ** 2))
    return np.maximum(following, 6 * earlier[0] * falls[1])


def _in_cosine(taylor: Floats, theta: Floats, window: Floats) -> Floats:
    """Turn a series in (change of theta) / window into one in (change of cos) / (window sin)."""
    angle = np.zeros_like(taylor)  # from the arccosine's equation (1 - c^2) y'' = c y'
    angle[1] = -1
    for j in range(len(taylor) - 2):
        bend = window / np.tan(theta) * (j + 1) * (2 * j + 1) * angle[j + 1]
        angle[j + 2] = (bend + (window * j) ** 2 * angle[j]) / ((j + 1) * (j + 2))
    below = np.subtract.outer(*[np.arange(len(taylor))] * 2)
    times_angle = angle[np.maximum(below, 0)]  # a lower triangle, since angle[0] is 0
    total = np.zeros_like(taylor)
    for coefficient in taylor[:0:-1]:
        total[0] += coefficient
        total = np.einsum("kjp,jp->kp", times_angle, total)
    return total

"""The action far from both poles, by the small-time expansion of the heat kernel.

In normal coordinates about each particle's start, scaled by its thermal length, rho is the flat
Gaussian times sum_k v_k, and Minakshisundaram and Pleijel's recursion reads

    (k + degree) v_k = (D - t phi) v_(k-1),
    D = sum_i [Laplacian + b_i (1/4 + (1 / sin^2 s - 1 / s^2) (1/4 + d^2/dazimuth^2))].

It is run on power series in the four coordinates, for v - v_free, so that a weak potential keeps
its relative digits. Term k of P = -ln(v / v_free) goes as t^k.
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
from pcdmx._spectral.convergence import UNRELATED
from pcdmx._spectral.weak_coupling import Goal
from pcdmx._support.arguments import Floats

# A window reaches half way to a pole, so terms fall by 3.7: 27 of them come down to rounding.
_FIT_POINTS = chebyshev.chebpts1(27)
_TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(_FIT_POINTS, 26))
_TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly(np.eye(k + 1)[k]), (0, 26 - k)) for k in range(27)]
).T
SIGHT = 3.5  # thermal lengths to either side, over which t phi is fitted; exp(-24) of paths pass it
_FELT = 5.0  # thermal lengths, within which what the fit misses counts as an error
_ORDERS = 5, 7, 9, 11  # in t. The last is dear, and pays only where squaring is dearer
_LAST_ORDER_SIGMA = 0.17  # the thermal length from which it is, for two moving particles
_MOST_GAIN = 100  # in the error, from one of those orders to the next
_MODESTY = 0.005  # of the goal, the least error claimed: several orders can be small together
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
        self._free = [one]
        for k in range(1, order + 1):
            self._free.append(self._divided(self._applied(self._free[-1], k), k))

    def _applied(self, v: Floats, k: int) -> Floats:
        """D v, to the degree that step k needs."""
        laplacian, *turnings = self._steps[k - 1]
        source = laplacian @ v + self._constant * v[: laplacian.shape[0]]
        for curvature, turning in zip(self._curvatures, turnings, strict=True):
            factor = np.broadcast_to(curvature, (len(curvature), v.shape[1]))
            source += self.space.multiply(factor, turning @ v, 2 * (self.order - k))
        return source

    def _divided(self, source: Floats, k: int) -> Floats:
        return source / (k + self.space.degrees[: len(source), None])

    def terms(self, t_phi: Floats) -> Floats:
        """Of -ln(v / v_free) at the origin, from order 1."""
        change = np.zeros_like(t_phi)  # v_k - v_free,k
        ratios: list[Floats] = []  # the terms of v / v_free
        logs: list[Floats] = []
        for k, free in enumerate(self._free[:-1], 1):
            pushed = self.space.multiply(change + free, t_phi, 2 * (self.order - k))
            change = self._divided((self._applied(change, k) if k > 1 else 0) - pushed, k)
            ratios.append(change[0] - sum(self._free[j][0] * ratios[-j] for j in range(1, k)))
            logs.append(ratios[-1] - sum(j * logs[j - 1] * ratios[-j - 1] for j in range(1, k)) / k)
        return -np.array(logs)


_geometry = functools.lru_cache(maxsize=6)(_Geometry)


def refined_series(pair: Pair, theta: Floats, goal: Goal) -> Floats:
    """The rows P, t dP/dt and error, each angle to the first order that meets half of the goal."""
    primitive = pair.bounded(theta)
    window = np.minimum(SIGHT * pair.sigma, np.minimum(theta, np.pi - theta) / 2)
    fit = _TO_CHEBYSHEV @ (pair.bounded(theta + np.outer(_FIT_POINTS, window)) - primitive)
    wanted = goal.at(primitive) / 2
    # The potential's Taylor series comes from the fit, whose last terms it amplifies.
    unseen = 30 * np.abs(fit[-3:]).max(axis=0) + 2 * _MODESTY * wanted
    usable = unseen < UNRELATED
    unseen[usable] += _missed(pair, theta[usable], window[usable], fit[:, usable])
    rows = np.array([np.zeros_like(theta), np.zeros_like(theta), np.full(len(theta), np.inf)])
    dear = pair.sigma > _LAST_ORDER_SIGMA and not pair.fixed_centre
    orders = _ORDERS if dear else _ORDERS[:-1]
    todo = np.flatnonzero(usable & (unseen < _MOST_GAIN * wanted))
    for done, order in enumerate(orders, 1):
        if not len(todo):
            break
        geometry = _geometry(pair.b_heavy, pair.b_light, order)
        for part in np.array_split(todo, len(todo) * len(geometry.along) // _VALUES_AT_ONCE + 1):
            found = _expansion(geometry, theta[part], window[part], fit[:, part])
            rows[:, part] = np.where(found[2] < rows[2, part], found, rows[:, part])
        hope = wanted * _MOST_GAIN ** (len(orders) - done)
        going_on = (rows[2] + unseen > wanted) & (unseen < wanted) & (rows[2] < hope)
        todo = todo[going_on[todo]]
    rows[:2] += primitive
    rows[2] = np.where(rows[2] < UNRELATED, rows[2] + unseen, np.inf)
    return rows


def _expansion(geometry: _Geometry, theta: Floats, window: Floats, fit: Floats) -> Floats:
    """The rows P and t dP/dt, both less t phi, and the size of the terms left out."""
    space = geometry.space
    in_cosine = _in_cosine((_TO_POWERS @ fit)[: space.degree + 1], theta, window)
    change = (geometry.along * np.cos(theta) + geometry.across) / np.sin(theta) + geometry.skew
    change /= window
    t_phi = np.zeros((1, len(theta)))
    for power in range(space.degree, 0, -1):
        t_phi[0] += in_cosine[power]
        t_phi = space.multiply(t_phi, change, space.degree - power + 1)
    terms = geometry.terms(t_phi)
    rate = np.arange(1, geometry.order + 1) @ terms
    return np.array([terms.sum(axis=0), rate, _next_terms(terms)])


def _missed(pair: Pair, theta: Floats, window: Floats, fit: Floats) -> Floats:
    """Ten times the most that a pole, a wall or a feature adds, which the fit does not show."""
    primitive, b = pair.bounded(theta), pair.b_relative
    low, high = pair.walls
    near_poles = pair.bounded(np.array([0, math.pi]) + np.array([0.1, -0.1]) * pair.sigma)
    contrast = np.abs(near_poles[:, None] - primitive) + np.c_[[low > 0, high < math.pi]]
    worst = np.sum(np.minimum(contrast, 1) * np.exp(-((np.c_[[low, high]] - theta) ** 2) / b), 0)
    if not pair.analytic:
        angles, t_phi = pair.samples
        first, last = np.searchsorted(
            angles, np.add.outer([-_FELT, _FELT], theta / pair.sigma) * pair.sigma
        )
        for index in np.flatnonzero(last > first):
            near = slice(first[index], last[index])
            step = angles[near] - theta[index]
            place = step / window[index]
            phase = np.arccos(np.clip(place, -1, 1))
            fitted = np.cos(np.outer(phase, np.arange(len(fit)))) @ fit[:, index]
            miss = np.abs(t_phi[near] - primitive[index] - fitted * (np.abs(place) < 1))
            worst[index] += np.max(np.minimum(miss, 1) * np.exp(-(step**2) / b))
    return np.asarray(10 * worst)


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

"""The sum over the total angular momentum L, shortened where it is smooth."""

import math

import numpy as np
from numpy.polynomial.laguerre import laggauss

from pcdmx._spectral.basis.pair import Pair
from pcdmx._support.arguments import Floats, Integers

Sector = tuple[float, float, int, Integers]  # L, its weight, the parity, and the values of K

_MOST_TERMS = 4000


def last_momentum(b_centre: float, efolds: float) -> int:
    """A term weighs about (2L + 1) exp(-b_centre L (L + 1)); the rest is below exp(-efolds)."""
    return math.ceil(math.sqrt((efolds + 2) / b_centre))


def weighted_sectors(pair: Pair, k_max: int, efolds: float) -> list[Sector]:
    return [
        (momentum, weight, *sector)
        for momentum, weight in zip(*momenta(pair.b_centre, k_max, efolds), strict=True)
        for sector in pair.sectors(momentum, k_max)
    ]


def momenta(b_centre: float, k_max: int, efolds: float) -> tuple[Floats, Floats]:
    """Values of L, and the weights that stand for 2L + 1.

    From the largest K, `k_max`, onwards a term is smooth in L (L + 1), and Gauss's rule for the
    leading weight takes the rest with a few real L. Before that each term is needed.
    """
    if b_centre == 0:  # an infinite mass: there is no L to sum over
        return np.array([float(k_max)]), np.ones(1)
    last, count = last_momentum(b_centre, efolds), math.ceil(efolds / 3)
    values = np.arange(float(last + 1 if last < k_max + 2 * count else k_max))
    if len(values) > last:
        return values, 2 * values + 1
    exponents, weights = _gauss_rule(*_tail_measure(b_centre, k_max), count)
    tail = np.sqrt(0.25 + k_max * (k_max + 1) + exponents / b_centre) - 0.5
    return np.r_[values, tail], np.r_[2 * values + 1, weights * np.exp(exponents)]


def _tail_measure(b_centre: float, first: int) -> tuple[Floats, Floats]:
    """Points u = b_centre (L (L + 1) - first (first + 1)), and their weights (2L + 1) exp(-u)."""
    values = first + np.arange(float(min(last_momentum(b_centre, 100), _MOST_TERMS)))
    exponents = b_centre * (values - first) * (values + first + 1)
    weights = (2 * values + 1) * np.exp(-exponents)
    # Far terms become an integral from half a step on, with Euler and Maclaurin's correction.
    weights[-3:] *= 1 + np.array([1, -3, 2]) / 24
    edge = exponents[-1] + b_centre * (values[-1] + 0.75)
    nodes, shares = laggauss(40)
    return np.r_[exponents, edge + nodes], np.r_[weights, shares * math.exp(-edge) / b_centre]


def _gauss_rule(points: Floats, weights: Floats, count: int) -> tuple[Floats, Floats]:
    """Golub and Welsch's rule for a discrete measure, by Lanczos's process."""
    basis = np.sqrt(weights / weights.sum())[:, None]
    for _ in range(count - 1):
        basis = np.linalg.qr(np.c_[basis, points * basis[:, -1]])[0]
    nodes, vectors = np.linalg.eigh(basis.T * points @ basis)
    return np.maximum(nodes, 0), weights.sum() * vectors[0] ** 2
